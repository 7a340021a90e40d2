// Asks for ten frames a second, shows each, and passes on the operator's orders.

import { getFrame, Refusal, send } from "./api.js";
import { byId, capitalised } from "./dom.js";
import { noteFailure, showHealth } from "./health.js";
import { announce, inPageWords, newNotes, notify } from "./notices.js";
import { Pin } from "./pin.js";
import { Stage } from "./stage.js";
import { Table } from "./table.js";

/** Milliseconds between two frames. */
const PERIOD = 100;

/** @type {Frame | null} */
let frame = null;
let selected = "";

const stage = new Stage(onStageClick, () => pin.follow());
const pin = new Pin(stage.camera);
const table = new Table(select, show);

function show() {
  if (!frame) return;
  stage.show(frame, selected);
  table.show(frame, selected);
}

/** @param {string} name */
function select(name) {
  selected = name;
  pin.close();
  show();
}

/**
 * @param {Robot | undefined} robot
 * @param {Point} place
 */
function onStageClick(robot, place) {
  const plan = stage.scenery?.plan;
  if (robot) select(robot.name === selected ? "" : robot.name);
  else if (frame && plan?.map) pin.open(place, plan, frame.robots, selected);
  else if (selected) select("");
  else notify("Goals need a mission with a map.", "good");
}

/**
 * @param {string} action
 * @param {string} agent Empty for the whole swarm.
 */
async function order(action, agent = "") {
  const subject = `${capitalised(action)} ${agent}`.trim();
  notify(`${subject}…`, "busy");
  const { success, message } = await send({ action, agent });
  if (!success) return notify(`${subject} failed: ${message}`, "bad");
  if (action === "stop" && frame?.counts.silent) {
    return notify("Stop was sent, but the silent robots may not have heard it.", "warning");
  }
  if (action === "stop" && frame?.counts.released) {
    return notify("Stopped, but released robots still obey whoever drives them.", "warning");
  }
  const kind = /warning|missing/i.test(message) ? "warning" : "good";
  notify(inPageWords(agent ? message : capitalised(message)), kind);
}

// Stop acts as the button goes down. A click with no pointer comes from the keyboard.
byId("stop").addEventListener("pointerdown", () => order("stop"));
byId("stop").addEventListener("click", (event) => event.detail === 0 && order("stop"));
byId("start").addEventListener("click", () => order("start"));
for (const action of ["hold", "release", "resume"]) {
  byId(action).addEventListener("click", () => order(action, selected));
}

// Space stops the swarm wherever the focus is, and so must never press the button that has it.
window.addEventListener("keyup", (event) => event.key === " " && event.preventDefault());
window.addEventListener("keydown", (event) => {
  if (event.key === "Escape") select("");
  if (event.key !== " ") return;
  event.preventDefault();
  if (!event.repeat) order("stop");
});

// Without the keyboard, as while its operator drives a robot from a terminal, the key is dead.
for (const change of ["focus", "blur"]) {
  window.addEventListener(change, () => byId("stop").classList.toggle("deaf", change === "blur"));
}

async function update() {
  const askedAt = performance.now();
  frame = await getFrame();
  show();
  for (const note of newNotes(frame)) if (!pin.hear(note)) announce(note);
  showHealth(frame, askedAt);
}

for (let due = performance.now(); ; ) {
  try {
    await update();
  } catch (error) {
    noteFailure(error instanceof Refusal ? error.message : "");
    due += 4 * PERIOD;
    console.debug(error);
  }
  due = Math.max(due + PERIOD, performance.now() - PERIOD);
  await new Promise((resolve) => setTimeout(resolve, due - performance.now()));
}
