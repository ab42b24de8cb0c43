// Builds the report's map and plots from the data that is embedded in the page.

const PROFILE_HEIGHT = 220; // of the depth profile, in pixels
const DETAIL_HEIGHT = 150; // of each other plot, in pixels
// The time that is shown on each side of an event when it is clicked: a fraction of the run, within limits.
const EVENT_MARGIN = { fraction: 0.05, min_s: 10, max_s: 120 };

const data = JSON.parse(document.getElementById("data").textContent);
for (const table of data.runs.flatMap((run) => Object.values(run.tables))) {
  for (const name in table) table[name] = decodeFloats(table[name]);
}

const elementById = (id) => document.getElementById(id);
const axis = new TimeAxis(data.span);
axis.views = [
  new TrackMap(elementById("map"), axis, data.runs, data),
  new Plot(elementById("profile"), axis, data.runs, data.profile, PROFILE_HEIGHT),
  new TimeBar(elementById("time"), axis, data.runs),
  ...data.details.map((plot) => new Plot(elementById("details"), axis, data.runs, plot, DETAIL_HEIGHT)),
];

// A click on an event's time zooms every plot to that event.
for (const button of document.querySelectorAll("[data-time]")) {
  const time = Number(button.dataset.time);
  const margin = clamp(EVENT_MARGIN.fraction * (data.span[1] - data.span[0]), EVENT_MARGIN.min_s, EVENT_MARGIN.max_s);
  button.onclick = () => {
    axis.setWindow(time - margin, time + margin);
    axis.setCursor(time);
  };
}
addEventListener("resize", () => axis.requestDraw(true));
axis.draw();
