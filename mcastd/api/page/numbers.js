// Arithmetic that several parts share.

export const clamp = (least, value, most) => Math.max(least, Math.min(most, value));

/** The item that is `step` places after `item`, going round at the ends. After one that is not there comes the first. */
export function neighbour(items, item, step) {
  const index = items.indexOf(item);
  if (index < 0) return items.at(step < 0 ? -1 : 0);
  return items.at((index + step) % items.length);
}
