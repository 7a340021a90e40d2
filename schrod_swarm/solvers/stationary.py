"""No horizon: f∞ is the ground state of H, found in logarithms so that its tails are right."""

import math
from dataclasses import replace

import numpy as np

from schrod_swarm.analysis.growth import SHOWN, check_growth
from schrod_swarm.analysis.wells import find_wells
from schrod_swarm.arrays import Array, Box, hull, padded
from schrod_swarm.numerics import region, scales, spline
from schrod_swarm.numerics.accuracy import least_value
from schrod_swarm.numerics.fields import to_value
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.propagator import Propagator, kernel_width, step_seconds
from schrod_swarm.numerics.refinement import Method, refine
from schrod_swarm.numerics.request import OutOfReach, SolveRequest
from schrod_swarm.numerics.table import Table
from schrod_swarm.problem.expressions.graph import ZERO
from schrod_swarm.problem.transform import Transform
from schrod_swarm.solvers.rival_wells import share_between_wells

_MOST_STEPS = 50_000
_LEAST_SETTLING = 6
"""e-folds of the best well's decay that any table takes."""
_LEAST_RIVAL_STEPS = 300
"""What Lanczos and the tails take together, in the time of open steps."""
_EXACT_SPACING = 0.72
"""In kernel widths: quadrature this fine is exact to rounding, so the grid favours no well."""


def solve_stationary(request: SolveRequest) -> tuple[Table, float]:
    """The table of v∞, whose least value in the domain is 0, and its estimated error."""
    relaxation = Relaxation(request)
    if _needs_no_control(request.transform):
        grid = Grid.covering(relaxation.first_box, math.inf)
        return Table.constant_in_time(grid, np.zeros(grid.shape)), 0.0
    return refine(request, relaxation, *relaxation.survey())


def _needs_no_control(transform: Transform) -> bool:
    """Every place costs the same, and the potential holds the swarm by itself."""
    if not transform.q.is_constant:
        return False
    potential_as_cost = replace(
        transform, dynamics=replace(transform.dynamics, nu=ZERO), q=transform.dynamics.nu
    )
    return check_growth(potential_as_cost, ("x",) * transform.dimension).verdict == SHOWN


class Relaxation(Method):
    """Steps backward in time until nothing changes, which is the power method."""

    def __init__(self, request: SolveRequest) -> None:
        self._request, transform = request, request.transform
        self._wells = find_wells(request)
        self._home = self._wells.box(4)
        box = hull(request.domain.T, self._home.T)
        self._spacing = scales.first_spacing(request, box)
        frequency = scales.frequency(transform, Grid.covering(box, self._spacing))
        self._dt = 1 / max(frequency, 1.5 * self._wells.frequency)
        self._rivals = len(self._wells.centres) > 1
        self.first_box = hull(region.first_box(request, self._dt).T, self._wells.box(8).T)

    def times(self, time_step_scale: float) -> Array:
        """Long enough for a path to reach its well and explore it."""
        count = min(8 / (self._wells.frequency * self._dt), 2000)
        return self._dt * time_step_scale * np.arange(max(count, 40) / time_step_scale)

    def survey(self) -> tuple[Box, Table]:
        def coarse_solve(box: Box) -> tuple[Table, Array]:
            grid = scales.coarse_grid(self._request, box, self._spacing)
            self.check_limits(grid, 1)
            return self.table(grid, 1), self.times(1)

        box, table = region.settle(self._request, self.first_box, coarse_solve)
        return hull(box.T, self._wells.box(6).T), table

    def _working_grid(self, grid: Grid, time_step_scale: float) -> Grid:
        if not self._rivals:
            return grid
        width = kernel_width(self._request.transform.sigma, self._dt * time_step_scale)
        box = hull(padded(grid.box, 10 * width).T, self._wells.box(10).T)
        return Grid.covering(box, np.minimum(grid.spacing, _EXACT_SPACING * width))

    def check_limits(self, grid: Grid, time_step_scale: float) -> None:
        grid = self._working_grid(grid, time_step_scale)
        self._request.check_memory(grid.size * (100 if self._rivals else 20), str(grid))
        dt = self._dt * time_step_scale
        steps = _LEAST_RIVAL_STEPS if self._rivals else _LEAST_SETTLING / self._wells.frequency / dt
        width = kernel_width(self._request.transform.sigma, dt)
        self._request.check_time(steps * step_seconds(grid, width), grid)

    def table(self, grid: Grid, time_step_scale: float) -> Table:
        request, dt, working = (
            self._request,
            self._dt * time_step_scale,
            self._working_grid(grid, time_step_scale),
        )
        if self._rivals:
            log_f = share_between_wells(request, working, dt, self._dt)
        else:
            log_f = self._relax(Propagator(request.transform, grid), dt)
        value = to_value(request.transform, working, log_f)
        if self._rivals:
            value = spline.resample(working, spline.fit(value), grid)
        value -= least_value(Table.constant_in_time(grid, value), request.domain)
        return Table.constant_in_time(grid, value)

    def _relax(self, propagator: Propagator, dt: float) -> Array:
        """Start below the answer: a lesser well then fills at once, where it would drain slowly."""
        request, grid, wells = self._request, propagator.grid, self._wells
        offsets = zip(grid.mesh, wells.centres[0], wells.spreads[0], strict=True)
        log_f = sum((((x - c) / s) ** 2 / -2 for x, c, s in offsets), np.zeros(grid.shape))
        watched = grid.slices(hull(request.domain.T, self._home.T))
        least, stalled = math.inf, 0
        seconds = step_seconds(grid, kernel_width(request.transform.sigma, dt))
        for step in range(_MOST_STEPS):
            request.spend(seconds, grid)
            before, log_f = log_f, propagator.step(log_f, dt, 1e-3 * min(request.tolerance, 1e-2))
            log_f -= log_f[watched].max()
            drift = np.ptp((log_f - before)[watched]) / (dt * wells.frequency)
            if drift < 3e-3 * request.tolerance * min(1.0, np.ptp(log_f[watched])):
                return log_f
            # On a grid too coarse for a ridge the steps may cycle. Refinement will see to it.
            least, stalled = (drift, 0) if drift < 0.9 * least else (least, stalled + 1)
            if stalled * dt * wells.frequency > 30:
                return log_f
            request.report(f"settling on {grid}", step, 0)
        raise OutOfReach("the cost is far steeper at the domain's edges than in its well")
