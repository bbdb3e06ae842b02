// The counts at the top of the page. One that is not known is a question mark, and never a zero.

import { byId, classes, html, show } from "./dom.js";
import { isSilent } from "./health.js";
import { isServing, isTrusted } from "./trust.js";
import { count, number } from "./words.js";

// What is counted beside each total: its words, its tone, and its test.
const ODD_SWITCHES = [["disconnected", "bad", (row) => !row.connected]];
const ODD_LINKS = [
  ["down", "bad", (row) => !row.up],
  ["lossy", "bad", (row) => row.up && row.lossy],
  ["too small", "warn", (row) => row.too_small],
  ["drained", "plain", (row) => row.drained],
];
const ODD_STREAMS = [
  ["silent", "bad", isSilent],
  ["refused", "bad", (row) => row.state === "refused"],
  ["reaching nobody", "bad", (row) => row.state === "partial" && row.reaches_nobody],
  ["partial", "warn", (row) => row.state === "partial" && !row.reaches_nobody],
  ["unprotected", "warn", (row) => row.unprotected],
];

export function showCounts(status, feeds, fabric) {
  const isComplete = status.value && isServing(status.value);
  const streams = feeds.streams.value;
  const knowsStreams = isComplete && (streams?.length || status.value.switches > 0);
  const items = (feed, rows, one, many, odd) => {
    const old = !isTrusted(status, feed);
    const pills = odd.map(([words, tone, test]) => {
      const found = rows?.filter(test).length;
      return found && html("li", { class: classes({ pill: true, [tone]: true, old }) }, `${number(found)} ${words}`);
    });
    const total = html("b", {}, rows ? number(rows.length) : "?");
    return [html("li", { class: classes({ old }) }, total, ` ${rows?.length === 1 ? one : many}`), ...pills];
  };
  const alarms = feeds.alarms.value ?? [];
  const tone = alarms.some((alarm) => alarm.severity === "critical") ? "bad" : "warn";
  const alarmClasses = classes({ pill: true, loud: true, [tone]: true, old: !isTrusted(status, feeds.alarms) });
  show(byId("counts"), [
    alarms.length && html("li", { class: alarmClasses }, count(alarms.length, "alarm")),
    ...items(feeds.fabric, fabric.switches, "switch", "switches", ODD_SWITCHES),
    ...items(feeds.fabric, isComplete ? fabric.links : null, "link", "links", ODD_LINKS),
    ...items(feeds.streams, knowsStreams ? streams : null, "stream", "streams", ODD_STREAMS),
  ]);
  const title = status.trouble ? "No answer · mcastd" : alarms.length ? `${count(alarms.length, "alarm")} · mcastd` : "mcastd";
  if (document.title !== title) document.title = title;
}
