// The mission's state, the lights and the alarms, and the veil over a picture that is not live.

import { byId, capitalised, setText } from "./dom.js";

/** Milliseconds after which the last frame no longer counts as live. */
const PATIENCE = 1200;
const MISSION = new Map([
  ["waiting", "Waiting for Start"],
  ["unknown", "State unknown"],
]);

let askedAt = -Infinity;
let excuse = "";

/**
 * Call this last, once the frame is on the page.
 * @param {Frame} frame
 * @param {number} when When it was asked for, so that a slow answer is not taken for a new one.
 */
export function showHealth(frame, when) {
  [askedAt, excuse] = [when, ""];
  if (!isLive()) return;
  const { mission, counts, alarms } = frame;
  const heard = Object.keys(counts).some((state) => state !== "silent");
  const state = mission.state === "waiting" && !frame.plan ? "planning" : mission.state;
  const clock = mission.time === null ? "" : ` · ${mission.time.toFixed(0)} s`;
  setText(byId("namespace"), frame.namespace === "/" ? "" : frame.namespace);
  setText(byId("start"), mission.state === "running" ? "Restart" : "Start");
  showMission(state, (MISSION.get(state) ?? capitalised(state)) + clock);
  showLights(true, frame.planner, heard && !counts.silent);
  showAlarms(alarms);
  const placed = frame.robots.filter((robot) => robot.pose);
  const frozen = placed.length > 0 && placed.every((robot) => robot.frozen);
  showVeil(frozen ? "Not live. These are the last positions." : "");
}

/** @param {string} why The server's reason to give no frame, if it has one. */
export function noteFailure(why) {
  excuse = why;
}

function isLive() {
  return performance.now() - askedAt < PATIENCE;
}

function watch() {
  if (isLive() || (askedAt < 0 && performance.now() < 2 * PATIENCE)) return;
  const age = ((performance.now() - askedAt) / 1000).toFixed(0);
  showMission("unknown", "Not live");
  showLights(false, null, null);
  showAlarms([
    "No connection to the console. The robots may still be moving, and Stop may not reach them.",
    ...(excuse ? [excuse] : []),
  ]);
  showVeil(askedAt < 0 ? "No connection" : `Not live. This picture is ${age} s old.`);
}

setInterval(watch, 100);
document.addEventListener("visibilitychange", watch);

/**
 * @param {string} state
 * @param {string} text
 */
function showMission(state, text) {
  setText(byId("mission"), text);
  byId("mission").className = state;
}

/** @param {(boolean | null)[]} alive The link, the planner and the controllers. Null is unknown. */
function showLights(...alive) {
  ["link", "planner", "controllers"].forEach((name, k) => {
    const light = byId(`${name}-light`);
    light.className = alive[k] === null ? "" : alive[k] ? "alive" : "dead";
    light.title = light.className || "unknown";
  });
}

/** @param {string[]} alarms */
function showAlarms(alarms) {
  const list = byId("alarms");
  while (list.children.length > alarms.length) list.lastElementChild?.remove();
  alarms.forEach((text, k) => {
    setText(list.children[k] ?? list.appendChild(document.createElement("li")), text);
  });
  const title = `${alarms.length ? "⚠ " : ""}Swarm console ${byId("namespace").textContent}`.trim();
  if (document.title !== title) document.title = title;
}

/** @param {string} text Empty if the picture is live. */
function showVeil(text) {
  document.body.classList.toggle("frozen", Boolean(text));
  document.body.classList.toggle("cut-off", !isLive());
  setText(byId("veil-text"), text);
}
