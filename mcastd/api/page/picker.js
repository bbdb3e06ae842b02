// Which switch or link shows its figures: the one under the mouse, or else the one picked by a tap or the keyboard.

import { set, svg } from "./dom.js";
import { neighbour } from "./numbers.js";
import { aboutLink, aboutSwitch, showTip } from "./tip.js";

const REACH = { mouse: 6, finger: 18 }; // pixels
const KEYS = "← → switches · ↑ ↓ its links · Enter crosses a link";

const isLink = (item) => "curve" in item;
const pointOf = (item) => (isLink(item) ? item.curve.at(0.5) : item.at);
const place = (name, port) => JSON.stringify([name, port]);
const touches = (edge, node) => edge.row.a === node.row.name || edge.row.b === node.row.name;

/** One switch or link at a time is a stop for Tab, and the arrow keys move that stop. */
export class Picker {
  #root;
  #highlight;
  #detours;
  #camera;
  #nodes = [];
  #edges = [];
  #mouse = null;
  #picked = null;
  #anchor = null; // the switch whose links the keys go through
  #stop = null;

  /** The links of what is pointed at are drawn again in `layer`, over the others. */
  constructor(root, layer, camera) {
    this.#root = root;
    this.#highlight = layer.appendChild(svg("path", { id: "highlight" }));
    this.#detours = layer.appendChild(svg("path", { id: "detours" }));
    this.#camera = camera;
    for (const type of ["pointermove", "pointerleave"]) root.addEventListener(type, (event) => this.#onMove(event));
    root.addEventListener("click", (event) => this.#onClick(event));
    root.addEventListener("keydown", (event) => this.#onKey(event));
    root.addEventListener("focusin", ({ target }) => {
      if (target === this.#stop?.element && target.matches(":focus-visible")) this.pick(this.#stop);
    });
    root.addEventListener("focusout", ({ relatedTarget }) => {
      if (relatedTarget && relatedTarget !== this.#stop?.element) this.pick(null);
    });
  }

  /** Call this whenever the map has been drawn. */
  update(nodes, edges) {
    this.#nodes = nodes;
    this.#edges = edges;
    if (!this.#picked?.element.isConnected) this.#picked = null;
    if (!this.#anchor?.element.isConnected) this.#anchor = nodes[0];
    if (!this.#stop?.element.isConnected) this.#moveStop(this.#anchor);
    this.#show();
  }

  /** Shows the figures of a switch or a link, and brings it into view. Null hides them. */
  pick(item) {
    this.#picked = item;
    this.#mouse = null;
    if (item) {
      if (!isLink(item)) this.#anchor = item;
      else if (!touches(item, this.#anchor)) this.#anchor = this.#nodes.find((node) => touches(item, node));
      this.#moveStop(item);
      this.#camera.reveal(pointOf(item));
    }
    this.#show();
  }

  #onMove(event) {
    const isPointing = event.type === "pointermove" && event.pointerType === "mouse" && !event.buttons;
    this.#mouse = isPointing ? this.#camera.pointOf(event) : null;
    this.#show();
  }

  #onClick(event) {
    if (this.#camera.wasDragged) return;
    this.pick(this.#itemAt(this.#camera.pointOf(event), event.pointerType === "mouse" ? REACH.mouse : REACH.finger));
  }

  #onKey(event) {
    if (event.key === "Escape" && this.#picked) {
      event.stopPropagation();
      this.#root.focus();
      this.pick(null);
    } else if (event.target !== this.#root) {
      const next = this.#after(event.key);
      if (!next) return;
      event.preventDefault();
      this.pick(next);
    }
  }

  #after(key) {
    const step = key === "ArrowLeft" || key === "ArrowUp" ? -1 : 1;
    if (key === "ArrowLeft" || key === "ArrowRight") return neighbour(this.#nodes, this.#anchor, step);
    if (key === "ArrowUp" || key === "ArrowDown") return neighbour(this.#linksOf(this.#anchor), this.#stop, step);
    if (key !== "Enter" || !isLink(this.#stop)) return null;
    return this.#nodes.find((node) => node !== this.#anchor && touches(this.#stop, node));
  }

  /** The focus moves with the stop. */
  #moveStop(item) {
    const old = this.#stop;
    if (item === old) return;
    this.#stop = item;
    if (item) set(item.element, { tabindex: 0, role: "img" });
    if (old?.element === document.activeElement) item.element.focus({ preventScroll: true });
    for (const name of ["tabindex", "role", "aria-label"]) old?.element.removeAttribute(name);
  }

  #linksOf(node) {
    return this.#edges.filter((edge) => touches(edge, node));
  }

  /** The links that either of a link's two detours crosses. */
  #detoursOf({ row }) {
    const exits = (row.detours ?? []).flatMap((switches, way) => row.detour_ports[way]?.map((port, hop) => place(switches[hop], port)) ?? []);
    const used = new Set(exits);
    return this.#edges.filter(({ row }) => used.has(place(row.a, row.a_port)) || used.has(place(row.b, row.b_port)));
  }

  #itemAt(point, reach) {
    const node = nearest(this.#nodes, reach, ({ at, radius }) => Math.hypot(at.x - point.x, at.y - point.y) - radius);
    return node ?? nearest(this.#edges, reach, ({ curve }) => curve.distanceTo(point));
  }

  #about(item) {
    return isLink(item) ? aboutLink(item.row) : aboutSwitch(item.row, this.#linksOf(item).map(({ row }) => row));
  }

  #show() {
    const pointed = this.#mouse && this.#itemAt(this.#mouse, REACH.mouse);
    const item = pointed ?? this.#picked;
    const links = !item ? [] : isLink(item) ? [item] : this.#linksOf(item);
    set(this.#highlight, { d: links.filter(({ state }) => state === "up").map(({ curve }) => curve.path).join("") });
    const detours = item && isLink(item) ? this.#detoursOf(item) : [];
    set(this.#detours, { d: detours.map(({ curve }) => curve.path).join("") });
    for (const node of this.#nodes) node.element.classList.toggle("near", node === item);
    for (const one of [...this.#nodes, ...this.#edges]) one.element.classList.toggle("picked", one === this.#picked);
    if (this.#stop) set(this.#stop.element, { "aria-label": this.#about(this.#stop).join(". ") });
    if (!item) showTip(null, null);
    else if (pointed) showTip(this.#mouse, this.#about(item));
    else showTip(pointOf(item), this.#about(item), item.element.matches(":focus-visible") && KEYS);
  }
}

function nearest(items, reach, distance) {
  let [best, least] = [null, reach];
  for (const item of items) {
    const gap = distance(item);
    if (gap < least) [best, least] = [item, gap];
  }
  return best;
}
