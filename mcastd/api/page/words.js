// Numbers and names as people read them.

export const number = (value) => value.toLocaleString("en");
export const count = (value, one, many = `${one}s`) => `${number(value)} ${value === 1 ? one : many}`;
export const millis = (value) => `${Number(value.toPrecision(2))} ms`;
export const onVlan = (stream) => (stream.vlan === null ? "" : ` · VLAN ${stream.vlan}`);
export const streamKey = (stream) => `${stream.source},${stream.group},${stream.vlan ?? "untagged"}`;
export const linkName = (link) => `${link.a}:${link.a_port} – ${link.b}:${link.b_port}`;
export const byName = new Intl.Collator("en", { numeric: true }).compare;

export function rate(bits) {
  if (bits === null) return "–";
  const power = Math.max(0, Math.min(4, Math.floor(Math.log10(bits / 0.9995) / 3)));
  return `${Number((bits / 1000 ** power).toPrecision(3))} ${["", "k", "M", "G", "T"][power]}b/s`;
}
