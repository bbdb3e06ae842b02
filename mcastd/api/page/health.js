// How a stream is doing, and what each kind of alarm is called.

import { sentence } from "./words.js";

// For each kind of alarm: its title, and for a stream that has it, a short note and a tone.
const KINDS = {
  "link-down": ["Link down", "link down", "warn"],
  "link-lossy": ["Link loses packets", "lossy link", "bad"],
  "link-mtu": ["Link's MTU too small", "MTU too small", "bad"],
  "switch-down": ["Switch down", "switch down", "warn"],
  "neighbour-down": ["Neighbouring daemon down", "neighbour down", "warn"],
  "port-blocked": ["Port blocked", "port blocked", "warn"],
  "rival-controller": ["Another controller", "rival controller", "warn"],
  "stream-silent": ["Stream silent", "silent", "bad"],
  "stream-policed": ["Sender over its bandwidth", "policed", "bad"],
  "no-source": ["No sender", "no sender", "bad"],
  "rival-source": ["Second sender", "second sender", "warn"],
  "leg-down": ["One leg down", "leg down", "warn"],
  "viewer-refused": ["Viewer refused", "viewer refused", "bad"],
  "viewer-cut-off": ["Viewer cut off", "viewer cut off", "bad"],
  unprotected: ["Stream unprotected", "unprotected", "warn"],
  "not-held": ["Channel not held", "not held", "warn"],
  unbooked: ["Stream not booked", "unbooked", "warn"],
};

export const alarmTitle = (kind) => KINDS[kind]?.[0] ?? sentence(kind);
export const isSilent = (stream) => stream?.health === "stream-silent";
export const severityTone = (severity) => (severity === "critical" ? "bad" : "warn");

/** The worst that can be said of a stream, as a `note` and a `tone`. It takes a row of either list of streams. */
export function verdict({ state, health = "ok", reaches_nobody: reachesNobody, unprotected }) {
  const [, note = health, tone = "warn"] = KINDS[health] ?? [];
  if (state === "refused") return { note: state, tone: "bad" };
  if (reachesNobody) return { note: "reaches nobody", tone: "bad" };
  if (health !== "ok" && (tone === "bad" || state !== "partial")) return { note, tone };
  if (state === "partial") return { note: state, tone: "warn" };
  if (state === "idle") return { note: state, tone: "plain" };
  return unprotected ? { note: "unprotected", tone: "warn" } : { note: state, tone: "good" };
}
