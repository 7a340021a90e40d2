// Draws what lies under the robots: the value, the map, the goals and the axes.

import { MUTED, RED, teamColour } from "./colours.js";

/** @import { Camera } from "./camera.js" */

/**
 * @typedef {object} Scenery
 * @property {Plan} plan
 * @property {number[]} plane The states that run across and up. One state has only the first.
 * @property {ImageBitmap | null} map
 * @property {ImageBitmap | null} field
 */

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Camera} camera
 * @param {Scenery} scenery
 */
export function drawBackdrop(pen, camera, { plan, plane, map, field }) {
  const [[left, right], [bottom, top]] = camera.bounds;
  const { a, b, c, d, e, f } = camera.matrix;
  pen.save();
  pen.transform(a, b, c, d, e, f);
  pen.fillStyle = "white";
  pen.fillRect(left, bottom, right - left, top - bottom);
  if (field) pen.drawImage(field, left, bottom, right - left, top - bottom);
  if (plan.map && map) {
    const { origin, size } = plan.map;
    pen.translate(origin[0], origin[1]);
    pen.rotate(origin[2]);
    pen.imageSmoothingEnabled = a * size[0] < map.width;
    pen.imageSmoothingQuality = "high";
    pen.drawImage(map, 0, 0, size[0], size[1]);
  }
  pen.restore();
  if (plan.fence) drawFence(pen, camera, plan.fence);
  /** @type {Point[]} */
  const labels = [];
  for (const team of plan.teams) drawGoals(pen, camera, team, labels);
  plane.forEach((state, side) => {
    drawAxis(pen, camera, side, plan.axes[state]);
  });
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Camera} camera
 * @param {Point[]} fence
 */
function drawFence(pen, camera, [across, up]) {
  const [low, high] = [0, 1].map((end) => camera.toScreen([across[end], up[end]]));
  pen.save();
  pen.strokeStyle = RED;
  pen.setLineDash([8, 5]);
  pen.strokeRect(low[0], low[1], high[0] - low[0], high[1] - low[1]);
  pen.restore();
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Camera} camera
 * @param {Team} team
 * @param {Point[]} labels Where other goals have theirs. One that would cover another goes below.
 */
function drawGoals(pen, camera, team, labels) {
  const radius = Math.max(team.radius * camera.scale[0], 5);
  const colour = teamColour(team.name);
  pen.save();
  pen.lineWidth = 1.5;
  pen.strokeStyle = colour;
  pen.font = "600 11px system-ui, sans-serif";
  pen.textAlign = "center";
  pen.setLineDash([5, 3]);
  for (const [x, y] of team.goals.map(camera.toScreen)) {
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.fillStyle = `${colour}26`;
    pen.fill();
    pen.stroke();
    pen.fillStyle = colour;
    let line = y + radius + 13;
    while (labels.some(([X, Y]) => Math.abs(X - x) < 50 && Math.abs(Y - line) < 11)) line += 12;
    labels.push([x, line]);
    pen.fillText(team.name || "goal", x, line, 140);
  }
  pen.restore();
}

/**
 * Round numbers along the edge of the world, or of the screen if that comes first.
 * @param {CanvasRenderingContext2D} pen
 * @param {Camera} camera
 * @param {number} side 0 for across, and 1 for up.
 * @param {string} name
 */
function drawAxis(pen, camera, side, name) {
  const { bounds, toScreen, width, height } = camera;
  const seen = [camera.toWorld([26, height - 20]), camera.toWorld([width - 20, 20])];
  const low = Math.max(bounds[side][0], seen[0][side]);
  const high = Math.min(bounds[side][1], seen[1][side]);
  const corner = toScreen([bounds[0][0], bounds[1][0]]);
  const [left, bottom] = [Math.max(corner[0] - 15, 13), Math.min(corner[1] + 11, height - 9)];
  const least = 55 / camera.scale[side];
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * ([1, 2, 5].find((n) => n * power >= least) ?? 10);
  pen.font = "11px system-ui, sans-serif";
  pen.textAlign = "center";
  pen.textBaseline = "middle";
  pen.fillStyle = MUTED;
  for (let k = Math.ceil(low / step); k * step <= high; k++) {
    const [x, y] = toScreen([k * step, k * step]);
    const label = String(Number((k * step).toPrecision(10)));
    pen.fillText(label, side ? left : x, side ? y : bottom, side ? 26 : 52);
  }
  const [x, y] = toScreen([high, high]);
  pen.font = "italic 600 13px system-ui, sans-serif";
  pen.fillText(name, side ? left : x + 17, side ? y - 15 : bottom, 26);
}
