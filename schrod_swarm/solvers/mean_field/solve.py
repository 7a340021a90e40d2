"""Finds the crowd's cost at equilibrium, and then the policy that answers it best."""

import math
import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from schrod_swarm.analysis.certificate import require_stability
from schrod_swarm.analysis.runaway import require_floor
from schrod_swarm.analysis.wells import find_wells
from schrod_swarm.arrays import hull
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics import region, scales
from schrod_swarm.numerics.accuracy import least_value
from schrod_swarm.numerics.budget import OVERTIME, Budget
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.mesh_table import AnyTable
from schrod_swarm.numerics.propagator import kernel_width
from schrod_swarm.numerics.refinement import refine
from schrod_swarm.numerics.request import OutOfReach, SolveRequest
from schrod_swarm.numerics.table import Table
from schrod_swarm.policy.laws.equilibrium import Equilibrium
from schrod_swarm.policy.laws.formation import FormationLaw
from schrod_swarm.policy.laws.table import TableLaw
from schrod_swarm.problem.objectives.mean_field import MeanField
from schrod_swarm.problem.problem import Problem
from schrod_swarm.solvers.choice import USELESS, Effort, best_effort, fall_short
from schrod_swarm.solvers.cost import by_quadrature, by_upwind_sweeps
from schrod_swarm.solvers.finite import Sweep
from schrod_swarm.solvers.mean_field.exploitability import exploitability
from schrod_swarm.solvers.mean_field.finite import FiniteGame
from schrod_swarm.solvers.mean_field.game import CHECKED_PARTS, KERNEL_CELLS, Game, NoEquilibrium
from schrod_swarm.solvers.mean_field.levels import Levels, Settled
from schrod_swarm.solvers.mean_field.stationary import StationaryGame
from schrod_swarm.solvers.shapes import Shape, softness_of
from schrod_swarm.solvers.upwind import Upwind

_ADVICE_CAUTION = 1.7
"""A refusal suggests this multiple of the error as a tolerance, since its grids will differ."""
_ALIGNED_STEPS = 64
"""The first level may take up to so many steps, if no step then spans a switch of the cost."""
_RESPONSE_SECONDS = 15.0
"""What quadrature may spend on the policy once the crowd's cost is known, unless the user wrote the
tolerance."""


def solve_mean_field(
    problem: Problem, request: SolveRequest
) -> tuple[TableLaw, float, float | None]:
    """The law, and the estimated relative errors of its control and of its value."""
    strict = problem.wrote("tolerance")
    with np.errstate(all="ignore"):  # what overflows ends in OutOfReach
        settled = _settle(problem, request, strict=strict)
        game, budget = settled.game, request.budget
        surcharge = game.crowding()
        request = replace(request, surcharge=surcharge)
        # The policy's two methods share what is left, and the overtime.
        overtime = OVERTIME * budget.limit
        left = np.array([budget.limit - budget.spent, budget.left_by_clock]) + overtime
        seconds, clocked = left / (1 + OVERTIME)
        seconds, budget.limit = min(seconds, math.inf if strict else _RESPONSE_SECONDS), math.inf
        response = _respond(settled, request.with_budget(Budget(seconds, clocked)))
        figures = game.residual, exploitability(game, response.result), game.average_cost
    control = math.hypot(settled.control_error, response.control_error)
    value = math.hypot(settled.value_error, response.value_error or response.control_error)
    if control > request.tolerance:
        advised = _ADVICE_CAUTION * control if strict else control
        fall_short(
            request,
            settled.reason or response.reason,
            advised,
            value,
            strict=strict,
            at_swarm=not game.exact_tails,
        )
    equilibrium, values = Equilibrium(surcharge, *figures), response.result
    if isinstance(game, FiniteGame) and problem.target_density is not None:
        law: TableLaw = FormationLaw(problem, values, values, game.dual(), equilibrium=equilibrium)
    else:
        law = TableLaw(problem, values, equilibrium=equilibrium)
    return replace(law, checked_at_swarm=not game.exact_tails), control, value


def _settle(problem: Problem, request: SolveRequest, *, strict: bool) -> Settled:
    advice = "weaken the term with 'density', raise 'sigma'"
    advice += "" if problem.stationary else ", or shorten 'horizon'"
    try:
        settled = (levels := _levels(problem, request)).settle(strict=strict)
    except NoEquilibrium as failure:
        why = ". A cost that falls with density may have none" if failure.attracts else ""
        raise ProblemError(
            "cost: the swarm's density does not converge to an equilibrium, since the residual "
            f"stays at {failure.residual:.2g}{why}; {advice}"
        ) from None
    except OutOfReach as failure:
        raise ProblemError(
            f"cost: the swarm's density did not converge, since {failure.reason}. Its grid must "
            f"resolve the noise; {failure.remedy or advice}, or shrink 'domain'"
        ) from None
    if not settled.value_error <= USELESS:
        raise ProblemError(
            "cost: the swarm's density does not converge as the grid is refined, and "
            f"{settled.reason}; {advice}"
        )
    if levels.doubt:
        warnings.warn(levels.doubt, stacklevel=4)
    return settled


def _levels(problem: Problem, request: SolveRequest) -> Levels:
    assert isinstance(problem.objective, MeanField)
    cost = problem.objective.crowded_cost
    if request.jumps:  # no spline resolves a wall, however fine
        spacing = np.array([np.diff(places).min() for places in request.features.mesh.axes])
    else:
        spacing = scales.first_spacing(request, request.domain)
    grid = Grid.covering(request.domain, spacing)
    frequency = max(scales.frequency(moment, grid) for moment in request.moments)
    if request.jumps:  # nor does any step, so take none shorter than this spacing allows
        frequency = min(
            frequency,
            (KERNEL_CELLS * kernel_width(problem.transform.sigma, 1) / spacing.min()) ** 2,
        )
    if problem.stationary:
        require_stability(problem, request.progress)
        wells = find_wells(request)
        dt = 1 / max(frequency, 1.5 * wells.frequency)
        box = hull(region.first_box(request, dt).T, wells.box(8).T)
        return Levels(
            request,
            partial(StationaryGame, request, cost, wells=wells, start=problem.start_density),
            box,
            spacing,
            dt,
        )
    start, target = Shape(problem.start_density, softness_of(problem)), None
    if problem.target_density is None:
        require_floor(problem)
    else:
        target = Shape(problem.target_density, start.softness)
    for shape in (start, target):
        if shape is not None:
            spacing = np.minimum(spacing, 1.5 * shape.spacing if shape.smooth else shape.spread / 2)
    if (times := request.features.times) is not None:
        frequency = max(frequency, 0.5 / float(np.diff(times).min()))
    steps = _aligned(max(round(request.horizon * frequency), CHECKED_PARTS), request)
    new_game = partial(FiniteGame, request, cost, start=start, target=target)
    box = region.first_box(request, 1 / max(frequency, 1 / request.horizon))
    return Levels(request, new_game, box, spacing, request.horizon / steps)


def _aligned(least: int, request: SolveRequest) -> int:
    """At least so many steps and, if a few more will do that, none across a switch of the cost."""
    for steps in range(least, max(_ALIGNED_STEPS, 2 * least)):
        places = request.switches / request.horizon * steps
        if np.allclose(places, places.round(), rtol=0, atol=1e-6):
            return steps
    return least


def _respond(settled: Settled, request: SolveRequest) -> Effort[AnyTable]:
    """The usual solvers do better than the game's own steps at edges, walls and the horizon."""
    game: Game = settled.game
    if not isinstance(game, FiniteGame):
        value = game.found.resample(0, game.grid) - least_value(game.found, request.domain)
        table = Table.constant_in_time(game.grid, value)
        return Effort(table, 0.0, 0.0, "")
    tolerance = max(request.tolerance, min(settled.control_error, 1e-2))
    request = replace(request, tolerance=tolerance)
    if not game.value_is_relative:
        return best_effort(request, by_quadrature, by_upwind_sweeps, strict=False)
    final = game.final()

    def exactly(request: SolveRequest) -> tuple[AnyTable, float]:
        request.require_continuity()
        sweep = Sweep(request, final)
        return refine(request, sweep, *sweep.survey())

    def roughly(request: SolveRequest, aim: float) -> tuple[AnyTable, float, float]:
        sweep = Upwind(request, partial(final.resample, 0)).solve(aim)
        return sweep.table, sweep.control_error, sweep.value_error

    return best_effort(request, exactly, roughly, strict=False)
