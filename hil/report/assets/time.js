// The one time axis: the window in view, the cursor, and the bar of steps, modes and hazards.

const SHORTEST_WINDOW_S = 0.05;
const CLOCK_STEPS_S = [15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400];
const LEAST_DRAG = 4;
const TICK_SPACING = 90;
const LANE_HEIGHT = 20;

function clock(time, places = 0) {
  const whole = Math.abs(Number(time.toFixed(places)));
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const seconds = (whole % 60).toFixed(places).padStart(places ? places + 3 : 2, "0");
  return `${time < 0 ? "−" : ""}${hours ? `${hours}:${String(minutes).padStart(2, "0")}` : minutes}:${seconds}`;
}

// Each of its `views` has `paint`, for when the window has changed, and `show`, for when only the cursor has.
class TimeAxis {
  views = [];
  cursor = null;
  selectedFrom = null;
  #stale = true;
  #asked = false;

  constructor([first, last]) {
    this.whole = [Math.min(first, last - SHORTEST_WINDOW_S), last];
    [this.from, this.to] = this.whole;
  }

  get span() {
    return this.to - this.from;
  }

  get isZoomed() {
    return this.from > this.whole[0] || this.to < this.whole[1];
  }

  view(from, to) {
    const span = clamp(to - from, SHORTEST_WINDOW_S, this.whole[1] - this.whole[0]);
    this.from = clamp(from, this.whole[0], this.whole[1] - span);
    this.to = this.from + span;
    this.refresh(true);
  }

  zoom(factor, about = (this.from + this.to) / 2) {
    this.view(about - factor * (about - this.from), about + factor * (this.to - about));
  }

  pan(by) {
    this.view(this.from + by, this.to + by);
  }

  point(time) {
    this.cursor = time;
    this.refresh();
  }

  refresh(stale = false) {
    this.#stale ||= stale;
    if (this.#asked) return;
    this.#asked = true;
    requestAnimationFrame(() => this.draw());
  }

  draw() {
    for (const view of this.views) {
      if (this.#stale) view.paint();
      view.show();
    }
    this.#stale = this.#asked = false;
  }

  x(frame, time) {
    return frame.left + ((time - this.from) / this.span) * frame.width;
  }

  ticks(frame) {
    const rough = (this.span * TICK_SPACING) / Math.max(frame.width, TICK_SPACING);
    const step = (rough > 10 && CLOCK_STEPS_S.find((each) => each >= rough)) || roundStep(rough);
    const places = Math.max(0, -Math.floor(Math.log10(step)));
    return multiples(this.from, this.to, step).map((time) => [this.x(frame, time), clock(time, places)]);
  }

  showCursor(pen, frame) {
    if (this.cursor === null) return;
    const x = this.x(frame, this.cursor);
    clipped(pen, frame, () => {
      rule(pen, "#1c2530", x, frame.top, x, frame.bottom);
      if (this.selectedFrom === null) return;
      pen.fillStyle = "#1565c022";
      pen.fillRect(x, frame.top, this.x(frame, this.selectedFrom) - x, frame.height);
    });
  }

  // Lets the pointer work this axis from a surface.
  attach(surface) {
    const { canvas } = surface;
    const timeOf = ({ offsetX }) => this.from + clamp((offsetX - surface.frame.left) / surface.frame.width, 0, 1) * this.span;
    let held = null;
    const release = () => {
      held = this.selectedFrom = null;
      this.refresh();
    };
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      held = { x: event.offsetX, time: timeOf(event), pans: event.shiftKey };
      this.selectedFrom = held.pans ? null : held.time;
      this.point(held.time);
    };
    canvas.onpointermove = (event) => (held?.pans ? this.pan(held.time - timeOf(event)) : this.point(timeOf(event)));
    canvas.onpointerup = (event) => {
      if (held && !held.pans && Math.abs(event.offsetX - held.x) >= LEAST_DRAG) {
        this.view(Math.min(held.time, timeOf(event)), Math.max(held.time, timeOf(event)));
      }
      release();
    };
    canvas.onpointercancel = release;
    canvas.onpointerleave = () => this.point(null);
    canvas.ondblclick = () => this.view(...this.whole);
    surface.onWheel((factor, event) => this.zoom(factor, timeOf(event)));
  }
}

class TimeBar {
  constructor(parent, axis, runs) {
    this.axis = axis;
    this.lanes = runs.flatMap((run) => Object.entries(run.lanes).map(([name, spans]) => ({ name, spans, run })));
    this.isOverlay = runs.length > 1;
    const height = MARGIN.top + MARGIN.bottom + LANE_HEIGHT * this.lanes.length;
    this.surface = new Surface(parent, height, "Steps, modes and hazards in time");
    this.readout = parent.querySelector("#window");
    const actions = {
      earlier: () => axis.pan(-axis.span / 2),
      later: () => axis.pan(axis.span / 2),
      in: () => axis.zoom(0.5),
      out: () => axis.zoom(2),
      all: () => axis.view(...axis.whole),
    };
    for (const button of parent.querySelectorAll("button")) button.onclick = actions[button.dataset.act];
    axis.attach(this.surface);
  }

  paint() {
    const { frame } = this.surface;
    this.surface.paint((pen) => {
      grid(pen, frame, this.axis.ticks(frame), []);
      this.lanes.forEach(({ name, spans, run }, number) => {
        const top = frame.top + number * LANE_HEIGHT;
        write(pen, name, frame.left - 6, top + LANE_HEIGHT / 2, "right", this.isOverlay ? run.colour : undefined);
        for (const span of spans) this.#paintSpan(pen, frame, top, span);
      });
    });
  }

  #paintSpan(pen, frame, top, span) {
    if (span.end_s < this.axis.from || span.start_s > this.axis.to) return;
    const [left, right] = [span.start_s, span.end_s].map((time) => clamp(this.axis.x(frame, time), frame.left, frame.right));
    const box = { left, top, width: Math.max(right - left - 1, 2), height: LANE_HEIGHT - 2 };
    clipped(pen, box, () => {
      pen.fillStyle = tone(span.tone);
      pen.fillRect(box.left, box.top, box.width, box.height);
      const fitting = [span.text, span.text.replace(/^mission\.\d+ /, "")].find((text) => pen.measureText(text).width + 6 < box.width);
      write(pen, fitting ?? "", left + 4, top + box.height / 2, "left", "white");
    });
  }

  show() {
    const { from, to, cursor } = this.axis;
    const under = ({ spans }) => spans.filter((span) => span.start_s <= cursor && cursor < span.end_s).map((span) => span.text);
    const pointed = cursor === null ? [] : [`at ${clock(cursor, 2)}`, ...this.lanes.flatMap(under)];
    this.readout.textContent = [`${clock(from, 1)} to ${clock(to, 1)}`, ...pointed].join(" · ");
    this.surface.show((pen) => this.axis.showCursor(pen, this.surface.frame));
  }
}
