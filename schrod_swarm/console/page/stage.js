// The picture of the swarm: it keeps the plan's scenery up to date, and knows what is where.

import { getPicture, getPlan } from "./api.js";
import { drawBackdrop } from "./backdrop.js";
import { Camera, followGestures } from "./camera.js";
import { teamColour } from "./colours.js";
import { button, byId, setText } from "./dom.js";
import { drawRobots, Trails } from "./robots.js";

/** @import { Scenery } from "./backdrop.js" */
/** @import { Spot } from "./robots.js" */

/** Milliseconds between two pictures of a value that changes, or two tries to load something. */
const REFRESH = 700;
const PLANES = [
  [0, 1],
  [0, 2],
  [1, 2],
];

export class Stage {
  camera = new Camera();
  /** @type {Scenery | null} */
  scenery = null;
  /** @type {Robot[]} */
  #robots = [];
  /** @type {Spot[]} */
  #spots = [];
  #trails = new Trails();
  #selected = "";
  #loaded = { plan: "", field: "" };
  #idleFrom = 0;
  #onMove;

  /**
   * @param {(robot: Robot | undefined, place: Point) => void} onClick
   * @param {() => void} onMove Called when the world has moved on the screen.
   */
  constructor(onClick, onMove) {
    const { camera } = this;
    this.#onMove = onMove;
    const redraw = () => this.#redraw();
    followGestures(byId("robots"), camera, redraw, (pixel) =>
      onClick(this.#robotAt(pixel), camera.toWorld(pixel)),
    );
    byId("zoom-in").addEventListener("click", () => camera.move(1.5));
    byId("zoom-out").addEventListener("click", () => camera.move(1 / 1.5));
    byId("fit").addEventListener("click", () => camera.fit(this.#places()));
    byId("zoom").addEventListener("click", redraw);
    new ResizeObserver(redraw).observe(byId("stage"));
  }

  /**
   * @param {Frame} frame
   * @param {string} selected
   */
  show(frame, selected) {
    [this.#robots, this.#selected] = [frame.robots, selected];
    // In the order of their names, so that every screen gives the teams the same colours.
    [...new Set(frame.robots.map((robot) => robot.team))].sort().forEach(teamColour);
    this.#trails.add(frame.robots);
    if (!this.scenery) this.#surroundRobots();
    this.#drawRobots();
    if (performance.now() > this.#idleFrom) this.#load(frame);
  }

  /**
   * Fetches whatever has changed, one thing at a time. What fails is tried again.
   * @param {Frame} frame
   */
  async #load(frame) {
    this.#idleFrom = Infinity;
    const began = performance.now();
    let pause = 0;
    try {
      if (frame.plan !== this.#loaded.plan) await this.#loadPlan(frame.plan);
      if ((await this.#loadField(frame)) && this.scenery?.plan.changes) {
        pause = Math.max(REFRESH, 5 * (performance.now() - began)); // the server has other work
      }
    } catch {
      pause = 3 * REFRESH;
    }
    this.#idleFrom = performance.now() + pause;
  }

  /** @param {string} name */
  async #loadPlan(name) {
    const [plan, before] = [await getPlan(), this.scenery];
    const map = plan.map && (await getPicture("map.png"));
    const kept = before?.plan.axes.length === plan.axes.length;
    const plane = kept ? before.plane : PLANES[0].slice(0, plan.axes.length);
    this.scenery = { plan, plane, map, field: null };
    this.#loaded = { plan: name, field: "" };
    this.#choosePlane(this.scenery, plane);
  }

  /**
   * Among teams, the value is that of the selected robot's. In three dimensions it is a slice
   * through that robot, or through the middle of the swarm.
   * @param {Frame} frame
   * @returns {Promise<boolean>} Whether there was a new one to fetch.
   */
  async #loadField(frame) {
    const { scenery } = this;
    if (!scenery) return false;
    const { plan, plane } = scenery;
    const chosen = frame.robots.find((robot) => robot.name === this.#selected);
    const team = chosen?.team ?? "";
    const query = new URLSearchParams({ team, across: `${plane[0]}`, up: `${plane[1] ?? 1}` });
    let legend = team ? `${plan.field} for ${team}` : plan.field;
    if (plan.changes) query.set("t", `${frame.mission.time ?? 0}`);
    if (plan.axes.length === 3) {
      const axis = 3 - plane[0] - plane[1];
      const depth = middle(chosen ? [chosen] : frame.robots, axis, plan.domain[axis]);
      query.set("depth", depth);
      legend += ` at ${plan.axes[axis]} = ${depth}`;
    }
    if (`${query}` === this.#loaded.field) return false;
    const hasGoals = plan.teams.some((t) => t.name === team && t.goals.length);
    const exists = !plan.map || (hasGoals && plan.field === "value");
    const field = exists ? await getPicture(`field.png?${query}`) : null;
    if (scenery.plane !== plane) return false;
    scenery.field?.close();
    [scenery.field, this.#loaded.field] = [field, `${query}`];
    setText(byId("legend"), legend);
    this.#redraw();
    return true;
  }

  /**
   * @param {Scenery} scenery
   * @param {number[]} plane
   */
  #choosePlane(scenery, plane) {
    const { axes, domain } = scenery.plan;
    [scenery.plane, scenery.field, this.#loaded.field] = [plane, null, ""];
    this.camera.stretched = axes.length === 1;
    this.camera.bounds = [domain[plane[0]], domain[plane[1]] ?? [0, 1]];
    const choices = (axes.length === 3 ? PLANES : []).map((other) => {
      const choice = button(other.map((k) => axes[k]).join("–"), () => {
        this.camera.fit();
        this.#choosePlane(scenery, other);
      });
      choice.setAttribute("aria-pressed", `${`${other}` === `${plane}`}`);
      return choice;
    });
    byId("planes").replaceChildren(...choices);
    this.#redraw();
  }

  #redraw() {
    const { clientWidth, clientHeight } = byId("stage");
    [this.camera.width, this.camera.height] = [clientWidth, clientHeight];
    const pen = cleared("backdrop");
    if (this.scenery) drawBackdrop(pen, this.camera, this.scenery);
    byId("legend").hidden = !this.scenery?.field;
    this.#drawRobots();
    this.#onMove();
  }

  #drawRobots() {
    const { camera } = this;
    const { toScreen, scale, width, height } = camera;
    const [across, up] = this.scenery?.plane ?? PLANES[0];
    const count = this.#robots.length;
    const least = Math.max(Math.min(Math.sqrt((width * height * camera.zoom) / count) / 9, 7), 2);
    this.#spots = [];
    for (const robot of this.#robots) {
      if (!robot.pose) continue;
      /** @type {(pose: number[]) => Point} */
      const place = (pose) => toScreen(this.#inPlane(robot, pose));
      const [x, y] = place(robot.pose);
      const radius = Math.max(robot.pose[4] * scale[0], least);
      if (x < -radius || y < -radius || x > width + radius || y > height + radius) continue;
      const yaw = across === 0 && up === 1 ? robot.pose[3] : null;
      const trail = () => this.#trails.of(robot.name).map(place);
      this.#spots.push({ robot, at: [x, y], radius, yaw, trail });
    }
    drawRobots(cleared("robots"), this.#spots, this.#selected);
    const unseen = this.#places().length - this.#spots.length;
    const usual = this.scenery?.plan.map ? "Click to set a goal" : "";
    setText(byId("hint"), unseen ? `${unseen} out of view` : usual);
  }

  /** Until there is a plan, the world is the whole metres around the robots. */
  #surroundRobots() {
    const places = this.#places();
    if (!places.length) return;
    this.camera.bounds = [0, 1].map((k) => {
      const all = places.map((place) => Math.round(place[k]));
      return [Math.min(...all) - 1, Math.max(...all) + 1];
    });
  }

  #places() {
    return this.#robots.flatMap((robot) => (robot.pose ? [this.#inPlane(robot, robot.pose)] : []));
  }

  /**
   * @param {Robot} robot
   * @param {number[]} pose
   * @returns {Point}
   */
  #inPlane(robot, pose) {
    const [across, up] = this.scenery?.plane ?? PLANES[0];
    return [pose[across], up === undefined ? laneOf(robot.name) : pose[up]];
  }

  /** @param {Point} pixel */
  #robotAt([x, y]) {
    let [nearest, gap] = [/** @type {Robot | undefined} */ (undefined), 6];
    for (const { robot, at, radius } of this.#spots) {
      const distance = Math.hypot(at[0] - x, at[1] - y) - radius;
      if (distance < gap) [nearest, gap] = [robot, distance];
    }
    return nearest;
  }
}

/** @type {Map<string, number>} */
const lanes = new Map();

/**
 * With one state, each robot has a height of its own, so that it does not hide the others.
 * @param {string} name
 */
function laneOf(name) {
  const lane = lanes.get(name) ?? 0.04 + 0.92 * ((0.5 + lanes.size * 0.618034) % 1);
  lanes.set(name, lane);
  return lane;
}

/**
 * The robots' median on one axis, rounded so that it seldom changes.
 * @param {Robot[]} robots
 * @param {number} axis
 * @param {Point} ends
 */
function middle(robots, axis, [low, high]) {
  const places = robots.flatMap(({ pose }) => (pose ? [pose[axis]] : [])).sort((a, b) => a - b);
  const median = Math.min(Math.max(places[places.length >> 1] ?? (low + high) / 2, low), high);
  const step = 10 ** Math.round(Math.log10((high - low) / 30));
  return `${Number((Math.round(median / step) * step).toPrecision(8))}`;
}

/**
 * An empty canvas that fills the stage, with a pen that draws in CSS pixels.
 * @param {string} id
 */
function cleared(id) {
  const canvas = /** @type {HTMLCanvasElement} */ (byId(id));
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((size) =>
    Math.round(size * devicePixelRatio),
  );
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, canvas.clientWidth, canvas.clientHeight);
  return pen;
}
