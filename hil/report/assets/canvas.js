// The drawing helpers that the plots and the map share.
// Text from the user is only ever set as text content or painted on a canvas, so it cannot inject markup.

const MARGIN = { left: 58, right: 12, top: 6, bottom: 20 }; // around the plot area, in pixels
const DASHES = { solid: [], dashed: [5, 3], floor: [] }; // the dash pattern of each line style
const WHEEL_ZOOM = 1.25; // the zoom factor for one step of the mouse wheel

// Returns the colour that the style sheet defines as the variable `--name`.
const themeColour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const clamp = (value, min, max) => Math.min(Math.max(value, min), max);
// Returns a number as text with at most four significant digits, or a dash if it is not finite.
const formatNumber = (value) => (Number.isFinite(value) ? String(Number(value.toPrecision(4))) : "–");

// Returns the array of 32-bit floats that a base64 string encodes.
function decodeFloats(base64) {
  const characters = atob(base64);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}

// Appends a new element with these properties to `parent`, and returns it.
function addElement(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// Appends a legend entry, which is a sample of a line and its label, and returns the entry.
function addLegendEntry(parent, label, colour, style, tag = "span") {
  const entry = addElement(parent, tag, { className: "key", textContent: label });
  entry.style.setProperty("--colour", colour);
  entry.style.setProperty("--line", style === "dashed" ? "dashed" : "solid");
  return entry;
}

// Returns the index of the first of the sorted `times` that is at or after `time`, or else the last index.
function rowAt(times, time) {
  let low = 0;
  for (let high = times.length - 1; low < high;) {
    const middle = (low + high) >> 1;
    if (times[middle] < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

// Returns the smallest number that is 1, 2 or 5 times a power of ten, and is at least `minStep`.
function roundStep(minStep) {
  const power = 10 ** Math.floor(Math.log10(minStep));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= minStep);
}

// Returns the multiples of `step` from `min` to `max`, but no more than 100 of them.
function multiples(min, max, step) {
  const first = Math.ceil(min / step);
  const count = clamp(Math.floor(max / step) - first + 1, 0, 100);
  return Array.from({ length: count }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}

// A canvas with two layers, whose coordinates are CSS pixels.
// The base layer is slow to paint, so it is cached. The overlay is painted again whenever the cursor moves.
class LayeredCanvas {
  constructor(parent, height, label) {
    this.canvas = addElement(parent, "canvas", { role: "img", ariaLabel: label });
    this.canvas.style.height = `${height}px`;
    this.base = document.createElement("canvas");
    this.height = height;
  }

  // The plot area: the rectangle inside the margins.
  get frame() {
    const [left, right] = [MARGIN.left, this.canvas.clientWidth - MARGIN.right];
    const [top, bottom] = [MARGIN.top, this.height - MARGIN.bottom];
    return { left, right, top, bottom, width: right - left, height: bottom - top };
  }

  // Clears the cached base layer, and calls `painter` with its drawing context.
  paintBase(painter) {
    painter(this.#resetContext(this.base));
  }

  // Copies the base layer to the visible canvas, and calls `painter` to draw over it.
  paintOverlay(painter) {
    const context = this.#resetContext(this.canvas);
    if (this.base.width) context.drawImage(this.base, 0, 0, this.canvas.clientWidth, this.height);
    painter(context);
  }

  // Clears a canvas, sizes it for the screen's pixel density, and returns its drawing context.
  #resetContext(canvas) {
    canvas.width = this.canvas.clientWidth * devicePixelRatio;
    canvas.height = this.height * devicePixelRatio;
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    return Object.assign(context, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  }

  // Calls `zoom(factor, event)` when the wheel turns with Ctrl or Meta held. A factor above 1 zooms out.
  onWheelZoom(zoom) {
    const listener = (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // the wheel alone scrolls the page
      event.preventDefault();
      zoom(WHEEL_ZOOM ** Math.sign(event.deltaY), event);
    };
    this.canvas.addEventListener("wheel", listener, { passive: false });
  }
}

// Draws a straight line, one pixel wide, from (x0, y0) to (x1, y1).
function drawLine(context, colour, x0, y0, x1, y1, dashes = []) {
  Object.assign(context, { strokeStyle: colour, lineWidth: 1 });
  context.setLineDash(dashes);
  context.beginPath();
  context.moveTo(x0, y0);
  context.lineTo(x1, y1);
  context.stroke();
}

function drawText(context, text, x, y, textAlign, fillStyle = themeColour("plain")) {
  Object.assign(context, { textAlign, fillStyle }).fillText(text, x, y);
}

// Draws a plot's grid lines and their labels. Each tick is [position in pixels, label].
function drawGrid(context, frame, xTicks, yTicks, colour = themeColour("rule")) {
  for (const [x, label] of xTicks) {
    drawLine(context, colour, x, frame.top, x, frame.bottom);
    drawText(context, label, x, frame.bottom + 11, "center");
  }
  for (const [y, label] of yTicks) {
    drawLine(context, colour, frame.left, y, frame.right, y);
    drawText(context, label, frame.left - 6, y, "right");
  }
}

// Calls `painter` with all drawing clipped to the rectangle `frame`.
function withClip(context, frame, painter) {
  context.save();
  context.beginPath();
  context.rect(frame.left, frame.top, frame.width, frame.height);
  context.clip();
  painter();
  context.restore();
}

// Draws polylines, each of which is a list of [x, y] points in pixels.
function drawPolylines(context, polylines, strokeStyle, lineWidth, dashes = []) {
  Object.assign(context, { strokeStyle, lineWidth });
  context.setLineDash(dashes);
  context.beginPath();
  for (const points of polylines) points.forEach(([x, y], i) => (i ? context.lineTo(x, y) : context.moveTo(x, y)));
  context.stroke();
}
