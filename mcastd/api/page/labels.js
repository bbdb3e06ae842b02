// The switches' names. Where they would overlap, the less important ones wait for a closer zoom.

import { set } from "./dom.js";

const FONT = 12;
const LEAST_FONT = 7.5;
const CROWDED = 45; // pixels between switches
const GLYPH = 0.66; // of the font's size

/** `nodes` come by `rank`: 2 is always named, 1 wherever the name fits, and 0 only where switches are far apart. */
export function placeLabels(nodes, scale) {
  const taken = nodes.map(({ at, radius }) => box(at.x, at.y, 2 * radius, 2 * radius));
  for (const node of nodes) {
    const { angle, room } = node.place;
    const length = node.label.textContent.length * GLYPH;
    let font = room * scale < CROWDED ? FONT - 2 : FONT;
    let spot;
    if (length * FONT < 1.75 * node.radius) {
      font = FONT;
      spot = { x: 0, y: 0, class: "inside" };
    } else if (angle !== undefined) {
      font = Math.min(FONT, 0.88 * room * scale);
      if (font >= LEAST_FONT || node.rank) spot = radial(angle, node.radius + 5);
      font = Math.max(font, LEAST_FONT);
    } else if (node.rank || room * scale >= CROWDED) {
      spot = beside(node, length * font, font, taken);
    }
    node.label.style.setProperty("--font", `${font.toFixed(1)}px`);
    const plain = { class: "", transform: "", "text-anchor": "middle" };
    set(node.label, spot ? { ...plain, ...spot, display: "inline" } : { display: "none" });
  }
}

function radial(angle, distance) {
  const left = Math.cos(angle) < 0;
  const turn = (angle * 180) / Math.PI + (left ? 180 : 0);
  return { x: left ? -distance : distance, y: 0, transform: `rotate(${turn.toFixed(1)})`, "text-anchor": left ? "end" : "start" };
}

function beside({ at, radius, place, rank }, width, height, taken) {
  const [across, down] = [radius + 4 + width / 2, (radius + 4 + height / 2) * (place.above ? -1 : 1)];
  const corners = [1, -1].flatMap((side) => [[side * (width / 2 + 3), down], [side * (width / 2 + 3), -down]]);
  const spots = [[0, down], [0, -down], [across, 0], [-across, 0], ...corners].map(([x, y]) => ({ x, y }));
  const area = ({ x, y }) => box(at.x + x, at.y + y, width + 2, height);
  const spot = spots.find((one) => !taken.some(overlaps(area(one)))) ?? (rank === 2 ? spots[0] : null);
  if (spot) taken.push(area(spot));
  return spot;
}

const box = (x, y, width, height) => ({ x, y, width, height });
const overlaps = (a) => (b) => 2 * Math.abs(a.x - b.x) < a.width + b.width && 2 * Math.abs(a.y - b.y) < a.height + b.height;
