// Talking to the daemon: one request, and the event stream.

const MOST_SILENCE = 30_000; // ms without a byte of an answer
const RETRY = 1000;

/** Gives a route's JSON, or throws an error in words for a person. An answer may take long, as long as it keeps coming. */
export async function get(route, signal) {
  const silence = new AbortController();
  let timer = setTimeout(() => silence.abort(), MOST_SILENCE);
  let response;
  let text = "";
  try {
    response = await fetch(`v1/${route}`, { signal: AbortSignal.any([signal, silence.signal]) });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
      text += piece.value;
      clearTimeout(timer);
      timer = setTimeout(() => silence.abort(), MOST_SILENCE);
    }
  } catch {
    throw new Error(silence.signal.aborted ? "the request timed out" : "the connection failed");
  } finally {
    clearTimeout(timer);
  }
  const answer = parse(text);
  if (!response.ok) throw new Error(answer?.error ?? `the answer was HTTP ${response.status}`);
  if (!answer) throw new Error("the answer was not complete");
  return answer;
}

function parse(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

/**
 * Follows the daemon's events, and returns an object whose `isLost` says that they don't arrive just now.
 *
 * Each connection reads from the first event, since a daemon that has restarted counts from 1 again. A hidden page holds
 * none, because a browser has only six connections for all of its tabs.
 */
export function follow(onOpen, onEvent, onLost) {
  const state = { isLost: false };
  let source = null;
  const connect = () => {
    source?.close();
    if (document.hidden) return;
    source = new EventSource("v1/events/stream?after=0&brief=true");
    source.onopen = () => {
      state.isLost = false;
      onOpen();
    };
    source.onmessage = (message) => onEvent(JSON.parse(message.data));
    source.onerror = () => {
      source.close();
      state.isLost = true;
      onLost();
      setTimeout(connect, RETRY);
    };
  };
  document.addEventListener("visibilitychange", connect);
  connect();
  return state;
}
