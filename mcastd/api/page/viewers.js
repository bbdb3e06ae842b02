// The chosen stream's viewers, switch by switch, each with a button that asks whether it receives.

import { clipped, html } from "./dom.js";
import { clock, count, millis } from "./words.js";

const ALWAYS_LISTED = 2; // a switch with more viewers has a button that opens them

/** `opened` holds the keys of the buttons that have been pressed. */
export const viewerList = (egresses, opened) => html("ul", { class: "egresses" }, ...egresses.map((egress) => egressItem(egress, opened)));

function egressItem(egress, opened) {
  const fault = egress.refused[0]?.reason ?? (egress.reached ? "" : "no path");
  const worry = egress.late ? "late" : egress.protected === false ? "unprotected" : "";
  const note = [egress.delay_ms && millis(egress.delay_ms), fault || worry].filter(Boolean).join(" · ");
  const viewers = viewersOf(egress);
  const key = `egress ${egress.switch}`;
  const isLong = viewers.length > ALWAYS_LISTED;
  const isOpen = !isLong || opened.has(key);
  const hosts = viewers.length > egress.ports.length ? `, ${count(viewers.length, "viewer")}` : "";
  const opener = isLong && html("button", { "data-key": key, "aria-expanded": isOpen }, count(egress.ports.length, "port") + hosts);
  return html(
    "li",
    { class: fault ? "bad" : worry ? "warn" : "" },
    html("p", {}, html("b", {}, clipped(egress.switch)), html("small", {}, note), opener),
    isOpen && html("ul", {}, ...viewers.map((viewer) => viewerItem(egress, viewer))),
  );
}

/** A port whose hosts can't be told apart counts as one viewer, with no address. */
function viewersOf(egress) {
  return egress.viewers.flatMap(({ port, description, since, hosts }) =>
    hosts.length ? hosts.map((host) => ({ ...host, port, description })) : [{ port, description, since }],
  );
}

function viewerItem(egress, { port, description, address, since }) {
  const place = `${egress.switch}:${port}`;
  const host = address ?? place;
  const about = [address && port, description, since && `since ${clock(new Date(since))}`].filter(Boolean).join(" · ");
  const attributes = { "data-key": `why ${place} ${host}`, "data-host": host, "aria-label": `Ask whether ${host} receives, and why` };
  return html(
    "li",
    { class: "viewer" },
    html("span", {}, clipped(address ?? port), html("small", {}, about)),
    html("button", attributes, "Why?"),
  );
}
