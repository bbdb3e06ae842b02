// Numbers and names as people read them.

const HOUR = 3_600_000;
const TIME = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DATE_AND_TIME = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" });
const MAX_NAME = 20; // characters, on the map
const KEPT_START = 6;
const MOST_NAMES = 3;

export const number = (value) => value.toLocaleString("en");
export const count = (value, one, many = `${one}s`) => `${number(value)} ${value === 1 ? one : many}`;
export const millis = (value) => `${Number(value.toPrecision(2))} ms`;
export const seconds = (ms) => `${number(Math.round(ms / 1000))} s`;
export const percent = (share) => `${Number((100 * share).toPrecision(2))}%`;
export const onVlan = (stream) => (stream.vlan === null ? "" : ` · VLAN ${stream.vlan}`);
export const streamKey = (stream) => `${stream.source},${stream.group},${stream.vlan ?? "untagged"}`;
export const linkName = (link) => `${link.a}:${link.a_port} – ${link.b}:${link.b_port}`;
export const byName = new Intl.Collator("en", { numeric: true }).compare;

/** Zeros stand in for the source of a booked stream that has yet to be sent. */
export const isUnknown = (source) => source === "0.0.0.0" || source === "::";
export const sourceOf = (stream) => (isUnknown(stream.source) ? "unknown" : stream.source);

/** A name for the middle of a line. Whichever way its script runs, the words around it keep their order. */
export const isolated = (name) => `\u2068${name}\u2069`;

/** A row's group, after the name of its channel if it has one. */
export const groupOf = (row) => (row.name && row.group ? `${isolated(row.name)} (${row.group})` : row.group);

/** The first few of some channels' names. `total` counts those that were not given too. */
export function someNames(names, total = names.length) {
  const first = names.slice(0, MOST_NAMES).map(isolated);
  return first.join(", ") + (total > first.length ? `, and ${number(total - first.length)} more` : "");
}

export function rate(bits) {
  if (bits === null) return "–";
  const power = Math.max(0, Math.min(4, Math.floor(Math.log10(bits / 0.9995) / 3)));
  return `${Number((bits / 1000 ** power).toPrecision(3))} ${["", "k", "M", "G", "T"][power]}b/s`;
}

/** The time of day, or for more than 20 hours ago, the date too. */
export const clock = (time) => (Date.now() - time < 20 * HOUR ? TIME : DATE_AND_TIME).format(time);

/** A kind, such as "table-full", as a title. */
export const sentence = (kind) => kind[0].toUpperCase() + kind.slice(1).replaceAll("-", " ");

/** A reason that comes from the operating system, without its error number or its jargon. */
export const plain = (reason) => reason.replace(/\[Errno -?\d+\] ?/g, "").replace(/broken pipe|connection reset by peer/i, "the connection broke");

/** Maps each name to a short one. It loses its middle, unless that would make it look like another. */
export function shortNames(names) {
  const cut = (name) => {
    const letters = [...name];
    if (letters.length > MAX_NAME) letters.splice(KEPT_START, letters.length - MAX_NAME + 1, "…");
    return letters.join("");
  };
  const alike = Map.groupBy(names, cut);
  return new Map([...alike].flatMap(([short, all]) => all.map((name) => [name, all.length > 1 ? name : short])));
}
