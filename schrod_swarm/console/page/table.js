// The table of robots, the counts that filter it, and the card of the selected robot.

import { teamColour } from "./colours.js";
import { button, byId, capitalised, setText } from "./dom.js";

const MOST_ROWS = 100;
/** In the order of the counts. A state that is not here comes first. */
const STATES = "silent fault stalled released held stopped waiting moving arrived ended".split(" ");

export class Table {
  /** @type {Map<string, HTMLTableRowElement>} */
  #rows = new Map();
  /** @type {Map<string, HTMLButtonElement>} */
  #counts = new Map();
  #state = "";
  #selected = "";
  #onSelect;
  #onFilter;

  /**
   * @param {(name: string) => void} onSelect
   * @param {() => void} onFilter
   */
  constructor(onSelect, onFilter) {
    this.#onSelect = onSelect;
    this.#onFilter = onFilter;
    byId("search").addEventListener("input", onFilter);
    byId("card-close").addEventListener("click", () => onSelect(""));
  }

  /**
   * @param {Frame} frame
   * @param {string} selected
   */
  show({ robots, counts }, selected) {
    const wanted = /** @type {HTMLInputElement} */ (byId("search")).value.trim().toLowerCase();
    const found = robots.filter(
      ({ name, team, state }) =>
        [state, ""].includes(this.#state) && `${name} ${team}`.toLowerCase().includes(wanted),
    );
    const listed = found.slice(0, MOST_ROWS);
    arrange(
      byId("rows"),
      listed.map((robot) => this.#row(robot, robot.name === selected)),
    );
    this.#showCounts(counts);
    showCard(robots.find((robot) => robot.name === selected));
    if (selected !== this.#selected) this.#rows.get(selected)?.scrollIntoView({ block: "nearest" });
    this.#selected = selected;
    const total = Object.values(counts).reduce((sum, count) => sum + count, 0);
    setText(byId("more"), remark(total, robots.length, found.length));
  }

  /**
   * @param {Robot} robot
   * @param {boolean} isSelected
   */
  #row(robot, isSelected) {
    const row = this.#rows.get(robot.name) ?? this.#newRow(robot.name);
    const [, state, distance, time, age, reason] = row.cells;
    setText(reason.children[0], robot.team === robot.name ? "own goal" : robot.team);
    setText(state.children[0], robot.state);
    setText(distance, amount(robot.distance_to_go, 1, "m"));
    setText(time, amount(robot.time_to_go, 0, "s"));
    setText(age, amount(robot.pose_age, (robot.pose_age ?? 0) < 10 ? 2 : 0, "s"));
    setText(reason.children[1], robot.reason === robot.state ? "" : robot.reason);
    const look = `${robot.state} level-${robot.level} ${isSelected ? "selected" : ""}`;
    if (row.className !== look) row.className = look;
    row.style.setProperty("--team", teamColour(robot.team));
    return row;
  }

  /** @param {string} name */
  #newRow(name) {
    const row = document.createElement("tr");
    const [who, state, , , , reason] = Array.from({ length: 6 }, () => row.insertCell());
    // The button is for the keyboard. Its click reaches the row.
    who.append(button(name, () => {}));
    state.append(document.createElement("mark"));
    reason.append(document.createElement("small"), document.createElement("span"));
    row.addEventListener("click", () => this.#onSelect(name === this.#selected ? "" : name));
    this.#rows.set(name, row);
    return row;
  }

  /** @param {Record<string, number>} counts */
  #showCounts(counts) {
    const states = [...new Set([...Object.keys(counts), this.#state])].filter((state) => state);
    states.sort((a, b) => STATES.indexOf(a) - STATES.indexOf(b));
    const chips = states.map((state) => {
      const chip = this.#counts.get(state) ?? button("", () => this.#filter(state));
      this.#counts.set(state, chip);
      setText(chip, `${(counts[state] ?? 0).toLocaleString("en")} ${state}`);
      chip.className = state;
      chip.setAttribute("aria-pressed", `${state === this.#state}`);
      return chip;
    });
    arrange(byId("counts"), chips);
  }

  /** @param {string} state */
  #filter(state) {
    this.#state = state === this.#state ? "" : state;
    this.#onFilter();
  }
}

/** @param {Robot | undefined} robot */
function showCard(robot) {
  byId("card").hidden = !robot;
  if (!robot) return;
  setText(byId("card-name"), robot.name);
  setText(byId("card-code"), robot.code);
  setText(byId("card-reason"), `${capitalised(robot.reason)}.`);
  byId("card-orders").hidden = Boolean(robot.batch);
}

/**
 * Moves only the elements that are out of place, so that a click or the focus is not lost.
 * @param {HTMLElement} parent
 * @param {Element[]} wanted
 */
function arrange(parent, wanted) {
  const kept = new Set(wanted);
  for (const child of [...parent.children]) if (!kept.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of wanted) {
    if (child === next) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

/**
 * @param {number | null} value
 * @param {number} digits
 * @param {string} unit
 */
function amount(value, digits, unit) {
  return value === null ? "–" : `${value.toFixed(digits)} ${unit}`;
}

/**
 * What the table leaves out.
 * @param {number} total
 * @param {number} shown
 * @param {number} found
 */
function remark(total, shown, found) {
  if (!total) return "No robot has been heard yet.";
  const [all, some, matches] = [total, shown, found].map((count) => count.toLocaleString("en"));
  return [
    found ? "" : "No robot matches.",
    found > MOST_ROWS ? `These are the first ${MOST_ROWS} of ${matches}. Search for others.` : "",
    total > shown ? `The swarm is thinned: ${some} of its ${all} robots are shown.` : "",
  ].join(" ");
}
