// The list of events, the newest first, each in a few words.

import { byId, classes, html } from "./dom.js";
import { alarmTitle, severityTone } from "./health.js";
import { clock, count, groupOf, isolated, linkName, millis, plain, sentence, someNames } from "./words.js";

const KEPT = 200;
const FRESH = 5000;
const OUTCOMES = { backup: "moved to a backup", detour: "carried by a detour", repair: "repaired", partial: "left with viewers cut off", shed: "lost a backup", refused: "got no backup" };
const ORIGINS = { config: "In the config", booked: "In the bookings", nmos: "In the NMOS registry" };

const outcomes = (event) =>
  Object.entries(event.outcomes).map(([name, streams]) => `${count(streams, "stream")} ${OUTCOMES[name] ?? name}`).join(", ");
const place = (event) => (event.port ? `${event.switch}:${event.port}` : event.switch);
const subject = (event) => [groupOf(event), place(event)].filter(Boolean).join(" at ");
const viewer = (event) => `${groupOf(event.streams[0])} on ${event.switch}`;
const lineupChange = (verb) => (event) => ["plain", `${count(event.count, "channel")} ${verb}`, someNames(event.channels, event.count), ORIGINS[event.origin]];

/** The channels among the few streams that an event names. */
function channelsOf(event) {
  const names = [...new Set(event.streams.map((stream) => stream.name).filter(Boolean))];
  return names.length && `Including ${someNames(names)}`;
}

// For each kind: its tone, its title, and its lines.
const KINDS = {
  "alarm-changed": (e) => [severityTone(e.severity), `Alarm changed: ${alarmTitle(e.alarm)}`, e.message],
  "alarm-raised": (e) => [severityTone(e.severity), `Alarm: ${alarmTitle(e.alarm)}`, e.message],
  "alarm-cleared": (e) => ["good", `Cleared: ${alarmTitle(e.alarm)}`, subject(e)],
  failover: (e) => ["bad", "Failover", `${linkName(e)}, ${e.cause}`, outcomes(e), channelsOf(e), e.confirmed_ms && `Confirmed after ${millis(e.confirmed_ms)}`],
  "link-down": (e) => ["bad", "Link down", `${linkName(e)}, ${e.cause}`],
  "link-up": (e) => ["good", "Link up", linkName(e) + (e.held_s ? `, held down for up to ${e.held_s} s` : "")],
  "link-too-small": (e) => ["warn", "Link too small", linkName(e), `MTU ${e.mtu}, but edge ports need ${e.mtu_needed}`],
  "link-large-enough": (e) => ["good", "Link large enough", linkName(e)],
  "switch-connected": (e) => ["good", "Switch connected", e.switch],
  "switch-disconnected": (e) => ["bad", "Switch disconnected", `${e.switch}, ${plain(e.cause)}`],
  "switch-forgotten": (e) => ["plain", "Switch forgotten", e.switch],
  "link-forgotten": (e) => ["plain", "Link forgotten", linkName(e)],
  refused: (e) => ["warn", "Viewer refused", viewer(e), e.reason],
  displaced: (e) => ["warn", "Viewer displaced", viewer(e), e.reason],
  admitted: (e) => ["good", "Viewer admitted", viewer(e)],
  repaired: (e) => ["warn", "Entries repaired", `${count(e.entries, "entry", "entries")} on ${e.switch}`],
  recovered: (e) => ["good", "Recovered", `${count(e.adopted, "stream")} adopted`],
  "table-full": (e) => ["warn", "Table full", e.switch, outcomes(e), channelsOf(e)],
  drained: (e) => ["plain", e.transit ? "Drained of transit" : "Drained", place(e)],
  undrained: (e) => ["plain", "Undrained", place(e)],
  "channels-added": lineupChange("added"),
  "channels-changed": lineupChange("changed"),
  "channels-removed": lineupChange("removed"),
  changeover: (e) => [e.to === "main" ? "good" : "warn", "Changeover", `${isolated(e.name)} is now on air from its ${e.to} source`],
  reloaded: () => ["plain", "Config reloaded"],
};

export class EventList {
  #list = byId("events");

  clear() {
    this.#list.replaceChildren();
  }

  add(event) {
    const [tone, title, ...lines] = KINDS[event.kind]?.(event) ?? ["plain", sentence(event.kind), subject(event)];
    const time = new Date(event.time);
    const fresh = tone !== "good" && Math.abs(Date.now() - time) < FRESH;
    this.#list.prepend(
      html(
        "li",
        { class: classes({ entry: true, [tone]: true, fresh }), "data-kind": event.kind },
        html("time", { datetime: event.time }, clock(time)),
        html("b", {}, title),
        ...lines.filter(Boolean).map((line) => html("span", {}, line)),
      ),
    );
    this.#list.children[KEPT]?.remove();
  }
}
