// The switches' names. Where they would overlap, the less important ones wait for a closer zoom.

import { set } from "./dom.js";

const FONT = 12;
const LEAST_FONT = 7.5;
const GLYPH = 0.6; // of the font's size

/** `nodes` come in order of importance. */
export function placeLabels(nodes, scale) {
  const taken = nodes.map(({ at, radius }) => box(at.x, at.y, 1.6 * radius, 1.6 * radius));
  for (const node of nodes) {
    const { angle, room } = node.place;
    const length = node.label.textContent.length * GLYPH;
    let font = room * scale < 45 ? FONT - 2 : FONT;
    let spot;
    if (length * FONT < 1.75 * node.radius) {
      font = FONT;
      spot = { x: 0, y: 0, class: "inside" };
    } else if (angle !== undefined) {
      font = Math.min(FONT, 0.88 * room * scale);
      if (font >= LEAST_FONT || node.important) spot = radial(angle, node.radius + 5);
      font = Math.max(font, LEAST_FONT);
    } else {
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

function beside({ at, radius, place, important }, width, height, taken) {
  const [across, down] = [radius + 4 + width / 2, (radius + 4 + height / 2) * (place.above ? -1 : 1)];
  const spots = [[0, down], [0, -down], [across, 0], [-across, 0]].map(([x, y]) => ({ x, y }));
  const area = ({ x, y }) => box(at.x + x, at.y + y, width + 2, height);
  const spot = spots.find((one) => !taken.some(overlaps(area(one)))) ?? (important ? spots[0] : null);
  if (spot) taken.push(area(spot));
  return spot;
}

const box = (x, y, width, height) => ({ x, y, width, height });
const overlaps = (a) => (b) => 2 * Math.abs(a.x - b.x) < a.width + b.width && 2 * Math.abs(a.y - b.y) < a.height + b.height;
