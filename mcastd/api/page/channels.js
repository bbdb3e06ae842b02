// The channels that have no stream, as far as a search finds them. Each is a button that asks why.

import { get } from "./daemon.js";
import { byId, html, say, show } from "./dom.js";
import { clamp } from "./numbers.js";
import { searchWords } from "./search.js";
import { number, onVlan, plain } from "./words.js";

const MOST_SHOWN = 50;
const LEAST_REST = 2000; // ms between two readings
const MOST_REST = 30_000;
const NOTE = "no stream";

/**
 * The list of channels can be very long, so it is never polled. It is read for the first search, and again for a
 * search after it has changed. So only names and addresses are used, and not the health, which changes unannounced.
 */
export class ChannelList {
  #list = byId("channels");
  #feeds = []; // a row for each leg and standby
  #isStale = true;
  #isBusy = false; // reading, or resting after that
  #doubt = "Reading the channels…";
  #onChange;

  /** `onChange` is called when the search should be run again. */
  constructor(onChange, onChoose) {
    this.#onChange = onChange;
    this.#list.addEventListener("click", (event) => {
      const button = event.target.closest("button");
      if (button) onChoose(button.dataset.key);
    });
  }

  expire() {
    this.#isStale = true;
  }

  /** The feeds of the channels that none of these streams belongs to. They are read again if need be. */
  without(streams) {
    if (this.#isStale && !this.#isBusy) this.#read();
    const running = new Set(streams.map((stream) => stream.name));
    return this.#feeds.filter((feed) => !running.has(feed.name));
  }

  /** Shows the channels of the feeds that a search has found. Null stands for no search. */
  show(feeds) {
    const channels = [...Map.groupBy(feeds ?? [], (feed) => feed.name)];
    const more = channels.length - MOST_SHOWN;
    byId("channel-panel").hidden = !channels.length;
    say(byId("channel-count"), number(channels.length));
    say(byId("no-channels"), feeds ? this.#doubt : "");
    show(this.#list, [
      ...channels.slice(0, MOST_SHOWN).map(item),
      more > 0 && html("li", { class: "hint" }, `And ${number(more)} more, which mcastctl channels lists.`),
    ]);
  }

  async #read() {
    const began = performance.now();
    this.#isBusy = true;
    this.#isStale = false;
    try {
      this.#feeds = (await get("channels", new AbortController().signal)).flatMap(feedsOf);
      this.#doubt = "";
    } catch (error) {
      this.#isStale = true;
      this.#doubt = `The channels could not be read: ${plain(error.message)}.`;
    }
    this.#onChange();
    const rest = clamp(LEAST_REST, 9 * (performance.now() - began), MOST_REST);
    setTimeout(() => (this.#isBusy = false), rest);
  }
}

function feedsOf({ name, legs, standby }) {
  return [...legs, standby].filter(Boolean).map(({ group, source, vlan }) => {
    const feed = { name, group, source: source ?? "", vlan, root: "", isChannel: true };
    return { ...feed, ...searchWords(feed, NOTE) };
  });
}

function item([name, feeds]) {
  const addresses = feeds.map((feed) => html("span", {}, (feed.source && `${feed.source} > `) + feed.group + onVlan(feed)));
  return html("li", {}, html("button", { class: "channel entry plain", "data-key": name }, html("b", {}, html("bdi", {}, name)), ...addresses));
}
