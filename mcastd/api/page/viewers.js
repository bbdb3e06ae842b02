// The chosen stream's viewers, switch by switch, each with a button that asks whether it receives.

import { clipped, html } from "./dom.js";
import { clock, count, millis } from "./words.js";

const ALWAYS_LISTED = 2; // a switch with more viewers has a button that opens them

/** `opened` holds the keys of the buttons that have been pressed. */
export const viewerList = ({ egresses, vlan }, opened) =>
  html("ul", { class: "egresses" }, ...egresses.map((egress) => egressItem(egress, vlan, opened)));

function egressItem(egress, streamVlan, opened) {
  const lacksBandwidth = egress.viewers.some((viewer) => viewer.refused_vlans?.length);
  const fault = egress.refused[0]?.reason ?? (!egress.reached ? "no path" : lacksBandwidth ? "a copy lacks bandwidth" : "");
  const worry = egress.late ? "late" : egress.protected === false ? "unprotected" : "";
  const note = [egress.delay_ms && millis(egress.delay_ms), fault || worry].filter(Boolean).join(" · ");
  const viewers = viewersOf(egress, streamVlan);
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
function viewersOf(egress, streamVlan) {
  return egress.viewers.flatMap((viewer) => {
    const { port, description, since, hosts } = viewer;
    const ofPort = { port, description, copies: copiesOf(viewer, streamVlan) };
    return hosts.length ? hosts.map((host) => ({ ...host, ...ofPort })) : [{ ...ofPort, since }];
  });
}

/** Says on which VLANs a port wants the stream, unless that is only the stream's own. */
function copiesOf({ vlans = [], refused_vlans: refused }, streamVlan) {
  if (vlans.every((vlan) => vlan === streamVlan)) return "";
  const name = (vlan) => (vlan === null ? "untagged" : `VLAN ${vlan}`) + (refused.includes(vlan) ? " (lacks bandwidth)" : "");
  return `to ${vlans.map(name).join(" + ")}`;
}

function viewerItem(egress, { port, description, copies, address, since }) {
  const place = `${egress.switch}:${port}`;
  const host = address ?? place;
  const about = [address && port, description, copies, since && `since ${clock(new Date(since))}`].filter(Boolean).join(" · ");
  const attributes = { "data-key": `why ${place} ${host}`, "data-host": host, "aria-label": `Ask whether ${host} receives, and why` };
  return html(
    "li",
    { class: "viewer" },
    html("span", {}, clipped(address ?? port), html("small", {}, about)),
    html("button", attributes, "Why?"),
  );
}
