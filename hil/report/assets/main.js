// Builds the page's map and plots from the data that it carries.

const [PROFILE_HEIGHT, DETAIL_HEIGHT] = [220, 150];
const AROUND_EVENT = { share: 0.05, least_s: 10, most_s: 120 }; // on each side

const data = JSON.parse(document.getElementById("data").textContent);
for (const table of data.runs.flatMap((run) => Object.values(run.tables))) {
  for (const name in table) table[name] = unpack(table[name]);
}

const part = (id) => document.getElementById(id);
const axis = new TimeAxis(data.span);
axis.views = [
  new TrackMap(part("map"), axis, data.runs, data),
  new Plot(part("profile"), axis, data.runs, data.profile, PROFILE_HEIGHT),
  new TimeBar(part("time"), axis, data.runs),
  ...data.details.map((plot) => new Plot(part("details"), axis, data.runs, plot, DETAIL_HEIGHT)),
];

for (const button of document.querySelectorAll("[data-time]")) {
  const time = Number(button.dataset.time);
  const around = clamp(AROUND_EVENT.share * (data.span[1] - data.span[0]), AROUND_EVENT.least_s, AROUND_EVENT.most_s);
  button.onclick = () => {
    axis.view(time - around, time + around);
    axis.point(time);
  };
}
addEventListener("resize", () => axis.refresh(true));
axis.draw();
