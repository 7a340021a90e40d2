// The line over the map that gives the answer to an order, or the planner's latest word.

import { byId, capitalised, setText } from "./dom.js";

/** Seconds for which good news stays. Bad news stays until it is clicked or replaced. */
const LIFE = 6;
let [timer, lastNote, warnedAt] = [0, 0, -Infinity];

byId("notice").addEventListener("click", () => {
  byId("notice").hidden = true;
});

/**
 * @param {string} text
 * @param {"good" | "busy" | "warning" | "bad"} kind
 */
export function notify(text, kind) {
  const notice = byId("notice");
  setText(notice, text);
  notice.className = kind;
  notice.hidden = false;
  clearTimeout(timer);
  if (kind === "good") timer = window.setTimeout(() => notice.click(), 1000 * LIFE);
}

/**
 * Shows one of the planner's notes. The news that a plan is done must not hide its warning.
 * @param {Note} note
 */
export function announce({ text }) {
  const kind = kindOf(text);
  const now = performance.now();
  if (kind === "warning") warnedAt = now;
  if (kind === "good" && now < warnedAt + 1000 * LIFE) return;
  // The header shows that the mission has started, and the answer to Start says more.
  if (text.startsWith("the mission") && byId("notice").className !== "busy") return;
  notify(capitalised(inPageWords(text)), kind);
}

/**
 * Nodes speak of services and whole paths. Here there are buttons, and little room.
 * @param {string} text
 */
export function inPageWords(text) {
  return text
    .replace("call swarm/start", "press Start")
    .replace("next swarm/start", "next Start")
    .replace(/until \S+\/resume/, "until you press Resume")
    .replace(/the problem \/\S*\//, "");
}

/** @param {string} text One of the planner's notes. */
export function kindOf(text) {
  if (text.startsWith("refused")) return "bad";
  if (/^warning|cannot be reached/.test(text)) return "warning";
  return /^waiting|^fetching|: step \d+/.test(text) ? "busy" : "good";
}

/**
 * The planner's notes that have come since the last call.
 * @param {Frame} frame
 */
export function newNotes(frame) {
  const notes = frame.notes.filter((note) => note.number > lastNote);
  const isFirst = lastNote === 0;
  lastNote = notes.at(-1)?.number ?? lastNote;
  return isFirst ? notes.slice(-1).filter((n) => n.age < LIFE || kindOf(n.text) !== "good") : notes;
}
