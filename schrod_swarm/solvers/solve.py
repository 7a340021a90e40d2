"""Sends each kind of problem to its solver."""

from schrod_swarm.policy.policy import Policy
from schrod_swarm.policy.table_law import TableLaw
from schrod_swarm.problem.model import Problem, require_problem
from schrod_swarm.solvers.finite import solve_finite
from schrod_swarm.solvers.progress import Progress, ProgressBar, silent
from schrod_swarm.solvers.task import Task


def solve(problem: Problem, *, progress: bool | Progress = True) -> Policy:
    """The optimal policy, to the problem's tolerance.

    A long solve shows a bar on standard error, unless `progress` is False or is a function of
    (stage, done, total). What cannot be solved within the memory limit raises `ProblemError`.
    """
    require_problem(problem)
    bar = ProgressBar()
    try:
        report = progress if callable(progress) else bar if progress else silent
        return _dispatch(problem, Task.of(problem, report))
    finally:
        bar.close()


def _dispatch(problem: Problem, task: Task) -> Policy:
    # Each solver is imported when needed: SciPy's sparse modules take longer than a small solve.
    if problem.course is not None:
        from schrod_swarm.solvers.routes import solve_routes

        return Policy(*solve_routes(problem, task))
    if problem.target_density is not None:
        from schrod_swarm.solvers.formation import solve_formation

        return Policy(*solve_formation(problem, task))
    if problem.stationary:
        from schrod_swarm.solvers.certificate import require_stability
        from schrod_swarm.solvers.stationary import solve_stationary

        require_stability(problem)
        table, error = solve_stationary(task)
    else:
        table, error = solve_finite(task)
    return Policy(TableLaw(problem, table), error)
