// The plots of values against time.

const Y_PADDING = 0.07; // the space above and below the lines, as a fraction of their range
const MIN_Y_PADDING = 1e-4; // the least such space, as a fraction of the greatest value or of 1, whichever is larger
const Y_TICK_SPACING = 22; // the least, in pixels
// How far below the other lines the sea floor may be and still be shown, in multiples of their range.
// To show a deeper floor would flatten those lines.
const MAX_FLOOR_GAP = { flat: 0.5, uneven: 1.5 };

// One plot against the shared time axis. Its vertical range fits the values that are in the time window.
// `scale` is "plain", "down" (values increase downward), "size" (from zero) or "compass" (degrees that wrap).
class Plot {
  constructor(parent, axis, runs, { title, unit, scale, lines }, height) {
    Object.assign(this, { axis, scale, marks: runs.flatMap((run) => run.marks) });
    const figure = addElement(parent, "figure");
    const caption = addElement(figure, "figcaption");
    addElement(caption, "b", { textContent: `${title} (${unit})` });
    this.lines = lines.map((line) => this.#createLine(line, runs[line.run].tables[line.table], caption));
    this.layers = new LayeredCanvas(figure, height, `${title} against time`);
    axis.addPointerHandlers(this.layers);
  }

  // Returns a line's data and state, and adds to `caption` a legend button that hides or shows the line.
  #createLine({ label, colour, style, column }, table, caption) {
    const button = addLegendEntry(caption, label, colour, style, "button");
    const line = {
      colour,
      style,
      times: table.time,
      values: table[column],
      isShown: true,
      readout: addElement(button, "output"),
    };
    button.onclick = () => {
      button.ariaPressed = line.isShown = !line.isShown;
      this.axis.requestDraw(true);
    };
    return line;
  }

  // Returns the unbroken segments of a line in the time window, each as a list of [x, value].
  // A line breaks where a value is missing or a heading wraps. Each column of pixels keeps only its extreme values.
  #visibleSegments({ times, values }, frame) {
    const segments = [[]];
    let column = [];
    const flushColumn = () => {
      const kept =
        column.length <= 2
          ? column
          : [column.reduce((a, b) => (b[1] < a[1] ? b : a)), column.reduce((a, b) => (b[1] > a[1] ? b : a))];
      segments.at(-1).push(...kept.sort((a, b) => a[0] - b[0]));
      column = [];
    };
    for (
      let row = Math.max(rowAt(times, this.axis.from) - 1, 0), last = rowAt(times, this.axis.to);
      row <= last;
      row++
    ) {
      const x = this.axis.xAt(frame, times[row]);
      const isKnown = Number.isFinite(values[row]);
      const isBroken = !isKnown || (this.scale === "compass" && Math.abs(values[row] - values[row - 1]) > 180);
      if (column.length && (isBroken || Math.floor(x) !== Math.floor(column[0][0]))) flushColumn();
      if (isBroken && segments.at(-1).length) segments.push([]);
      if (isKnown) column.push([x, values[row]]);
    }
    flushColumn();
    return segments.filter((segment) => segment.length);
  }

  // Returns the [min, max] of the vertical axis that fits the visible lines, and the sea floor if that is near them.
  #verticalRange(visible) {
    const extremes = (lines) => {
      const values = lines.flatMap(({ segments }) => segments.flat().map((point) => point[1]));
      return [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)];
    };
    let [min, max] = extremes(visible.filter(({ line }) => line.style !== "floor"));
    if (min > max) return [0, 1];
    const [floorMin, floorMax] = extremes(visible.filter(({ line }) => line.style === "floor"));
    const isFlat = floorMax - floorMin < Y_PADDING * max;
    const floorLimit = max + (isFlat ? MAX_FLOOR_GAP.flat : MAX_FLOOR_GAP.uneven) * Math.max(max - min, max / 2);
    if (floorMin < floorLimit) max = Math.max(max, Math.min(floorMax, 2 * floorLimit));
    const padding = Math.max(Y_PADDING * (max - min), MIN_Y_PADDING * Math.max(Math.abs(max), 1));
    return [this.scale === "size" && min >= 0 ? 0 : min - padding, max + padding];
  }

  // Paints the grid, the lines that are not hidden, and the event marks.
  paintBase() {
    const { frame } = this.layers;
    const visible = this.lines
      .filter((line) => line.isShown)
      .map((line) => ({ line, segments: this.#visibleSegments(line, frame) }));
    const [min, max] = this.#verticalRange(visible);
    const fraction = (value) => (value - min) / (max - min);
    const yAt = (value) => frame.top + frame.height * (this.scale === "down" ? fraction(value) : 1 - fraction(value));
    const minStep = ((max - min) * Y_TICK_SPACING) / frame.height;
    const step = this.scale === "compass" && minStep > 20 ? (minStep > 45 ? 90 : 45) : roundStep(minStep);
    const label = (value) => String(this.scale === "compass" ? Number(((value + 360) % 360).toFixed(4)) : value);
    this.layers.paintBase((context) => {
      drawGrid(
        context,
        frame,
        this.axis.ticks(frame),
        multiples(min, max, step).map((value) => [yAt(value), label(value)]),
      );
      withClip(context, frame, () => {
        // The first line is the one that matters most, so it goes on top.
        for (const { line, segments } of visible.reverse()) {
          const polylines = segments.map((segment) => segment.map(([x, value]) => [x, yAt(value)]));
          if (line.style === "floor") fillBelow(context, polylines, frame.bottom, line.colour);
          drawPolylines(context, polylines, line.colour, line.style === "solid" ? 1.4 : 1, DASHES[line.style]);
        }
        this.#drawEventMarks(context, frame);
      });
    });
  }

  // Draws a vertical line at each event in the time window. A minor event has only a short line at the top.
  #drawEventMarks(context, frame) {
    for (const mark of this.marks.filter(({ time_s }) => time_s >= this.axis.from && time_s <= this.axis.to)) {
      const x = this.axis.xAt(frame, mark.time_s);
      const isMinor = mark.tone !== "alarm" && !["step", "mode", "fault"].includes(mark.kind);
      const bottom = isMinor ? frame.top + 10 : frame.bottom;
      const dashes = mark.tone === "alarm" || isMinor ? [] : [2, 3];
      drawLine(context, themeColour(mark.tone), x, frame.top, x, bottom, dashes);
    }
  }

  // Paints the cursor, and writes each line's value at the cursor into the legend.
  paintOverlay() {
    const { cursor } = this.axis;
    for (const { times, values, readout } of this.lines) {
      const value = cursor !== null && cursor <= times.at(-1) ? values[rowAt(times, cursor)] : NaN;
      readout.textContent = cursor === null ? "" : formatNumber(this.scale === "compass" ? (value + 360) % 360 : value);
    }
    this.layers.paintOverlay((context) => this.axis.drawCursor(context, this.layers.frame));
  }
}

// Shades the area from each polyline down to the pixel row `bottom`, in a translucent `colour`.
function fillBelow(context, polylines, bottom, colour) {
  context.fillStyle = `${colour}44`;
  for (const points of polylines) {
    context.beginPath();
    for (const [x, y] of [[points[0][0], bottom], ...points, [points.at(-1)[0], bottom]]) context.lineTo(x, y);
    context.fill();
  }
}
