// The switches and links as they are now: the daemon's last lists, with the events that have come since.

import { get } from "./daemon.js";

// What each kind of event changes in the row of its link or switch.
const CHANGES = {
  failover: () => ({ up: false }),
  "link-down": () => ({ up: false }),
  "link-up": (event) => ({ up: true, held_s: event.held_s }),
  "switch-connected": () => ({ connected: true }),
  "switch-disconnected": () => ({ connected: false }),
};

/** The same for a link whichever end comes first. */
const linkKey = (link) => JSON.stringify([[link.a, link.a_port], [link.b, link.b_port]].sort());

/** A large fabric's lists are slow to read, so an event is shown at once, without waiting for them. */
export class Fabric {
  switches = null;
  links = null;
  #rows = new Map(); // by a switch's name, or a link's key
  #sinceAsking = []; // events that the lists being read may be too old for
  #frame = 0;
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
  }

  get emptyText() {
    return this.switches?.length ? "" : "No switch has connected yet.";
  }

  get isAllConnected() {
    return this.switches?.every((row) => row.connected);
  }

  /** The lists are read one after the other, since a browser has few connections. */
  async read(signal) {
    this.#sinceAsking = [];
    const switches = await get("switches", signal);
    const links = await get("links", signal);
    return { switches, links };
  }

  replace({ switches, links }) {
    this.#rows = new Map([...switches.map((row) => [row.name, row]), ...links.map((row) => [linkKey(row), row])]);
    this.switches = switches;
    this.links = links;
    for (const event of this.#sinceAsking) this.#change(event);
    this.#onChange(switches, links);
  }

  apply(event) {
    if (!(event.kind in CHANGES)) return;
    this.#sinceAsking.push(event);
    if (!this.#change(event)) return;
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(() => this.#onChange(this.switches, this.links));
  }

  /** Returns whether the event's link or switch is known. */
  #change(event) {
    const row = this.#rows.get(event.a ? linkKey(event) : event.switch);
    if (row) Object.assign(row, CHANGES[event.kind](event));
    return Boolean(row);
  }
}
