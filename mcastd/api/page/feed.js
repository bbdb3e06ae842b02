// One thing that is read from the daemon again and again, with how old it is and whether it can be trusted.

import { clamp } from "./numbers.js";

// All are in milliseconds.
const LEAST_GAP = 200; // between two requests, however many events come
const MOST_GAP = 2000;
const MOST_REST = 8000;
const HEARTBEAT_PATIENCE = 2500;
const LEAST_PATIENCE = 4000;
const MOST_PATIENCE = 10_000;
const MOST_AGE = 20_000;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * Calls `read` until it is stopped, and gives each answer to `use`. It rests about ten times as long as an answer took, so
 * that an open page stays a small part of the daemon's work, and rests altogether while the page is hidden. A heartbeat
 * never slows down, and is late sooner. An urgent feed hardly waits when it is hurried, however slow its last answer was.
 */
export class Feed {
  value; // the last answer, or undefined
  #readAt = 0; // when the request for `value` began
  #askedAt = null; // when the request in progress began
  #took = 0;
  #expiredAt = 0;
  #error = "";
  #isHeartbeat;
  #stopper = new AbortController();
  #wake = () => {};

  constructor(read, use, { interval = 1000, isHeartbeat = false, isUrgent = false } = {}) {
    this.#isHeartbeat = isHeartbeat;
    document.addEventListener("visibilitychange", () => this.hurry(), { signal: this.#stopper.signal });
    this.#run(read, use, interval, isUrgent ? LEAST_GAP : MOST_GAP);
  }

  /** In milliseconds, or null before the first answer. */
  get age() {
    return this.value === undefined ? null : performance.now() - this.#readAt;
  }

  /** Why no new answer has come, or "" if all is well. */
  get trouble() {
    const patience = this.#isHeartbeat ? HEARTBEAT_PATIENCE : clamp(LEAST_PATIENCE, 2 * this.#took, MOST_PATIENCE);
    const isLate = this.#askedAt !== null && performance.now() - this.#askedAt > patience;
    return this.#error || (isLate ? "the daemon is slow to answer" : "");
  }

  get isTooOld() {
    return this.age > MOST_AGE;
  }

  get isCurrent() {
    return this.value !== undefined && this.#readAt >= this.#expiredAt && !this.isTooOld && !this.trouble;
  }

  hurry() {
    this.#wake();
  }

  /** Stops trusting what has been read so far. */
  expire() {
    this.#expiredAt = performance.now();
    this.hurry();
  }

  stop() {
    this.#stopper.abort();
  }

  async #run(read, use, interval, mostGap) {
    while (!this.#stopper.signal.aborted) {
      const hurried = new Promise((resolve) => (this.#wake = resolve));
      if (!document.hidden) await this.#ask(read, use);
      await sleep(clamp(LEAST_GAP, this.#took, mostGap));
      await Promise.race([hurried, sleep(clamp(interval - LEAST_GAP, 9 * this.#took, MOST_REST))]);
    }
  }

  async #ask(read, use) {
    const began = performance.now();
    this.#askedAt = began;
    try {
      const answer = await read(this.#stopper.signal);
      if (this.#stopper.signal.aborted) return;
      this.#took = this.#isHeartbeat ? 0 : performance.now() - began;
      use(answer);
      this.value = answer;
      this.#readAt = began;
      this.#error = "";
    } catch (error) {
      const isOurFault = error.constructor !== Error;
      if (isOurFault) reportError(error);
      this.#error = isOurFault ? "the answer was not understood" : error.message;
      this.#took = 0;
    } finally {
      this.#askedAt = null;
    }
  }
}
