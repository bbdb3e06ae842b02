// The chosen stream: its facts, its viewers, and a button for each tree, which shows or hides it on the map.

import { byId, html, show } from "./dom.js";
import { count, linkName, millis, onVlan, rate } from "./words.js";

export class Details {
  #box = byId("details");
  #toggled = new Set();
  #last = [];
  #onTrees;

  constructor(onTrees) {
    this.#onTrees = onTrees;
    this.#box.addEventListener("click", (event) => {
      const name = event.target.closest(".tree-switch")?.dataset.name;
      if (!name) return;
      if (!this.#toggled.delete(name)) this.#toggled.add(name);
      this.show(...this.#last);
      this.#box.querySelector(`[data-name="${name}"]`).focus();
    });
  }

  /** `twin` is the other leg of a pair, whose tree is shown too. */
  show(key, stream, twin) {
    this.#last = [key, stream, twin];
    const title = html("h2", {}, "Stream");
    if (!stream) {
      const hint = key ? "The chosen stream is not there now." : "Choose a stream to see its trees.";
      show(this.#box, [title, html("p", { class: "hint" }, hint)]);
      this.#onTrees(null, []);
      return;
    }
    let backups = 0;
    const trees = [...stream.trees, ...(twin?.trees ?? [])].map((tree) => {
      const name = tree.role === "backup" ? `backup ${++backups}` : tree.role;
      return { ...tree, name, shown: (tree.role !== "backup" || backups === 1) !== this.#toggled.has(name) };
    });
    const ports = stream.egresses.reduce((sum, egress) => sum + egress.ports.length, 0);
    show(this.#box, [
      title,
      html("h3", {}, html("b", {}, stream.group), html("span", { class: `pill ${stream.state}` }, stream.state)),
      html("dl", {}, ...facts(stream).flatMap(([name, text, tone]) => [html("dt", {}, name), html("dd", { class: tone ?? "" }, text)])),
      ...(trees.length ? [html("h2", {}, "Trees"), ...trees.map(treeSwitch)] : []),
      html("h2", {}, "Viewers", html("span", {}, count(ports, "port"))),
      html("ul", {}, ...stream.egresses.map(viewer)),
    ]);
    this.#onTrees(stream, trees.filter((tree) => tree.shown));
  }
}

function facts(stream) {
  const { covered, total } = stream.coverage.links;
  const other = stream.paired_with;
  const bare = stream.protection === "none" || !total;
  return [
    ["Source", stream.source + onVlan(stream)],
    ["Enters at", `${stream.root}:${stream.port}`],
    ["Rate", rate(stream.rate_bps) + (stream.bandwidth_bps ? ` of ${rate(stream.bandwidth_bps)}` : "")],
    ["Routing", stream.routing + (stream.pinned ? ", pinned" : "")],
    other
      ? ["Paired with", other.group + onVlan(other)]
      : ["Protection", stream.protection + (bare ? "" : `, ${covered} of ${count(total, "link")}`), !bare && covered < total ? "warn" : ""],
    stream.refused_by.length && ["Refused by", stream.refused_by.join(", "), "bad"],
    ...(stream.small_links ?? []).map((link) => ["Too small", `${linkName(link)}, MTU ${link.mtu}`, "bad"]),
    stream.disconnected.length && ["Out of touch", stream.disconnected.join(", "), "warn"],
  ].filter(Boolean);
}

function treeSwitch(tree) {
  return html(
    "button",
    { class: "tree-switch", "data-name": tree.name, "aria-pressed": tree.shown },
    html("i", { class: `key ${tree.role}` }),
    tree.name,
    html("small", {}, `${count(tree.links.length, "link")} · cost ${Number(tree.cost.toFixed(2))}`),
  );
}

function viewer(egress) {
  const fault = egress.refused[0]?.reason ?? (egress.reached ? "" : "no path");
  const worry = egress.late ? "late" : egress.protected === false ? "unprotected" : "";
  const ports = egress.ports.length > 2 ? count(egress.ports.length, "port") : egress.ports.join(", ");
  const note = [ports, egress.delay_ms && millis(egress.delay_ms), fault || worry].filter(Boolean).join(" · ");
  return html("li", { class: fault ? "bad" : worry ? "warn" : "" }, html("span", {}, egress.switch), html("small", {}, note));
}
