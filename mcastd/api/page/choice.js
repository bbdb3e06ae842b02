// The chosen stream, which the URL's fragment names as SOURCE,GROUP,VLAN, and then its part if it enters several.

import { get } from "./daemon.js";

const OCTET = "(25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)";
const IPV4 = new RegExp(`^${OCTET}(\\.${OCTET}){3}$`);
const MAX_VLAN = 4094;

export const choose = (key) => location.replace(`#${key}`);

/** The fragment as the list of streams would write it, however a chat or a person has spelt it. */
export function chosenKey() {
  const fragment = location.hash.slice(1);
  const named = parseKey(fragment);
  if (!named) return fragment;
  return [named.source, named.group, named.vlan, named.part && encodeURIComponent(named.part)].filter(Boolean).join(",");
}

/** Gives the `source`, `group`, `vlan` and `part`, or null if this is no stream's key. */
export function parseKey(key) {
  const [first, second = "", third = "untagged", ...rest] = decode(key).split(",");
  const source = address(first);
  const group = address(second);
  const isNumber = /^\d+$/.test(third) && third >= 1 && third <= MAX_VLAN;
  const vlan = isNumber ? String(Number(third)) : third.toLowerCase();
  return source && group && (isNumber || vlan === "untagged") ? { source, group, vlan, part: rest.join(",") } : null;
}

/** An IP address as the daemon writes it, or null if this is none. */
export function address(text) {
  const bare = text.trim();
  if (IPV4.test(bare)) return bare;
  const url = `http://[${bare}]`;
  return /^[\da-f:.]+$/i.test(bare) && URL.canParse(url) ? new URL(url).hostname.slice(1, -1) : null;
}

/** Gives the `stream` if it is there, and its `twin` if it is one leg of a pair. */
export async function readStream(key, signal) {
  const named = parseKey(key);
  if (!named) return { isValid: false };
  const find = async ({ source, group, vlan }) => {
    const rows = await get(`streams?${new URLSearchParams({ source, group, vlan: vlan ?? "untagged" })}`, signal);
    return rows.find((row) => !named.part || row.part === named.part);
  };
  const stream = await find(named);
  const twin = stream?.paired_with && (await find(stream.paired_with));
  return { isValid: true, stream, twin };
}

function decode(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
