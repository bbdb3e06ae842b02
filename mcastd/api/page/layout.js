// Where each switch goes. Leaves and spines get two rows, or two rings when the leaves are many. Any other fabric is
// laid out so that distances on the page match distances in hops. The same fabric always looks the same.

import { stressLayout } from "./stress.js";

const MAX_ROW = 16;

/** `pairs` hold indexes. Gives each switch's x and y, the `room` around it, and on an outer ring, its `angle`. */
export function layOut(size, pairs, aspect) {
  const neighbours = Array.from({ length: size }, () => new Set());
  for (const [a, b] of pairs) {
    neighbours[a].add(b);
    neighbours[b].add(a);
  }
  const tiers = findTiers(neighbours);
  const places = !tiers ? stressLayout(neighbours, aspect) : tiers.leaves.length > MAX_ROW ? rings(tiers) : rows(tiers);
  const gaps = places.map((p) => Math.min(...places.map((q) => (p === q ? Infinity : Math.hypot(p.x - q.x, p.y - q.y)))));
  const usual = gaps.toSorted((a, b) => a - b)[size >> 2];
  places.forEach((place, index) => (place.room = size < 2 ? 1 : tiers ? gaps[index] : usual));
  return places;
}

/** Spines are the fewest switches, taken by degree, that touch nearly every link, if most leaves reach most of them. */
function findTiers(neighbours) {
  const order = [...neighbours.keys()].sort((a, b) => neighbours[b].size - neighbours[a].size || a - b);
  const linked = order.filter((node) => neighbours[node].size);
  const [first] = linked;
  if (linked.length < 5) return null;
  const shared = (node) => [...neighbours[node]].filter((other) => neighbours[first].has(other)).length;
  const spines = new Set(linked.filter((node) => shared(node) > neighbours[first].size / 2));
  let [across, within] = [0, 0];
  for (const node of linked) {
    for (const other of neighbours[node]) spines.has(node) === spines.has(other) ? within++ : across++;
  }
  const full = 2 * spines.size * (linked.length - spines.size);
  if (spines.size < 2 || 2 * spines.size > linked.length || across < 0.7 * full || within > 0.2 * across) return null;
  const all = [...neighbours.keys()];
  return { spines: all.filter((node) => spines.has(node)), leaves: all.filter((node) => !spines.has(node)) };
}

function rows({ spines, leaves }) {
  const places = [];
  spines.forEach((node, index) => (places[node] = { x: 0.1 + (0.8 * (index + 0.5)) / spines.length, y: 0, above: true }));
  leaves.forEach((node, index) => (places[node] = { x: index / (leaves.length - 1), y: 0.64 }));
  return places;
}

function rings({ spines, leaves }) {
  const places = [];
  const at = (index, size, radius) => {
    const angle = (2 * Math.PI * (index + 0.5)) / size - Math.PI / 2;
    return { x: radius * Math.cos(angle), y: radius * Math.sin(angle), angle };
  };
  spines.forEach((node, index) => (places[node] = { ...at(index, spines.length, 0.42), angle: undefined }));
  leaves.forEach((node, index) => (places[node] = at(index, leaves.length, 1)));
  return places;
}
