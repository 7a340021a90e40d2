// Draws the robots, with their trails, headings and names.

import { alertColour, INK, MUTED, teamColour } from "./colours.js";

/** Seconds between the points of a trail, and how many it keeps. */
const [TRAIL_STEP, TRAIL_POINTS] = [0.3, 50];
/** Among more robots than this, only those that need a look have a name and a trail. */
const FEW = 80;

/**
 * A robot on the screen, in pixels.
 * @typedef {object} Spot
 * @property {Robot} robot
 * @property {Point} at
 * @property {number} radius
 * @property {number | null} yaw
 * @property {() => Point[]} trail
 */

export class Trails {
  /** @type {Map<string, number[][]>} */
  #poses = new Map();
  #addedAt = 0;

  /** @param {Robot[]} robots */
  add(robots) {
    const now = performance.now() / 1000;
    if (now < this.#addedAt + TRAIL_STEP) return;
    if (now > this.#addedAt + 10 * TRAIL_STEP) this.#poses.clear(); // the way between is unknown
    this.#addedAt = now;
    for (const { name, pose } of robots) {
      if (pose) this.#poses.set(name, [...this.of(name).slice(1 - TRAIL_POINTS), pose]);
    }
  }

  /** @param {string} name */
  of(name) {
    return this.#poses.get(name) ?? [];
  }
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Spot[]} spots Those in view.
 * @param {string} selected A robot's name.
 */
export function drawRobots(pen, spots, selected) {
  const chosen = spots.filter((spot) => spot.robot.name === selected);
  const troubled = spots.filter((spot) => alertColour(spot.robot));
  const noted = new Set([...chosen, ...troubled.slice(0, FEW)]);
  if (spots.length <= FEW) for (const spot of spots) noted.add(spot);
  pen.lineJoin = "round";
  for (const spot of noted) drawTrail(pen, spot);
  for (const spot of spots) drawBody(pen, spot);
  for (const spot of troubled) drawRing(pen, spot, 2.5, alertColour(spot.robot));
  for (const spot of chosen) drawRing(pen, spot, 6, INK);
  drawNames(pen, noted, spots.length <= FEW ? spots : chosen, selected);
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Spot} spot
 */
function drawTrail(pen, { robot, at, trail }) {
  pen.beginPath();
  for (const [x, y] of [...trail(), at]) pen.lineTo(x, y);
  pen.strokeStyle = `${teamColour(robot.team)}55`;
  pen.lineWidth = 1.5;
  pen.stroke();
}

/**
 * A robot whose place is no longer known is hollow. One that has arrived is pale.
 * @param {CanvasRenderingContext2D} pen
 * @param {Spot} spot
 */
function drawBody(pen, { robot, at: [x, y], radius, yaw }) {
  const colour = teamColour(robot.team) + (robot.state === "arrived" ? "99" : "");
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fillStyle = robot.frozen ? "white" : colour;
  pen.fill();
  if (yaw === null || radius < 4) return;
  pen.beginPath();
  for (const [turn, reach] of [
    [0, 0.9],
    [2.3, 0.65],
    [Math.PI, 0.15],
    [-2.3, 0.65],
  ]) {
    const length = reach * radius;
    pen.lineTo(x + length * Math.cos(yaw + turn), y - length * Math.sin(yaw + turn));
  }
  pen.fillStyle = robot.frozen ? MUTED : "white";
  pen.fill();
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Spot} spot
 * @param {number} gap
 * @param {string} colour
 */
function drawRing(pen, { at: [x, y], radius }, gap, colour) {
  pen.beginPath();
  pen.arc(x, y, radius + gap, 0, 2 * Math.PI);
  pen.strokeStyle = colour;
  pen.lineWidth = 2;
  pen.stroke();
}

/**
 * Each name goes on a free side of its robot. The first have the choice, and the last may get none.
 * @param {CanvasRenderingContext2D} pen
 * @param {Iterable<Spot>} spots
 * @param {Spot[]} bodies Those that a name must not hide.
 * @param {string} selected
 */
function drawNames(pen, spots, bodies, selected) {
  const taken = bodies.map(({ at: [x, y], radius: r }) => [x - r, y - r, 2 * r, 2 * r]);
  /** @type {(box: number[]) => boolean} */
  const isFree = ([x, y, w, h]) =>
    x >= 0 &&
    x + w <= pen.canvas.clientWidth &&
    !taken.some(([X, Y, W, H]) => x < X + W && X < x + w && y < Y + H && Y < y + h);
  pen.font = "500 11px system-ui, sans-serif";
  pen.textBaseline = "top";
  for (const { robot, at, radius } of spots) {
    const [[x, y], alert] = [at, alertColour(robot)];
    const text = alert ? `${robot.name} · ${robot.state}` : robot.name;
    const [w, h] = [pen.measureText(text).width + 6, 14];
    const gap = radius + (robot.name === selected ? 8 : alert ? 5 : 2);
    const sides = [
      [x + gap, y - h / 2, w, h],
      [x - gap - w, y - h / 2, w, h],
      [x - w / 2, y - gap - h, w, h],
      [x - w / 2, y + gap, w, h],
    ];
    const box = sides.find(isFree) ?? (robot.name === selected ? sides[2] : null);
    if (!box) continue;
    taken.push(box);
    pen.fillStyle = alert || (robot.name === selected ? INK : "#ffffffc0");
    pen.fillRect(box[0], box[1], w, h);
    pen.fillStyle = alert || robot.name === selected ? "white" : INK;
    pen.fillText(text, box[0] + 3, box[1] + 2);
  }
}
