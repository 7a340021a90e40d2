"""How far the grid must reach past the domain: as far as optimal paths go."""

import math
from collections.abc import Callable

import numpy as np

from schrod_swarm.arrays import Array, Box, hull, norms, padded, scatter, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy import spline
from schrod_swarm.policy.table import Table
from schrod_swarm.solvers.task import Task

_PATHS = 320
_GROWTHS = 10
RUNAWAY = (
    "cost: optimal paths run off to infinity, so the problem has no solution; add a 'cost' or "
    "'terminal_cost' that grows outward, or shorten 'horizon'"
)


def first_box(task: Task, relaxation_time: float) -> Box:
    """The domain with room for noise, and for cheap places outside that no slope points to."""
    landscape, domain = task.landscape, task.domain
    spread = landscape.sigma * math.sqrt(min(task.horizon, relaxation_time))
    box = padded(domain, 0.1 * widths(domain) + 3 * spread)
    if math.isinf(task.horizon):
        return box
    far = np.concatenate([scatter(padded(box, k * widths(box)), 600) for k in (0.5, 2, 8)])
    near = np.clip(far, *box.T)
    with np.errstate(all="ignore"):
        running, final = (
            f.scalar(near) - f.scalar(far) for f in (landscape.cost, landscape.terminal_cost)
        )
        effort = landscape.control_weight * norms(far - near) ** 2 / (2 * task.horizon)
        gain = np.maximum(running, 0) * task.horizon + np.maximum(final, 0) - effort
        # Only what beats the whole box is hidden; paths find the rest by sliding downhill.
        samples = scatter(box, 600)
        hidden = np.any(
            [
                f.scalar(far) < np.nanmin(f.scalar(samples))
                for f in (landscape.cost, landscape.terminal_cost)
            ],
            axis=0,
        )
    tempting = np.flatnonzero(hidden & (gain > 0) & np.isfinite(gain))
    if not len(tempting):
        return box
    best = far[tempting[np.argmax(gain[tempting])]]
    return hull(box.T, padded(hull(best[None]), 0.25 * widths(box)).T)


def settle(task: Task, box: Box, pilot: Callable[[Box], tuple[Table, Array]]) -> tuple[Box, Table]:
    """Grow `box` until the paths of a rough solve stay in it.

    `pilot` gives a table of the value on a box, and the times at which to step paths. Returns the
    box that the paths need, and the last table.
    """
    for _ in range(_GROWTHS):
        table, times = pilot(box)
        reached = reach(task, table, times)
        safe = padded(box, -table.grid.spacing)
        escaped = np.stack([reached[:, 0] <= safe[:, 0], reached[:, 1] >= safe[:, 1]], axis=1)
        if not escaped.any():
            return reached, table
        box = box + escaped * widths(box)[:, None] * np.array([-0.5, 0.5])
    raise ProblemError(RUNAWAY)


def doubtful_margins(task: Task, table: Table) -> Box:
    """How far the table reaches past the domain on each side where that may be too little, else 0.

    Those are the sides where paths go far and the value falls outward. Its continuation stays
    level there, so the paths seem to stop sooner than they would.
    """
    margins = table.grid.box - task.domain
    far = np.abs(margins) > 0.25 * widths(task.domain)[:, None]
    falling = np.zeros_like(far)
    for value in map(spline.samples, table.coefficients[[0, -1]]):
        for axis in range(value.ndim):
            rises = np.moveaxis(np.diff(value, axis=axis), axis, 0)
            falls = np.array([rises[0].max(), -rises[-1].min()])
            falling[axis] |= falls > 1e-3 * np.abs(rises).max()
    return margins * (far & falling)


def reach(task: Task, table: Table, times: Array, *, late_starts: bool = True) -> Box:
    """The box around optimal paths from the domain's surface, under exaggerated noise."""
    landscape, domain, box = task.landscape, task.domain, table.grid.box
    rng = np.random.default_rng(0)
    count, dimension = _PATHS, len(domain)
    starts = scatter(padded(domain, 0.25 * widths(domain)), count)
    axis = np.arange(count) % dimension
    starts[np.arange(count), axis] = domain[axis, rng.integers(2, size=count)]
    points = np.clip(starts, *domain.T)
    # Near the horizon control is weak and drift carries furthest, so many paths start there.
    departure = (len(times) - 1) * np.maximum(1 - 2 * rng.random(count) ** 2, 0) * late_starts
    noise = landscape.sigma * 0.5 * math.sqrt(math.log(1 / min(task.tolerance, 1e-2)))
    reached = domain
    for k, dt in enumerate(np.diff(times)):
        control = table.gradient(times[k], points) / -landscape.control_weight
        velocity = np.nan_to_num(landscape.drift(points)) + control
        step = velocity * dt + noise * math.sqrt(dt) * rng.standard_normal(points.shape)
        step *= (departure < k + 1)[:, None]
        swing = np.sqrt(step**2 + noise**2 * dt * 4) / 2  # a Brownian bridge overshoots its ends
        reached = hull(reached.T, points + step / 2 - swing, points + step / 2 + swing)
        points = np.clip(points + step, *box.T)
    return reached
