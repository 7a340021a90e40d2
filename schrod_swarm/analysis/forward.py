"""The swarm's density p(t, x) under a policy, from the forward equation: no sampling.

With p = f·γ, γ steps forward by the same operator S that steps f backward. One step is

    p(t + dt) = f(t + dt) · S[ p(t) / S f(t + dt) ]

and since S is symmetric, it keeps the mass to rounding.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import replace

import numpy as np

from schrod_swarm.analysis.densities import MOST_STEPS, Forecast, Snapshot
from schrod_swarm.arrays import Array, Box, hull, padded, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics import scales
from schrod_swarm.numerics.fields import cell_averages, to_log_f
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.propagator import (
    CLOSED_SHARE,
    Propagator,
    kernel_width,
    step_seconds,
    surcharge_on,
)
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem.problem import Problem
from schrod_swarm.progress import Progress

_EMPTY = 1e-30
"""Stands for no mass, as a share of the peak."""
_LEAST_POINTS, _MOST_POINTS = (2000, 160, 48), (8000, 560, 80)
"""On each axis, for the density's own sake. The kernel may need more."""
_SUPPORT_SPREADS = 15
"""The width of a Gaussian's support, in standard deviations."""
_SHORT_STEP_POINTS = 1_500_000
_STEP, _ENDLESS_STEP = 0.2, 0.15
"""In units of the closed loop's time scale. Errors add up for longer without a horizon."""


class ForwardForecast(Forecast):
    """Raises OutOfReach if the steps to the horizon would take too much memory or time."""

    def __init__(self, problem: Problem, policy: Policy, memory_limit: float | None = None) -> None:
        super().__init__(problem, policy)
        self._table = policy.law.value_table
        self._request = replace(
            SolveRequest.of(policy.problem), memory_limit=memory_limit or problem.memory_limit
        )
        self._transform = policy.problem.transform
        within = Grid.covering(problem.domain, self._table.grid.spacing)
        frequency = max(scales.frequency(moment, within) for moment in self._request.moments)
        if math.isinf(self._end):
            bend = scales.curvature(self._log_f(0, self._table.grid), self._table.grid)
            self._dt = _ENDLESS_STEP / max(frequency, problem.transform.sigma**2 * bend, 1e-3)
        else:
            changing = self._transform.is_timed or policy.law.surcharge is not None
            least = len(self._table.times) if changing else 0
            self._dt = self._end / math.ceil(max(self._end * frequency / _STEP, least, 20))
        self._spread = self._least_spread()
        self.grid = self._grid_for(self._table.grid.box, self._dt)
        if math.isfinite(self._end):
            steps, what = self._end / self._dt, f"a forecast on {self.grid}"
            self._request.check_memory((steps + 16) * self.grid.size, what)
            seconds = 2 * CLOSED_SHARE * step_seconds(self.grid, self.grid.spacing.max())
            self._request.check_time(steps * seconds, self.grid)
        if (self.grid.spacing > self._spread).any():
            warnings.warn(
                "the swarm starts or ends tighter than the forecast's grid, so the forecast is "
                "rough near that time; shrink 'domain'",
                stacklevel=3,
            )
        self._propagator = self._propagator_on(self.grid)
        self._slices = [cell_averages(problem.start_density, self.grid)]
        self._settled = False

    def _log_f(self, t: float, grid: Grid) -> Array:
        return to_log_f(self._transform, grid, self._table.resample(t, grid))

    def _propagator_on(self, grid: Grid) -> Propagator:
        law = self._policy.law
        return Propagator(
            self._transform,
            grid,
            ground_state=self._log_f(0, grid) if law.holds_a_shape else None,
            surcharge=surcharge_on(law.surcharge, grid),
        )

    def _shortest_step(self) -> float:
        """The one whose kernel the finest affordable grid still resolves."""
        finer = max((_SHORT_STEP_POINTS / self.grid.size) ** (1 / len(self.grid.shape)), 1)
        narrowest = self.grid.spacing.max() / min(finer, 10)
        return float(narrowest / kernel_width(self.problem.transform.sigma, 1)) ** 2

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
            kernel_width(self.problem.transform.sigma, dt), np.clip(self._spread / 2, *limits)
        )
        grid = Grid.covering(
            hull(box.T, padded(self.problem.start_density.domain, spacing).T), spacing
        )
        self._request.check_memory(16 * grid.size, f"a forecast on {grid}")
        return grid

    def _compute(self, t: float, progress: Progress) -> Snapshot:
        if t < self._shortest_step():
            return Snapshot(self.grid, self._slices[0])
        if t < self._dt * (1 - 1e-9):  # so short a step needs a finer grid
            grid = self._grid_for(self.grid.box, t)
            start = cell_averages(self.problem.start_density, grid)
            return Snapshot(grid, self._step(self._propagator_on(grid), start, 0, t))
        index = int(t / self._dt + 1e-9)
        self._extend(index, progress)
        if index >= len(self._slices) or abs(t - index * self._dt) < 1e-9 * self._dt:
            return Snapshot(self.grid, self._slices[min(index, len(self._slices) - 1)])
        # A step shorter than dt would not be resolved, so take a longer one from the slice before.
        before = (index - 1) * self._dt
        return Snapshot(self.grid, self._step(self._propagator, self._slices[index - 1], before, t))

    def _extend(self, index: int, progress: Progress) -> None:
        while len(self._slices) <= index and not self._settled:
            count = len(self._slices)
            self._request.check_memory(
                (count + 16) * self.grid.size, f"a forecast of {count} steps"
            )
            if count > MOST_STEPS:
                raise ProblemError(
                    f"t: the forecast reaches only {count * self._dt:.3g} s; ask for less"
                )
            progress("forecasting", count, index)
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
        log_gamma = log_p - propagator.carry(log_f, end, start)
        return np.exp(np.maximum(log_f + propagator.carry(log_gamma, start, end), -700))
