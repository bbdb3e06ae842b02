// How a link's load is shown: its colour, width and strength.

const RAMP = [[0, [112, 136, 180]], [0.4, [56, 182, 216]], [0.75, [232, 220, 106]], [1, [255, 138, 61]]]; // as in the legend
const GROUND = [12, 17, 27]; // as in page.css

const mix = (low, high, share) => low.map((value, part) => Math.round(value + (high[part] - value) * share));

/** The busier direction's share of the capacity. A link of unknown capacity is judged against `fallback`. */
export const share = (link, fallback) => Math.min(1, Math.max(...link.load_bps) / (link.capacity_bps || fallback));

/**
 * `quiet` is the strength of an idle link, which is less where links are many. A weak link is darker and not transparent,
 * so that a thousand of them don't add up to a glare.
 */
export function paint(element, used, quiet) {
  const step = Math.round(used * 50) / 50;
  const index = Math.max(1, RAMP.findIndex(([at]) => at >= step));
  const [[from, low], [to, high]] = [RAMP[index - 1], RAMP[index]];
  const colour = mix(low, high, (step - from) / (to - from));
  element.style.setProperty("--load", `rgb(${mix(GROUND, colour, quiet + (1 - quiet) * step ** 2)})`);
  element.style.setProperty("--width", (0.6 + 1.2 * quiet + (1 + 2 * quiet) * step).toFixed(2));
}
