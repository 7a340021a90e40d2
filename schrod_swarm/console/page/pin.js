// The pin that a click puts on the map. It asks whom to send there, and shows the planner's answer.

import { send } from "./api.js";
import { teamColour } from "./colours.js";
import { button, byId, capitalised, setText } from "./dom.js";
import { kindOf } from "./notices.js";

/** @import { Camera } from "./camera.js" */

export class Pin {
  /** @type {Point} */
  #place = [0, 0];
  #camera;
  #isWaiting = false;
  #timer = 0;

  /** @param {Camera} camera */
  constructor(camera) {
    this.#camera = camera;
    byId("pin-close").addEventListener("click", () => this.close());
  }

  /**
   * @param {Point} place
   * @param {Plan} plan
   * @param {Robot[]} robots
   * @param {string} selected
   */
  open(place, plan, robots, selected) {
    this.close();
    this.#place = place;
    const teams = plan.teams.map((team) => team.name).filter((name) => name);
    // A robot with a goal of its own is in a team that has its name.
    const proper = teams.filter((name) => !robots.some((r) => r.name === name && r.team === name));
    const chosen = robots.filter((robot) => robot.name === selected);
    byId("pin-choices").replaceChildren(
      ...chosen.map((robot) => this.#choice(robot.name, { agent: robot.name }, robot.team)),
      ...proper.map((team) => this.#choice(`team ${team}`, { team }, team)),
      this.#choice("everyone", {}, ""),
    );
    setText(byId("pin-place"), `To x ${place[0].toFixed(2)}, y ${place[1].toFixed(2)}`);
    byId("pin").hidden = false;
    this.#say(chosen.length ? "" : "To send one robot, select it first.", "");
  }

  close() {
    clearTimeout(this.#timer);
    this.#isWaiting = false;
    byId("pin").hidden = true;
  }

  /** Keeps the pin on its place, and its box within the stage. */
  follow() {
    const [pin, box, { width, height }] = [byId("pin"), byId("pin-box"), this.#camera];
    if (pin.hidden) return;
    const [x, y] = this.#camera.toScreen(this.#place);
    const [w, h] = [box.offsetWidth, box.offsetHeight];
    /** @type {(wanted: number, most: number) => number} */
    const within = (wanted, most) => Math.max(Math.min(wanted, most - 6), 6);
    const left = x + 16 + w < width ? x + 16 : x - 16 - w > 0 ? x - 16 - w : x - w / 2;
    const beside = Math.abs(left + w / 2 - x) > 1;
    const top = beside ? y - h / 2 : y > height / 2 ? y - 16 - h : y + 16;
    pin.style.translate = `${x}px ${y}px`;
    box.style.translate = `${within(left, width - w) - x}px ${within(top, height - h) - y}px`;
  }

  /**
   * @param {Note} note
   * @returns {boolean} Whether the pin was waiting for it, and shows it.
   */
  hear({ text }) {
    if (!this.#isWaiting) return false;
    const kind = kindOf(text);
    this.#say(text, kind);
    if (kind === "bad" || text.startsWith("planned")) this.#isWaiting = false;
    if (kind === "good") this.#timer = window.setTimeout(() => this.close(), 1500);
    return kind !== "warning";
  }

  /**
   * @param {string} whom
   * @param {{agent?: string, team?: string}} address
   * @param {string} team
   */
  #choice(whom, address, team) {
    const choice = button(`Send ${whom}`, async () => {
      const goal = this.#place;
      byId("pin-choices").replaceChildren();
      this.#isWaiting = true;
      this.#say(`Planning for ${whom}…`, "busy");
      const answer = await send({ action: "goal", goal, ...address });
      if (!answer.success && goal === this.#place) {
        this.#isWaiting = false;
        this.#say(answer.message, "bad");
      }
    });
    choice.style.setProperty("--team", teamColour(team));
    return choice;
  }

  /**
   * @param {string} text
   * @param {string} kind
   */
  #say(text, kind) {
    setText(byId("pin-answer"), capitalised(text));
    byId("pin-answer").className = kind;
    this.follow();
  }
}
