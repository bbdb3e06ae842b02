// The list of what is wrong now, which the daemon gives worst first. Each alarm is a button that shows its place.

import { byId, html, say, show } from "./dom.js";
import { alarmTitle, severityTone } from "./health.js";
import { clock, count, number, someNames } from "./words.js";

const MOST_SHOWN = 200;

const keyOf = (alarm) => JSON.stringify([alarm.kind, alarm.switch, alarm.port, alarm.source, alarm.group, alarm.vlan, alarm.name]);

export class AlarmList {
  #list = byId("alarms");
  #alarms = [];

  constructor(onChoose) {
    this.#list.addEventListener("click", (event) => {
      const button = event.target.closest(".alarm");
      if (button) onChoose(this.#alarms[button.dataset.index]);
    });
  }

  get emptyText() {
    return this.#alarms.length ? "" : "No alarms.";
  }

  show(alarms) {
    this.#alarms = alarms;
    const critical = alarms.filter((alarm) => alarm.severity === "critical").length;
    const warnings = alarms.length - critical;
    const more = alarms.length - MOST_SHOWN;
    say(byId("alarm-count"), [critical && `${number(critical)} critical`, warnings && count(warnings, "warning")].filter(Boolean).join(", "));
    show(this.#list, [
      ...alarms.slice(0, MOST_SHOWN).map(item),
      more > 0 && html("li", { class: "hint" }, `And ${number(more)} more, which mcastctl alarms lists.`),
    ]);
  }
}

/** Names the alarm's channels, unless its message does. */
function channelLine(alarm) {
  const names = [...new Set([alarm, ...(alarm.streams ?? [])].map((row) => row.name).filter(Boolean))];
  if (names.every((name) => alarm.message.includes(`"${name}"`))) return null;
  const isPartial = alarm.count > alarm.streams?.length; // then the number of channels is not known
  return html("span", {}, isPartial ? `${someNames(names, 0)}, and others` : someNames(names));
}

function item(alarm, index) {
  const button = html(
    "button",
    { class: `alarm entry ${severityTone(alarm.severity)}`, "data-key": keyOf(alarm), "data-index": index, "data-kind": alarm.kind },
    html("time", { datetime: alarm.since }, clock(new Date(alarm.since))),
    html("b", {}, alarmTitle(alarm.kind), " ", html("small", {}, alarm.severity)),
    html("span", {}, alarm.message),
    channelLine(alarm),
    alarm.streams?.filter((stream) => stream.source).length > 1 && html("span", {}, "Choose it again for its next stream."),
  );
  return html("li", {}, button);
}
