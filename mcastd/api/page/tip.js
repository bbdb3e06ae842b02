// The figures of a switch or a link, in words.

import { byId, html, show } from "./dom.js";
import { clamp } from "./numbers.js";
import { count, linkName, millis, percent, rate } from "./words.js";

const EDGE = 4; // pixels that the tip keeps from the map's sides
const GAP = 22; // and from its point
const NAMED = 6; // switches of a detour

/** `lines` start with the title, and null hides the tip. `keys` says what the keyboard can do next. */
export function showTip(point, lines, keys) {
  const tip = byId("tip");
  tip.hidden = !lines;
  if (!lines) return;
  const [title, ...rest] = lines;
  show(tip, [html("b", {}, title), ...rest.map((line) => html("p", {}, line)), keys && html("small", {}, keys)]);
  const { clientWidth, clientHeight } = byId("map");
  const fitsBelow = point.y + GAP + tip.offsetHeight <= clientHeight;
  const top = fitsBelow ? point.y + GAP : point.y - GAP - tip.offsetHeight;
  tip.style.left = `${clamp(EDGE, point.x + GAP / 2, clientWidth - tip.offsetWidth - EDGE)}px`;
  tip.style.top = `${clamp(EDGE, top, clientHeight - tip.offsetHeight)}px`;
}

export function aboutSwitch(row, links) {
  const down = links.filter((link) => !link.up).length;
  const lossy = links.filter((link) => link.up && link.lossy).length;
  return [
    row.name,
    `${row.dpid} · ${!row.connected ? "not connected" : row.peer ? `connected from ${row.peer}` : "connected"}`,
    count(links.length, "link") + (down ? `, ${down} down` : "") + (lossy ? `, ${lossy} lossy` : ""),
    row.plane && `In the ${row.plane} plane`,
    row.drained && (row.transit_only ? "Drained of transit; its own viewers and senders still use it" : "Drained"),
    row.full && "Its table is full",
    row.detour_problem && `It has no detours, since ${row.detour_problem}`,
  ].filter(Boolean);
}

/** A line for each direction. A long detour is named by its first and last switches, and the map shows the rest. */
function aboutDetours(link) {
  if (!link.detours) return [];
  if (!link.detours.some(Boolean)) return ["No detour"];
  return link.detours.map((switches, index) => {
    if (!switches) return `No detour from ${index ? link.b : link.a}`;
    const named = switches.length > NAMED ? [...switches.slice(0, NAMED / 2), "…", ...switches.slice(-NAMED / 2)] : switches;
    return `Detour: ${named.join(" → ")}${link.detour_has_room[index] ? "" : " (lacks bandwidth)"}`;
  });
}

export function aboutLink(link) {
  const way = (from, to, index) => {
    const load = link.load_bps[index];
    const loss = link.loss?.[index];
    const used = link.capacity_bps && load !== null ? ` (${Math.round((100 * load) / link.capacity_bps)}%)` : "";
    return `${from} → ${to}: ${rate(load)}${used}${loss ? `, loses ${percent(loss)}` : ""}`;
  };
  const states = [
    link.up ? "Up" : "Down",
    link.lossy && "lossy",
    link.avoided && "kept out of use",
    link.drained && "drained",
    link.held_s && `held down for ${Math.ceil(link.held_s)} s`,
  ];
  const facts = [link.capacity_bps && rate(link.capacity_bps), `weight ${link.weight}`, link.delay_ms && millis(link.delay_ms)];
  return [
    linkName(link),
    ...new Set(link.descriptions),
    states.filter(Boolean).join(", "),
    link.plane && (link.plane === "cross" ? "Joins the two planes, so no red or blue leg takes it" : `In the ${link.plane} plane`),
    link.too_small && `MTU ${link.mtu}, but edge ports need ${link.mtu_needed}`,
    link.up && way(link.a, link.b, 0),
    link.up && way(link.b, link.a, 1),
    facts.filter(Boolean).join(" · "),
    ...aboutDetours(link),
    link.risks.length && `Shared risks: ${link.risks.join(", ")}`,
  ].filter(Boolean);
}
