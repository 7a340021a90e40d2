"""A finite horizon: one backward sweep of ∂f/∂t = Hf gives the value at every time."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from schrod_swarm.arrays import Array, Box
from schrod_swarm.numerics import accuracy, region, scales, spline
from schrod_swarm.numerics.fields import fill_non_finite, potential_on
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.propagator import (
    Propagator,
    kernel_width,
    node_spacing,
    step_seconds,
    surcharge_on,
)
from schrod_swarm.numerics.refinement import Method, refine
from schrod_swarm.numerics.request import OutOfReach, SolveRequest
from schrod_swarm.numerics.table import Table

_GRADING = 2.5
"""Steps, in a rough solve, for each e-fold of the time to go."""
_MAX_STEPS = 200_000
_WIDENINGS = 6
_LEAST_TABLES, _NARROW_TABLES = 3, 20
"""The least that a whole solve takes, in rough ones: at best, and with a narrow feature."""


def solve_finite(request: SolveRequest) -> tuple[Table, float]:
    """The table of the value, and its estimated error."""
    transform = request.transform
    if transform.q.is_constant and transform.g.is_constant and request.surcharge is None:
        # There is nothing to gain, so u* = 0 exactly.
        grid = Grid.covering(region.first_box(request, request.horizon), math.inf)
        ends = float(transform.g.value) + float(transform.q.value) * np.array([request.horizon, 0])
        slices = np.stack([np.full([n + spline.EXTRA for n in grid.shape], end) for end in ends])
        return Table(grid, np.array([0, request.horizon]), slices), 0.0
    sweep = Sweep(request)
    box, rough = sweep.survey()
    table, error = refine(request, sweep, box, rough)
    for _ in range(_WIDENINGS):
        margins = region.doubtful_margins(request, table)
        if not margins.any():
            return table, error
        box, narrower = box + margins, table
        table, error = refine(request, sweep, box, sweep.rough_table(box))
        if accuracy.change(request, table, narrower) < request.tolerance:
            return table, error
    raise OutOfReach("the value changes however wide the grid")


def graded_times(horizon: float, first: float, later: float, time_step_scale: float) -> Array:
    """Times whose steps grow geometrically back from the horizon, then stay at about `later`."""
    knee = min(max(_GRADING * later - first, 0), horizon)
    growing = _GRADING * math.log1p(knee / first)
    total = growing + (horizon - knee) / later
    count = math.ceil(max(total, 7) / time_step_scale)
    if count > _MAX_STEPS:
        raise OutOfReach(f"the horizon needs more than {_MAX_STEPS} steps")
    steps = np.linspace(total, 0, count + 1)
    to_go = first * np.expm1(np.minimum(steps, growing) / _GRADING)
    times = horizon - to_go - np.maximum(steps - growing, 0) * later
    times[0] = 0
    return times


class Sweep(Method):
    """Ends on the terminal cost, or on the table `final` if one is given."""

    def __init__(self, request: SolveRequest, final: Table | None = None) -> None:
        self._request, self._final, transform = request, final, request.transform
        self._spacing = scales.first_spacing(request, request.domain)
        if final is not None:
            self._spacing = np.minimum(self._spacing, 2 * final.grid.spacing)
        grid = Grid.covering(request.domain, self._spacing)
        frequency = max(scales.frequency(moment, grid) for moment in request.moments)
        ending = scales.curvature(self._final_value(grid), grid)
        bend = scales.curvature(transform.potential.on(grid.mesh)[0], grid)
        self._later = 1 / max(frequency, 6 / request.horizon)
        if (times := request.features.times) is not None:  # no step may pass over a change
            self._later = min(self._later, 2 * float(np.diff(times).min()))
        first = 0.7 / (
            ending / transform.control_weight + (bend + frequency + 1 / request.horizon) / 2
        )
        self._value_range = 0.0  # a low guess over time, from the latest table
        self._first = max(first, 1e-9 * request.horizon)

    def _final_value(self, grid: Grid) -> Array:
        transform = self._request.transform
        if self._final is None:
            return fill_non_finite(transform.terminal_cost.on(grid.mesh)[0])
        # Past the table neither v nor f may improve, or paths would ride the drift out to there.
        edge = [np.clip(x, *ends) for x, ends in zip(grid.mesh, self._final.grid.box, strict=True)]
        fall = fill_non_finite(transform.potential.on(edge)[0]) - potential_on(transform, grid)
        return self._final.resample(0, grid) + transform.control_weight * np.maximum(fall, 0)

    def survey(self) -> tuple[Box, Table]:
        """The box that optimal paths need, and a rough table."""

        def coarse_solve(box: Box) -> tuple[Table, Array]:
            table = self.rough_table(box)
            return table, table.times

        return region.settle(
            self._request, region.first_box(self._request, self._later), coarse_solve
        )

    def rough_table(self, box: Box) -> Table:
        grid = scales.coarse_grid(self._request, box, self._spacing)
        narrow = np.isfinite(self._request.features.spacing).any()
        self.check_limits(grid, 1 / (_NARROW_TABLES if narrow else _LEAST_TABLES))
        return self.table(grid, 1)

    def times(self, time_step_scale: float) -> Array:
        """A cost that switches on starts the value afresh, as the horizon does."""
        ends = [0, *self._request.switches, self._request.horizon]
        spans = [
            start + graded_times(end - start, self._first, self._later, time_step_scale)[:-1]
            for start, end in itertools.pairwise(ends)
        ]
        return np.concatenate([*spans, ends[-1:]])

    def quickest_spacing(self, spacing: Array, time_step_scale: float) -> Array:
        """A grid just fine enough to need no added nodes beats a slightly coarser one."""
        dt = float(np.diff(self.times(time_step_scale))[0])
        error = self._quadrature_error(self._value_range, dt, time_step_scale)
        enough = 0.99 * kernel_width(self._request.transform.sigma, dt) * node_spacing(error)
        return (
            np.minimum(spacing, enough)
            if len(spacing) > 1 and enough > 0.7 * spacing.max()
            else spacing
        )

    def _quadrature_error(self, value_range: float, dt: float, time_step_scale: float) -> float:
        """An easy problem ends on a hasty table, far within tolerance. Its estimate would not
        see the quadrature's error, so there that must be smaller still."""
        return self._request.quadrature_error(value_range, dt) * (
            0.01 if time_step_scale >= 0.5 else 1
        )

    def check_limits(self, grid: Grid, time_step_scale: float) -> None:
        request, steps = self._request, np.diff(self.times(time_step_scale))
        stored = math.prod(n + spline.EXTRA for n in grid.shape)
        nodes = np.maximum(
            grid.spacing.max() / kernel_width(request.transform.sigma, 1) / np.sqrt(steps), 1
        )
        what = f"{grid} at {len(steps) + 1} times"
        # The table before this one is kept to compare with.
        request.check_memory(
            stored * (1.6 * len(steps) + 16) + 8 * max(grid.shape) * nodes.max(), what
        )
        request.check_time(self._seconds(grid, steps), what)

    def _seconds(self, grid: Grid, steps: Array) -> float:
        return step_seconds(grid, kernel_width(self._request.transform.sigma, 1) * np.sqrt(steps))

    def table(self, grid: Grid, time_step_scale: float) -> Table:
        request, times, step = (
            self._request,
            self.times(time_step_scale),
            self._stepper(grid, time_step_scale),
        )
        request.spend(self._seconds(grid, np.diff(times)), grid)
        slices = np.empty((len(times), *(n + spline.EXTRA for n in grid.shape)))
        value, stage = self._final_value(grid), f"solving on {grid}"
        slices[-1] = spline.fit(value)
        for k in reversed(range(len(times) - 1)):
            value = step(value, times[k + 1], times[k])
            slices[k] = spline.fit(value)
            request.report(stage, len(times) - 1 - k, len(times) - 1)
        self._value_range = 0.5 * float(np.ptp(value[grid.slices(request.domain)]))
        return Table(grid, times, slices)

    def halved(self, table: Table, steps: Array, time_step_scale: float) -> Table:
        request, grid, count = self._request, table.grid, len(table.times) + len(steps)
        held = (1.4 * len(table.times) + count + 16) * table.coefficients[0].size
        request.check_memory(held, f"{grid} at {count} times")
        request.spend(self._seconds(grid, np.diff(table.times)[steps] / 2), grid)
        middles = (table.times[steps] + table.times[steps + 1]) / 2
        step = self._stepper(grid, time_step_scale)
        slices = np.insert(table.coefficients, steps + 1, 0, axis=0)
        for done, (k, t) in enumerate(zip(steps, middles, strict=True), 1):
            later = spline.samples(table.coefficients[k + 1])
            slices[k + done] = spline.fit(step(later, table.times[k + 1], t))
            request.report(f"adding times on {grid}", done, len(steps))
        return Table(grid, np.insert(table.times, steps + 1, middles), slices)

    def _stepper(
        self, grid: Grid, time_step_scale: float
    ) -> Callable[[Array, float, float], Array]:
        """A function that takes the value on this grid back from one time to another."""
        request, transform = self._request, self._request.transform
        propagator = Propagator(transform, grid, surcharge=surcharge_on(request.surcharge, grid))
        nu, within = potential_on(transform, grid), grid.slices(request.domain)
        costs = (moment.cost.on(grid.part(within).mesh)[0] for moment in request.moments)
        cost_range = max(np.ptp(fill_non_finite(cost)) for cost in costs)

        def step(value: Array, later: float, t: float) -> Array:
            dt = later - t
            error = self._quadrature_error(
                max(np.ptp(value[within]), cost_range * dt), dt, time_step_scale
            )
            log_f = propagator.carry(transform.log_f(value, nu), later, t, error)
            return transform.value(log_f, nu)

        return step
