// The switches' names. None is printed over another: the less important ones wait for a closer zoom.

import { set } from "./dom.js";

const FONT = 12;
const SMALL_FONT = 10;
const CROWDED = 45; // pixels between switches
const LINE = 1.3; // a name's height, as a share of the font's size

const ruler = new OffscreenCanvas(1, 1).getContext("2d");
const widths = new Map();

/**
 * `nodes` come by `rank`: 2 may be named over other switches, 1 wherever the name fits, and 0 only where switches are far
 * apart. `view` is the map's size.
 */
export function placeLabels(nodes, scale, view) {
  const circles = nodes.map(({ at, radius }) => box(at.x, at.y, 2 * radius, 2 * radius));
  const names = [];
  for (const node of nodes) {
    const isCrowded = node.place.room * scale < CROWDED;
    const length = lengthOf(node.label.textContent);
    const isInside = length * FONT < 1.6 * node.plainRadius;
    const font = isCrowded && !isInside ? SMALL_FONT : FONT;
    const size = { width: length * font, height: LINE * font };
    let spot = null;
    if (isInside) spot = { attributes: { x: 0, y: 0, class: "inside" }, areas: [] };
    else if (node.rank || !isCrowded) spot = bestSpot(node, size, names, circles, view);
    names.push(...(spot?.areas ?? []));
    node.label.style.setProperty("--font", `${font}px`);
    const plain = { class: "", transform: "", "text-anchor": "middle" };
    set(node.label, spot ? { ...plain, ...spot.attributes, display: "inline" } : { display: "none" });
  }
}

/** A name's width in bold, as a share of the font's size. */
function lengthOf(name) {
  if (!widths.has(name)) {
    ruler.font = `600 ${FONT}px ${getComputedStyle(document.body).fontFamily}`;
    widths.set(name, ruler.measureText(name).width / FONT);
  }
  return widths.get(name);
}

function bestSpot(node, size, names, circles, view) {
  const isRadial = node.place.angle !== undefined;
  const spots = [...(isRadial ? [radial(node, size)] : []), ...(isRadial && node.rank < 2 ? [] : beside(node, size))];
  const misses = (others) => (spot) => !spot.areas.some((area) => others.some(overlaps(area)));
  const usable = spots.filter((spot) => spot.areas.every(isWithin(view))).filter(misses(names));
  return usable.find(misses(circles)) ?? (node.rank === 2 ? usable[0] : null);
}

/** Pointing away from a ring's centre. A row of small squares stands for the area that it covers. */
function radial({ at, radius, place: { angle } }, { width, height }) {
  const start = radius + 5;
  const isLeft = Math.cos(angle) < 0;
  const turn = (angle * 180) / Math.PI + (isLeft ? 180 : 0);
  const side = 0.9 * height;
  const areas = [];
  for (let along = start + side / 2; along < start + width + side / 2; along += side / 2) {
    areas.push(box(at.x + along * Math.cos(angle), at.y + along * Math.sin(angle), side, side));
  }
  const attributes = { x: isLeft ? -start : start, y: 0, transform: `rotate(${turn.toFixed(1)})`, "text-anchor": isLeft ? "end" : "start" };
  return { attributes, areas };
}

/** Level, on each side of the switch and at each corner. */
function beside({ at, radius, place }, { width, height }) {
  const across = radius + 4 + width / 2;
  const down = (radius + 2 + height / 2) * (place.above ? -1 : 1);
  const corners = [1, -1].flatMap((side) => [[side * (width / 2 + 3), down], [side * (width / 2 + 3), -down]]);
  const offsets = [[0, down], [0, -down], [across, 0], [-across, 0], ...corners];
  return offsets.map(([x, y]) => ({ attributes: { x, y }, areas: [box(at.x + x, at.y + y, width + 3, height)] }));
}

const box = (x, y, width, height) => ({ x, y, width, height });
const overlaps = (a) => (b) => 2 * Math.abs(a.x - b.x) < a.width + b.width && 2 * Math.abs(a.y - b.y) < a.height + b.height;
const isWithin = (view) => (a) => a.width <= 2 * Math.min(a.x, view.width - a.x) && a.height <= 2 * Math.min(a.y, view.height - a.y);
