// The top of the page: the counts, the daemon's role, and the banner that says when the map is not the whole truth.

import { byId, html, show } from "./dom.js";
import { number } from "./words.js";

export function showRole({ role, cluster, version, settled, rivals = [] }) {
  const standby = role === "standby";
  const leader = cluster?.leader ? `The leader is ${cluster.leader}; open its page.` : "No leader is known.";
  const etcd = cluster?.etcd_error ? ` etcd can't be reached: ${cluster.etcd_error}` : "";
  const others = rivals.map((rival) => `Another daemon: ${rival.message}.`).join(" ");
  const news = standby && cluster ? `This daemon is a standby, so it knows no links or streams. ${leader}` : others;
  const name = cluster ? `${cluster.name} · ` : "";
  say(`${name}${role}${standby || settled ? "" : " · working"}`, standby ? "warn" : "good", (news + etcd).trim(), "warn");
  byId("role").title = `mcastd ${version}`;
  document.body.classList.remove("offline");
}

export function showLost() {
  say("no answer", "bad", "The daemon does not answer. This is what it last said; trying again.", "bad");
  document.body.classList.add("offline");
}

export function showCounts({ switches, links, streams }) {
  const tally = (rows, test) => rows.filter(test).length;
  const total = (value, one, many) => html("li", {}, html("b", {}, number(value)), ` ${value === 1 ? one : many}`);
  const odd = (value, words, tone) => value > 0 && html("li", { class: `pill ${tone}` }, `${number(value)} ${words}`);
  const items = [
    total(switches.length, "switch", "switches"),
    odd(tally(switches, (row) => !row.connected), "disconnected", "bad"),
    total(links.length, "link", "links"),
    odd(tally(links, (row) => !row.up), "down", "bad"),
    odd(tally(links, (row) => row.too_small), "too small", "warn"),
    odd(tally(links, (row) => row.drained), "drained", "plain"),
    total(streams.length, "stream", "streams"),
    odd(tally(streams, (row) => row.state === "refused"), "refused", "bad"),
    odd(tally(streams, (row) => row.state === "partial"), "partial", "warn"),
    odd(tally(streams, (row) => row.unprotected), "unprotected", "warn"),
  ];
  show(byId("counts"), items.filter(Boolean));
}

function say(role, roleTone, news, newsTone) {
  Object.assign(byId("role"), { textContent: role, className: `pill ${roleTone}` });
  if (byId("banner").textContent !== news) {
    Object.assign(byId("banner"), { textContent: news, className: newsTone, hidden: !news });
  }
}
