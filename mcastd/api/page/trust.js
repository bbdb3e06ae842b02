// Says when the page is not the whole truth: in the daemon's role, in the banner, and by greying each part that is old.

import { byId, say, set } from "./dom.js";
import { count, plain, seconds } from "./words.js";

/** Whether the daemon's lists are complete. */
export const isServing = (row) => row.role !== "standby" && !row.recovering;

/** Whether what a feed holds may be shown as the present state of the fabric. */
export const isTrusted = (status, feed) => status.isCurrent && isServing(status.value) && feed.isCurrent;

/**
 * Each part has a `name`, a `feed`, the IDs of the `boxes` that show it, and the ID of its `hint`. If it has nothing to
 * show, `empty` says so, and the hint has those words only while they can be trusted. A part `isUnused` while it
 * asks the daemon nothing.
 */
export function showTrust(status, eventStream, parts) {
  for (const part of parts) {
    for (const box of part.boxes) byId(box).classList.toggle("old", !isTrusted(status, part.feed));
    const doubt = part.isUnused ? "" : doubtAbout(status, part);
    say(byId(part.hint), part.empty && (doubt || part.empty));
  }
  byId("events").classList.toggle("old", eventStream.isLost || !status.isCurrent);
  if (status.trouble) {
    const what = status.value ? "The grey parts are what it last said" : "Nothing is known yet";
    showState("no answer", "bad", [`The daemon does not answer. ${what}; trying again.`]);
  } else if (status.value) {
    showDaemon(status, eventStream, parts.filter((part) => !part.isUnused));
  }
}

function doubtAbout(status, { name, feed }) {
  if (status.trouble || feed.trouble) return `Not known: the ${name} could not be read.`;
  if (status.value?.role === "standby") return "Not known on a standby.";
  if (status.value?.recovering) return "Not known yet: the daemon is recovering.";
  if (!isTrusted(status, feed)) return "Loading…";
  return status.value.switches === 0 ? "No switch is connected." : "";
}

function showDaemon(status, eventStream, parts) {
  const row = status.value;
  const faults = parts.filter(({ feed }) => feed.trouble || feed.isTooOld).map(describeFault);
  if (eventStream.isLost) faults.push("Events are not arriving.");
  const role = row.cluster ? `${row.cluster.name} · ${row.role}` : row.role;
  const news = [...faults, ...daemonNews(row)];
  set(byId("role"), { title: `mcastd ${row.version}` });
  if (faults.length) showState(`${role} · out of date`, "bad", news);
  else if (row.role === "standby") showState(role, "warn", news);
  else if (row.recovering) showState(`${role} · recovering`, "warn", news);
  else if (!parts.every(({ feed }) => isTrusted(status, feed))) showState(`${role} · loading`, "plain", news);
  else showState(row.settled ? role : `${role} · working`, "good", news);
}

function describeFault({ name, feed }) {
  const reason = feed.trouble ? `: ${plain(feed.trouble)}` : "";
  if (feed.age === null) return `The ${name} could not be read${reason}.`;
  return `What is shown of the ${name} is ${seconds(feed.age)} old${reason}.`;
}

function daemonNews({ role, cluster, recovering, awaited = [], rivals = [] }) {
  const leader = cluster?.leader ? `The leader is ${cluster.leader}; open its page.` : "No leader is known.";
  return [
    role === "standby" && "This daemon is a standby, so it knows no links, streams or alarms.",
    role === "standby" && cluster && leader,
    recovering && "The daemon is recovering: it is still reading the switches, so streams and alarms may be missing.",
    awaited.length && `Switches behind ${count(awaited.length, "fabric port")} have yet to connect, so their streams may be missing.`,
    ...rivals.map((rival) => `Another daemon: ${rival.message}.`),
    cluster?.etcd_error && `etcd can't be reached: ${plain(cluster.etcd_error)}`,
  ].filter(Boolean);
}

function showState(role, tone, news) {
  say(byId("role"), role);
  set(byId("role"), { class: `pill ${tone}` });
  say(byId("banner"), news.join(" "));
  set(byId("banner"), { class: tone === "bad" ? "bad" : "warn" });
}
