// Talking to the daemon: polls that slow down as their answers grow, and the event stream.

const PATIENCE = 30_000;
const RETRY = 1000;
const LEAST_GAP = 200;

export async function get(route) {
  const response = await fetch(`v1/${route}`, { signal: AbortSignal.timeout(PATIENCE) });
  if (!response.ok) throw new Error((await response.json()).error);
  return response.json();
}

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * Calls `read` for ever, and gives each answer to `use`. It rests ten times as long as an answer took, so that an open
 * page stays a small part of the daemon's work, and rests altogether while hidden. Returns a function that hurries it.
 */
export function poll(interval, read, use, fail = () => {}) {
  let hurry = () => {};
  (async () => {
    for (;;) {
      const hurried = new Promise((resolve) => (hurry = resolve));
      const began = performance.now();
      const answered = !document.hidden && (await read().then((answer) => (use(answer), true), fail).catch(reportError));
      const took = answered ? Math.min(performance.now() - began, 3000) : 0;
      await sleep(Math.max(LEAST_GAP, took));
      await Promise.race([hurried, sleep(answered ? Math.max(interval - LEAST_GAP, 9 * took) : RETRY)]);
    }
  })();
  document.addEventListener("visibilitychange", () => hurry());
  return () => hurry();
}

/**
 * Each connection reads from the first event, since a daemon that has restarted counts from 1 again. A hidden page holds
 * none, because a browser has only six connections for all of its tabs.
 */
export function follow(onOpen, onEvent, onLost) {
  let source = null;
  const connect = () => {
    source?.close();
    if (document.hidden) return;
    source = new EventSource("v1/events/stream?after=0&brief=true");
    source.onopen = onOpen;
    source.onmessage = (message) => onEvent(JSON.parse(message.data));
    source.onerror = () => {
      source.close();
      onLost();
      setTimeout(connect, RETRY);
    };
  };
  document.addEventListener("visibilitychange", connect);
  connect();
}
