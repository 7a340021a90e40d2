"""A finite horizon: one backward sweep of ∂f/∂t = Hf gives the value at every time."""

import math
from collections.abc import Callable

import numpy as np

from schrod_swarm.arrays import Array, Box
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy import spline
from schrod_swarm.policy.grid import Grid
from schrod_swarm.policy.table import Table
from schrod_swarm.problem.landscape import Landscape
from schrod_swarm.solvers import accuracy, region, scales
from schrod_swarm.solvers.propagator import Propagator, kernel_width, node_spacing, patched
from schrod_swarm.solvers.refinement import Method, refine
from schrod_swarm.solvers.task import Task

_GRADING = 2.5
"""Steps, in a rough solve, for each e-fold of the time to go."""
_MAX_STEPS = 200_000
_WIDENINGS = 6
_MAX_NODES = 3e11
"""Quadrature nodes in one sweep: about an hour's work."""


def solve_finite(task: Task) -> tuple[Table, float]:
    """The table of the value, and its estimated error."""
    landscape = task.landscape
    if landscape.q.is_constant and landscape.g.is_constant:  # nothing to gain, so u* = 0 exactly
        grid = Grid.covering(region.first_box(task, task.horizon), math.inf)
        ends = float(landscape.g.value) + float(landscape.q.value) * np.array([task.horizon, 0])
        slices = np.stack([np.full([n + spline.EXTRA for n in grid.shape], end) for end in ends])
        return Table(grid, np.array([0, task.horizon]), slices), 0.0
    sweep = Sweep(task)
    box, rough = sweep.survey()
    table, error = refine(task, sweep, box, rough)
    for _ in range(_WIDENINGS):
        margins = region.doubtful_margins(task, table)
        if not margins.any():
            return table, error
        box, narrower = box + margins, table
        table, error = refine(task, sweep, box, sweep.rough_table(box))
        if accuracy.change(task, table, narrower) < task.tolerance:
            return table, error
    raise ProblemError(region.RUNAWAY)


def to_log_f(landscape: Landscape, grid: Grid, value: Array) -> Array:
    return landscape.log_f(value, _potential(landscape, grid))


def to_value(landscape: Landscape, grid: Grid, log_f: Array) -> Array:
    return landscape.value(log_f, _potential(landscape, grid))


def _potential(landscape: Landscape, grid: Grid) -> Array:
    return patched(landscape.potential.on(grid.mesh)[0])


def describe(grid: Grid) -> str:
    return " x ".join(map(str, grid.shape)) + " points"


def graded_times(horizon: float, first: float, later: float, haste: float) -> Array:
    """Times whose steps grow geometrically back from the horizon, then stay at about `later`."""
    knee = min(max(_GRADING * later - first, 0), horizon)
    growing = _GRADING * math.log1p(knee / first)
    total = growing + (horizon - knee) / later
    count = math.ceil(max(total, 7) / haste)
    if count > _MAX_STEPS:
        raise ProblemError(
            f"horizon: it needs more than {_MAX_STEPS} steps; shorten it, or use 'stationary'"
        )
    steps = np.linspace(total, 0, count + 1)
    to_go = first * np.expm1(np.minimum(steps, growing) / _GRADING)
    times = horizon - to_go - np.maximum(steps - growing, 0) * later
    times[0] = 0
    return times


class Sweep(Method):
    """Ends on the terminal cost, or on the table `final` if one is given."""

    def __init__(self, task: Task, final: Table | None = None) -> None:
        self._task, self._final, landscape = task, final, task.landscape
        self._spacing = scales.feature_spacing(landscape, task.domain)
        if final is not None:
            self._spacing = np.minimum(self._spacing, 2 * final.grid.spacing)
        grid = Grid.covering(task.domain, self._spacing)
        frequency = scales.frequency(landscape, grid)
        ending = scales.curvature(self._final_value(grid), grid)
        bend = scales.curvature(landscape.potential.on(grid.mesh)[0], grid)
        self._later = 1 / max(frequency, 6 / task.horizon)
        first = 0.7 / (
            ending / landscape.control_weight + (bend + frequency + 1 / task.horizon) / 2
        )
        self._value_range = 0.0  # a low guess over time, from the latest table
        self._first = max(first, 1e-9 * task.horizon)

    def _final_value(self, grid: Grid) -> Array:
        landscape = self._task.landscape
        if self._final is None:
            return patched(landscape.terminal_cost.on(grid.mesh)[0])
        # Past the table neither v nor f may improve, or paths would ride the drift out to there.
        edge = [np.clip(x, *ends) for x, ends in zip(grid.mesh, self._final.grid.box, strict=True)]
        fall = patched(landscape.potential.on(edge)[0]) - _potential(landscape, grid)
        return self._final.resample(0, grid) + landscape.control_weight * np.maximum(fall, 0)

    def survey(self) -> tuple[Box, Table]:
        """The box that optimal paths need, and a rough table."""

        def pilot(box: Box) -> tuple[Table, Array]:
            table = self.rough_table(box)
            return table, table.times

        return region.settle(self._task, region.first_box(self._task, self._later), pilot)

    def rough_table(self, box: Box) -> Table:
        grid = scales.pilot_grid(box, self._spacing)
        self.afford(grid, 1)
        return self.table(grid, 1)

    def times(self, haste: float) -> Array:
        return graded_times(self._task.horizon, self._first, self._later, haste)

    def quickest_spacing(self, spacing: Array, haste: float) -> Array:
        """A grid just fine enough to need no added nodes beats a slightly coarser one."""
        dt = float(np.diff(self.times(haste))[0])
        error = self._quadrature_error(self._value_range, dt, haste)
        enough = 0.99 * kernel_width(self._task.landscape.sigma, dt) * node_spacing(error)
        return (
            np.minimum(spacing, enough)
            if len(spacing) > 1 and enough > 0.7 * spacing.max()
            else spacing
        )

    def _quadrature_error(self, value_range: float, dt: float, haste: float) -> float:
        """An easy problem ends on a hasty table, far within tolerance. Its estimate would not
        see the quadrature's error, so there that must be smaller still."""
        return self._task.quadrature_error(value_range, dt) * (0.01 if haste >= 0.5 else 1)

    def afford(self, grid: Grid, haste: float) -> None:
        task, steps = self._task, np.diff(self.times(haste))
        stored = math.prod(n + spline.EXTRA for n in grid.shape)
        nodes = np.maximum(
            grid.spacing.max() / kernel_width(task.landscape.sigma, 1) / np.sqrt(steps), 1
        )
        what = f"{describe(grid)} at {len(steps) + 1} times"
        # The table before this one is kept to compare with.
        task.afford(stored * (1.6 * len(steps) + 16) + 8 * max(grid.shape) * nodes.max(), what)
        if 2 * len(grid.shape) * nodes.sum() * grid.size > _MAX_NODES:
            raise ProblemError(
                "sigma: so little noise on so wide a domain would take hours; raise 'sigma', or "
                "shrink 'domain' or 'horizon'"
            )

    def table(self, grid: Grid, haste: float) -> Table:
        task, times, step = self._task, self.times(haste), self._stepper(grid, haste)
        slices = np.empty((len(times), *(n + spline.EXTRA for n in grid.shape)))
        value, stage = self._final_value(grid), f"solving on {describe(grid)}"
        slices[-1] = spline.fit(value)
        for k in reversed(range(len(times) - 1)):
            value = step(value, times[k + 1] - times[k])
            slices[k] = spline.fit(value)
            task.progress(stage, len(times) - 1 - k, len(times) - 1)
        self._value_range = 0.5 * float(np.ptp(value[grid.slices(task.domain)]))
        return Table(grid, times, slices)

    def halved(self, table: Table, steps: Array, haste: float) -> Table:
        task, grid, count = self._task, table.grid, len(table.times) + len(steps)
        held = (1.4 * len(table.times) + count + 16) * table.coefficients[0].size
        task.afford(held, f"{describe(grid)} at {count} times")
        middles = (table.times[steps] + table.times[steps + 1]) / 2
        step = self._stepper(grid, haste)
        slices = np.insert(table.coefficients, steps + 1, 0, axis=0)
        for done, (k, t) in enumerate(zip(steps, middles, strict=True), 1):
            later = spline.samples(table.coefficients[k + 1])
            slices[k + done] = spline.fit(step(later, table.times[k + 1] - t))
            task.progress(f"adding times on {describe(grid)}", done, len(steps))
        return Table(grid, np.insert(table.times, steps + 1, middles), slices)

    def _stepper(self, grid: Grid, haste: float) -> Callable[[Array, float], Array]:
        """A function that takes the value on this grid back by a time."""
        landscape, within = self._task.landscape, grid.slices(self._task.domain)
        propagator, nu = Propagator(landscape, grid), _potential(landscape, grid)
        cost_range = np.ptp(patched(landscape.cost.on(grid.part(within).mesh)[0]))

        def step(value: Array, dt: float) -> Array:
            error = self._quadrature_error(max(np.ptp(value[within]), cost_range * dt), dt, haste)
            return landscape.value(propagator.step(landscape.log_f(value, nu), dt, error), nu)

        return step
