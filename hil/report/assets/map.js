// The track over the chart, with north up. The part in the time window is drawn in full colour.

const MAP_HEIGHT = 460;
const MAP_ROOM = 1.15;
const LEAST_MAP_M = 10;
const SLENDER = 12; // a track this much longer than it is wide is stretched, unless it is on a chart
const PLACE_SPACING = 80;
const BANDS = 20;
const [SHALLOW, DEEP, LAND, CONTOUR] = [[236, 246, 244], [150, 190, 214], [226, 214, 180], 0.9];
const [PATH_COLOUR, ESTIMATE_COLOUR] = ["#30373f", "#d1581a"];

class Chart {
  constructor({ box, nodes, depth, label }) {
    Object.assign(this, { box, nodes, label, depths: unpack(depth) });
    const known = this.depths.filter(Number.isFinite);
    this.least = known.reduce((a, b) => Math.min(a, b));
    this.most = known.reduce((a, b) => Math.max(a, b));
    this.interval = roundStep(Math.max(this.most - this.least, 1) / BANDS);
  }

  depthAt(north, east) {
    const { box, nodes, depths } = this;
    const u = ((north - box.south) / (box.north - box.south)) * (nodes - 1);
    const v = ((east - box.west) / (box.east - box.west)) * (nodes - 1);
    if (!(u >= 0 && v >= 0 && u < nodes - 1 && v < nodes - 1)) return NaN;
    const at = Math.floor(u) * nodes + Math.floor(v);
    const along = (first) => depths[first] + (v % 1) * (depths[first + 1] - depths[first]);
    return along(at) + (u % 1) * (along(at + nodes) - along(at));
  }

  // In bands of depth, darkened where one meets the next.
  picture(width, height, placeAt) {
    const image = new ImageData(width, height);
    const bands = new Float32Array(width * height);
    for (let at = 0; at < bands.length; at++) {
      const band = (bands[at] = Math.floor(this.depthAt(...placeAt(at % width, Math.floor(at / width))) / this.interval));
      if (Number.isNaN(band)) continue;
      const share = clamp((band * this.interval - this.least) / (this.most - this.least || 1), 0, 1);
      const isEdge = (at % width && Math.abs(bands[at - 1] - band) > 0) || Math.abs(bands[at - width] - band) > 0;
      for (let part = 0; part < 3; part++) {
        const level = band < 0 ? LAND[part] : SHALLOW[part] + share * (DEEP[part] - SHALLOW[part]);
        image.data[4 * at + part] = isEdge ? CONTOUR * level : level;
      }
      image.data[4 * at + 3] = 255;
    }
    const canvas = Object.assign(document.createElement("canvas"), { width, height });
    canvas.getContext("2d").putImageData(image, 0, 0);
    return canvas;
  }
}

class TrackMap {
  #backdrop = { of: "", picture: null };

  constructor(parent, axis, runs, { extent, centre, chart }) {
    Object.assign(this, { axis, runs, centre, chart: chart && new Chart(chart) });
    this.size = [extent.north - extent.south, extent.east - extent.west].map((side) => Math.max(side, LEAST_MAP_M));
    const holder = add(parent, "figure");
    this.#caption(add(holder, "figcaption"));
    this.surface = new Surface(holder, MAP_HEIGHT, "The track, from above");
    this.readout = add(holder, "div", { className: "hint" });
    this.#fit();
    this.#listen();
  }

  #caption(caption) {
    add(caption, "b", { textContent: "North against east (m)" });
    const [first, ...others] = this.runs;
    for (const run of this.runs) addKey(caption, others.length ? run.label : run.hasTruth ? "true track" : "navigated track", run.colour);
    this.showsEstimate = first.hasTruth && !others.length;
    if (this.showsEstimate) addKey(caption, "as navigated", ESTIMATE_COLOUR);
    if (first.tables.path.north.length) addKey(caption, "path", PATH_COLOUR, "dashed");
    if (first.fences.length) addKey(caption, "fence", tone("alarm"), "dashed");
    const tools = add(caption, "div", { className: "tools" });
    const label = add(tools, "label");
    const checked = !this.chart && Math.max(...this.size) > SLENDER * Math.min(...this.size);
    this.stretch = add(label, "input", { type: "checkbox", checked, onchange: () => this.#fit() });
    label.append(" stretch ");
    add(tools, "button", { textContent: "+", ariaLabel: "Zoom the map in", onclick: () => this.#zoom(0.5) });
    add(tools, "button", { textContent: "−", ariaLabel: "Zoom the map out", onclick: () => this.#zoom(2) });
    add(tools, "button", { textContent: "Fit", onclick: () => this.#fit() });
  }

  #listen() {
    const { canvas } = this.surface;
    const placeOf = (event) => this.#view().placeAt(event.offsetX, event.offsetY);
    let held = null;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      held = placeOf(event);
    };
    canvas.onpointerup = canvas.onpointercancel = () => (held = null);
    canvas.onpointermove = (event) => {
      this.pointed = placeOf(event);
      if (!held) return this.axis.point(this.#timeNear(event.offsetX, event.offsetY));
      this.middle = this.middle.map((value, i) => value + held[i] - this.pointed[i]);
      this.#redraw();
    };
    canvas.onpointerleave = () => this.axis.point((this.pointed = null));
    canvas.ondblclick = () => this.#fit();
    this.surface.onWheel((factor, event) => this.#zoom(factor, placeOf(event)));
  }

  #fit() {
    this.middle = [0, 0];
    this.reach = MAP_ROOM;
    this.#redraw();
  }

  #zoom(factor, about = this.middle) {
    this.middle = this.middle.map((value, i) => about[i] + factor * (value - about[i]));
    this.reach *= factor;
    this.#redraw();
  }

  #redraw() {
    this.paint();
    this.show();
  }

  // Places are north and east of `centre`.
  #view() {
    const { frame } = this.surface;
    const fitting = [frame.height / this.size[0], frame.width / this.size[1]];
    const [up, across] = fitting.map((own) => (this.stretch.checked ? own : Math.min(...fitting)) / this.reach);
    const [[north, east], x, y] = [this.middle, frame.left + frame.width / 2, frame.top + frame.height / 2];
    return {
      frame,
      up,
      across,
      pixelAt: (n, e) => [x + (e - east) * across, y - (n - north) * up],
      placeAt: (column, row) => [north - (row - y) / up, east + (column - x) / across],
    };
  }

  #timeNear(x, y) {
    const { pixelAt } = this.#view();
    const { time, north, east } = this.runs[0].tables.states;
    let [found, least] = [null, PLACE_SPACING / 4];
    for (let row = rowAt(time, this.axis.from), last = rowAt(time, this.axis.to); row <= last; row++) {
      const [column, line] = pixelAt(north[row], east[row]);
      const away = Math.hypot(column - x, line - y);
      if (away < least) [found, least] = [time[row], away];
    }
    return found;
  }

  paint() {
    const view = this.#view();
    if (view.frame.width < 1) return;
    this.surface.paint((pen) => {
      this.#paintBackdrop(pen, view);
      clipped(pen, view.frame, () => {
        for (const run of this.runs) this.#paintRun(pen, view, run);
        for (const run of this.runs) this.#paintMarks(pen, view, run);
      });
    });
  }

  #paintBackdrop(pen, { frame, up, across, pixelAt, placeAt }) {
    const { north, east } = this.centre;
    const absoluteAt = (x, y) => [placeAt(x, y)[0] + north, placeAt(x, y)[1] + east];
    const [[top, left], [foot, right]] = [absoluteAt(frame.left, frame.top), absoluteAt(frame.right, frame.bottom)];
    if (this.chart) {
      const of = String([top, left, foot, right, frame.width]);
      const placeOf = (x, y) => [top - y / up, left + x / across];
      if (this.#backdrop.of !== of) this.#backdrop = { of, picture: this.chart.picture(frame.width, frame.height, placeOf) };
      pen.drawImage(this.#backdrop.picture, frame.left, frame.top);
    }
    const columns = multiples(left, right, roundStep(PLACE_SPACING / across)).map((e) => [pixelAt(0, e - east)[0], e]);
    const rows = multiples(foot, top, roundStep(PLACE_SPACING / up)).map((n) => [pixelAt(n - north, 0)[1], n]);
    grid(pen, frame, columns, rows, "#1c253018");
  }

  #paintRun(pen, view, { tables, colour, fences }) {
    const line = ({ north, east }, first = 0, last = north.length - 1) => {
      const points = [];
      for (let row = first; row <= last; row++) {
        const point = view.pixelAt(north[row], east[row]);
        const moved = points.length ? Math.hypot(point[0] - points.at(-1)[0], point[1] - points.at(-1)[1]) : 1;
        if (Number.isFinite(point[0] + point[1]) && (moved >= 0.5 || row === last)) points.push(point);
      }
      return [points];
    };
    const inWindow = (table) => line(table, rowAt(table.time, this.axis.from), rowAt(table.time, this.axis.to));
    for (const fence of fences) this.#paintFence(pen, view, fence);
    if (this.axis.isZoomed) stroke(pen, line(tables.states), `${colour}44`, 2);
    if (this.showsEstimate) stroke(pen, inWindow(tables.ticks), ESTIMATE_COLOUR, 1);
    stroke(pen, inWindow(tables.states), colour, 2);
    stroke(pen, line(tables.path), PATH_COLOUR, 1, DASHES.dashed);
  }

  #paintFence(pen, { pixelAt, up, across }, { corners, radius, keepsOut }) {
    const points = corners.map(([north, east]) => pixelAt(north - this.centre.north, east - this.centre.east));
    Object.assign(pen, { strokeStyle: tone("alarm"), fillStyle: `${tone("alarm")}22`, lineWidth: 1 });
    pen.setLineDash(DASHES.dashed);
    pen.beginPath();
    if (radius) pen.ellipse(...points[0], radius * across, radius * up, 0, 0, 2 * Math.PI);
    else points.forEach((point) => pen.lineTo(...point));
    pen.closePath();
    pen.stroke();
    if (keepsOut) pen.fill();
  }

  // A label that would cover an earlier one is left out.
  #paintMarks(pen, view, { tables: { states }, marks, colour }) {
    const labelled = [
      ...marks.filter((mark) => mark.tone === "alarm").map((mark) => [mark.time_s, mark.text, tone("alarm")]),
      [states.time[0], "start", colour],
      [states.time.at(-1), "end", colour],
      ...marks.filter((mark) => mark.kind === "step").map((mark) => [mark.time_s, mark.text.replace("on to ", ""), tone("plain")]),
    ];
    const taken = [];
    for (const [time, text, fill] of labelled) {
      const [x, y] = dot(pen, view, states, time, fill, 4);
      const { width } = pen.measureText(text);
      const left = x + 8 + width > view.frame.right ? x - 8 - width : x + 8;
      if (taken.some((other) => Math.abs(other.y - y) < 13 && left < other.right && left + width > other.left)) continue;
      taken.push({ left, right: left + width, y });
      Object.assign(pen, { strokeStyle: "white", lineWidth: 3, textAlign: "left" }).strokeText(text, left, y);
      write(pen, text, left, y, "left", fill);
    }
  }

  show() {
    const { chart, pointed, centre } = this;
    const words = chart ? [`Floor: ${chart.label}, ${chart.least.toFixed(0)} m (pale) to ${chart.most.toFixed(0)} m, in bands of ${chart.interval} m.`] : [];
    if (this.stretch.checked) words.push("The two axes have different scales.");
    if (pointed) {
      const [north, east] = [pointed[0] + centre.north, pointed[1] + centre.east];
      const floor = chart?.depthAt(north, east);
      words.push(`North ${north.toFixed(1)} m, east ${east.toFixed(1)} m${Number.isFinite(floor) ? `, floor at ${floor.toFixed(1)} m` : ""}.`);
    }
    this.readout.textContent = words.join(" ") || "\u00a0";
    const view = this.#view();
    this.surface.show((pen) => {
      if (this.axis.cursor === null) return;
      clipped(pen, view.frame, () => this.runs.forEach((run) => dot(pen, view, run.tables.states, this.axis.cursor, run.colour, 6)));
    });
  }
}

// Marks where the vehicle was at `time`, and returns the pixel.
function dot(pen, view, states, time, fillStyle, radius) {
  const row = rowAt(states.time, time);
  const pixel = view.pixelAt(states.north[row], states.east[row]);
  Object.assign(pen, { fillStyle, strokeStyle: "white", lineWidth: 1.5 });
  pen.setLineDash([]);
  pen.beginPath();
  pen.arc(...pixel, radius, 0, 2 * Math.PI);
  pen.fill();
  pen.stroke();
  return pixel;
}
