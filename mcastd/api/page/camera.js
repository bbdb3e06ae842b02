// Zoom and pan, by wheel, drag, pinch, buttons and keys. It maps the layout's units to pixels.

import { byId } from "./dom.js";
import { clamp } from "./numbers.js";

const MARGIN = { x: 64, top: 70, bottom: 56 };
const MOST_MARGIN = 0.15; // of the width, which matters on a phone
const LEAST_DRAG = 8; // pixels; less is a tap
const MAX_ZOOM = 30;
const MAX_SCALE = 420; // pixels for one switch's room, so that a tiny fabric does not fill the screen

export class Camera {
  scale = 1;
  #dragged = 0; // pixels, since the last press
  #x = 0;
  #y = 0;
  #fitted = 1;
  #moved = false;
  #places = [];
  #clearance = 0;
  #pointers = new Map();
  #frame = 0;
  #element;
  #onChange;

  constructor(element, onChange) {
    this.#element = element;
    this.#onChange = onChange;
    new ResizeObserver(() => this.frame(this.#places, this.#clearance)).observe(element);
    element.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), this.pointOf(event));
    }, { passive: false });
    element.addEventListener("pointerdown", (event) => {
      if (!this.#pointers.size) this.#dragged = 0;
      element.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, this.pointOf(event));
    });
    element.addEventListener("pointermove", (event) => this.#drag(event));
    element.addEventListener("lostpointercapture", (event) => this.#pointers.delete(event.pointerId));
    element.addEventListener("dblclick", (event) => this.zoom(2, this.pointOf(event)));
    element.addEventListener("keydown", (event) => {
      const step = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
      const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
      if (step && event.target === element) {
        event.preventDefault();
        this.#pan(...step);
      }
      if (factor && !event.ctrlKey) this.zoom(factor);
    });
    byId("zoom-in").addEventListener("click", () => this.zoom(1.5));
    byId("zoom-out").addEventListener("click", () => this.zoom(1 / 1.5));
    byId("fit").addEventListener("click", () => this.fit());
  }

  get size() {
    return { width: this.#element.clientWidth, height: this.#element.clientHeight };
  }

  /** Whether the last press moved the map, and so was no tap. */
  get wasDragged() {
    return this.#dragged >= LEAST_DRAG;
  }

  toScreen({ x, y }) {
    return { x: x * this.scale + this.#x, y: y * this.scale + this.#y };
  }

  pointOf(event) {
    const box = this.#element.getBoundingClientRect();
    return { x: event.clientX - box.left, y: event.clientY - box.top };
  }

  /** Fits these places, with `clearance` pixels around them, unless the user has chosen a view. */
  frame(places, clearance) {
    this.#places = places;
    this.#clearance = clearance;
    if (this.#moved) this.#changed();
    else this.fit();
  }

  fit() {
    if (!this.#places.length) return;
    const range = (key) => [Math.min, Math.max].map((pick) => pick(...this.#places.map((place) => place[key])));
    const [[left, right], [top, bottom], [room]] = ["x", "y", "room"].map(range);
    const margin = (side) => Math.min(Math.max(MARGIN[side], this.#clearance), MOST_MARGIN * this.size.width);
    const above = Math.max(MARGIN.top, margin("top")); // the tools are there
    const width = Math.max(50, this.size.width - 2 * margin("x"));
    const height = Math.max(50, this.size.height - above - margin("bottom"));
    this.scale = this.#fitted = Math.min(width / (right - left), height / (bottom - top), MAX_SCALE / room);
    this.#x = this.size.width / 2 - (this.scale * (left + right)) / 2;
    this.#y = above + height / 2 - (this.scale * (top + bottom)) / 2;
    this.#moved = false;
    this.#changed();
  }

  centre(place) {
    this.scale = Math.max(this.scale, 40 / place.room);
    const { x, y } = this.toScreen(place);
    this.#pan(this.size.width / 2 - x, this.size.height / 2 - y);
  }

  /** Pans to a point of the screen if it is out of view. */
  reveal({ x, y }) {
    const { width, height } = this.size;
    if (x < 0 || x > width || y < 0 || y > height) this.#pan(width / 2 - x, height / 2 - y);
  }

  zoom(factor, about = { x: this.size.width / 2, y: this.size.height / 2 }) {
    const change = clamp(this.#fitted / 2, this.scale * factor, this.#fitted * MAX_ZOOM) / this.scale;
    this.scale *= change;
    this.#pan((about.x - this.#x) * (1 - change), (about.y - this.#y) * (1 - change));
  }

  #drag(event) {
    const [from, to] = [this.#pointers.get(event.pointerId), this.pointOf(event)];
    if (!from) return;
    const other = [...this.#pointers.values()].find((point) => point !== from);
    const reach = (point) => Math.hypot(point.x - other.x, point.y - other.y) || 1;
    this.#pointers.set(event.pointerId, to);
    this.#dragged += Math.hypot(to.x - from.x, to.y - from.y);
    if (other) this.zoom(reach(to) / reach(from), other);
    else this.#pan(to.x - from.x, to.y - from.y);
  }

  #pan(dx, dy) {
    this.#x += dx;
    this.#y += dy;
    this.#moved = true;
    this.#changed();
  }

  #changed() {
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(this.#onChange);
  }
}
