// What the plots and the map share. Users' text only ever becomes text content, or is painted.

const MARGIN = { left: 58, right: 12, top: 6, bottom: 20 };
const DASHES = { solid: [], dashed: [5, 3], floor: [] };
const WHEEL_ZOOM = 1.25;

const tone = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const figure = (value) => (Number.isFinite(value) ? String(Number(value.toPrecision(4))) : "–");

function unpack(text) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function addKey(parent, label, colour, style, tag = "span") {
  const key = add(parent, tag, { className: "key", textContent: label });
  key.style.setProperty("--colour", colour);
  key.style.setProperty("--line", style === "dashed" ? "dashed" : "solid");
  return key;
}

// The first row at or after `time`, or else the last.
function rowAt(times, time) {
  let low = 0;
  for (let high = times.length - 1; low < high; ) {
    const middle = (low + high) >> 1;
    if (times[middle] < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

// The least of 1, 2 and 5 times a power of ten that is no less than `rough`.
function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
}

function multiples(least, most, step) {
  const first = Math.ceil(least / step);
  const count = clamp(Math.floor(most / step) - first + 1, 0, 100);
  return Array.from({ length: count }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}

// A canvas, in CSS pixels. What is costly is painted once and kept, so that the cursor can move over it freely.
class Surface {
  constructor(parent, height, label) {
    this.canvas = add(parent, "canvas", { role: "img", ariaLabel: label });
    this.canvas.style.height = `${height}px`;
    this.kept = document.createElement("canvas");
    this.height = height;
  }

  get frame() {
    const [left, right] = [MARGIN.left, this.canvas.clientWidth - MARGIN.right];
    const [top, bottom] = [MARGIN.top, this.height - MARGIN.bottom];
    return { left, right, top, bottom, width: right - left, height: bottom - top };
  }

  paint(painter) {
    painter(this.#cleared(this.kept));
  }

  show(painter) {
    const pen = this.#cleared(this.canvas);
    if (this.kept.width) pen.drawImage(this.kept, 0, 0, this.canvas.clientWidth, this.height);
    painter(pen);
  }

  #cleared(canvas) {
    canvas.width = this.canvas.clientWidth * devicePixelRatio;
    canvas.height = this.height * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    return Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  }

  // `zoom` is given a factor for the span in view, and the event.
  onWheel(zoom) {
    const listener = (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // a plain wheel scrolls the page
      event.preventDefault();
      zoom(WHEEL_ZOOM ** Math.sign(event.deltaY), event);
    };
    this.canvas.addEventListener("wheel", listener, { passive: false });
  }
}

function rule(pen, colour, x0, y0, x1, y1, dashes = []) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: 1 });
  pen.setLineDash(dashes);
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  pen.stroke();
}

function write(pen, text, x, y, textAlign, fillStyle = tone("plain")) {
  Object.assign(pen, { textAlign, fillStyle }).fillText(text, x, y);
}

// Each tick is a place in pixels and its label.
function grid(pen, frame, across, up, colour = tone("rule")) {
  for (const [x, label] of across) {
    rule(pen, colour, x, frame.top, x, frame.bottom);
    write(pen, label, x, frame.bottom + 11, "center");
  }
  for (const [y, label] of up) {
    rule(pen, colour, frame.left, y, frame.right, y);
    write(pen, label, frame.left - 6, y, "right");
  }
}

function clipped(pen, frame, painter) {
  pen.save();
  pen.beginPath();
  pen.rect(frame.left, frame.top, frame.width, frame.height);
  pen.clip();
  painter();
  pen.restore();
}

function stroke(pen, pieces, strokeStyle, lineWidth, dashes = []) {
  Object.assign(pen, { strokeStyle, lineWidth });
  pen.setLineDash(dashes);
  pen.beginPath();
  for (const piece of pieces) piece.forEach(([x, y], i) => (i ? pen.lineTo(x, y) : pen.moveTo(x, y)));
  pen.stroke();
}
