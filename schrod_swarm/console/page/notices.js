// The line over the map that gives the answer to an order, or the planner's latest word.

import { byId, setText } from "./dom.js";

/** Seconds for which good news stays. Bad news stays until it is clicked or replaced. */
const LIFE = 6;
let [timer, lastNote] = [0, 0];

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

/** @param {string} text One of the planner's notes. */
export function kindOf(text) {
  if (text.startsWith("refused")) return "bad";
  if (/^warning|cannot be reached/.test(text)) return "warning";
  return /^waiting|: step \d+/.test(text) ? "busy" : "good";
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
