"""The paper's problems: a cost, with a horizon or without."""

import math

from schrod_swarm.analysis.runaway import require_floor
from schrod_swarm.numerics.mesh_table import AnyTable
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.policy.laws.table import TableLaw
from schrod_swarm.problem.problem import Problem
from schrod_swarm.progress import Progress, silent
from schrod_swarm.solvers.choice import solve_somehow
from schrod_swarm.solvers.endless import sweep_until_steady
from schrod_swarm.solvers.finite import solve_finite
from schrod_swarm.solvers.upwind import Upwind


def solve_cost(problem: Problem, request: SolveRequest) -> tuple[TableLaw, float, float | None]:
    """The law, and the estimated relative errors of its control and of its value."""
    require_solution(problem, request.progress)
    table, control, value = solve_somehow(
        request, by_quadrature, by_upwind_sweeps, strict=problem.wrote("tolerance")
    )
    return TableLaw(problem, table), control, value


def by_quadrature(request: SolveRequest) -> tuple[AnyTable, float]:
    """The table of the value, and the error of its control, which is within the tolerance."""
    request.require_continuity()
    if math.isfinite(request.horizon):
        return solve_finite(request)
    from schrod_swarm.solvers.stationary import solve_stationary  # it loads SciPy

    return solve_stationary(request)


def by_upwind_sweeps(request: SolveRequest, control_aim: float) -> tuple[AnyTable, float, float]:
    """The table of the value, and the errors of its control and of itself."""
    if math.isfinite(request.horizon):
        sweep = Upwind(request).solve(control_aim)
    else:
        sweep = sweep_until_steady(request, control_aim)
    return sweep.table, sweep.control_error, sweep.value_error


def require_solution(problem: Problem, progress: Progress = silent) -> None:
    """Refuse what is known to have no solution before any solve."""
    if problem.objective.kind != "cost":
        return
    if problem.stationary:
        from schrod_swarm.analysis.certificate import require_stability

        require_stability(problem, progress)
    else:
        require_floor(problem)
