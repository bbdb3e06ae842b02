// Searching the list of streams.

import { address } from "./choice.js";
import { sourceOf } from "./words.js";

// "SOURCE > GROUP" as mcastctl prints it, or "(SOURCE, GROUP)". Either half may be missing while it is being typed.
const PAIR = /\(?([\da-f]*[.:][\da-f.:]*|\d+|\*)?\s*[>,]\s*([\da-f]*[.:][\da-f.:]*|\d+)?\)?/;
const VLAN = /(?:\bon )?\bvlan\s*(\d+)/;

const folded = (text) => text.normalize("NFC").toLowerCase().replace(/\s+/g, " ");

/** What a stream is found by: any part of its `names`, or the start of one of its `states`. */
export function searchWords(stream, note) {
  const asksForProtection = stream.protection && stream.protection !== "none";
  const isProtected = asksForProtection && note === "forwarding";
  const states = [stream.state, note, stream.health, stream.unprotected && "unprotected", isProtected && "protected"];
  const channel = folded(stream.name ?? "");
  return {
    channel,
    names: `${channel} ${stream.group} ${sourceOf(stream)} ${stream.root}`.toLowerCase(),
    states: ` ${states.filter(Boolean).join(" ")}`.toLowerCase(),
  };
}

/**
 * The streams that match every term of `query`. But terms that stand together in a channel's name find only such
 * channels, since the 1 of "Camera 1" is in nearly every address.
 */
export function search(streams, query) {
  const text = folded(query);
  const named = /[ ,>]/.test(text) ? streams.filter((stream) => stream.channel.includes(text)) : [];
  if (named.length) return named;
  const [, vlan] = VLAN.exec(text) ?? [];
  const [, source, group] = PAIR.exec(text) ?? [];
  const terms = text.replace(VLAN, " ").replace(PAIR, " ").match(/\S+/g) ?? [];
  const spellings = terms.map((term) => [term, address(term) ?? term]);
  const has = (stream, term) => stream.names.includes(term) || stream.states.includes(` ${term}`);
  const found = streams.filter((stream) => spellings.every((both) => both.some((term) => has(stream, term))));
  const onVlan = vlan ? found.filter((stream) => stream.vlan === Number(vlan)) : found;
  return withAddress(withAddress(onVlan, "source", source), "group", group);
}

/** The streams that have exactly this address, or if none has, those whose address starts so. */
function withAddress(streams, field, typed) {
  if (!typed || typed === "*") return streams;
  const whole = address(typed);
  const exact = streams.filter((stream) => stream[field] === whole);
  return exact.length ? exact : streams.filter((stream) => stream[field].startsWith(typed));
}
