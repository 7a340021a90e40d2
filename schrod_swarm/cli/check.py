"""The check command: what was understood of a problem, and whether it is stable."""

import math
import warnings
from argparse import Namespace
from dataclasses import asdict
from typing import Any

from schrod_swarm.control.advice import advise, advise_unsolved
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.fleet_files import load_fleet
from schrod_swarm.problem.adapting import fenced
from schrod_swarm.problem.files import load_problem
from schrod_swarm.problem.objectives.navigation import GoalError
from schrod_swarm.problem.paths import protecting_output, resolve_path
from schrod_swarm.problem.problem import Problem
from schrod_swarm.report import summary as report


def check(options: Namespace) -> tuple[dict[str, Any], str]:
    problem, fleet = _read_and_draw(options)
    objective = problem.objective
    facts, described = objective.facts()
    data: dict[str, Any] = {"valid": True, "dimension": problem.dimension, **facts}
    lines = {"problem": f"valid, {problem.dimension}-D, {objective.describe()}", **described}
    for advice in _advice(problem, fleet) if options.fleet else objective.advise(None):
        warnings.warn(advice, stacklevel=1)
    if options.fleet:
        data["agents"] = count = fleet.count(None, problem.swarm.agents)
        groups = fleet.by_type(fleet.roster(count))
        kinds = (f"{len(rows)} {own.drive}, of radius {own.radius:g} m" for own, rows in groups)
        lines["fleet"] = f"valid, {'; '.join(kinds)}"
    if options.draw:
        data["drawing"] = lines["drawing"] = options.draw
    if objective.certifiable:
        from schrod_swarm.analysis.certificate import certify

        found, endless = certify(problem), math.isinf(problem.horizon)
        data.update(asdict(found), stable=found.stable, settling_time=found.settling_time)
        lines["stable"] = "yes" if found.stable else "no" if found.escape else "unknown"
        if not (found.stable or endless):
            lines["stable"] += " (a finite horizon can be solved all the same)"
        lines["A0, integrable"], lines["A1, V grows"] = found.a0, f"{found.a1}: {found.reason}"
        mend = (
            f": add {found.shift:.3g} to the cost, which changes no control" if found.shift else ""
        )
        lines["A2, V >= 0"] = found.a2 + mend
        if found.decay_rate is not None:
            lines["average cost"] = f"{found.average_cost:.7g} per second"
            lines["decay rate"] = f"{found.decay_rate:.7g} per second"
            lines["settling time"] = f"{found.settling_time:.3g} s, to 2%"
            if found.decay_rate_error and found.decay_rate < found.decay_rate_error:
                lines["decay rate"] = f"below {2 * found.decay_rate_error:.0e} per second"
                lines["settling time"] = "too long to tell: agents all but never change wells"
        if found.remedy:
            lines["remedy" if endless else "to hold for ever"] = found.remedy
    return report.plain(data), report.aligned(lines)


def _read_and_draw(options: Namespace) -> tuple[Problem, Fleet]:
    """A map is drawn even if a goal on it is refused."""
    fleet = load_fleet(options.fleet) if options.fleet else Fleet()
    try:
        with protecting_output(options.draw):
            problem = load_problem(options.problem)
        fleet.check(problem)
        problem = fenced(problem, fleet.fence)
    except GoalError as error:
        if options.draw and error.mission and all(len(p) == 3 for p in fleet.start_poses.values()):
            from schrod_swarm.report.sketch import draw_map

            draw_map(error.mission, fleet, resolve_path(options.draw))
        raise
    if options.draw:
        from schrod_swarm.report.sketch import draw_problem  # Matplotlib is slow to load

        draw_problem(problem, fleet, resolve_path(options.draw))
    return problem, fleet.named_for(problem)


def _advice(problem: Problem, fleet: Fleet) -> list[str]:
    """A map is quick to solve, and only its routes tell whether each robot has one."""
    names = fleet.roster(problem.swarm.agents)
    if problem.objective.floor_plan is None:
        return advise_unsolved(problem, fleet, names)
    from schrod_swarm.solvers.solve import solve

    return advise(solve(problem), fleet, names)
