// Draws the fabric, and the chosen stream's trees over it. Lines and names keep their size at every zoom.

import { Camera } from "./camera.js";
import { Curve } from "./curves.js";
import { byId, classes, set, show, svg } from "./dom.js";
import { placeLabels } from "./labels.js";
import { layOut } from "./layout.js";
import { paint, share } from "./load.js";
import { aboutLink, aboutSwitch, showTip } from "./tip.js";
import { byName } from "./words.js";

const BOW = 18; // pixels between parallel links
const REACH = 6; // of the pointer
const MAX_NAME = 24;

const key = (...parts) => JSON.stringify(parts);
const clamp = (least, value, most) => Math.max(least, Math.min(most, value));

export class FabricMap {
  #root = byId("map");
  #layers = Object.fromEntries(["links", "trees", "switches", "crosses"].map((name) => [name, this.#root.appendChild(svg("g"))]));
  #camera = new Camera(this.#root, () => this.#draw());
  #nodes = new Map(); // by name
  #edges = new Map(); // by their ends
  #byPort = new Map();
  #laidOut = new Set();
  #stream = null;
  #trees = [];
  #pointer = null;

  constructor() {
    const point = (event) => {
      this.#pointer = event.buttons || event.type === "pointerleave" ? null : this.#camera.pointOf(event);
      this.#highlight();
    };
    for (const type of ["pointermove", "pointerleave"]) this.#root.addEventListener(type, point);
    byId("find").addEventListener("input", () => {
      const found = this.#found();
      if (found.length === 1) this.#camera.centre(found[0].place);
      this.#draw();
    });
  }

  showFabric(switches, allLinks) {
    const rows = new Map(switches.toSorted((a, b) => byName(a.name, b.name)).map((row) => [row.name, row]));
    const links = allLinks.filter((link) => rows.has(link.a) && rows.has(link.b));
    this.#nodes = keep(this.#nodes, rows, (name) => this.#newNode(name));
    this.#edges = keep(this.#edges, new Map(links.map((l) => [key(l.a, l.a_port, l.b, l.b_port), l])), (_, link) => ({
      element: this.#layers.links.appendChild(svg("path", { "data-a": link.a, "data-b": link.b })),
    }));
    byId("nothing").hidden = rows.size > 0;
    this.#layOut(links);
    this.#dressLinks(links);
    this.#draw();
  }

  showStream(stream, trees) {
    this.#stream = stream;
    this.#trees = trees;
    this.#draw();
  }

  #newNode(name) {
    const circle = svg("circle");
    const label = svg("text", { dy: "0.35em" }, name.length > MAX_NAME ? `${name.slice(0, MAX_NAME - 1)}…` : name);
    return { circle, label, element: this.#layers.switches.appendChild(svg("g", { "data-name": name }, circle, label)) };
  }

  /** Only something new moves the switches, so that a failure does not. */
  #layOut(links) {
    const nodes = [...this.#nodes.values()];
    const pairs = links.map((link) => key(link.a, link.b));
    if (nodes.every((node) => node.place) && pairs.every((pair) => this.#laidOut.has(pair))) return;
    const index = new Map([...this.#nodes.keys()].map((name, position) => [name, position]));
    const { width, height } = this.#camera.size;
    const places = layOut(nodes.length, links.map((link) => [index.get(link.a), index.get(link.b)]), width / height || 1);
    nodes.forEach((node, position) => (node.place = places[position]));
    this.#laidOut = new Set(pairs);
    this.#camera.frame(places);
  }

  #dressLinks(links) {
    const quiet = clamp(0.1, 1.5 / Math.max(1, links.length / this.#nodes.size) ** 1.2, 0.9);
    const fallback = 2 * links.reduce((most, link) => Math.max(most, ...link.load_bps), 1e6);
    const bundles = Map.groupBy(this.#edges.values(), ({ row }) => key(row.a, row.b));
    this.#root.style.setProperty("--odd", (1 + 2 * quiet).toFixed(1));
    this.#byPort.clear();
    for (const bundle of bundles.values()) {
      bundle.forEach((edge, index) => {
        const link = edge.row;
        edge.wasUp ||= link.up;
        edge.state = !link.up ? "down" : link.drained ? "drained" : link.too_small ? "small" : link.held_s ? "held" : "up";
        edge.bow = (index - (bundle.length - 1) / 2) * BOW;
        paint(edge.element, share(link, fallback), quiet);
        if (link.up) edge.cross = edge.cross?.remove();
        else edge.cross ??= this.#layers.crosses.appendChild(cross(edge.wasUp));
        this.#byPort.set(key(link.a, link.a_port), edge).set(key(link.b, link.b_port), edge);
      });
    }
  }

  #draw() {
    const egresses = new Map(this.#stream?.egresses.map((egress) => [egress.switch, egress]));
    const onTree = new Set(this.#trees.flatMap((tree) => tree.links.flat()));
    const found = new Set(this.#found());
    for (const [name, node] of this.#nodes) {
      const [egress, root] = [egresses.get(name), name === this.#stream?.root];
      const { connected, drained } = node.row;
      node.at = this.#camera.toScreen(node.place);
      node.found = found.has(node);
      node.rank = root || egress || node.found || !connected ? 2 : onTree.has(name) || !this.#trees.length ? 1 : 0;
      node.radius = clamp(3, 0.17 * node.place.room * this.#camera.scale, 19) + (root || egress ? 1.5 : 0);
      const unreached = egress?.reached === false;
      node.flags = { switch: true, "on-tree": onTree.has(name), root, egress, unreached, drained, disconnected: !connected };
      set(node.element, { transform: translate(node.at) });
      set(node.circle, { r: node.radius.toFixed(1) });
    }
    for (const edge of this.#edges.values()) {
      edge.curve = this.#curve(edge, 0);
      set(edge.element, { d: edge.curve.path });
      if (edge.cross) set(edge.cross, { transform: translate(edge.curve.at(0.5)) });
    }
    this.#root.classList.toggle("chosen", this.#trees.length > 0);
    this.#drawTrees();
    placeLabels([...this.#nodes.values()].sort((a, b) => b.rank - a.rank), this.#camera.scale);
    this.#highlight();
  }

  /** Trees that share a link run side by side. */
  #drawTrees() {
    const smallest = Math.min(...[...this.#nodes.values()].map((node) => node.radius));
    const width = clamp(2, smallest / 3.5, 3.5);
    const branches = this.#trees.map((tree) =>
      tree.links
        .map(([parent], index) => ({ parent, tree, edge: this.#byPort.get(key(parent, tree.ports[index])) }))
        .filter(({ edge }) => edge),
    );
    const sharing = Map.groupBy(branches.flat(), ({ edge }) => edge);
    const groups = this.#trees.map((tree, index) => {
      let [lines, arrows] = ["", ""];
      for (const branch of branches[index]) {
        const lanes = sharing.get(branch.edge);
        const curve = this.#curve(branch.edge, (lanes.indexOf(branch) - (lanes.length - 1) / 2) * 2.2 * width);
        lines += curve.path;
        if (curve.length > 28) arrows += curve.arrow(branch.parent === branch.edge.row.a, 2.1 * width);
      }
      const attributes = { class: `tree ${tree.role}`, "data-links": tree.links.map((link) => link.join(">")).join(" ") };
      return svg("g", attributes, svg("path", { class: "branches", d: lines }), svg("path", { d: arrows }));
    });
    this.#root.style.setProperty("--branch", width.toFixed(1));
    show(this.#layers.trees, groups.reverse());
  }

  #curve({ row, bow }, shift) {
    return new Curve(this.#nodes.get(row.a).at, this.#nodes.get(row.b).at, bow, shift);
  }

  #found() {
    const text = byId("find").value.trim().toLowerCase();
    const found = text ? [...this.#nodes.values()].filter(({ row }) => row.name.toLowerCase().includes(text)) : [];
    const exact = found.filter(({ row }) => row.name.toLowerCase() === text);
    return exact.length ? exact : found;
  }

  #highlight() {
    const point = this.#pointer;
    const [nodes, edges] = [[...this.#nodes.values()], [...this.#edges.values()]];
    const node = point && nearest(nodes, ({ at, radius }) => Math.hypot(at.x - point.x, at.y - point.y) - radius);
    const edge = point && !node && nearest(edges, ({ curve }) => curve.distanceTo(point));
    const near = new Set(node ? edges.filter(({ row }) => row.a === node.row.name || row.b === node.row.name) : [edge]);
    for (const one of nodes) set(one.element, { class: classes({ ...one.flags, near: one === node || one.found }) });
    for (const one of edges) set(one.element, { class: classes({ link: true, [one.state]: true, near: near.has(one) }) });
    showTip(point, node ? aboutSwitch(node.row, [...near].map(({ row }) => row)) : edge && aboutLink(edge.row));
  }
}

/** An item for each of `rows`, which is the old one where there is one. The elements of the rest are removed. */
function keep(old, rows, make) {
  for (const [name, item] of old) {
    if (rows.has(name)) continue;
    item.element.remove();
    item.cross?.remove();
  }
  return new Map([...rows].map(([name, row]) => [name, Object.assign(old.get(name) ?? make(name, row), { row })]));
}

function nearest(items, distance) {
  let [best, least] = [null, REACH];
  for (const item of items) {
    const gap = distance(item);
    if (gap < least) [best, least] = [item, gap];
  }
  return best;
}

function cross(fresh) {
  return svg("g", { class: classes({ cross: true, fresh }) }, svg("circle", { r: 8 }), svg("path", { d: "M-3-3l6 6m0-6l-6 6" }));
}

const translate = ({ x, y }) => `translate(${x.toFixed(1)} ${y.toFixed(1)})`;
