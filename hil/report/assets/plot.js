// One plot against the time axis. Its height follows what is in the window.

const ROOM = 0.07; // of the range, above and below the lines
const LEAST_RANGE = 1e-4;
const VALUE_SPACING = 22;
const FLOOR_REACH = { flat: 0.5, uneven: 1.5 }; // times the range. A floor any farther below would flatten the rest

class Plot {
  constructor(parent, axis, runs, { title, unit, scale, lines }, height) {
    Object.assign(this, { axis, scale, marks: runs.flatMap((run) => run.marks) });
    const holder = add(parent, "figure");
    const caption = add(holder, "figcaption");
    add(caption, "b", { textContent: `${title} (${unit})` });
    this.lines = lines.map((line) => this.#lineOf(line, runs[line.run].tables[line.table], caption));
    this.surface = new Surface(holder, height, `${title} against time`);
    axis.attach(this.surface);
  }

  #lineOf({ label, colour, style, column }, table, caption) {
    const key = addKey(caption, label, colour, style, "button");
    const line = { colour, style, times: table.time, values: table[column], isShown: true, readout: add(key, "output") };
    key.onclick = () => {
      key.ariaPressed = line.isShown = !line.isShown;
      this.axis.refresh(true);
    };
    return line;
  }

  // The unbroken pieces of a line in the window, as [x, value]. Each pixel's column keeps its least and greatest.
  #pieces({ times, values }, frame) {
    const pieces = [[]];
    let column = [];
    const close = () => {
      const kept = column.length <= 2 ? column : [column.reduce((a, b) => (b[1] < a[1] ? b : a)), column.reduce((a, b) => (b[1] > a[1] ? b : a))];
      pieces.at(-1).push(...kept.sort((a, b) => a[0] - b[0]));
      column = [];
    };
    for (let row = Math.max(rowAt(times, this.axis.from) - 1, 0), last = rowAt(times, this.axis.to); row <= last; row++) {
      const x = this.axis.x(frame, times[row]);
      const isKnown = Number.isFinite(values[row]);
      const isBroken = !isKnown || (this.scale === "compass" && Math.abs(values[row] - values[row - 1]) > 180);
      if (column.length && (isBroken || Math.floor(x) !== Math.floor(column[0][0]))) close();
      if (isBroken && pieces.at(-1).length) pieces.push([]);
      if (isKnown) column.push([x, values[row]]);
    }
    close();
    return pieces.filter((piece) => piece.length);
  }

  #range(drawn) {
    const extremes = (lines) => {
      const values = lines.flatMap(({ pieces }) => pieces.flat().map((point) => point[1]));
      return [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)];
    };
    let [least, most] = extremes(drawn.filter(({ line }) => line.style !== "floor"));
    if (least > most) return [0, 1];
    const [floorTop, floorFoot] = extremes(drawn.filter(({ line }) => line.style === "floor"));
    const isFlat = floorFoot - floorTop < ROOM * most;
    const reach = most + (isFlat ? FLOOR_REACH.flat : FLOOR_REACH.uneven) * Math.max(most - least, most / 2);
    if (floorTop < reach) most = Math.max(most, Math.min(floorFoot, 2 * reach));
    const room = Math.max(ROOM * (most - least), LEAST_RANGE * Math.max(Math.abs(most), 1));
    return [this.scale === "size" && least >= 0 ? 0 : least - room, most + room];
  }

  paint() {
    const { frame } = this.surface;
    const drawn = this.lines.filter((line) => line.isShown).map((line) => ({ line, pieces: this.#pieces(line, frame) }));
    const [least, most] = this.#range(drawn);
    const share = (value) => (value - least) / (most - least);
    const y = (value) => frame.top + frame.height * (this.scale === "down" ? share(value) : 1 - share(value));
    const rough = ((most - least) * VALUE_SPACING) / frame.height;
    const step = this.scale === "compass" && rough > 20 ? (rough > 45 ? 90 : 45) : roundStep(rough);
    const label = (value) => String(this.scale === "compass" ? Number(((value + 360) % 360).toFixed(4)) : value);
    this.surface.paint((pen) => {
      grid(pen, frame, this.axis.ticks(frame), multiples(least, most, step).map((value) => [y(value), label(value)]));
      clipped(pen, frame, () => {
        // The first line is the one that matters most, so it goes on top.
        for (const { line, pieces } of drawn.reverse()) {
          const placed = pieces.map((piece) => piece.map(([x, value]) => [x, y(value)]));
          if (line.style === "floor") fillBelow(pen, placed, frame.bottom, line.colour);
          stroke(pen, placed, line.colour, line.style === "solid" ? 1.4 : 1, DASHES[line.style]);
        }
        this.#paintMarks(pen, frame);
      });
    });
  }

  #paintMarks(pen, frame) {
    for (const mark of this.marks.filter(({ time_s }) => time_s >= this.axis.from && time_s <= this.axis.to)) {
      const x = this.axis.x(frame, mark.time_s);
      const isMinor = mark.tone !== "alarm" && !["step", "mode", "fault"].includes(mark.kind);
      rule(pen, tone(mark.tone), x, frame.top, x, isMinor ? frame.top + 10 : frame.bottom, mark.tone === "alarm" || isMinor ? [] : [2, 3]);
    }
  }

  show() {
    const { cursor } = this.axis;
    for (const { times, values, readout } of this.lines) {
      const value = cursor !== null && cursor <= times.at(-1) ? values[rowAt(times, cursor)] : NaN;
      readout.textContent = cursor === null ? "" : figure(this.scale === "compass" ? (value + 360) % 360 : value);
    }
    this.surface.show((pen) => this.axis.showCursor(pen, this.surface.frame));
  }
}

function fillBelow(pen, pieces, foot, colour) {
  pen.fillStyle = `${colour}44`;
  for (const piece of pieces) {
    pen.beginPath();
    for (const [x, y] of [[piece[0][0], foot], ...piece, [piece.at(-1)[0], foot]]) pen.lineTo(x, y);
    pen.fill();
  }
}
