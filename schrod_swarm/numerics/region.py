"""How far the grid must reach past the domain: as far as optimal paths go."""

import math
from collections.abc import Callable

import numpy as np

from schrod_swarm.arrays import Array, Box, hull, norms, padded, scatter, widths
from schrod_swarm.numerics import spline
from schrod_swarm.numerics.request import OutOfReach, SolveRequest
from schrod_swarm.numerics.table import Table
from schrod_swarm.problem.transform import Transform

_PATHS = 320
"""Sample paths: enough to leave from every face of a 3-D domain some fifty times."""
_GROWTHS = 10
"""A box that has grown by half this often, and still loses paths, will never hold them."""
RUNAWAY = (
    "cost: optimal paths run off to infinity, so the problem has no solution; add a 'cost' or "
    "'terminal_cost' that grows outward, or shorten 'horizon'"
)


def first_box(request: SolveRequest, relaxation_time: float) -> Box:
    """The domain with room for noise, and for cheap places outside that no slope points to."""
    transform, domain = request.transform, request.domain
    spread = transform.sigma * math.sqrt(min(request.horizon, relaxation_time))
    box = padded(domain, 0.1 * widths(domain) + 3 * spread)
    return box if math.isinf(request.horizon) else with_rewards(request, box)


def with_rewards(request: SolveRequest, box: Box) -> Box:
    """The box, grown to hold any place far outside that is worth the trip."""
    return hull(*(_with_rewards(moment, request.horizon, box).T for moment in request.moments))


def _with_rewards(transform: Transform, horizon: float, box: Box) -> Box:
    far = np.concatenate([scatter(padded(box, k * widths(box)), 600) for k in (0.5, 2, 8)])
    near = np.clip(far, *box.T)
    with np.errstate(all="ignore"):
        running, final = (
            f.scalar(near) - f.scalar(far) for f in (transform.cost, transform.terminal_cost)
        )
        effort = transform.control_weight * norms(far - near) ** 2 / (2 * horizon)
        gain = np.maximum(running, 0) * horizon + np.maximum(final, 0) - effort
        # Only what beats the whole box is hidden; paths find the rest by sliding downhill.
        samples = scatter(box, 600)
        hidden = np.any(
            [
                f.scalar(far) < np.nanmin(f.scalar(samples))
                for f in (transform.cost, transform.terminal_cost)
            ],
            axis=0,
        )
    tempting = np.flatnonzero(hidden & (gain > 0) & np.isfinite(gain))
    if not len(tempting):
        return box
    best = far[tempting[np.argmax(gain[tempting])]]
    return hull(box.T, padded(hull(best[None]), 0.25 * widths(box)).T)


def settle(
    request: SolveRequest, box: Box, coarse_solve: Callable[[Box], tuple[Table, Array]]
) -> tuple[Box, Table]:
    """Grow `box` until the paths of a rough solve stay in it.

    `coarse_solve` gives a table of the value on a box, and the times at which to step paths.
    Returns the box that the paths need, and the last table.
    """
    for _ in range(_GROWTHS):
        table, times = coarse_solve(box)
        reached = reach(request, table, times)
        safe = padded(box, -table.grid.spacing)
        escaped = np.stack([reached[:, 0] <= safe[:, 0], reached[:, 1] >= safe[:, 1]], axis=1)
        if not escaped.any():
            return reached, table
        box = box + escaped * widths(box)[:, None] * np.array([-0.5, 0.5])
    raise OutOfReach("the paths of a rough solve leave every grid")


def doubtful_margins(request: SolveRequest, table: Table) -> Box:
    """How far the table reaches past the domain on each side where that may be too little, else 0.

    Those are the sides where paths go far and the value falls outward. Its continuation stays
    level there, so the paths seem to stop sooner than they would.
    """
    margins = table.grid.box - request.domain
    far = np.abs(margins) > 0.25 * widths(request.domain)[:, None]
    falling = np.zeros_like(far)
    for value in map(spline.samples, table.coefficients[[0, -1]]):
        for axis in range(value.ndim):
            rises = np.moveaxis(np.diff(value, axis=axis), axis, 0)
            falls = np.array([rises[0].max(), -rises[-1].min()])
            falling[axis] |= falls > 1e-3 * np.abs(rises).max()
    return margins * (far & falling)


def reach(request: SolveRequest, table: Table, times: Array, *, late_starts: bool = True) -> Box:
    """The box around optimal paths from the domain's surface, under exaggerated noise."""
    transform, domain, box = request.transform, request.domain, table.grid.box
    rng = np.random.default_rng(0)
    count, dimension = _PATHS, len(domain)
    starts = scatter(padded(domain, 0.25 * widths(domain)), count)
    axis = np.arange(count) % dimension
    starts[np.arange(count), axis] = domain[axis, rng.integers(2, size=count)]
    points = np.clip(starts, *domain.T)
    # Near the horizon control is weak and drift carries furthest, so many paths start there.
    departure = (len(times) - 1) * np.maximum(1 - 2 * rng.random(count) ** 2, 0) * late_starts
    noise = transform.sigma * 0.5 * math.sqrt(math.log(1 / min(request.tolerance, 1e-2)))
    reached = domain
    for k, dt in enumerate(np.diff(times)):
        request.check_clock("following paths")
        control = table.gradient(times[k], points) / -transform.control_weight
        velocity = np.nan_to_num(transform.drift(points, times[k])) + control
        step = velocity * dt + noise * math.sqrt(dt) * rng.standard_normal(points.shape)
        step *= (departure < k + 1)[:, None]
        swing = np.sqrt(step**2 + noise**2 * dt * 4) / 2  # a Brownian bridge overshoots its ends
        reached = hull(reached.T, points + step / 2 - swing, points + step / 2 + swing)
        points = np.clip(points + step, *box.T)
    return reached
