"""The paper's problems: a cost, with a horizon or without."""

from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.policy.laws.table import TableLaw
from schrod_swarm.problem.problem import Problem
from schrod_swarm.solvers.finite import solve_finite


def solve_cost(problem: Problem, request: SolveRequest) -> tuple[TableLaw, float]:
    """The law, and the estimated relative error of its control."""
    if problem.stationary:
        from schrod_swarm.solvers.stationary import solve_stationary  # it loads SciPy

        require_solution(problem)
        table, error = solve_stationary(request)
    else:
        table, error = solve_finite(request)
    return TableLaw(problem, table), error


def require_solution(problem: Problem) -> None:
    """Refuse what is known to have no solution before any solve: an unstable endless design."""
    if problem.stationary:
        from schrod_swarm.analysis.certificate import require_stability

        require_stability(problem)
