"""Formations: reach a density at time T with least cost, or hold it."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from schrod_swarm.arrays import Array, Box, hull, inside, padded, rms, scatter, widths
from schrod_swarm.numerics import accuracy, anderson, scales, sinkhorn, spline
from schrod_swarm.numerics.fields import to_log_f, to_value
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.mesh_table import AnyTable
from schrod_swarm.numerics.propagator import (
    CLOSED_SHARE,
    Propagator,
    blur,
    kernel_width,
    step_seconds,
)
from schrod_swarm.numerics.refinement import Method, refine
from schrod_swarm.numerics.request import OutOfReach, SolveRequest
from schrod_swarm.numerics.table import Table
from schrod_swarm.policy.laws.formation import FormationLaw
from schrod_swarm.problem.objectives.formation import Formation
from schrod_swarm.problem.problem import Problem
from schrod_swarm.solvers.choice import solve_somehow
from schrod_swarm.solvers.finite import Sweep
from schrod_swarm.solvers.rough_bridge import rough_bridge
from schrod_swarm.solvers.shapes import Shape, softness_of

_PROBES, _MOST_PARTS = 2000, 12
_FINENESSES = (2, 4, 8, 16)
_STRETCH_CAUTION, _CLEAR_WIDTHS = 1.05, 4
"""On a guess from samples, and the standard deviations of the noise between a path and an edge."""
_LEAST_CARRIES, _QUIET_CARRIES = 20, 4
"""Measured: the passes over the horizon that matching the ends takes, and how many more for each
time that the noise's spread goes into the shapes'."""


def solve_formation(
    problem: Problem, request: SolveRequest
) -> tuple[FormationLaw, float, float | None]:
    """The law that reaches or holds the shape, and the errors of its control and of its value."""
    formation = problem.objective
    assert isinstance(formation, Formation)
    softness = softness_of(problem)
    start, target = Shape(problem.start_density, softness), Shape(formation.shape, softness)

    def exactly(request: SolveRequest) -> tuple[tuple[AnyTable, AnyTable], float]:
        return _bridge(request, start, target)

    def roughly(
        request: SolveRequest, aim: float
    ) -> tuple[tuple[AnyTable, AnyTable], float, float]:
        return rough_bridge(request, start, target, aim)

    def at_swarm(tables: tuple[AnyTable, AnyTable]) -> bool:
        return not (start.smooth and target.smooth and isinstance(tables[0], Table))

    if not problem.stationary:
        (values, dual), error, value_error = solve_somehow(
            request, exactly, roughly, strict=problem.wrote("tolerance"), at_swarm=at_swarm
        )
        law = FormationLaw(problem, values, values, dual, checked_at_swarm=at_swarm((values, dual)))
        return law, error, value_error
    rough = replace(
        request, horizon=formation.approach_time, tolerance=max(request.tolerance, 1e-2)
    )
    (approach, dual), *_ = solve_somehow(rough, exactly, roughly, strict=False)
    hold = _Hold(request, target, approach.grid.box)
    values, error = refine(
        request, hold, hold.box, hold.table(Grid.covering(hold.box, target.spacing), 1)
    )
    return FormationLaw(problem, values, approach, dual), error, None


class _Hold(Method):
    """û = (σ²/2) ∇log p∞ needs only tabulating."""

    def __init__(self, request: SolveRequest, target: Shape, box: Box) -> None:
        self._request, self._target, self.box = request, target, box
        self._blurred = None
        if not target.smooth:  # drawn once, so that every grid samples the same function
            grid = Grid.covering(padded(box, 12 * target.softness), target.spacing / 1.5)
            self.check_limits(grid, 1)
            self._blurred = Table.constant_in_time(grid, target.log_on(grid))

    def check_limits(self, grid: Grid, time_step_scale: float) -> None:
        self._request.check_memory(30 * grid.size, str(grid))

    def table(self, grid: Grid, time_step_scale: float) -> Table:
        log_p = self._blurred.resample(0, grid) if self._blurred else self._target.log_on(grid)
        value = to_value(self._request.transform, grid, log_p / 2)
        return Table.constant_in_time(grid, value - value.min())


@dataclass(frozen=True, eq=False)
class _Ends:
    """f(T), γ(0), and f at a few times, each in the form of a value."""

    final: Table
    first: Table
    between: Table
    mismatch: float


def _bridge(
    request: SolveRequest, start: Shape, target: Shape
) -> tuple[tuple[Table, Table], float]:
    """The tables of f and γ in the form of values, and the control's estimated error."""
    request.require_continuity()
    best = _bridge_on(request, start, target, 1)
    # Where a swarm splits, f has a ridge that neither shape shows.
    with suppress(OutOfReach):
        for fineness in _FINENESSES if start.smooth and target.smooth else ():
            if best[1] > request.tolerance:
                best = min(best, _bridge_on(request, start, target, fineness), key=lambda x: x[1])
    return best


def _bridge_on(
    request: SolveRequest, start: Shape, target: Shape, fineness: float
) -> tuple[tuple[Table, Table], float]:
    """The same, from ends on a grid that is so much finer than the shapes need."""
    ends, error = _find_ends(request, start, target, fineness)
    sweep, whole, apart = Sweep(request, ends.final), ends.final.grid, math.inf

    def swept(box: Box, rough: Table) -> tuple[Table, float, float]:
        """The ends were found on a grid of their own, so they check the sweep independently."""
        values, error = refine(request, sweep, box, rough)
        return values, error, _change(request, ends.between, values, (start, target))

    if start.smooth and target.smooth:  # their grid is wide, and paths seldom need all of it
        values, sweep_error, apart = swept(*sweep.survey())
    if apart > request.tolerance:
        box = padded(whole.box, -8 * whole.spacing)
        values, sweep_error, apart = swept(box, sweep.table(Grid.covering(box, whole.spacing), 1))
    grid = Grid.covering(
        values.grid.box, np.maximum(values.grid.spacing, min(start.spacing, target.spacing))
    )
    backward = Sweep(request.mirrored(), ends.first).table(grid, 0.7)
    dual = Table(grid, request.horizon - backward.times[::-1], backward.coefficients[::-1].copy())
    return (values, dual), max(math.hypot(error, sweep_error), apart)


def _find_ends(
    request: SolveRequest, start: Shape, target: Shape, fineness: float
) -> tuple[_Ends, float]:
    """Match the ends, with more steps and on wider boxes until f stops changing."""
    transform, exact_tails = request.transform, start.smooth and target.smooth
    free = transform.modified_cost.is_constant  # then one step is exact
    features = scales.first_spacing(request, request.domain)
    coarse = Grid.covering(request.domain, features)
    frequency = max(scales.frequency(moment, coarse) for moment in request.moments)
    if (times := request.features.times) is not None:  # no step may pass over a change
        frequency = max(frequency, 0.3 / float(np.diff(times).min()))
    steps = 1 if free else math.ceil(max(1.5 * request.horizon * frequency, 2))
    wander = min(transform.sigma * math.sqrt(request.horizon), 0.3 * widths(request.domain).min())
    margin = (
        wander + 8 * np.minimum(features, min(start.spacing, target.spacing)) + 4 * start.softness
    )
    # A path that starts late may go further than any from t = 0, so f is watched throughout.
    ends, parts = None, min(max(steps, 2), _MOST_PARTS)
    needed = request.domain
    if free and exact_tails:
        needed = hull(
            needed.T, _likely_ends(request, start, target), _likely_ends(request, target, start)
        )
    for _ in range(8):
        width = kernel_width(transform.sigma, request.horizon / steps)
        spacing = np.minimum(features, min(start.spacing, target.spacing, 0.8 * width)) / fineness
        grid = Grid.covering(padded(needed, margin), spacing)
        held = 5 * anderson.MEMORY + 3 * parts + 30
        request.check_memory(held * grid.size, f"a bridge on {grid}")
        ends, before = _match(request, grid, steps, parts, (start, target), ends), ends
        error = ends.mismatch
        if free and (not exact_tails or _holds_all_paths(request, ends)):
            return ends, error
        if before is not None:
            error += _change(request, ends.between, before.between, (start, target)) / 8
            if error < 0.3 * request.tolerance:  # a wider box removes all of its part of the change
                return ends, ends.mismatch if free else error
        steps = steps if free else math.ceil(steps * 1.8)
        margin = 2 * margin + 3 * width if exact_tails else margin
    raise OutOfReach(f"the bridge's control stays off by {error:.1g}")


def _likely_ends(request: SolveRequest, origin: Shape, goal: Shape) -> Array:
    """Where paths from the domain's corners would end, if both shapes were Gaussians."""
    rng, domain = np.random.default_rng(0), request.domain
    here, there = (shape.density.sample(_PROBES, rng) for shape in (origin, goal))
    noise = request.transform.sigma**2 * request.horizon
    stretch = (np.hypot(2 * here.std(0) * there.std(0), noise) - noise) / (2 * here.var(0))
    ends = there.mean(0) + _STRETCH_CAUTION * stretch * (domain.T - here.mean(0))
    return np.asarray(np.clip(ends, *padded(domain, widths(domain)).T))


def _holds_all_paths(request: SolveRequest, ends: _Ends) -> bool:
    """Whether the straight paths that start or end in the domain keep clear of the grid's edge."""
    transform, horizon, points = (
        request.transform,
        request.horizon,
        scatter(request.domain, _PROBES),
    )
    room = padded(ends.final.grid.box, -_CLEAR_WIDTHS * transform.sigma * math.sqrt(horizon))
    first, last = (
        transform.drift(points) - table.gradient(0, points) / transform.control_weight
        for table in (ends.between, ends.final)
    )
    return bool(inside(room, np.vstack([points + horizon * first, points - horizon * last])).all())


def _change(
    request: SolveRequest, table: Table, other: Table, shapes: tuple[Shape, Shape]
) -> float:
    """In the control, at the slices of `table`. If the tails are ours, only where the swarm is."""
    if all(shape.smooth for shape in shapes):
        probes = dict.fromkeys(table.times, scatter(request.domain, _PROBES))
    else:
        ends = (shape.density.sample(_PROBES, np.random.default_rng(0)) for shape in shapes)
        probes = dict(zip((0, request.horizon), ends, strict=True))
    errors, sizes = [], []
    for t, points in probes.items():
        slope = table.gradient(t, points)
        errors.append(rms(slope - other.gradient(t, points)))
        sizes.append(rms(slope))
    return float(accuracy.shares(request, errors, sizes).max())


def _match(
    request: SolveRequest,
    grid: Grid,
    steps: int,
    parts: int,
    shapes: tuple[Shape, Shape],
    guess: _Ends | None,
) -> _Ends:
    transform, propagator = request.transform, Propagator(request.transform, grid)
    seconds = CLOSED_SHARE * step_seconds(grid, grid.spacing.max())
    quietness = shapes[0].spread * shapes[1].spread / (transform.sigma**2 * request.horizon)
    carries = _LEAST_CARRIES + _QUIET_CARRIES * math.sqrt(quietness)
    request.check_time(carries * steps * seconds, grid)

    def carry(field: Array, span: tuple[float, float]) -> Array:
        duration = abs(span[1] - span[0])
        count = math.ceil(duration / request.horizon * steps - 1e-9)
        request.spend(count * seconds, grid)
        if transform.modified_cost.is_constant:
            return blur(field, grid, transform.sigma * math.sqrt(duration))
        for start, end in pairwise(np.linspace(*span, count + 1)):
            field = propagator.carry(field, start, end)
        return field

    times = np.linspace(0, request.horizon, parts + 1)
    back, forth = (partial(carry, span=s) for s in ((request.horizon, 0), (0, request.horizon)))
    logs = [shape.log_on(grid) for shape in shapes]
    value = np.zeros(grid.shape) if guess is None else guess.final.resample(0, grid)
    exact_tails = all(shape.smooth for shape in shapes)
    wanted = request.tolerance * (1e-4 if exact_tails else 0.1)
    first_guess = to_log_f(transform, grid, value)
    log_f, log_gamma, mismatch = sinkhorn.match(
        back, forth, logs[0], logs[1], first_guess, wanted, request.report
    )
    if exact_tails:
        log_f, log_gamma = sinkhorn.polish(
            back, forth, logs[0], logs[1], log_f, wanted, request.report
        )
    final, first = (to_value(transform, grid, x) for x in (log_f, log_gamma))
    earlier = accumulate(pairwise(times[::-1]), carry, initial=log_f)
    slices = np.array([spline.fit(to_value(transform, grid, x)) for x in earlier])
    between = Table(grid, times, slices[::-1])
    # f is known up to a factor. With this one, v(0) averages to the cost of the whole bridge.
    final = final - np.sum(np.exp(np.maximum(logs[1], -300)) * final)
    tabulate = partial(Table.constant_in_time, grid)
    return _Ends(tabulate(final), tabulate(first), between, mismatch)
