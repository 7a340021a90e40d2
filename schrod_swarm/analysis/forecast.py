"""The swarm's density p(t, x) under a policy, from the forward equation: no sampling.

With p = f·γ, γ steps forward by the same operator S that steps f backward. One step is

    p(t + dt) = f(t + dt) · S[ p(t) / S f(t + dt) ]

and since S is symmetric, it keeps the mass to rounding.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from schrod_swarm.arrays import Array, Box, hull, inside, padded, widths
from schrod_swarm.errors import ProblemError, require_type
from schrod_swarm.numerics import scales
from schrod_swarm.numerics.fields import cell_averages, to_log_f
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.propagator import Propagator, kernel_width
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.policy.feedback import at_points
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem.density import Density
from schrod_swarm.problem.problem import Problem, require_problem

_EMPTY = 1e-30
"""Stands for no mass, as a share of the peak."""
_LEAST_POINTS, _MOST_POINTS = (2000, 160, 48), (8000, 560, 80)
"""On each axis, for the density's own sake. The kernel may need more."""
_SUPPORT_SPREADS = 15
"""The width of a Gaussian's support, in standard deviations."""
_SHORT_STEP_POINTS = 1_500_000
_MOST_STEPS = 20_000
_STEP, _ENDLESS_STEP = 0.2, 0.15
"""In units of the closed loop's time scale. Errors add up for longer without a horizon."""
_SPLINE_GRAM = np.array([1, 120, 1191, 2416, 1191, 120, 1]) / 5040
"""Overlaps of cubic B-splines at whole shifts."""


@dataclass(frozen=True, eq=False)
class _Snapshot:
    """p on a grid. Between points it is the square of a spline, so never negative, with mass 1."""

    grid: Grid
    values: Array

    def __call__(self, points: Array) -> Array:
        root = overlap = ndimage.spline_filter(np.sqrt(self.values), mode="mirror")
        for axis in range(root.ndim):
            overlap = ndimage.convolve1d(overlap, _SPLINE_GRAM, axis, mode="mirror")
        mass = np.sum(root * overlap) * self.grid.spacing.prod()
        cells = (np.clip(points, *self.grid.box.T) - self.grid.box[:, 0]) / self.grid.spacing
        heights = ndimage.map_coordinates(root, cells.T, mode="mirror", prefilter=False)
        return heights**2 / mass * inside(self.grid.box, points)


class Forecast:
    """Steps are taken when first needed, and kept."""

    def __init__(self, problem: Problem, policy: Policy, memory_limit: float | None = None) -> None:
        require_type("policy", policy, Policy, "a table from solve(), which a forecast needs")
        self._table = policy.law.value_table
        same = ("state", "potential", "sigma", "parameters")
        if any(problem.to_dict().get(key) != policy.problem.to_dict().get(key) for key in same):
            raise ProblemError("the policy was solved for other dynamics; solve this problem first")
        self.problem = problem
        self._request = replace(
            SolveRequest.of(policy.problem), memory_limit=memory_limit or problem.memory_limit
        )
        self._transform = policy.problem.transform
        self._end, self._policy = policy.problem.horizon, policy
        frequency = scales.frequency(
            self._transform, Grid.covering(problem.domain, self._table.grid.spacing)
        )
        if math.isinf(self._end):
            bend = scales.curvature(self._log_f(0, self._table.grid), self._table.grid)
            self._dt = _ENDLESS_STEP / max(frequency, problem.sigma**2 * bend, 1e-3)
        else:
            self._dt = self._end / math.ceil(max(self._end * frequency / _STEP, 20))
        self._spread = self._least_spread()
        self.grid = self._grid_for(self._table.grid.box, self._dt)
        if (self.grid.spacing > self._spread).any():
            warnings.warn(
                "the swarm starts or ends tighter than the forecast's grid, so the forecast is "
                "rough near that time; shrink 'domain'",
                stacklevel=3,
            )
        self._propagator = self._propagator_on(self.grid)
        self._slices = [cell_averages(problem.start_density, self.grid)]
        self._settled = False
        self._snapshot = lru_cache(maxsize=4)(self._compute)

    def density(self, t: float, x: ArrayLike) -> Array:
        """p(t, x), which integrates to 1.

        Args:
            t: Seconds since the start. It is clamped to the horizon.
            x: Positions in the world frame, of shape (n, d) or (d,).

        Returns:
            Shape (n,), or a scalar for one position.
        """
        return at_points(self._density, self.problem.dimension, t, x)

    def masses(self, t: float) -> tuple[Grid, Array]:
        """A grid, and the probability of each of its cells as the steps left it."""
        snapshot = self._snapshot(min(max(t, 0), self._end))
        return snapshot.grid, snapshot.values * snapshot.grid.spacing.prod()

    def distance(self, t: float, positions: Array) -> float:
        """The largest Kolmogorov–Smirnov distance between agents and forecast along any axis.

        Args:
            t: Seconds since the start.
            positions: Shape (n, d): where the agents are at that time, in the world frame.
        """
        positions = np.asarray(positions)
        if positions.shape[1:] != (self.problem.dimension,) or not len(positions):
            raise ProblemError(
                f"positions: the shape is {positions.shape}; give (n, {self.problem.dimension}), "
                "at the one time t"
            )
        grid, masses = self.masses(t)
        ranks, worst = (np.arange(len(positions)) + 0.5) / len(positions), 0.0
        for axis, (places, h) in enumerate(zip(grid.axes, grid.spacing, strict=True)):
            marginal = np.moveaxis(masses, axis, 0).reshape(len(places), -1).sum(axis=1)
            fine = np.maximum(ndimage.zoom(marginal, (8 * len(places) - 7) / len(places)), 0)
            below = (np.cumsum(fine) - fine / 2) / fine.sum()
            expected = np.interp(
                np.sort(positions[:, axis]), places[0] + h / 8 * np.arange(len(fine)), below
            )
            worst = max(worst, np.abs(expected - ranks).max() + 0.5 / len(positions))
        return float(worst)

    def _density(self, t: float, points: Array) -> Array:
        t = min(max(t, 0), self._end)
        if math.isinf(t):
            return self._policy.stationary_density(points)
        shortest = self._shortest_step()
        if t >= shortest:
            return self._snapshot(t)(points)
        exact = self.problem.start_density(points) / _mass(self.problem.start_density)
        return exact + (self._snapshot(shortest)(points) - exact) * (t / shortest) if t else exact

    def _log_f(self, t: float, grid: Grid) -> Array:
        return to_log_f(self._transform, grid, self._table.resample(t, grid))

    def _propagator_on(self, grid: Grid) -> Propagator:
        holding = self._policy.law.holds_a_shape
        return Propagator(
            self._transform, grid, ground_state=self._log_f(0, grid) if holding else None
        )

    def _shortest_step(self) -> float:
        """The one whose kernel the finest affordable grid still resolves."""
        finer = max((_SHORT_STEP_POINTS / self.grid.size) ** (1 / len(self.grid.shape)), 1)
        narrowest = self.grid.spacing.max() / min(finer, 10)
        return float(narrowest / kernel_width(self.problem.sigma, 1)) ** 2

    def _least_spread(self) -> Array:
        """About the swarm's standard deviation at the start, or under the terminal cost."""
        grid = self._table.grid
        spread = widths(self.problem.start_density.support()[0]) / _SUPPORT_SPREADS
        if math.isinf(self._end):
            return spread
        bend = scales.curvature(self._log_f(self._end, grid), grid)
        return np.minimum(spread, max(bend, 1e-300) ** -0.5)

    def _grid_for(self, box: Box, dt: float) -> Grid:
        limits = (widths(box) / points[len(box) - 1] for points in (_MOST_POINTS, _LEAST_POINTS))
        spacing = np.minimum(
            kernel_width(self.problem.sigma, dt), np.clip(self._spread / 2, *limits)
        )
        grid = Grid.covering(
            hull(box.T, padded(self.problem.start_density.domain, spacing).T), spacing
        )
        self._request.check_memory(16 * grid.size, f"a forecast on {grid}")
        return grid

    def _compute(self, t: float) -> _Snapshot:
        if t < self._shortest_step():
            return _Snapshot(self.grid, self._slices[0])
        if t < self._dt * (1 - 1e-9):  # so short a step needs a finer grid
            grid = self._grid_for(self.grid.box, t)
            start = cell_averages(self.problem.start_density, grid)
            return _Snapshot(grid, self._step(self._propagator_on(grid), start, 0, t))
        index = int(t / self._dt + 1e-9)
        self._extend(index)
        if index >= len(self._slices) or abs(t - index * self._dt) < 1e-9 * self._dt:
            return _Snapshot(self.grid, self._slices[min(index, len(self._slices) - 1)])
        # A step shorter than dt would not be resolved, so take a longer one from the slice before.
        before = (index - 1) * self._dt
        return _Snapshot(
            self.grid, self._step(self._propagator, self._slices[index - 1], before, t)
        )

    def _extend(self, index: int) -> None:
        while len(self._slices) <= index and not self._settled:
            count = len(self._slices)
            self._request.check_memory(
                (count + 16) * self.grid.size, f"a forecast of {count} steps"
            )
            if count > _MOST_STEPS:
                raise ProblemError(
                    f"t: the forecast reaches only {count * self._dt:.3g} s; ask for less"
                )
            last = self._slices[-1]
            self._slices.append(
                self._step(self._propagator, last, (count - 1) * self._dt, count * self._dt)
            )
            self._settled = (
                math.isinf(self._end) and np.abs(self._slices[-1] - last).max() < 1e-12 * last.max()
            )

    def _step(self, propagator: Propagator, density: Array, start: float, end: float) -> Array:
        grid = propagator.grid
        log_f = self._log_f(end, grid)
        log_p = np.log(np.maximum(density, _EMPTY * density.max()))
        log_gamma = log_p - propagator.step(log_f, end - start)
        return np.exp(np.maximum(log_f + propagator.step(log_gamma, end - start), -700))


@lru_cache(maxsize=4)
def _mass(density: Density) -> float:
    """The integral of an unnormalised density, by the midpoint rule."""
    box = density.support()[0]
    shape = (
        (100_000, 1000, 100)[len(box) - 1 : len(box)] * len(box)
        if density.pixels is None
        else density.pixels.shape
    )
    cell = widths(box) / shape
    return float(density(Grid(padded(box, -cell / 2), shape).points).sum() * cell.prod())


def forecast(problem: Problem, policy: Policy) -> Forecast:
    """How the swarm's density moves, computed with no sampling.

    Args:
        problem: Gives the `start_density`. Its dynamics must be the policy's.
        policy: From `solve` or `load_policy`, for any mission but one on a map.

    Returns:
        A `Forecast`, with `density(t, x)` and `distance(t, positions)`.
    """
    require_problem(problem)
    return Forecast(problem, policy)
