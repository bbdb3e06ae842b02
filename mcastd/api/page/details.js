// The chosen stream: its facts, its viewers, and a button for each tree, which shows or hides it on the map.

import { breakable, byId, html, show } from "./dom.js";
import { isSilent, verdict } from "./health.js";
import { viewerList } from "./viewers.js";
import { count, groupOf, linkName, onVlan, rate, sourceOf } from "./words.js";

export class Details {
  #box = byId("facts");
  #toggled = new Set(); // the keys of the trees and egresses that the user has shown or hidden
  #stream = null;
  #twin = null;
  #onTrees;

  constructor(onTrees, onWhy) {
    this.#onTrees = onTrees;
    this.#box.addEventListener("click", (event) => {
      const { key, host } = event.target.closest("button")?.dataset ?? {};
      if (host) onWhy(host, this.#stream);
      else if (key) this.#toggle(key);
    });
  }

  /** `chosen` is what `readStream` last gave. */
  emptyText(chosen) {
    if (this.#stream) return "";
    if (!location.hash) return "Choose a stream to see its trees.";
    return chosen?.isValid ? "The chosen stream is not there now." : "This URL names no stream. Choose one from the list.";
  }

  /** Forgets the stream, and what was shown or hidden of it. */
  reset() {
    this.#toggled.clear();
    byId("inquiry").scrollTop = 0;
    this.show(null, null);
  }

  /** `twin` is the other leg of a pair, whose tree is shown too. */
  show(stream, twin) {
    this.#stream = stream;
    this.#twin = twin;
    const trees = stream ? this.#trees() : [];
    show(this.#box, stream ? this.#sections(trees) : []);
    this.#onTrees(stream, trees.filter((tree) => tree.shown));
  }

  #toggle(key) {
    if (!this.#toggled.delete(key)) this.#toggled.add(key);
    this.show(this.#stream, this.#twin);
  }

  /** At first, every live tree is shown, and one backup. A tree's `look` is its classes on the map and in its button. */
  #trees() {
    let backups = 0;
    const legs = [this.#stream, this.#twin].filter(Boolean);
    const trees = legs.flatMap((leg) => leg.trees.map((tree) => ({ ...tree, look: isSilent(leg) ? `${tree.role} empty` : tree.role })));
    return trees.map((tree) => {
      const name = tree.role === "backup" ? `backup ${++backups}` : tree.role;
      const isShownAtFirst = tree.role !== "backup" || backups === 1;
      return { ...tree, name, shown: isShownAtFirst !== this.#toggled.has(name) };
    });
  }

  #sections(trees) {
    const stream = this.#stream;
    const { note, tone } = verdict(stream);
    const ports = stream.egresses.reduce((sum, egress) => sum + egress.ports.length, 0);
    const rows = facts(stream).flatMap(([name, text, tone]) => [html("dt", {}, name), html("dd", { class: tone ?? "" }, text)]);
    const title = stream.name ? html("b", { class: "name" }, html("bdi", {}, stream.name)) : html("b", {}, ...breakable(stream.group));
    return [
      html("h3", {}, title, html("span", { class: `pill ${tone}` }, note)),
      html("dl", {}, ...rows),
      html("div", {}, trees.length && html("h2", {}, "Trees"), ...trees.map(treeSwitch)),
      html("h2", {}, "Viewers", html("span", {}, count(ports, "port"))),
      viewerList(stream, this.#toggled),
    ];
  }
}

function facts(stream) {
  const { covered, total } = stream.coverage.links;
  const other = stream.paired_with;
  const bare = stream.protection === "none" || !total;
  const rateTone = ["stream-silent", "stream-policed"].includes(stream.health) ? "bad" : "";
  return [
    stream.name && ["Group", stream.group],
    ["Source", sourceOf(stream) + onVlan(stream)],
    ["Enters at", `${stream.root}:${stream.port}`],
    ["Rate", rate(stream.rate_bps) + (stream.bandwidth_bps ? ` of ${rate(stream.bandwidth_bps)}` : ""), rateTone],
    ["Routing", stream.routing + (stream.pinned ? ", pinned" : "")],
    other
      ? ["Paired with", groupOf(other) + onVlan(other)]
      : ["Protection", stream.protection + (bare ? "" : `, ${covered} of ${count(total, "link")}`), !bare && covered < total ? "warn" : ""],
    ...(stream.detours ?? []).map((detour) => ["On a detour", detour.switches.join(" → "), "warn"]),
    stream.refused_by.length && ["Refused by", stream.refused_by.join(", "), "bad"],
    ...(stream.small_links ?? []).map((link) => ["Too small", `${linkName(link)}, MTU ${link.mtu}`, "bad"]),
    stream.disconnected.length && ["Disconnected", stream.disconnected.join(", "), "warn"],
  ].filter(Boolean);
}

function treeSwitch(tree) {
  return html(
    "button",
    { class: "tree-switch", "data-key": tree.name, "data-name": tree.name, "aria-pressed": tree.shown },
    html("i", { class: `key ${tree.look}` }),
    tree.name,
    html("small", {}, `${count(tree.links.length, "link")} · cost ${Number(tree.cost.toFixed(2))}`),
  );
}
