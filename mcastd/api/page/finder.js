// "Find a switch": marks the switches whose names match, says how many do, and goes from one to the next.

import { byId, say } from "./dom.js";
import { neighbour } from "./numbers.js";
import { number } from "./words.js";

export class Finder {
  #input = byId("find");
  #nodes = [];
  #visited = null;

  /** `onFind` is given the switch to go to, or null if there is none or several. */
  constructor(onFind) {
    const visit = (node) => {
      this.#visited = node;
      onFind(node);
    };
    this.#input.addEventListener("input", () => {
      const found = this.#matches();
      visit(found.length === 1 ? found[0] : null);
    });
    this.#input.addEventListener("keydown", (event) => {
      if (event.key === "Enter") visit(neighbour(this.#matches(), this.#visited, event.shiftKey ? -1 : 1) ?? null);
    });
  }

  /** Returns those of the switches that match, and says what was found. */
  find(nodes) {
    this.#nodes = nodes;
    const found = this.#matches();
    say(byId("found"), this.#input.value.trim() && this.#describe(found));
    return found;
  }

  #describe(found) {
    const index = found.indexOf(this.#visited);
    if (!found.length) return "No switch matches.";
    if (found.length === 1) return `Found ${found[0].row.name}.`;
    if (index < 0) return `${number(found.length)} switches match. Enter goes to each.`;
    return `${number(index + 1)} of ${number(found.length)}: ${this.#visited.row.name}`;
  }

  #matches() {
    const text = this.#input.value.trim().toLowerCase();
    const found = text ? this.#nodes.filter(({ row }) => row.name.toLowerCase().includes(text)) : [];
    const exact = found.filter(({ row }) => row.name.toLowerCase() === text);
    return exact.length ? exact : found;
  }
}
