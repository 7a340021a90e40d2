"""No horizon: f∞ is the ground state of H, found in logarithms so that its tails are right."""

import math
from dataclasses import replace

import numpy as np

from schrod_swarm.arrays import Array, Box, hull, padded
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy import spline
from schrod_swarm.policy.grid import Grid
from schrod_swarm.policy.table import Table
from schrod_swarm.problem.expression import ZERO
from schrod_swarm.problem.landscape import Landscape
from schrod_swarm.solvers import region, scales
from schrod_swarm.solvers.finite import describe, to_value
from schrod_swarm.solvers.growth import SHOWN, check_growth
from schrod_swarm.solvers.propagator import Propagator, kernel_width
from schrod_swarm.solvers.refinement import Method, refine
from schrod_swarm.solvers.rival_wells import share_between_wells
from schrod_swarm.solvers.task import Task
from schrod_swarm.solvers.wells import find_wells

_MOST_STEPS = 50_000
_EXACT_SPACING = 0.72
"""In kernel widths: quadrature this fine is exact to rounding, so the grid favours no well."""


def solve_stationary(task: Task) -> tuple[Table, float]:
    """The table of v∞, whose least value is about 0, and its estimated error."""
    relaxation = Relaxation(task)
    if _needs_no_control(task.landscape):
        grid = Grid.covering(relaxation.first_box, math.inf)
        return Table.constant_in_time(grid, np.zeros(grid.shape)), 0.0
    return refine(task, relaxation, *relaxation.survey())


def _needs_no_control(landscape: Landscape) -> bool:
    """Every place costs the same, and the potential holds the swarm by itself."""
    if not landscape.q.is_constant:
        return False
    potential_as_cost = replace(landscape, nu=ZERO, q=landscape.nu)
    return check_growth(potential_as_cost, ("x",) * landscape.dimension).verdict == SHOWN


class Relaxation(Method):
    """Steps backward in time until nothing changes, which is the power method."""

    def __init__(self, task: Task) -> None:
        self._task, landscape = task, task.landscape
        self._wells = find_wells(landscape, task.domain)
        self._home = self._wells.box(4)
        box = hull(task.domain.T, self._home.T)
        self._spacing = scales.feature_spacing(landscape, box)
        frequency = scales.frequency(landscape, Grid.covering(box, self._spacing))
        self._dt = 1 / max(frequency, 1.5 * self._wells.frequency)
        self._rivals = len(self._wells.centres) > 1
        self.first_box = hull(region.first_box(task, self._dt).T, self._wells.box(8).T)

    def times(self, haste: float) -> Array:
        """Long enough for a path to reach its well and explore it."""
        count = min(8 / (self._wells.frequency * self._dt), 2000)
        return self._dt * haste * np.arange(max(count, 40) / haste)

    def survey(self) -> tuple[Box, Table]:
        def pilot(box: Box) -> tuple[Table, Array]:
            grid = scales.pilot_grid(box, self._spacing)
            self.afford(grid, 1)
            return self.table(grid, 1), self.times(1)

        box, table = region.settle(self._task, self.first_box, pilot)
        return hull(box.T, self._wells.box(6).T), table

    def _working_grid(self, grid: Grid, haste: float) -> Grid:
        if not self._rivals:
            return grid
        width = kernel_width(self._task.landscape.sigma, self._dt * haste)
        box = hull(padded(grid.box, 10 * width).T, self._wells.box(10).T)
        return Grid.covering(box, np.minimum(grid.spacing, _EXACT_SPACING * width))

    def afford(self, grid: Grid, haste: float) -> None:
        grid = self._working_grid(grid, haste)
        self._task.afford(grid.size * (100 if self._rivals else 20), describe(grid))

    def table(self, grid: Grid, haste: float) -> Table:
        task, dt, working = self._task, self._dt * haste, self._working_grid(grid, haste)
        if self._rivals:
            log_f = share_between_wells(task, working, dt, self._dt)
        else:
            log_f = self._relax(Propagator(task.landscape, grid), dt)
        value = to_value(task.landscape, working, log_f)
        if self._rivals:
            value = spline.resample(working, spline.fit(value), grid)
        value -= value[grid.slices(task.domain)].min()
        return Table.constant_in_time(grid, value)

    def _relax(self, propagator: Propagator, dt: float) -> Array:
        """Start below the answer: a lesser well then fills at once, where it would drain slowly."""
        task, grid, wells = self._task, propagator.grid, self._wells
        offsets = zip(grid.mesh, wells.centres[0], wells.spreads[0], strict=True)
        log_f = sum((((x - c) / s) ** 2 / -2 for x, c, s in offsets), np.zeros(grid.shape))
        watched = grid.slices(hull(task.domain.T, self._home.T))
        least, stalled = math.inf, 0
        for step in range(_MOST_STEPS):
            before, log_f = log_f, propagator.step(log_f, dt, 1e-3 * min(task.tolerance, 1e-2))
            log_f -= log_f[watched].max()
            drift = np.ptp((log_f - before)[watched]) / (dt * wells.frequency)
            if drift < 3e-3 * task.tolerance * min(1.0, np.ptp(log_f[watched])):
                return log_f
            # On a grid too coarse for a ridge the steps may cycle. Refinement will see to it.
            least, stalled = (drift, 0) if drift < 0.9 * least else (least, stalled + 1)
            if stalled * dt * wells.frequency > 30:
                return log_f
            task.progress(f"settling on {describe(grid)}", step, 0)
        raise ProblemError(
            "domain: the cost is far steeper at its edges than in its well, and the solve does "
            "not settle; shrink 'domain', or use a finite 'horizon'"
        )
