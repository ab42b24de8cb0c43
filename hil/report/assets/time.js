// The time axis that all the views share, and the bar that shows mission steps, modes and hazards along it.

const MIN_WINDOW_S = 0.05; // the limit of zooming in
// The intervals between ticks that read well as minutes and hours.
const CLOCK_STEPS_S = [15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400];
const MIN_DRAG = 4; // in pixels; a shorter drag does not zoom
const TIME_TICK_SPACING = 90; // the least, in pixels
const LANE_HEIGHT = 20; // of one row of the time bar, in pixels

// Returns a time in seconds as "m:ss" or "h:mm:ss", with this many decimals.
function formatTime(time, decimals = 0) {
  const magnitude = Math.abs(Number(time.toFixed(decimals)));
  const [hours, minutes] = [Math.floor(magnitude / 3600), Math.floor(magnitude / 60) % 60];
  const seconds = (magnitude % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${time < 0 ? "−" : ""}${hours ? `${hours}:${String(minutes).padStart(2, "0")}` : minutes}:${seconds}`;
}

// The time window and the cursor that the map, the plots and the time bar share. Times are in seconds.
// Each of its `views` has `paintBase`, which is called when the window changes, and `paintOverlay`, which is called
// when the window or the cursor changes.
class TimeAxis {
  views = [];
  cursor = null; // the time under the pointer
  selectionStart = null; // the time at which a drag to zoom began
  #baseIsStale = true;
  #drawIsRequested = false;

  constructor([first, last]) {
    this.fullRange = [Math.min(first, last - MIN_WINDOW_S), last];
    [this.from, this.to] = this.fullRange;
  }

  // The length of the window.
  get span() {
    return this.to - this.from;
  }

  get isZoomed() {
    return this.from > this.fullRange[0] || this.to < this.fullRange[1];
  }

  // Shows the times from `from` to `to`, shifted or shortened if needed to stay within the run.
  setWindow(from, to) {
    const span = clamp(to - from, MIN_WINDOW_S, this.fullRange[1] - this.fullRange[0]);
    this.from = clamp(from, this.fullRange[0], this.fullRange[1] - span);
    this.to = this.from + span;
    this.requestDraw(true);
  }

  // Multiplies the window's length by `factor`, and keeps the time `anchor` at the same place on the screen.
  zoom(factor, anchor = (this.from + this.to) / 2) {
    this.setWindow(anchor - factor * (anchor - this.from), anchor + factor * (this.to - anchor));
  }

  // Moves the window later by `shift` seconds.
  pan(shift) {
    this.setWindow(this.from + shift, this.to + shift);
  }

  // Moves the cursor to `time`, or hides it if that is null.
  setCursor(time) {
    this.cursor = time;
    this.requestDraw();
  }

  // Schedules one `draw` for the next animation frame. With `baseChanged`, the base layers are painted again too.
  requestDraw(baseChanged = false) {
    this.#baseIsStale ||= baseChanged;
    if (this.#drawIsRequested) return;
    this.#drawIsRequested = true;
    requestAnimationFrame(() => this.draw());
  }

  // Paints every view's overlay, and first its base layer if that is out of date.
  draw() {
    for (const view of this.views) {
      if (this.#baseIsStale) view.paintBase();
      view.paintOverlay();
    }
    this.#baseIsStale = this.#drawIsRequested = false;
  }

  // Returns the horizontal position of `time` in the plot area `frame`, in pixels.
  xAt(frame, time) {
    return frame.left + ((time - this.from) / this.span) * frame.width;
  }

  // Returns the axis's ticks in the window, each as [x, label].
  ticks(frame) {
    const minStep = (this.span * TIME_TICK_SPACING) / Math.max(frame.width, TIME_TICK_SPACING);
    const step = (minStep > 10 && CLOCK_STEPS_S.find((each) => each >= minStep)) || roundStep(minStep);
    const decimals = Math.max(0, -Math.floor(Math.log10(step)));
    return multiples(this.from, this.to, step).map((time) => [this.xAt(frame, time), formatTime(time, decimals)]);
  }

  // Draws the cursor as a vertical line, and shades the range that a drag is selecting.
  drawCursor(context, frame) {
    if (this.cursor === null) return;
    const x = this.xAt(frame, this.cursor);
    withClip(context, frame, () => {
      drawLine(context, "#1c2530", x, frame.top, x, frame.bottom);
      if (this.selectionStart === null) return;
      context.fillStyle = "#1565c022";
      context.fillRect(x, frame.top, this.xAt(frame, this.selectionStart) - x, frame.height);
    });
  }

  // Lets the pointer control this axis from a LayeredCanvas.
  // Moving sets the cursor, dragging zooms, dragging with Shift pans, and a double click shows the whole run.
  addPointerHandlers(layers) {
    const { canvas } = layers;
    const timeOf = ({ offsetX }) =>
      this.from + clamp((offsetX - layers.frame.left) / layers.frame.width, 0, 1) * this.span;
    let drag = null; // where the drag in progress began
    const endDrag = () => {
      drag = this.selectionStart = null;
      this.requestDraw();
    };
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      drag = { x: event.offsetX, time: timeOf(event), pans: event.shiftKey };
      this.selectionStart = drag.pans ? null : drag.time;
      this.setCursor(drag.time);
    };
    canvas.onpointermove = (event) =>
      drag?.pans ? this.pan(drag.time - timeOf(event)) : this.setCursor(timeOf(event));
    canvas.onpointerup = (event) => {
      if (drag && !drag.pans && Math.abs(event.offsetX - drag.x) >= MIN_DRAG) {
        this.setWindow(Math.min(drag.time, timeOf(event)), Math.max(drag.time, timeOf(event)));
      }
      endDrag();
    };
    canvas.onpointercancel = endDrag;
    canvas.onpointerleave = () => this.setCursor(null);
    canvas.ondblclick = () => this.setWindow(...this.fullRange);
    layers.onWheelZoom((factor, event) => this.zoom(factor, timeOf(event)));
  }
}

// The bar that shows each run's mission steps, modes and hazards against time, with buttons to pan and zoom.
// A lane is one row of the bar, and a span is one labelled interval in a lane.
class TimeBar {
  constructor(parent, axis, runs) {
    this.axis = axis;
    this.lanes = runs.flatMap((run) => Object.entries(run.lanes).map(([name, spans]) => ({ name, spans, run })));
    this.hasSeveralRuns = runs.length > 1;
    const height = MARGIN.top + MARGIN.bottom + LANE_HEIGHT * this.lanes.length;
    this.layers = new LayeredCanvas(parent, height, "Steps, modes and hazards in time");
    this.readout = parent.querySelector("#window");
    const actions = {
      earlier: () => axis.pan(-axis.span / 2),
      later: () => axis.pan(axis.span / 2),
      in: () => axis.zoom(0.5),
      out: () => axis.zoom(2),
      all: () => axis.setWindow(...axis.fullRange),
    };
    for (const button of parent.querySelectorAll("button")) button.onclick = actions[button.dataset.act];
    axis.addPointerHandlers(this.layers);
  }

  // Paints the time grid, and each lane's name and spans.
  paintBase() {
    const { frame } = this.layers;
    this.layers.paintBase((context) => {
      drawGrid(context, frame, this.axis.ticks(frame), []);
      this.lanes.forEach(({ name, spans, run }, index) => {
        const top = frame.top + index * LANE_HEIGHT;
        drawText(
          context,
          name,
          frame.left - 6,
          top + LANE_HEIGHT / 2,
          "right",
          this.hasSeveralRuns ? run.colour : undefined,
        );
        for (const span of spans) this.#drawSpan(context, frame, top, span);
      });
    });
  }

  // Draws one span as a coloured box. A label that does not fit is shortened, or else left out.
  #drawSpan(context, frame, top, span) {
    if (span.end_s < this.axis.from || span.start_s > this.axis.to) return;
    const [left, right] = [span.start_s, span.end_s].map((time) =>
      clamp(this.axis.xAt(frame, time), frame.left, frame.right),
    );
    const box = { left, top, width: Math.max(right - left - 1, 2), height: LANE_HEIGHT - 2 };
    withClip(context, box, () => {
      context.fillStyle = themeColour(span.tone);
      context.fillRect(box.left, box.top, box.width, box.height);
      const label = [span.text, span.text.replace(/^mission\.\d+ /, "")].find(
        (text) => context.measureText(text).width + 6 < box.width,
      );
      drawText(context, label ?? "", left + 4, top + box.height / 2, "left", "white");
    });
  }

  // Paints the cursor, and writes out the window's limits, the cursor's time and the spans at that time.
  paintOverlay() {
    const { from, to, cursor } = this.axis;
    const labelsAtCursor = ({ spans }) =>
      spans.filter((span) => span.start_s <= cursor && cursor < span.end_s).map((span) => span.text);
    const cursorTexts = cursor === null ? [] : [`at ${formatTime(cursor, 2)}`, ...this.lanes.flatMap(labelsAtCursor)];
    this.readout.textContent = [`${formatTime(from, 1)} to ${formatTime(to, 1)}`, ...cursorTexts].join(" · ");
    this.layers.paintOverlay((context) => this.axis.drawCursor(context, this.layers.frame));
  }
}
