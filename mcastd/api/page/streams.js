// The searchable list of streams. Only the rows in view exist as elements.

import { ChannelList } from "./channels.js";
import { byId, clipped, html, say, set, show } from "./dom.js";
import { verdict } from "./health.js";
import { clamp } from "./numbers.js";
import { search, searchWords } from "./search.js";
import { groupOf, number, onVlan, rate, seconds, sourceOf, streamKey } from "./words.js";

const ROW = 48; // pixels, as in panels.css
const NOTED_AGE = 5000; // ms
const STEPS = { ArrowDown: 1, ArrowUp: -1, PageDown: 10, PageUp: -10, Enter: 0 };

export class StreamList {
  #box = byId("streams");
  #search = byId("search");
  #channels;
  #all = [];
  #found = [];
  #chosen = "";
  #isRevealed = true; // whether the chosen row has been scrolled to

  /** `onChannel` is given the name of a channel that has no stream, when that is chosen. */
  constructor(onChoose, onChannel) {
    this.#channels = new ChannelList(() => this.#filter(), onChannel);
    this.#search.addEventListener("input", () => {
      this.#box.scrollTop = 0;
      this.#filter();
    });
    this.#box.addEventListener("scroll", () => this.#draw());
    new ResizeObserver(() => this.#draw()).observe(this.#box);
    this.#box.addEventListener("click", (event) => {
      const key = event.target.closest(".stream")?.dataset.key;
      if (key) onChoose(key);
    });
    this.#box.parentElement.addEventListener("keydown", (event) => {
      if (event.target.closest("#channels")) return;
      if (!(event.key in STEPS) || !this.#found.length) return;
      event.preventDefault();
      const { key } = this.#found[clamp(0, this.#index() + STEPS[event.key], this.#found.length - 1)];
      this.choose(key); // the next key may be pressed before the URL's change has come back
      onChoose(key);
    });
  }

  get size() {
    return this.#all.length;
  }

  /** `isWhole` says that every switch is connected. */
  emptyText(isWhole) {
    if (this.#found.length) return "";
    if (this.#all.length) return "No stream matches.";
    return isWhole ? "No host is sending." : "No stream enters at a switch that is connected.";
  }

  show(streams) {
    // A stream has a row for each part that it enters. Its first row keeps the short key.
    const seen = new Set();
    this.#all = streams.map((stream) => {
      const { note, tone } = verdict(stream);
      const short = streamKey(stream);
      const key = seen.has(short) ? `${short},${encodeURIComponent(stream.part)}` : short;
      seen.add(short);
      return { ...stream, ...searchWords(stream, note), key, note, tone };
    });
    this.#filter();
    this.#reveal();
  }

  /** Says that the daemon's channels may have changed. */
  expireChannels() {
    this.#channels.expire();
  }

  /** A long list is read seldom, and then says how old it is. */
  showAge(age) {
    say(byId("list-age"), age > NOTED_AGE ? `read ${seconds(age)} ago` : "");
  }

  choose(key) {
    this.#chosen = key;
    this.#isRevealed = false;
    this.#reveal();
    this.#draw();
  }

  /** Scrolls to the chosen row, once it is there. A search that hides it is cleared. */
  #reveal() {
    if (this.#isRevealed || !this.#all.some((stream) => stream.key === this.#chosen)) return;
    if (this.#index() < 0) {
      this.#search.value = "";
      this.#filter();
    }
    const top = this.#index() * ROW;
    this.#box.scrollTop = clamp(top + ROW - this.#box.clientHeight, this.#box.scrollTop, top);
    this.#isRevealed = true;
  }

  #index() {
    return this.#found.findIndex((stream) => stream.key === this.#chosen);
  }

  #filter() {
    const query = this.#search.value.trim();
    const found = query ? search([...this.#all, ...this.#channels.without(this.#all)], query) : this.#all;
    this.#found = found.filter((row) => !row.isChannel);
    this.#channels.show(query ? found.filter((row) => row.isChannel) : null);
    const total = (query ? `${number(this.#found.length)} of ` : "") + number(this.#all.length);
    say(byId("matches"), this.#all.length ? total : "");
    this.#draw();
  }

  #draw() {
    const sheet = this.#box.firstElementChild;
    const first = clamp(0, Math.floor(this.#box.scrollTop / ROW) - 4, this.#found.length);
    sheet.style.height = `${this.#found.length * ROW}px`;
    sheet.style.paddingTop = `${first * ROW}px`;
    const visible = this.#found.slice(first, first + Math.ceil(this.#box.clientHeight / ROW) + 8);
    show(sheet, visible.map((stream, index) => this.#row(stream, first + index)));
    set(this.#box, { "aria-activedescendant": sheet.querySelector('[aria-selected="true"]')?.id ?? "" });
  }

  #row(stream, index) {
    const attributes = {
      id: `stream-${index}`,
      class: `stream ${stream.tone}`,
      role: "option",
      title: `${sourceOf(stream)} > ${groupOf(stream)}${onVlan(stream)}, from ${stream.root}`,
      "aria-selected": stream.key === this.#chosen,
      "data-key": stream.key,
    };
    const title = stream.name ? html("b", { class: "name" }, html("bdi", {}, stream.name)) : html("b", {}, clipped(stream.group));
    const group = stream.name ? [clipped(stream.group), " · "] : [];
    const origin = [...group, clipped(sourceOf(stream)), " · ", clipped(stream.root)];
    return html(
      "div",
      attributes,
      html("p", {}, title, html("small", {}, onVlan(stream)), html("small", {}, rate(stream.rate_bps))),
      html("p", {}, html("span", { class: "origin" }, ...origin), html("small", { class: "note" }, stream.tone !== "good" && stream.note)),
    );
  }
}
