// Draws the fabric, and the chosen stream's trees over it. Lines and names keep their size at every zoom.

import { Camera } from "./camera.js";
import { Curve } from "./curves.js";
import { byId, classes, set, show, svg } from "./dom.js";
import { Finder } from "./finder.js";
import { isSilent } from "./health.js";
import { placeLabels } from "./labels.js";
import { layOut } from "./layout.js";
import { paint, share } from "./load.js";
import { clamp } from "./numbers.js";
import { Picker } from "./picker.js";
import { byName, percent, shortNames } from "./words.js";

const BOW = 18; // pixels between parallel links
const BUSY = 0.4; // the share of its capacity from which a link is drawn over the others
const PLANES = ["red", "blue"];
const LETTER = 6; // pixels, roughly
const LAYERS = ["planes", "links", "notable", "pointed", "trees", "switches", "marks"];

const key = (...parts) => JSON.stringify(parts);

export class FabricMap {
  #root = byId("map");
  #layers = Object.fromEntries(LAYERS.map((id) => [id, this.#root.appendChild(svg("g", { id }))]));
  #camera = new Camera(this.#root, () => this.#draw());
  #picker = new Picker(this.#root, this.#layers.pointed, this.#camera);
  #finder = new Finder((node) => this.#goTo(node));
  #nodes = new Map(); // by name
  #edges = new Map(); // by their ends
  #byPort = new Map();
  #laidOut = new Set();
  #stream = null;
  #trees = [];

  showFabric(switches, allLinks) {
    const rows = new Map(switches.toSorted((a, b) => byName(a.name, b.name)).map((row) => [row.name, row]));
    const links = allLinks.filter((link) => rows.has(link.a) && rows.has(link.b));
    const focused = document.activeElement;
    this.#nodes = keep(this.#nodes, rows, (name) => this.#newNode(name));
    this.#edges = keep(this.#edges, new Map(links.map((l) => [key(l.a, l.a_port, l.b, l.b_port), l])), (_, link) => ({
      element: svg("path", { "data-a": link.a, "data-b": link.b }),
    }));
    for (const [name, short] of shortNames([...rows.keys()])) {
      const { label } = this.#nodes.get(name);
      if (label.textContent !== short) label.textContent = short;
    }
    this.#layOut(links);
    this.#dressLinks(links);
    const planes = new Set([...switches, ...links].map((row) => row.plane));
    for (const plane of PLANES) byId(`${plane}-plane`).hidden = !planes.has(plane);
    // A link that has changed layers, or is gone, has lost the focus.
    if (document.activeElement !== focused) (focused.isConnected ? focused : this.#root).focus({ preventScroll: true });
    this.#draw();
  }

  showStream(stream, trees) {
    this.#stream = stream;
    this.#trees = trees;
    this.#draw();
  }

  /** Picks the link at a port, or else the switch. Returns whether either is on the map. */
  showPlace(name, port) {
    const item = this.#byPort.get(key(name, port)) ?? this.#nodes.get(name) ?? null;
    this.#picker.pick(item);
    return item !== null;
  }

  #goTo(node) {
    if (node) this.#camera.centre(node.place);
    this.#draw();
    this.#picker.pick(node);
  }

  #newNode(name) {
    const circle = svg("circle");
    const label = svg("text", { dy: "0.35em" });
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
    const onRing = nodes.filter(({ place }) => place.angle !== undefined); // their names point outwards
    this.#camera.frame(places, LETTER * Math.max(0, ...onRing.map(({ label }) => label.textContent.length + 2)));
  }

  #dressLinks(links) {
    const quiet = clamp(0.46, 1.5 / Math.max(1, links.length / this.#nodes.size) ** 1.2, 0.75);
    const fallback = 2 * links.reduce((most, link) => Math.max(most, ...link.load_bps), 1e6);
    const bundles = Map.groupBy(this.#edges.values(), ({ row }) => key(row.a, row.b));
    this.#root.style.setProperty("--odd", (1 + 2 * quiet).toFixed(1));
    this.#byPort.clear();
    for (const bundle of bundles.values()) {
      bundle.forEach((edge, index) => {
        const link = edge.row;
        edge.wasUp ||= link.up;
        edge.state = stateOf(link);
        edge.bow = (index - (bundle.length - 1) / 2) * BOW;
        const used = share(link, fallback);
        const layer = edge.state !== "up" || used >= BUSY ? this.#layers.notable : this.#layers.links;
        if (edge.element.parentNode !== layer) layer.append(edge.element);
        paint(edge.element, used, quiet);
        this.#mark(edge);
        this.#byPort.set(key(link.a, link.a_port), edge).set(key(link.b, link.b_port), edge);
      });
    }
  }

  /** A link that is down gets a cross, and a lossy one its loss. */
  #mark(edge) {
    const isMarked = edge.state === "down" || edge.state === "lossy";
    if (!isMarked) {
      edge.mark = edge.mark?.remove();
      return;
    }
    edge.mark ??= this.#layers.marks.appendChild(svg("g"));
    show(edge.mark, [edge.state === "down" ? cross(edge.wasUp) : lossBadge(edge.row)]);
  }

  #draw() {
    const view = this.#camera.size; // read before anything changes, which would make the browser lay the map out twice
    const nodes = [...this.#nodes.values()];
    const egresses = new Map(this.#stream?.egresses.map((egress) => [egress.switch, egress]));
    const onTree = new Set(this.#trees.flatMap((tree) => tree.links.flat()));
    const found = new Set(this.#finder.find(nodes));
    for (const [name, node] of this.#nodes) {
      const [egress, root] = [egresses.get(name), name === this.#stream?.root];
      const { connected, drained } = node.row;
      node.at = this.#camera.toScreen(node.place);
      node.rank = root || egress || found.has(node) || !connected ? 2 : onTree.has(name) || !this.#trees.length ? 1 : 0;
      node.plainRadius = clamp(3, 0.17 * node.place.room * this.#camera.scale, 19);
      node.radius = node.plainRadius + (root || egress ? 1.5 : 0);
      const unreached = egress?.reached === false;
      const flags = { switch: true, "on-tree": onTree.has(name), root, egress, unreached, drained, disconnected: !connected };
      set(node.element, { transform: translate(node.at), class: classes({ ...flags, found: found.has(node) }) });
      set(node.circle, { r: node.radius.toFixed(1) });
    }
    for (const edge of this.#edges.values()) {
      edge.curve = this.#curve(edge, 0);
      set(edge.element, { d: edge.curve.path, class: `link ${edge.state}` });
      if (edge.mark) set(edge.mark, { transform: translate(edge.curve.at(0.5)) });
    }
    this.#root.classList.toggle("chosen", this.#trees.length > 0);
    this.#root.classList.toggle("silent", isSilent(this.#stream));
    this.#drawPlanes();
    this.#drawTrees();
    placeLabels(nodes.toSorted((a, b) => b.rank - a.rank), this.#camera.scale, view);
    this.#picker.update(nodes, [...this.#edges.values()]);
  }

  /** A plane is a tint behind its links and switches, so that their own colours still show load and state. */
  #drawPlanes() {
    const groups = PLANES.map((plane) => {
      const within = (items) => [...items.values()].filter(({ row }) => row.plane === plane);
      const lines = within(this.#edges).map(({ curve }) => curve.path);
      const discs = within(this.#nodes).map(({ at, radius }) => svg("circle", { transform: translate(at), r: (1.3 * radius + 4).toFixed(1) }));
      return (lines.length || discs.length) && svg("g", { class: `plane ${plane}` }, svg("path", { d: lines.join("") }), ...discs);
    });
    show(this.#layers.planes, groups);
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
      const attributes = { class: `tree ${tree.look}`, "data-links": tree.links.map((link) => link.join(">")).join(" ") };
      return svg("g", attributes, svg("path", { class: "branches", d: lines }), svg("path", { d: arrows }));
    });
    this.#root.style.setProperty("--branch", width.toFixed(1));
    show(this.#layers.trees, groups.reverse());
  }

  #curve({ row, bow }, shift) {
    return new Curve(this.#nodes.get(row.a).at, this.#nodes.get(row.b).at, bow, shift);
  }
}

/** An item for each of `rows`, which is the old one where there is one. The elements of the rest are removed. */
function keep(old, rows, make) {
  for (const [name, item] of old) {
    if (rows.has(name)) continue;
    item.element.remove();
    item.mark?.remove();
  }
  return new Map([...rows].map(([name, row]) => [name, Object.assign(old.get(name) ?? make(name, row), { row })]));
}

function stateOf(link) {
  if (!link.up) return "down";
  if (link.lossy) return "lossy";
  if (link.drained) return "drained";
  if (link.too_small) return "small";
  return link.held_s ? "held" : "up";
}

function lossBadge(link) {
  const worst = Math.max(...link.loss);
  const box = svg("rect", { x: -20, y: -9, width: 40, height: 18, rx: 9 });
  return svg("g", { class: "loss" }, box, svg("text", { dy: "0.35em" }, worst ? percent(worst) : "lossy"));
}

function cross(fresh) {
  return svg("g", { class: classes({ cross: true, fresh }) }, svg("circle", { r: 8 }), svg("path", { d: "M-3-3l6 6m0-6l-6 6" }));
}

const translate = ({ x, y }) => `translate(${x.toFixed(1)} ${y.toFixed(1)})`;
