// The searchable list of streams. Only the rows in view exist as elements.

import { byId, html, show } from "./dom.js";
import { number, onVlan, rate, streamKey } from "./words.js";

const ROW = 48; // pixels, as in page.css

export class StreamList {
  #box = byId("streams");
  #search = byId("search");
  #all = [];
  #found = [];
  #chosen = "";

  constructor(onChoose) {
    this.#search.addEventListener("input", () => {
      this.#box.scrollTop = 0;
      this.#filter();
    });
    this.#box.addEventListener("scroll", () => this.#draw());
    new ResizeObserver(() => this.#draw()).observe(this.#box);
    this.#box.addEventListener("pointerdown", (event) => {
      const key = event.target.closest(".stream")?.dataset.key;
      if (key && event.pointerType === "mouse" && event.button === 0) onChoose(key); // a refresh may replace the row
    });
    this.#box.addEventListener("click", (event) => {
      const key = event.target.closest(".stream")?.dataset.key;
      if (key) onChoose(key);
    });
    this.#box.parentElement.addEventListener("keydown", (event) => {
      const step = { ArrowDown: 1, ArrowUp: -1, Enter: 0 }[event.key];
      if (step === undefined || !this.#found.length) return;
      event.preventDefault();
      const index = Math.max(0, Math.min(this.#found.length - 1, this.#index() + step));
      onChoose(this.#found[index].key);
    });
  }

  show(streams) {
    // A stream has a row for each part that it enters. Its first row keeps the short key.
    const seen = new Set();
    this.#all = streams.map((stream) => {
      const note = stream.state !== "forwarding" ? stream.state : stream.unprotected ? "unprotected" : "";
      const words = `${stream.group} ${stream.source} ${stream.root} ${stream.state} ${note}${onVlan(stream)} `;
      const short = streamKey(stream);
      const key = seen.has(short) ? `${short},${encodeURIComponent(stream.part)}` : short;
      seen.add(short);
      return { ...stream, key, note, words: words.toLowerCase() };
    });
    this.#filter();
  }

  choose(key) {
    this.#chosen = key;
    const top = this.#index() * ROW;
    const box = this.#box;
    if (top >= 0) box.scrollTop = Math.min(top, Math.max(box.scrollTop, top + ROW - box.clientHeight));
    this.#draw();
  }

  #index() {
    return this.#found.findIndex((stream) => stream.key === this.#chosen);
  }

  #filter() {
    const terms = this.#search.value.toLowerCase().match(/vlan \d+|\S+/g) ?? [];
    const wanted = terms.map((term) => (term.startsWith("vlan ") ? `${term} ` : term));
    this.#found = this.#all.filter((stream) => wanted.every((term) => stream.words.includes(term)));
    byId("matches").textContent = (terms.length ? `${number(this.#found.length)} of ` : "") + number(this.#all.length);
    this.#draw();
  }

  #draw() {
    const sheet = this.#box.firstElementChild;
    sheet.style.height = `${this.#found.length * ROW}px`;
    const first = Math.max(0, Math.floor(this.#box.scrollTop / ROW) - 4);
    const visible = this.#found.slice(first, first + Math.ceil(this.#box.clientHeight / ROW) + 8);
    const rows = visible.map((stream, index) => this.#row(stream, first + index));
    const hint = this.#all.length ? "No stream matches." : "No host is sending.";
    show(sheet, rows.length ? rows : [html("p", { class: "hint" }, hint)]);
  }

  #row(stream, index) {
    const tone = stream.note === "unprotected" ? "warn" : stream.state;
    const row = html(
      "div",
      { class: `stream ${tone}`, role: "option", "aria-selected": stream.key === this.#chosen, "data-key": stream.key },
      html("b", {}, stream.group),
      html("span", {}, rate(stream.rate_bps)),
      html("span", {}, `${stream.source} · ${stream.root}${onVlan(stream)}`),
      html("span", { class: "note" }, stream.note),
    );
    row.style.top = `${index * ROW}px`;
    return row;
  }
}
