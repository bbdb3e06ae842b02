// What the pointer is over, in words.

import { byId, html } from "./dom.js";
import { count, linkName, millis, rate } from "./words.js";

export function showTip(point, lines) {
  const tip = byId("tip");
  tip.hidden = !lines;
  if (!lines) return;
  const [title, ...rest] = lines.filter(Boolean);
  tip.replaceChildren(html("b", {}, title), ...rest.map((line) => html("p", {}, line)));
  const { clientWidth, clientHeight } = tip.parentElement;
  tip.style.left = `${Math.max(4, Math.min(point.x + 14, clientWidth - 324))}px`;
  tip.style.top = `${point.y + 18 + tip.offsetHeight > clientHeight ? point.y - tip.offsetHeight - 12 : point.y + 18}px`;
}

export function aboutSwitch(row, links) {
  const down = links.filter((link) => !link.up).length;
  return [
    row.name,
    `${row.dpid} · ${row.connected ? `connected from ${row.peer}` : "not connected"}`,
    count(links.length, "link") + (down ? `, ${down} down` : ""),
    row.drained && "Drained",
    row.full && "Its table is full",
  ];
}

export function aboutLink(link) {
  const way = (from, to, load) => {
    const used = link.capacity_bps && load !== null ? ` (${Math.round((100 * load) / link.capacity_bps)}%)` : "";
    return `${from} → ${to}: ${rate(load)}${used}`;
  };
  const facts = [link.capacity_bps && rate(link.capacity_bps), `weight ${link.weight}`, link.delay_ms && millis(link.delay_ms)];
  return [
    linkName(link),
    [link.up ? "Up" : "Down", link.drained && "drained", link.held_s && `held for ${Math.ceil(link.held_s)} s`].filter(Boolean).join(", "),
    link.too_small && `MTU ${link.mtu}, but the edges need ${link.mtu_needed}`,
    link.up && way(link.a, link.b, link.load_bps[0]),
    link.up && way(link.b, link.a, link.load_bps[1]),
    facts.filter(Boolean).join(" · "),
    link.risks.length && `Shares ${link.risks.join(", ")}`,
  ];
}
