// Asks the daemon whether a host receives a group, as `mcastctl why` does, and shows the answer with each hop's rate.

import { address, parseKey } from "./choice.js";
import { get } from "./daemon.js";
import { byId, html, show } from "./dom.js";
import { clock, groupOf, isUnknown, number, percent, plain } from "./words.js";

const FRESH = 15_000; // ms for which an answer keeps its colour; it is not asked again

export class WhyPanel {
  #host = byId("why-host");
  #group = byId("why-group");
  #box = byId("answer");
  #chosen = null; // the source, group and VLAN of the chosen stream
  #asking = new AbortController();
  #timer = 0;

  constructor() {
    byId("question").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#ask();
    });
  }

  /** Another stream has been chosen, so the last answer is about something else. */
  follow(key) {
    this.#chosen = parseKey(key);
    this.suggest(this.#chosen?.group ?? "");
  }

  suggest(group) {
    this.#group.value = group;
    this.#clear();
  }

  askAbout(host, stream) {
    this.#host.value = host;
    this.#group.value = stream.group;
    this.#ask();
  }

  /** Asks about every viewer of a channel. */
  askAboutChannel(name) {
    this.#host.value = "";
    this.#group.value = name;
    this.#ask();
  }

  async #ask() {
    this.#clear();
    const { signal } = this.#asking;
    const question = this.#question();
    if (!question.host && !question.group) return this.#show([html("p", {}, "Give a host, a group, or both.")]);
    this.#show([html("p", {}, "Watching the counters…")]);
    const shown = await get(`why?${new URLSearchParams(question)}`, signal).then(answer, failure);
    if (signal.aborted) return;
    this.#show(shown);
    this.#timer = setTimeout(() => this.#box.classList.add("old"), FRESH);
  }

  /** A question about the chosen stream's group is about that stream alone. */
  #question() {
    const typed = { host: this.#host.value.trim(), group: this.#group.value.trim() };
    const { source, group, vlan } = this.#chosen ?? {};
    const stream = address(typed.group) === group ? { source: !isUnknown(source) && source, vlan: vlan !== "untagged" && vlan } : {};
    return Object.fromEntries(Object.entries({ ...typed, ...stream }).filter(([, value]) => value));
  }

  #show(children) {
    show(this.#box, children);
    byId("why").scrollIntoView({ block: "nearest" });
  }

  #clear() {
    this.#asking.abort();
    this.#asking = new AbortController();
    clearTimeout(this.#timer);
    this.#box.classList.remove("old");
    show(this.#box, []);
  }
}

/** A question with only a host or a group has `answers`, one for each of its groups or ports. The worst comes with hops. */
function answer({ receiving, cause, reason, advice, name, group, hops, answers = [], omitted = 0 }) {
  const pill = html("span", { class: `pill ${receiving ? "good" : "bad"}` }, causeInWords(cause));
  return [
    html("p", { class: "verdict" }, pill, html("small", {}, `asked at ${clock(new Date())}`)),
    name && html("p", { class: "subject" }, groupOf({ name, group })),
    html("p", {}, reason),
    advice && html("p", { class: "advice" }, advice),
    hops.length && html("ol", {}, ...hops.map(hop)),
    answers.length > 1 && html("ul", {}, ...answers.map(oneOfSeveral)),
    omitted && html("p", { class: "advice" }, `${number(omitted)} more were not followed.`),
  ];
}

function hop({ role, switch: name, out_port: port, entry, rate_pps: packets, loss }) {
  const figure = entry === "ok" ? `${number(packets)} packets/s` : `entry ${entry}`;
  return html(
    "li",
    { class: entry !== "ok" ? "bad" : loss ? "warn" : "" },
    role !== "active" && html("i", { class: `key ${role}`, title: role }),
    html("span", {}, port ? `${name}:${port}` : `arriving at ${name}`),
    html("small", {}, figure + (loss ? `, ${percent(loss)} lost` : "")),
  );
}

function oneOfSeveral({ receiving, cause, reason, name, group, port }) {
  return html("li", { class: receiving ? "" : "bad", title: reason }, html("span", {}, `${groupOf({ name, group })} on ${port}`), html("small", {}, causeInWords(cause)));
}

const causeInWords = (cause) => cause.replaceAll("-", " ");
const failure = (error) => [html("p", { class: "bad" }, `No answer: ${plain(error.message)}`)];
