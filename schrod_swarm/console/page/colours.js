// Teams have cool colours. Red and amber are kept for trouble.

const TEAMS = ["#1d63d8", "#0b8a6b", "#8a3fd1", "#0891b2", "#5a7d12", "#b5368f", "#4b4fb0"];
export const INK = "#1b2433";
export const MUTED = "#5d6878";
export const RED = "#cf222e";
export const AMBER = "#d98300";

/** @type {Map<string, string>} */
const given = new Map([["", TEAMS[0]]]);

/**
 * A team keeps its colour while the page is open, whichever teams come and go.
 * @param {string} team
 */
export function teamColour(team) {
  const colour = given.get(team) ?? TEAMS[1 + ((given.size - 1) % (TEAMS.length - 1))];
  given.set(team, colour);
  return colour;
}

/**
 * The colour of the ring around a robot that needs a look, and otherwise nothing.
 * @param {Robot} robot
 */
export function alertColour(robot) {
  if (robot.frozen || robot.level >= 2) return RED;
  return ["stalled", "held", "released"].includes(robot.state) ? AMBER : "";
}
