"""Sends each kind of problem to its solver."""

import importlib
from collections.abc import Callable
from dataclasses import replace

from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.policy.laws.law import ControlLaw
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem.problem import Problem, require_problem
from schrod_swarm.progress import Progress, ProgressBar, silent

Solver = Callable[
    [Problem, SolveRequest], tuple[ControlLaw, float] | tuple[ControlLaw, float, float | None]
]
"""Returns the law, the estimated relative error of its control, and perhaps that of its value."""

SOLVERS = {
    "cost": "schrod_swarm.solvers.cost:solve_cost",
    "transport": "schrod_swarm.solvers.transport:solve_transport",
    "formation": "schrod_swarm.solvers.formation:solve_formation",
    "mean_field": "schrod_swarm.solvers.mean_field.solve:solve_mean_field",
    "mean_field_bridge": "schrod_swarm.solvers.mean_field.solve:solve_mean_field",
    "navigation": "schrod_swarm.solvers.navigation:solve_navigation",
    "teams": "schrod_swarm.solvers.navigation:solve_teams",
}
"""By the kind of the objective. Each is imported when needed, because SciPy's sparse modules take
longer to load than a small problem takes to solve."""


def solve(problem: Problem, *, progress: bool | Progress = True) -> Policy:
    """Compute the optimal policy, to the problem's tolerance.

    If the problem has no `tolerance` of its own and the default is beyond its limits, the policy's
    value is good to about 1% instead, and a warning says so.

    Args:
        problem: From `load_problem` or `Problem`. One that `replace` made from a solved map mission
            reuses the work on that map, so a new goal is quick.
        progress: True shows a bar on standard error during a long solve, and False nothing. A
            function is called with the stage's name, the steps done and the steps in all.

    Raises:
        ProblemError: The problem has no solution, or none within its limits.
    """
    require_problem(problem)
    module, _, name = SOLVERS[problem.objective.kind].partition(":")
    solver: Solver = getattr(importlib.import_module(module), name)
    bar = ProgressBar()
    try:
        report = progress if callable(progress) else bar if progress else silent
        request = replace(SolveRequest.of(problem, report), cache=problem.solver_cache)
        return Policy(*solver(problem, request))
    finally:
        bar.close()


def for_duration(policy: Policy, duration: float) -> Policy:
    """The policy itself or, if it cannot do its job in so many seconds, one that can."""
    if policy.law.fits(duration):
        return policy
    problem = policy.problem
    return solve(problem.replace(swarm={**vars(problem.swarm), "duration": duration}))
