// The map of the vehicle's track over the chart of the sea floor.

const MAP_HEIGHT = 460; // in pixels
const MAP_FIT_FACTOR = 1.15; // the size of the area in view at first, relative to the tracks' bounding box
const MIN_MAP_SIDE_M = 10; // the least side of that bounding box
const MAX_ASPECT_RATIO = 12; // a track that is longer than this, for its width, is stretched unless it is on a chart
const MAP_GRID_SPACING = 80; // the least, in pixels
const MAX_DEPTH_BANDS = 20; // the chart's range of depths is divided into about this many bands, or fewer
const SHALLOW_RGB = [236, 246, 244];
const DEEP_RGB = [150, 190, 214];
const LAND_RGB = [226, 214, 180];
const CONTOUR_BRIGHTNESS = 0.9; // relative to the band's own colour
const PATH_COLOUR = "#30373f";
const ESTIMATE_COLOUR = "#d1581a"; // of the track that navigation estimated

// The chart of the sea floor: a grid of `nodes` by `nodes` depths that covers the bounding box `box`.
class Chart {
  constructor({ box, nodes, depth, label }) {
    Object.assign(this, { box, nodes, label, depths: decodeFloats(depth) });
    const known = this.depths.filter(Number.isFinite);
    this.minDepth = known.reduce((a, b) => Math.min(a, b));
    this.maxDepth = known.reduce((a, b) => Math.max(a, b));
    this.contourInterval = roundStep(Math.max(this.maxDepth - this.minDepth, 1) / MAX_DEPTH_BANDS);
  }

  // Returns the floor's depth at a position, by bilinear interpolation; or NaN where the chart has no data.
  depthAt(north, east) {
    const { box, nodes, depths } = this;
    const u = ((north - box.south) / (box.north - box.south)) * (nodes - 1);
    const v = ((east - box.west) / (box.east - box.west)) * (nodes - 1);
    if (!(u >= 0 && v >= 0 && u < nodes - 1 && v < nodes - 1)) return NaN;
    const index = Math.floor(u) * nodes + Math.floor(v);
    const interpolateEast = (west) => depths[west] + (v % 1) * (depths[west + 1] - depths[west]);
    return interpolateEast(index) + (u % 1) * (interpolateEast(index + nodes) - interpolateEast(index));
  }

  // Returns a canvas that shows the chart as coloured bands of depth, with a darker contour between bands.
  // `positionAt(x, y)` gives the [north, east] of each pixel.
  render(width, height, positionAt) {
    const image = new ImageData(width, height);
    const bands = new Float32Array(width * height);
    for (let pixel = 0; pixel < bands.length; pixel++) {
      const depth = this.depthAt(...positionAt(pixel % width, Math.floor(pixel / width)));
      const band = (bands[pixel] = Math.floor(depth / this.contourInterval));
      if (Number.isNaN(band)) continue;
      const fraction = clamp(
        (band * this.contourInterval - this.minDepth) / (this.maxDepth - this.minDepth || 1),
        0,
        1,
      );
      const isContour =
        (pixel % width && Math.abs(bands[pixel - 1] - band) > 0) || Math.abs(bands[pixel - width] - band) > 0;
      for (let channel = 0; channel < 3; channel++) {
        const level =
          band < 0 ? LAND_RGB[channel] : SHALLOW_RGB[channel] + fraction * (DEEP_RGB[channel] - SHALLOW_RGB[channel]);
        image.data[4 * pixel + channel] = isContour ? CONTOUR_BRIGHTNESS * level : level;
      }
      image.data[4 * pixel + 3] = 255;
    }
    const canvas = Object.assign(document.createElement("canvas"), { width, height });
    canvas.getContext("2d").putImageData(image, 0, 0);
    return canvas;
  }
}

// The map of each run's track, with north up. The part of a track in the time window is drawn in full colour.
// A position is [north, east] in metres from `centre`, unless it is called absolute.
class TrackMap {
  #chartCache = { key: "", image: null }; // the last rendering of the chart, and the area that it shows

  constructor(parent, axis, runs, { extent, centre, chart }) {
    Object.assign(this, { axis, runs, centre, chart: chart && new Chart(chart) });
    this.size = [extent.north - extent.south, extent.east - extent.west].map((side) => Math.max(side, MIN_MAP_SIDE_M));
    const figure = addElement(parent, "figure");
    this.#buildCaption(addElement(figure, "figcaption"));
    this.layers = new LayeredCanvas(figure, MAP_HEIGHT, "The track, from above");
    this.readout = addElement(figure, "div", { className: "hint" });
    this.#zoomToFit();
    this.#addPointerHandlers();
  }

  // Fills `caption` with the map's title, its legend and its zoom controls.
  #buildCaption(caption) {
    addElement(caption, "b", { textContent: "North against east (m)" });
    const [first, ...others] = this.runs;
    for (const run of this.runs) {
      addLegendEntry(caption, others.length ? run.label : run.hasTruth ? "true track" : "navigated track", run.colour);
    }
    this.showsEstimate = first.hasTruth && !others.length;
    if (this.showsEstimate) addLegendEntry(caption, "as navigated", ESTIMATE_COLOUR);
    if (first.tables.path.north.length) addLegendEntry(caption, "path", PATH_COLOUR, "dashed");
    if (first.fences.length) addLegendEntry(caption, "fence", themeColour("alarm"), "dashed");
    const tools = addElement(caption, "div", { className: "tools" });
    const label = addElement(tools, "label");
    const checked = !this.chart && Math.max(...this.size) > MAX_ASPECT_RATIO * Math.min(...this.size);
    this.stretchCheckbox = addElement(label, "input", { type: "checkbox", checked, onchange: () => this.#zoomToFit() });
    label.append(" stretch ");
    addElement(tools, "button", { textContent: "+", ariaLabel: "Zoom the map in", onclick: () => this.#zoom(0.5) });
    addElement(tools, "button", { textContent: "−", ariaLabel: "Zoom the map out", onclick: () => this.#zoom(2) });
    addElement(tools, "button", { textContent: "Fit", onclick: () => this.#zoomToFit() });
  }

  // Lets the pointer control the map.
  // Moving near the track sets the time cursor, dragging pans, and a double click shows all the tracks.
  #addPointerHandlers() {
    const { canvas } = this.layers;
    const positionOf = (event) => this.#projection().positionAt(event.offsetX, event.offsetY);
    let dragStart = null;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      dragStart = positionOf(event);
    };
    canvas.onpointerup = canvas.onpointercancel = () => (dragStart = null);
    canvas.onpointermove = (event) => {
      this.pointerPosition = positionOf(event);
      if (!dragStart) return this.axis.setCursor(this.#nearestTrackTime(event.offsetX, event.offsetY));
      this.viewCentre = this.viewCentre.map((value, i) => value + dragStart[i] - this.pointerPosition[i]);
      this.#redraw();
    };
    canvas.onpointerleave = () => this.axis.setCursor((this.pointerPosition = null));
    canvas.ondblclick = () => this.#zoomToFit();
    this.layers.onWheelZoom((factor, event) => this.#zoom(factor, positionOf(event)));
  }

  // Centres and scales the map to show all the tracks.
  #zoomToFit() {
    this.viewCentre = [0, 0];
    this.viewFactor = MAP_FIT_FACTOR;
    this.#redraw();
  }

  // Multiplies the distances in view by `factor`, and keeps the position `anchor` at the same place on the screen.
  #zoom(factor, anchor = this.viewCentre) {
    this.viewCentre = this.viewCentre.map((value, i) => anchor[i] + factor * (value - anchor[i]));
    this.viewFactor *= factor;
    this.#redraw();
  }

  #redraw() {
    this.paintBase();
    this.paintOverlay();
  }

  // Returns the present conversion between positions and pixels. The two scales are in pixels per metre.
  #projection() {
    const { frame } = this.layers;
    const fitScales = [frame.height / this.size[0], frame.width / this.size[1]];
    const [northScale, eastScale] = fitScales.map(
      (scale) => (this.stretchCheckbox.checked ? scale : Math.min(...fitScales)) / this.viewFactor,
    );
    const [[north, east], x, y] = [this.viewCentre, frame.left + frame.width / 2, frame.top + frame.height / 2];
    return {
      frame,
      northScale,
      eastScale,
      pixelAt: (n, e) => [x + (e - east) * eastScale, y - (n - north) * northScale],
      positionAt: (column, row) => [north - (row - y) / northScale, east + (column - x) / eastScale],
    };
  }

  // Returns the time in the window at which the first run's track is nearest to a pixel, or null if it is never near.
  #nearestTrackTime(x, y) {
    const { pixelAt } = this.#projection();
    const { time, north, east } = this.runs[0].tables.states;
    let [nearestTime, minDistance] = [null, MAP_GRID_SPACING / 4];
    for (let row = rowAt(time, this.axis.from), last = rowAt(time, this.axis.to); row <= last; row++) {
      const [trackX, trackY] = pixelAt(north[row], east[row]);
      const distance = Math.hypot(trackX - x, trackY - y);
      if (distance < minDistance) [nearestTime, minDistance] = [time[row], distance];
    }
    return nearestTime;
  }

  // Paints the chart and the grid, then every run's tracks, and then their event marks.
  paintBase() {
    const projection = this.#projection();
    if (projection.frame.width < 1) return;
    this.layers.paintBase((context) => {
      this.#drawChartAndGrid(context, projection);
      withClip(context, projection.frame, () => {
        for (const run of this.runs) this.#drawRun(context, projection, run);
        for (const run of this.runs) this.#drawEventMarks(context, projection, run);
      });
    });
  }

  // Draws the chart, if there is one, and a grid that is labelled with absolute positions.
  #drawChartAndGrid(context, { frame, northScale, eastScale, pixelAt, positionAt }) {
    const { north, east } = this.centre;
    const absoluteAt = (x, y) => [positionAt(x, y)[0] + north, positionAt(x, y)[1] + east];
    const [[top, left], [bottom, right]] = [absoluteAt(frame.left, frame.top), absoluteAt(frame.right, frame.bottom)];
    if (this.chart) {
      const key = String([top, left, bottom, right, frame.width]);
      const absoluteInFrame = (x, y) => [top - y / northScale, left + x / eastScale];
      if (this.#chartCache.key !== key) {
        this.#chartCache = { key, image: this.chart.render(frame.width, frame.height, absoluteInFrame) };
      }
      context.drawImage(this.#chartCache.image, frame.left, frame.top);
    }
    const xTicks = multiples(left, right, roundStep(MAP_GRID_SPACING / eastScale)).map((e) => [
      pixelAt(0, e - east)[0],
      e,
    ]);
    const yTicks = multiples(bottom, top, roundStep(MAP_GRID_SPACING / northScale)).map((n) => [
      pixelAt(n - north, 0)[1],
      n,
    ]);
    drawGrid(context, frame, xTicks, yTicks, "#1c253018");
  }

  // Draws one run's fences, its track, the track that navigation estimated, and its planned path.
  #drawRun(context, projection, { tables, colour, fences }) {
    // Returns a table's positions as one polyline, without the points that are under half a pixel from the last.
    const polylinesOf = ({ north, east }, first = 0, last = north.length - 1) => {
      const points = [];
      for (let row = first; row <= last; row++) {
        const point = projection.pixelAt(north[row], east[row]);
        const distance = points.length ? Math.hypot(point[0] - points.at(-1)[0], point[1] - points.at(-1)[1]) : 1;
        if (Number.isFinite(point[0] + point[1]) && (distance >= 0.5 || row === last)) points.push(point);
      }
      return [points];
    };
    const inWindow = (table) => polylinesOf(table, rowAt(table.time, this.axis.from), rowAt(table.time, this.axis.to));
    for (const fence of fences) this.#drawFence(context, projection, fence);
    if (this.axis.isZoomed) drawPolylines(context, polylinesOf(tables.states), `${colour}44`, 2);
    if (this.showsEstimate) drawPolylines(context, inWindow(tables.ticks), ESTIMATE_COLOUR, 1);
    drawPolylines(context, inWindow(tables.states), colour, 2);
    drawPolylines(context, polylinesOf(tables.path), PATH_COLOUR, 1, DASHES.dashed);
  }

  // Draws a circular or polygonal geofence, and shades it if it is a keep-out area. Its corners are absolute.
  #drawFence(context, { pixelAt, northScale, eastScale }, { corners, radius, keepsOut }) {
    const points = corners.map(([north, east]) => pixelAt(north - this.centre.north, east - this.centre.east));
    Object.assign(context, { strokeStyle: themeColour("alarm"), fillStyle: `${themeColour("alarm")}22`, lineWidth: 1 });
    context.setLineDash(DASHES.dashed);
    context.beginPath();
    if (radius) context.ellipse(...points[0], radius * eastScale, radius * northScale, 0, 0, 2 * Math.PI);
    else points.forEach((point) => context.lineTo(...point));
    context.closePath();
    context.stroke();
    if (keepsOut) context.fill();
  }

  // Draws a labelled dot on a run's track at each alarm, at the start and the end, and at each mission step.
  // A label that would cover an earlier one is left out.
  #drawEventMarks(context, projection, { tables: { states }, marks, colour }) {
    const events = [
      ...marks.filter((mark) => mark.tone === "alarm").map((mark) => [mark.time_s, mark.text, themeColour("alarm")]),
      [states.time[0], "start", colour],
      [states.time.at(-1), "end", colour],
      ...marks
        .filter((mark) => mark.kind === "step")
        .map((mark) => [mark.time_s, mark.text.replace("on to ", ""), themeColour("plain")]),
    ];
    const labelBoxes = [];
    for (const [time, text, fill] of events) {
      const [x, y] = drawVehicleDot(context, projection, states, time, fill, 4);
      const { width } = context.measureText(text);
      const left = x + 8 + width > projection.frame.right ? x - 8 - width : x + 8;
      if (labelBoxes.some((box) => Math.abs(box.y - y) < 13 && left < box.right && left + width > box.left)) continue;
      labelBoxes.push({ left, right: left + width, y });
      Object.assign(context, { strokeStyle: "white", lineWidth: 3, textAlign: "left" }).strokeText(text, left, y);
      drawText(context, text, left, y, "left", fill);
    }
  }

  // Paints each vehicle's position at the cursor's time, and writes the text under the map.
  // That text describes the chart, and gives the absolute position and the floor's depth under the pointer.
  paintOverlay() {
    const { chart, pointerPosition, centre } = this;
    const sentences = [];
    if (chart) {
      const range = `${chart.minDepth.toFixed(0)} m (pale) to ${chart.maxDepth.toFixed(0)} m`;
      sentences.push(`Floor: ${chart.label}, ${range}, in bands of ${chart.contourInterval} m.`);
    }
    if (this.stretchCheckbox.checked) sentences.push("The two axes have different scales.");
    if (pointerPosition) {
      const [north, east] = [pointerPosition[0] + centre.north, pointerPosition[1] + centre.east];
      const floor = chart?.depthAt(north, east);
      const floorText = Number.isFinite(floor) ? `, floor at ${floor.toFixed(1)} m` : "";
      sentences.push(`North ${north.toFixed(1)} m, east ${east.toFixed(1)} m${floorText}.`);
    }
    this.readout.textContent = sentences.join(" ") || "\u00a0";
    const projection = this.#projection();
    this.layers.paintOverlay((context) => {
      if (this.axis.cursor === null) return;
      withClip(context, projection.frame, () =>
        this.runs.forEach((run) =>
          drawVehicleDot(context, projection, run.tables.states, this.axis.cursor, run.colour, 6),
        ),
      );
    });
  }
}

// Draws a dot where the vehicle was at `time`, and returns the dot's [x, y] in pixels.
function drawVehicleDot(context, projection, states, time, fillStyle, radius) {
  const row = rowAt(states.time, time);
  const pixel = projection.pixelAt(states.north[row], states.east[row]);
  Object.assign(context, { fillStyle, strokeStyle: "white", lineWidth: 1.5 });
  context.setLineDash([]);
  context.beginPath();
  context.arc(...pixel, radius, 0, 2 * Math.PI);
  context.fill();
  context.stroke();
  return pixel;
}
