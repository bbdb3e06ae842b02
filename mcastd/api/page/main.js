// The wiring: what is read from the daemon, and which part shows it. The chosen stream is the URL's fragment.

import { AlarmList } from "./alarms.js";
import { choose, chosenKey, readStream } from "./choice.js";
import { showCounts } from "./counts.js";
import { follow, get } from "./daemon.js";
import { Details } from "./details.js";
import { byId } from "./dom.js";
import { EventList } from "./events.js";
import { Fabric } from "./fabric.js";
import { Feed } from "./feed.js";
import { FabricMap } from "./map.js";
import { StreamList } from "./streams.js";
import { isServing, showTrust } from "./trust.js";
import { WhyPanel } from "./why.js";
import { streamKey } from "./words.js";

const TICK = 250; // ms between two looks at the age of what is shown
const SHORT_LIST = 1000; // streams; a longer list is too costly to read again after every event

const map = new FabricMap();
const fabric = new Fabric((switches, links) => map.showFabric(switches, links));
const events = new EventList();
const list = new StreamList(choose, (name) => why.askAboutChannel(name));
const alarms = new AlarmList(showAlarm);
const why = new WhyPanel();
const details = new Details((stream, trees) => map.showStream(stream, trees), (host, stream) => why.askAbout(host, stream));

const status = new Feed((signal) => get("status", signal), noteStatus, { isHeartbeat: true });
const feeds = {
  alarms: new Feed((signal) => get("alarms", signal), (rows) => alarms.show(rows), { interval: 2000, isUrgent: true }),
  fabric: new Feed((signal) => fabric.read(signal), (lists) => fabric.replace(lists)),
  streams: new Feed((signal) => get("streams/brief", signal), (rows) => list.show(rows), { interval: 2000 }),
  chosen: null,
};
const eventStream = follow(noteConnection, noteEvent, () => status.hurry());
let wasServing = true;

/** What was read before the daemon began to serve, or while it was away, is read again. */
function noteStatus(row) {
  if (isServing(row) && !wasServing) {
    Object.values(feeds).forEach((feed) => feed.expire());
    list.expireChannels();
  }
  wasServing = isServing(row);
}

/** Events are read from the first again, and some may have been missed. */
function noteConnection() {
  events.clear();
  list.expireChannels();
}

function noteEvent(event) {
  const isAlarm = event.kind.startsWith("alarm-");
  const isOfFabric = /^(failover|link-|switch-|drained|undrained)/.test(event.kind);
  const isDrawnInFull = ["failover", "link-down"].includes(event.kind);
  events.add(event);
  fabric.apply(event);
  feeds.chosen.hurry();
  if (event.kind.startsWith("channels-")) list.expireChannels();
  if (isAlarm) feeds.alarms.hurry();
  if (event.alarm === "link-lossy" || (isOfFabric && !isDrawnInFull)) feeds.fabric.hurry();
  if (isAlarm || isOfFabric || list.size < SHORT_LIST) feeds.streams.hurry();
}

/** An alarm that several streams share leads to each of them in turn. */
function showAlarm(alarm) {
  const streams = [...new Map(alarm.streams?.map((stream) => [streamKey(stream), stream])).values()];
  const next = streams.findIndex((stream) => streamKey(stream) === chosenKey()) + 1;
  const traffic = streams[next] ?? streams[0] ?? (alarm.group && alarm);
  const isStream = Boolean(traffic?.source);
  if (isStream) choose(streamKey(traffic));
  else if (traffic) why.suggest(traffic.name ?? traffic.group);
  const isOnMap = map.showPlace(alarm.switch, alarm.port);
  if (isStream) byId("details").scrollIntoView();
  else byId(isOnMap ? "map" : "why").scrollIntoView({ block: "nearest" });
}

function followChoice() {
  const key = chosenKey();
  feeds.chosen?.stop();
  feeds.chosen = new Feed((signal) => readStream(key, signal), ({ stream, twin }) => details.show(stream, twin), { isUrgent: true });
  details.reset();
  list.choose(key);
  why.follow(key);
}

function tick() {
  if (status.trouble) wasServing = false;
  const isWhole = fabric.isAllConnected && !status.value?.awaited?.length;
  const chosen = { feed: feeds.chosen, empty: details.emptyText(feeds.chosen.value), isUnused: !location.hash };
  showTrust(status, eventStream, [
    { name: "alarms", boxes: ["alarms", "alarm-count"], hint: "no-alarms", feed: feeds.alarms, empty: alarms.emptyText },
    { name: "switches and links", boxes: ["map", "tip"], hint: "nothing", feed: feeds.fabric, empty: fabric.emptyText },
    { name: "streams", boxes: ["streams"], hint: "no-streams", feed: feeds.streams, empty: list.emptyText(isWhole) },
    { name: "chosen stream", boxes: ["facts", "trees"], hint: "no-stream", ...chosen },
  ]);
  showCounts(status, feeds, fabric);
  list.showAge(feeds.streams.age);
}

addEventListener("hashchange", followChoice);
addEventListener("keydown", (event) => {
  if (event.key === "Escape" && !event.target.value) choose("");
});
followChoice();
tick();
setInterval(tick, TICK);
