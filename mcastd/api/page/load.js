// How a link's load is shown: its colour, width and strength.

const RAMP = [[0, [71, 90, 125]], [0.4, [56, 182, 216]], [0.75, [232, 220, 106]], [1, [255, 138, 61]]]; // as in the legend

/** The busier direction's share of the capacity. A link of unknown capacity is judged against `fallback`. */
export const share = (link, fallback) => Math.min(1, Math.max(...link.load_bps) / (link.capacity_bps || fallback));

/** `quiet` is the strength of an idle link, which is less where links are many. */
export function paint(element, used, quiet) {
  const step = Math.round(used * 50) / 50;
  const index = Math.max(1, RAMP.findIndex(([at]) => at >= step));
  const [[from, low], [to, high]] = [RAMP[index - 1], RAMP[index]];
  const colour = low.map((value, part) => Math.round(value + ((high[part] - value) * (step - from)) / (to - from)));
  element.style.setProperty("--load", `rgb(${colour})`);
  element.style.setProperty("--width", (0.7 + 1.1 * quiet + (1 + 2 * quiet) * step).toFixed(2));
  element.style.setProperty("--strength", (quiet + (1 - quiet) * step ** 2).toFixed(2));
}
