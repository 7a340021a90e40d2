"""A bridge whose exact solve is out of reach: little noise in a large room, or steep obstacles.

Sinkhorn's iteration finds the two ends on ever finer grids, each with the least noise that it
resolves, which is the ε-scaling of Schmitzer (SIAM J. Sci. Comput. 41, 2019). Upwind sweeps from
those ends give the tables, and sample paths show how well the swarm then meets its target.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from schrod_swarm.arrays import Array, hull, norms, padded, rms, widths
from schrod_swarm.numerics import anderson, sinkhorn
from schrod_swarm.numerics.fields import fill_non_finite, to_log_f, to_value
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.mesh import GRADING, Mesh
from schrod_swarm.numerics.mesh_table import MeshTable
from schrod_swarm.numerics.paths import Paths
from schrod_swarm.numerics.propagator import CLOSED_SHARE, closed_kernels, smooth, step_seconds
from schrod_swarm.numerics.request import OutOfReach, SolveRequest
from schrod_swarm.numerics.table import Table
from schrod_swarm.solvers.shapes import Shape
from schrod_swarm.solvers.upwind import Sweep, Upwind

_FIRST_POINTS, _FINER = (100, 2000, 6000), 1.5
"""Points in the first grid, by dimension, and the ratio of one spacing to the next."""
_KERNEL_CELLS = 0.75
"""The least width of a kernel. Its sum is then right to 3e-5."""
_CELLS_A_STEP = 3
"""About how far a path that crosses the grid moves between two looks at the cost."""
_MISMATCH, _ENDS_CHANGE = 3e-3, 0.05
"""The share of the swarm that may end in the wrong place, and the change of the slope of the
final value from one grid to the next (over its spread), at which the ends are good enough."""
_LEAST_CARRIES = 8
_TIME_SHARES = 0.45, 0.35, 0.2
"""For the ends, the value and its dual."""
_CORE, _FORBIDDEN = 15.0, 1.0
"""An end is trusted within so many e-folds of its shape's peak, and where a step costs no more than
so many e-folds above what is usual there."""
_STEEPER = 2
"""Than the steepest slope within its core: how an end begins to rise beyond it."""
_SAMPLES, _CHANCE = 4000, 0.04
"""Sample paths, and the distance in spreads that chance alone leaves between two such samples."""
_WORST_MISS = 0.5
"""In spreads of the target."""


@dataclass(frozen=True, eq=False)
class _End:
    """f(T) or γ(0) as a value. Beyond the shape it rises so fast that no path would end there."""

    table: Table
    slope: float
    """Past the table's edge."""

    def __call__(self, mesh: Mesh) -> Array:
        box = self.table.grid.box
        beyond = sum((x - np.clip(x, *ends)) ** 2 for x, ends in zip(mesh.mesh, box, strict=True))
        return np.asarray(self.table.resample(0, mesh) + self.slope * np.sqrt(beyond))


def rough_bridge(
    request: SolveRequest, start: Shape, target: Shape, control_aim: float
) -> tuple[tuple[MeshTable, MeshTable], float, float]:
    """The tables of f and γ as values, and the estimated errors of the control and the value."""
    ends, forth, back = _TIME_SHARES

    def stage(share: float) -> SolveRequest:
        return request.with_budget(request.budget.part(share * request.budget.limit))

    rng = np.random.default_rng(0)
    starts, goals = (shape.density.sample(_SAMPLES, rng) for shape in (start, target))
    final, first = _find_ends(stage(ends), start, target, goals)
    sweep = _sweep_from(stage(forth), final, goals, control_aim)
    dual = _sweep_from(stage(back).mirrored(), first, starts, math.inf).table.mirrored()
    paths = Paths(request.transform, sweep.table, starts)
    while paths.t < request.horizon:
        paths = paths.step(request.horizon)
        request.report("checking the bridge", paths.count, 0)
    spread = rms(goals - goals.mean(axis=0))
    miss = _sliced_distance(paths.points, goals)
    miss = math.sqrt(max(miss**2 - (_CHANCE * spread) ** 2, 0))
    if miss > _WORST_MISS * spread:
        raise OutOfReach(f"the swarm would miss its target by {miss:.2g}", "raise 'time_limit'")
    share = miss / (rms(paths.points - starts) + spread)  # and effort goes as the trip's square
    errors = math.hypot(sweep.control_error, share), math.hypot(sweep.value_error, 2 * share)
    return (sweep.table, dual), *errors


def _sweep_from(request: SolveRequest, end: _End, samples: Array, control_aim: float) -> Sweep:
    """On a mesh that has a cell for each spread of the shape, however small that is."""
    mesh, parts = request.features.mesh, []
    for places, (low, high), spread in zip(mesh.axes, hull(samples), samples.std(0), strict=True):
        apart = np.maximum(np.maximum(low - places[1:], places[:-1] - high), 0)
        parts.append(np.maximum(np.diff(places) / (spread + GRADING * apart), 1))
    return Upwind(request, end, inner=mesh.divided(parts)).solve(control_aim)


def _sliced_distance(points: Array, others: Array) -> float:
    """About the Wasserstein distance of two samples, by slices (Rabin and others, 2011)."""
    directions = np.random.default_rng(0).normal(size=(16, points.shape[1]))
    directions /= norms(directions)[:, None]
    gaps = np.sort(directions @ points.T) - np.sort(directions @ others.T)
    return math.sqrt(points.shape[1] * np.mean(gaps**2))


def _find_ends(request: SolveRequest, start: Shape, target: Shape, goals: Array) -> list[_End]:
    """f(T) and γ(0), from the finest grid that makes a difference or that the limits allow."""
    domain, ends, guess = request.domain, list[_End](), None
    box = padded(domain, 0.1 * widths(domain))
    spacing = (widths(box).prod() / _FIRST_POINTS[len(box) - 1]) ** (1 / len(box))
    while True:
        try:
            finer, guess = _match(request, Grid.covering(box, spacing), (start, target), guess)
        except OutOfReach:
            if not ends:
                raise
            return ends
        slope = finer[0].table.gradient(0, goals)
        if (
            ends
            and spacing <= request.features.spacing.min()
            and rms(slope - ends[0].table.gradient(0, goals))
            < _ENDS_CHANGE * rms(slope - slope.mean(0))
        ):
            return finer
        ends, spacing = finer, spacing / _FINER


def _match(
    request: SolveRequest, grid: Grid, shapes: tuple[Shape, Shape], guess: Table | None
) -> tuple[list[_End], Table]:
    """The ends on one grid, and the final value as the iteration left it.

    Steps are Strang's (1968), which unlike Chin's need no slope of the cost.
    """
    true, cell = request.transform, float(grid.spacing.max())
    steps = 1 if true.modified_cost.is_constant else math.ceil(max(grid.shape) / _CELLS_A_STEP)
    dt = request.horizon / steps
    sigma = max(true.sigma, _KERNEL_CELLS * cell / math.sqrt(dt))
    transform = replace(true, dynamics=replace(true.dynamics, sigma=sigma))
    seconds = steps * CLOSED_SHARE * step_seconds(grid, cell) / 2
    request.check_memory((5 * anderson.MEMORY + 30) * grid.size, f"a bridge on {grid}")
    request.check_time(_LEAST_CARRIES * seconds, grid)
    times = (np.arange(steps) + 0.5) * dt if transform.is_timed else [0.0]
    request.check_memory(2 * len(times) * grid.size, f"a bridge on {grid}")
    tolls = [fill_non_finite(transform.energy.on(grid.mesh, t)[0]) * dt for t in times]
    kernels = closed_kernels(grid, sigma * math.sqrt(dt))
    halves = [-np.minimum(toll - toll.min(), 1e4) / 2 for toll in tolls] * (steps // len(tolls))

    def carry(halves: list[Array], field: Array) -> Array:
        request.spend(seconds, grid)
        for half in halves:
            field = smooth(field + half, kernels) + half
        return field

    logs = [replace(s, softness=max(s.softness, cell)).log_on(grid) for s in shapes]
    value = np.zeros(grid.shape) if guess is None else guess.resample(0, grid)
    back, forth = partial(carry, halves[::-1]), partial(carry, halves)
    log_f, log_gamma, _ = sinkhorn.match(
        back, forth, logs[0], logs[1], to_log_f(transform, grid, value), _MISMATCH, request.report
    )
    # Noise adds a multiple of −log p to each end, known exactly for Gaussians. Take the excess off.
    spreads = 2 * shapes[0].spread * shapes[1].spread * true.control_weight / request.horizon
    added = [t.temperature + math.hypot(t.temperature, spreads) for t in (transform, true)]
    ends, raw, excess = [], [], (added[0] - added[1]) / 2
    for log_end, log_p, toll in ((log_f, logs[1], tolls[-1]), (log_gamma, logs[0], tolls[0])):
        mass = np.exp(np.maximum(log_p, -300))
        order = np.argsort(toll, axis=None)
        usual = toll.ravel()[order[np.searchsorted(np.cumsum(mass.ravel()[order]), 0.9)]]
        core = (log_p > log_p.max() - _CORE) & (toll < usual + _FORBIDDEN)
        value = to_value(transform, grid, log_end)
        raw.append(_continued(grid, value, core))
        value = value + excess * log_p
        ends.append(_continued(grid, value - np.average(value, weights=mass * core), core))
    return ends, raw[0].table


def _continued(grid: Grid, value: Array, core: Array) -> _End:
    """The value on the core, and beyond it that at the nearest point plus an ever steeper rise.

    The steepest slope alone would not do: it can be cheaper than the way around an obstacle.
    """
    rises = [
        np.abs(np.diff(value, axis=axis))[np.delete(core, 0, axis) & np.delete(core, -1, axis)] / h
        for axis, h in enumerate(grid.spacing)
    ]
    slope = math.hypot(*(np.quantile(rise, 0.99) if len(rise) else 0 for rise in rises))
    distance, nearest = ndimage.distance_transform_edt(~core, grid.spacing, return_indices=True)
    radius = widths(grid.around(core, 1)).min() / 2
    value = value[tuple(nearest)] + slope * distance * (1 + distance / radius) * _STEEPER
    edge_slope = slope * (1 + 2 * distance.max() / radius) * _STEEPER
    return _End(Table.constant_in_time(grid, value), edge_slope)
