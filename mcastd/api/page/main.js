// The wiring: what is polled, and which part shows it. The chosen stream is the URL's fragment.

import { follow, get, poll } from "./daemon.js";
import { Details } from "./details.js";
import { EventList } from "./events.js";
import { showCounts, showLost, showRole } from "./header.js";
import { FabricMap } from "./map.js";
import { StreamList } from "./streams.js";

const map = new FabricMap();
const events = new EventList();
const list = new StreamList((key) => location.replace(`#${key}`));
const details = new Details((stream, trees) => map.showStream(stream, trees));
const known = { switches: [], links: [], streams: [] };
const chosen = () => location.hash.slice(1);

async function readChosen() {
  const key = chosen();
  if (!/^[\da-f.:]+,[\da-f.:]+,(\d{1,4}|untagged)(,[^,]+)?$/.test(key)) return { key };
  const [source, group, vlan, part] = key.split(",");
  const find = async (query, inPart) => {
    const rows = await get(`streams?${new URLSearchParams(query)}`);
    return rows.find((row) => !inPart || encodeURIComponent(row.part) === inPart);
  };
  const stream = await find({ source, group, vlan }, part);
  const other = stream?.paired_with;
  return { key, stream, twin: other && (await find({ ...other, vlan: other.vlan ?? "untagged" }, part)) };
}

const hurryStatus = poll(1000, () => get("status"), showRole, showLost);
const hurryFabric = poll(1000, () => Promise.all([get("switches"), get("links")]), ([switches, links]) => {
  showCounts(Object.assign(known, { switches, links }));
  map.showFabric(switches, links);
});
const hurryList = poll(2000, () => get("streams/brief"), (streams) => {
  showCounts(Object.assign(known, { streams }));
  list.show(streams);
});
const hurryChosen = poll(1000, readChosen, ({ key, stream, twin }) => {
  if (key === chosen()) details.show(key, stream, twin);
});

follow(
  () => events.clear(),
  (event) => {
    events.add(event);
    hurryChosen();
    if (event.kind === "failover" || /^(link|switch)-/.test(event.kind)) hurryFabric();
    if (known.streams.length < 1000) hurryList();
  },
  hurryStatus,
);

addEventListener("hashchange", () => {
  list.choose(chosen());
  hurryChosen();
});
addEventListener("keydown", (event) => {
  if (event.key === "Escape" && !event.target.value) location.replace("#");
});
list.choose(chosen());
