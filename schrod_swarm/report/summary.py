"""The numbers of a run, as data and as text."""

import math
from collections.abc import Mapping
from typing import Any

from schrod_swarm.arrays import tree
from schrod_swarm.control.status import OUT_OF_TIME
from schrod_swarm.errors import ProblemError
from schrod_swarm.report.run import Run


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
        **(run.policy.law.figures if run.policy else {}),
        **figures,
    }
    if forecast:
        summary["forecast_distance"] = run.scene.distance(run.times[-1], final)
        # Kolmogorov's 95% point, shared between the axes.
        summary["forecast_bound"] = math.sqrt(math.log(40 * problem.dimension) / (2 * count))
    summary.update(problem.objective.outcome(run.value, final, run.ids))
    if run.fleet.radius and count > 1:
        summary["closest_approach"] = min(tree(x).query(x, 2)[0][:, 1].min() for x in run.positions)
    return plain({**summary, "final_positions": final.tolist()})


def plain(entries: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has no word for a number that is not finite."""
    return {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in entries.items()
    }


def _predicted_cost(run: Run) -> float | None:
    problem = run.problem
    if run.policy is None and problem.objective.floor_plan is not None:
        return None

    def average() -> float:
        if run.policy is not None and (known := run.policy.law.average_cost) is not None:
            return known
        if not problem.objective.certifiable:
            return math.nan
        from schrod_swarm.analysis.spectrum import average_cost  # it loads SciPy

        return average_cost(problem)

    try:
        return problem.objective.predicted_cost(
            run.value, float(run.times[-1]), run.positions[0], run.positions[-1], average
        )
    except ProblemError:
        return None


def describe(summary: Mapping[str, Any]) -> str:
    def number(key: str, digits: int = 4) -> str:
        return "unknown" if summary.get(key) is None else f"{summary[key]:.{digits}g}"

    lines = {
        "agents": f"{summary['agents']}, for {summary['duration']:g} s",
        "realised cost": number("mean_cost")
        + (f" ± {number('cost_error', 2)}" if summary["agents"] > 1 else ""),
        "predicted cost": number("predicted_cost"),
    }
    if "exploitability" in summary:
        lines["equilibrium"] = describe_equilibrium(summary["residual"], summary["exploitability"])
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
        reasons = summary.get("not_arrived", {})
        for k, reason in enumerate(sorted(set(reasons.values()) - {OUT_OF_TIME})):
            names = [name for name in reasons if reasons[name] == reason]
            lines["not arrived" if not k else " " * k] = f"{', '.join(names)}: {reason}"
        under_way = summary["agents"] - summary["arrived"] - summary["no_route"]
        if under_way := list(reasons.values()).count(OUT_OF_TIME) if reasons else under_way:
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


def describe_equilibrium(residual: float, exploitability: float) -> str:
    return f"residual {residual:.1g}; exploitability {exploitability:.1g} of an agent's cost"


def aligned(lines: Mapping[str, str]) -> str:
    return "\n".join(f"{label:<17}{text}" for label, text in lines.items())
