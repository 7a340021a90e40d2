"""Agents beyond the paper's: sweeps on ever finer meshes, with Richardson's error estimate."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from schrod_swarm.analysis.driven import require_floor, unreachable_state
from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics.features import Features, find_features
from schrod_swarm.numerics.hjb.first_sweep import FIRST_AIM, first_sweep
from schrod_swarm.numerics.hjb.refinement import changes, next_mesh
from schrod_swarm.numerics.hjb.time_stepping import Diverges, March, Sweep
from schrod_swarm.numerics.request import OutOfReach, SolveRequest
from schrod_swarm.policy.laws.law import ControlLaw
from schrod_swarm.policy.laws.table import TableLaw
from schrod_swarm.policy.laws.transport import TransportLaw
from schrod_swarm.problem.dynamics import MOST_LANGEVIN_STATES, MOST_TABLE_STATES
from schrod_swarm.problem.expressions.graph import terms
from schrod_swarm.problem.expressions.singularities import may_jump
from schrod_swarm.problem.problem import Problem
from schrod_swarm.solvers import choice
from schrod_swarm.solvers.cost import by_upwind_sweeps
from schrod_swarm.solvers.endless import contest
from schrod_swarm.solvers.paths.model import Formulas
from schrod_swarm.solvers.upwind import VALUE_AIM

_FIRST_CELLS = (32, 24, 12, 7)
"""Along each axis of the domain, by dimension."""
_FIRST_SHARE = 0.35
"""Of the time. If the first sweeps take longer, none is left for the one that checks them."""
_LEAST_AIM, _MOST_AIM = 5e-6, 2e-3
"""The error allowed to all but the spacing. Single precision sets the least."""
_ORDERS, _JUMP_ORDERS = ((1.2, 0.9), (1.8, 1.3), (2.2, 1.8)), ((1, 0.8), (1.2, 0.9), (1.4, 1))
"""The lowest, usual and highest that are believed. It is 3 only where all is smooth."""
_RESETTLING = 0.15
"""Of the first sweep's settling time: the least for a finer one, whose error fades as slowly."""
_PATIENCE = 0.15
"""Of `time_limit`: all that a default tolerance is given, once the value is good."""
_NO_STEADY_STATE = (
    "horizon: no control was found that holds the swarm for ever, since {}; give 'sigma' to any "
    "state that the control cannot reach, add a 'cost' that grows outward, or give 'horizon' in "
    "seconds"
)
_NO_SOLUTION = (
    "cost: no solution was found, since {}; add a 'cost' or 'terminal_cost' that grows outward, "
    "shorten 'horizon', or change the units if the costs are huge"
)
_UNSTABLE = (
    "drift: it is unstable, at up to {:.2g} per second, and sweeps of a table amplify their own "
    "errors under such a drift, so that {}. A solution may exist all the same; {}"
)
_USE_PATHS = "use ss.local_policy(problem), or add '--mode local' ('mode:=local' in a launch)"

Solved = tuple[ControlLaw, float, float | None]


class _Request(SolveRequest):
    @cached_property
    def features(self) -> Features:
        """The states have different units, so each axis gets the same number of cells."""
        transform = self.transform
        drift = "drift" if transform.dynamics.flow else "potential"
        formulas = {
            "cost": list(terms(transform.q)),
            "terminal_cost": list(terms(transform.g)),
            drift: [term for part in transform.dynamics.b for term in terms(part)],
        }
        cells = _FIRST_CELLS[len(self.domain) - 1]
        return find_features(
            formulas, self.domain, self.horizon, cells, self.noise_reach, self.check_clock
        )


def solve_transport(problem: Problem, request: SolveRequest) -> Solved:
    """The law, and the estimated relative errors of its control and of its value."""
    _require_solution(problem)
    if reason := _reason_for_upwind_sweeps(problem, request):
        return _upwind(problem, request, reason)
    try:
        return _general(problem, request)
    except ProblemError:
        if not _suits_upwind_sweeps(problem) or Formulas.of(problem).is_quadratic:
            raise
        with suppress(ProblemError):
            return _upwind(problem, request, "the sweeps for any drift failed")
        raise


def _upwind(problem: Problem, request: SolveRequest, reason: str) -> Solved:
    """By the sweeps of the paper's agents, as the second method."""

    def give_up(_: SolveRequest) -> NoReturn:
        raise OutOfReach(reason)

    strict = problem.wrote("tolerance")
    table, control, value = choice.solve_somehow(request, give_up, by_upwind_sweeps, strict=strict)
    return TableLaw(problem, table), control, value


def _general(problem: Problem, request: SolveRequest) -> Solved:
    strict = problem.wrote("tolerance")
    request = _Request(**vars(replace(request)))  # without what it has cached
    try:
        with np.errstate(all="ignore"):
            sweep, reason = _sweep_or_riccati(problem, request, strict)
        if sweep.value_error > choice.USELESS and sweep.control_error > request.tolerance:
            doubt = f"the value would be off by {sweep.value_error:.0%}"
            raise OutOfReach(doubt, "raise 'time_limit'")
    except Diverges as failure:
        raise ProblemError(_divergence(problem, failure.reason)) from None
    except OutOfReach as failure:
        refusal = choice.refusal(request, failure)
        raise ProblemError(f"{refusal}. To do without a table, {_USE_PATHS}") from None
    if sweep.control_error > request.tolerance:
        choice.fall_short(request, reason, sweep.control_error, sweep.value_error, strict=strict)
    law = TransportLaw(problem, sweep.table, sweep.average_cost)
    return law, sweep.control_error, sweep.value_error


def _suits_upwind_sweeps(problem: Problem) -> bool:
    """They take equal noise. With no horizon they rank wells, which takes a smooth potential."""
    dynamics = problem.dynamics
    if dynamics.shares or dynamics.periods or problem.dimension > MOST_LANGEVIN_STATES:
        return False
    return not (
        problem.stationary and (may_jump(*dynamics.flow) or dynamics.has_curl(problem.domain))
    )


def _reason_for_upwind_sweeps(problem: Problem, request: SolveRequest) -> str:
    """Their implicit steps are quicker where a mesh must be fine, and they see when wells tie."""
    if not _suits_upwind_sweeps(problem):
        return ""
    if request.jumps:
        return "a comparison makes a cost jump"
    if problem.dimension == 1 and len(request.features.mesh.walls[0]):
        return "a formula has a corner"
    with suppress(ProblemError):
        if problem.stationary and contest(request).ties:
            return "two wells cost the same"
    return ""


def _sweep_or_riccati(problem: Problem, request: SolveRequest, strict: bool) -> tuple[Sweep, str]:
    """Sweeps amplify their errors under a drift that is unstable enough, even a linear one."""
    try:
        sweep, reason = _refine(request, strict)
        if sweep.control_error <= request.tolerance or not Formulas.of(problem).is_quadratic:
            return sweep, reason
    except ProblemError:
        if not Formulas.of(problem).is_quadratic:
            raise
    from schrod_swarm.solvers.riccati import solve_riccati  # it loads SciPy

    return solve_riccati(
        replace(request, budget=request.budget.overtime())
    ), "the gains change fast"


def _divergence(problem: Problem, reason: str) -> str:
    """It is a sign that there is no solution, but no proof."""
    growth = problem.dynamics.growth_rate(problem.domain)
    if problem.dimension > 2 and growth > 0 and not Formulas.of(problem).is_quadratic:
        return _UNSTABLE.format(growth, reason, _USE_PATHS)
    message = _NO_STEADY_STATE if problem.stationary else _NO_SOLUTION
    return (
        f"{message.format(reason)}. If the drift is strongly unstable or has a pole, a solution "
        f"may exist all the same; {_USE_PATHS}"
    )


def _require_solution(problem: Problem) -> None:
    if problem.dimension > MOST_TABLE_STATES:
        raise ProblemError(
            f"state: a table takes at most {MOST_TABLE_STATES} states, but there are "
            f"{problem.dimension}; {_USE_PATHS}"
        )
    if not problem.stationary:
        require_floor(problem)
    elif name := unreachable_state(problem):
        reason = f"the control cannot reach '{name}', which does not settle by itself"
        raise ProblemError(_NO_STEADY_STATE.format(reason))


def _refine(request: SolveRequest, strict: bool) -> tuple[Sweep, str]:
    """The first sweep within the tolerance, or else the best that is worth making, and why.

    The meshes do not depend on the tolerance, so an error that was reached once is reached again.
    """
    budget, fineness = request.budget, 1.0
    with budget.held_to(_FIRST_SHARE):
        sweep = first_sweep(request)
    settling, before = sweep.settling, None
    while sweep.control_error > request.tolerance:
        try:
            mesh, ratio, seconds = next_mesh(request, sweep)
            good = sweep.value_error <= VALUE_AIM * (2 if request.jumps else 1)
            if good and not strict and budget.spent + seconds > _PATIENCE * budget.limit:
                return sweep, "a finer grid would take much longer"
            fineness *= ratio
            doubt = sweep.control_error if math.isfinite(sweep.control_error) else 0
            aim = min(max(FIRST_AIM / fineness**2, doubt / 100, _LEAST_AIM), _MOST_AIM)
            march = March(request, mesh, aim, fineness)
            if math.isfinite(request.horizon):
                finer = march.back_from_horizon()
            else:
                finer = march.settle(sweep.table.resample(0, mesh), _RESETTLING * settling)
        except OutOfReach as failure:
            if math.isinf(sweep.value_error):
                raise
            return sweep, failure.reason
        change = np.array(changes(request, finer.table, sweep.table))
        errors = change / (ratio ** _orders(request, change, before, ratio) - 1) + 2 * aim
        # Two meshes may agree by chance, but no error falls faster than at the third order.
        known = np.nan_to_num([sweep.value_error, sweep.control_error], posinf=0)
        errors, before = np.maximum(errors, known / ratio**3), change
        sweep = replace(finer, value_error=float(errors[0]), control_error=float(errors[1]))
    return sweep, ""


def _orders(request: SolveRequest, change: Array, before: Array | None, ratio: float) -> Array:
    """Of convergence of the value and of the control, as the last two changes show them."""
    rough = request.jumps or any(map(len, request.features.mesh.walls))
    lowest, usual, highest = np.array(_JUMP_ORDERS if rough else _ORDERS)
    if before is None:
        return np.asarray(usual)
    seen = np.nan_to_num(np.log(before / change) / math.log(ratio))
    return np.asarray(np.clip((seen + usual) / 2, lowest, highest))
