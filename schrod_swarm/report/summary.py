"""The numbers of a run, as data and as text."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, inside
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy.policy import Policy
from schrod_swarm.policy.storage import write_atomically
from schrod_swarm.problem.model import Problem
from schrod_swarm.report.scene import Scene
from schrod_swarm.solvers.local import LocalPolicy
from schrod_swarm.swarm.fleet import Fleet
from schrod_swarm.swarm.safety import tree

SUMMARY = "summary.json"


@dataclass(frozen=True, eq=False)
class Run:
    problem: Problem
    policy: Policy | None
    fleet: Fleet
    times: Array
    positions: Array
    figures: Mapping[str, Any]
    """What the simulator measured: at least `mean_cost` and `cost_deviation`."""

    @cached_property
    def scene(self) -> Scene:
        return Scene(self.problem, self.policy)


def summarise(run: Run, *, forecast: bool) -> dict[str, Any]:
    problem, final, count = run.problem, run.positions[-1], run.positions.shape[1]
    figures = dict(run.figures)
    summary = {
        "agents": count,
        "duration": float(run.times[-1]),
        "mean_cost": figures.pop("mean_cost"),
        "cost_error": figures.pop("cost_deviation") / math.sqrt(count - 1 or math.nan),
        "predicted_cost": _predicted_cost(run),
        "error_estimate": run.policy and run.policy.error_estimate,
        **figures,
    }
    if forecast:
        summary["forecast_distance"] = run.scene.distance(run.times[-1], final)
        # Kolmogorov's 95% point, shared between the axes.
        summary["forecast_bound"] = math.sqrt(math.log(40 * problem.dimension) / (2 * count))
    if problem.course is not None:
        summary["arrived"] = int(problem.course.arrived(final).sum())
        summary["no_route"] = int(np.isinf(run.scene.value(0, final)).sum())
    else:
        summary["outside_domain"] = int((~inside(problem.domain, final)).sum())
    if run.fleet.radius and count > 1:
        summary["closest_approach"] = min(tree(x).query(x, 2)[0][:, 1].min() for x in run.positions)
    return plain({**summary, "final_positions": final.tolist()})


def plain(entries: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has no word for a number that is not finite."""
    return {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in entries.items()
    }


def _predicted_cost(run: Run) -> float | None:
    """The value at the start, less what is left of it when a run ends before the horizon."""
    problem, t = run.problem, float(run.times[-1])
    policy = run.policy or LocalPolicy(problem)
    try:
        cost = policy.value(0, run.positions[0])
        if problem.course is not None:
            return float(np.mean(cost[np.isfinite(cost)])) if np.isfinite(cost).any() else None
        if t < problem.horizon - 1e-9:
            cost = (
                cost
                - policy.value(t, run.positions[-1])
                + problem.landscape.terminal_cost.scalar(run.positions[-1])
            )
        if not problem.stationary:
            return float(cost.mean())
        if problem.target_density is not None:
            return None
        from schrod_swarm.solvers.spectrum import average_cost

        return float(cost.mean()) + t * average_cost(problem)
    except ProblemError:
        return None


def describe(summary: Mapping[str, Any]) -> str:
    def number(key: str, digits: int = 4) -> str:
        return "unknown" if summary.get(key) is None else f"{summary[key]:.{digits}g}"

    lines = {
        "agents": f"{summary['agents']}, for {summary['duration']:g} s",
        "realised cost": number("mean_cost")
        + f" ± {number('cost_error', 2)}" * (summary["agents"] > 1),
        "predicted cost": number("predicted_cost"),
    }
    if summary.get("forecast_distance") is not None:
        lines["from forecast"] = (
            f"{number('forecast_distance', 2)} "
            f"(chance alone gives up to {number('forecast_bound', 2)})"
        )
    if "arrived" in summary:
        lines["arrived"] = (
            f"{summary['arrived']}; {summary['no_route']} had no route; "
            f"walls stopped {summary['wall_contacts']} moves"
        )
        if under_way := summary["agents"] - summary["arrived"] - summary["no_route"]:
            lines["out of time"] = f"{under_way}; 'swarm: {{duration: SECONDS}}' sets the limit"
    if summary.get("outside_domain", 0) > 0.05 * summary["agents"]:
        lines["left the domain"] = (
            f"{summary['outside_domain']}; the tolerance holds only within it"
        )
    if "closest_approach" in summary:
        lines["closest pair"] = f"{number('closest_approach', 3)} m"
    if "commands" in summary:
        lines["missed commands"] = f"{summary['missed_commands']} of {summary['commands']}"
    if summary.get("late_commands"):
        lines["late commands"] = (
            f"{summary['late_commands']} came a period or more after their state"
        )
    if summary.get("lag", 0) > 0.5:
        lines["behind real time"] = f"{number('lag', 2)} s"
    return aligned(lines)


def aligned(lines: Mapping[str, str]) -> str:
    return "\n".join(f"{label:<17}{text}" for label, text in lines.items())


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ProblemError(
            f"out: cannot use {folder} ({error.strerror}); choose another folder"
        ) from None


def write_report(folder: Path, run: Run, summary: Mapping[str, Any], pictures: bool) -> None:
    """The summary comes last, so its presence means that all is there."""
    make_folder(folder)
    np.savez(folder / "trajectories.npz", times=run.times, positions=run.positions)
    if pictures:
        from schrod_swarm.report.figures import draw

        draw(run, folder)
    write_atomically(folder / SUMMARY, [json.dumps(summary).encode()])
