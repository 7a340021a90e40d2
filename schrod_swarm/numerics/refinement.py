"""Chooses step and spacing: solve, measure the error, refine, until the tolerance is met."""

import math
from abc import ABC, abstractmethod

import numpy as np

from schrod_swarm.arrays import Array, Box, padded, widths
from schrod_swarm.numerics import accuracy
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.request import OutOfReach, SolveRequest
from schrod_swarm.numerics.table import Table

_ROUNDS, _HALVINGS = 20, 5
"""The most tables that are made, and the most times that a step between slices is halved."""
_ACCEPTED, _AIM_IN_TIME, _AIM_IN_SPACE, _AIM_BETWEEN_SLICES = 0.55, 0.36, 0.2, 0.2
"""Shares of the tolerance: for the whole estimate, and for the parts that make it up."""
_BOLDEST = 2.5
"""The largest refinement in one round across which the order of convergence is trusted."""
_LARGE = 200_000
"""Points in a grid that is too costly to refine by more than is needed."""
_RIDGE_GAIN, _RIDGE_STEP = 0.7, (1.4, 4)
"""A ridge looks sharper on a coarse grid than it is, so only this share of the refinement that it
seems to need is made in a round, within these limits."""
_SMOOTH_CAUTION, _SMOOTH_STEP = 1.5, (1, 3)
"""An error of interpolation has not reached its order there either: its factor is divided by
this, within these limits."""
_LEAST_QUICKER = 1.3
"""With steps closer in length than this, the change between two tables hides their error."""
_PATIENCE = 0.04
"""The share of the time limit within which slow convergence may still be a passing phase."""
_RIM = 4
"""Cells between the furthest path and the edge, where the continuation leaves ripples."""


class Method(ABC):
    """A way to tabulate the value. `time_step_scale` is 1 for a rough solve."""

    @abstractmethod
    def table(self, grid: Grid, time_step_scale: float) -> Table: ...

    @abstractmethod
    def check_limits(self, grid: Grid, time_step_scale: float) -> None:
        """Raise OutOfReach if that table would take too much memory or time."""

    def halved(self, table: Table, steps: Array, time_step_scale: float) -> Table:
        """The table with a slice added in the middle of each of these steps, if it has any."""
        return table

    def quickest_spacing(self, spacing: Array, time_step_scale: float) -> Array:
        """This spacing, or a finer one if that is less work."""
        return spacing


def refine(request: SolveRequest, method: Method, box: Box, table: Table) -> tuple[Table, float]:
    """From a rough `table`, one on `box` that meets the tolerance, and its estimated error.

    The table's own differences give the errors of interpolation in space and in time. The change
    from the table before, scaled by the order of convergence as Richardson did, gives the rest.
    """
    refinement = _Refinement(request, method, box, table)
    for _ in range(_ROUNDS):
        if not np.isfinite(refinement.in_space).all():
            break
        estimate = refinement.go_on()
        if estimate <= _ACCEPTED * request.tolerance:
            return refinement.table, estimate
    raise OutOfReach(f"the error stays above {request.tolerance:g} however fine the grid")


class _Refinement:
    """The latest table, and what is known of its error."""

    def __init__(self, request: SolveRequest, method: Method, box: Box, table: Table) -> None:
        self._request, self._method, self._box, self.table = request, method, box, table
        self._time_order, self._space_order = (2, 2) if request.kinked else (4, 5)
        self._time_step_scale, self._quicker, self._comparisons = 1.0, 2.0, 0
        self._progress = 1.0, math.inf
        self.in_space, self._ridges = accuracy.space_interpolation(request, table)

    def go_on(self) -> float:
        """Make the next table. Returns its estimated error, which is infinite while unknown."""
        request, ridges, rough = self._request, self._ridges, self._time_step_scale == 1
        finer = (self.in_space / (_AIM_IN_SPACE * request.tolerance)) ** (1 / self._space_order)
        # Refuse at once if even a hopeful forecast of the final grid is too large.
        hoped = np.maximum(np.maximum(finer, 1) ** 0.3, ridges / 2)
        tables = self._quicker + (ridges.max() > 2)  # an unresolved ridge takes one at these steps
        self._method.check_limits(
            self._grid(self.table.grid.spacing / hoped), self._time_step_scale / tables
        )
        if ridges.max() > (3 if rough else 0) or finer.max() > _BOLDEST * (2 if rough else 1):
            # Small steps are wasted, and their gain is hidden, on a grid this coarse.
            finer = np.where(
                ridges > 0,
                np.clip(ridges * _RIDGE_GAIN, *_RIDGE_STEP),
                np.clip(finer / _SMOOTH_CAUTION, *_SMOOTH_STEP),
            )
            self._quicker = _BOLDEST if rough else self._quicker  # a hard problem: spare it a round
            self._method.check_limits(  # for the steps of this table and of the one after it
                self._grid(self.table.grid.spacing / finer),
                self._time_step_scale / (1 + self._quicker),
            )
            self._solve(finer)
            return math.inf
        # Refining shows what interpolation adds up to. On a large grid a little is enough.
        least = self._quicker if request.kinked else 1.1 if self.table.grid.size < _LARGE else 1.01
        previous, self._time_step_scale = self.table, self._time_step_scale / self._quicker
        self._solve(np.clip(finer, least, 2 if rough else _BOLDEST))
        in_time = self._error_in_time(previous)
        excess = in_time / (_AIM_IN_TIME * request.tolerance)
        self._quicker = min(max(_LEAST_QUICKER, excess ** (1 / self._time_order)), _BOLDEST)
        self._comparisons += 1
        self._give_up_if_slow(in_time)
        return math.hypot(in_time, *self.in_space)

    def _give_up_if_slow(self, in_time: float) -> None:
        """Across a sharp feature the error falls more slowly than it should. Believe that rate."""
        budget, (scale, before) = self._request.budget, self._progress
        self._progress = self._time_step_scale, in_time
        excess = in_time / (_ACCEPTED * self._request.tolerance)
        if excess > 1 and budget.spent > _PATIENCE * budget.limit:
            seen = math.log(before / in_time + 1e-9) / math.log(scale / self._time_step_scale)
            order = min(max(seen, 0.5), self._time_order)
            self._method.check_limits(
                self.table.grid, self._time_step_scale / excess ** (1 / order)
            )

    def _grid(self, spacing: Array) -> Grid:
        """The margin grows from table to table, so that the change shows its error too."""
        most = 0.05 * widths(self._request.domain)[:, None]
        allowance = np.clip(0.25 * (self._box - self._request.domain), -most, most)
        box = self._box + allowance * min(self._comparisons + 1, 6)
        return Grid.covering(padded(box, _RIM * spacing), spacing)

    def _solve(self, finer: Array) -> None:
        method, time_step_scale = self._method, self._time_step_scale
        grid = self._grid(method.quickest_spacing(self.table.grid.spacing / finer, time_step_scale))
        method.check_limits(grid, time_step_scale)
        self.table = method.table(grid, time_step_scale)
        self.in_space, self._ridges = accuracy.space_interpolation(self._request, self.table)

    def _error_in_time(self, previous: Table) -> float:
        """That of the steps. If nothing else is amiss, slices are added where they are too few."""
        request, aim = self._request, _AIM_BETWEEN_SLICES * self._request.tolerance
        # The first comparison is with a rough table, where the error falls more slowly than later.
        gain = self._quicker ** (self._time_order - (0 if self._comparisons else 0.5)) - 1
        stepping = accuracy.change(request, self.table, previous) / gain
        between = accuracy.time_interpolation(request, self.table)
        mixed_in = between.max() / gain  # the change is measured between this table's slices
        if math.hypot(max(stepping - mixed_in, 0), *self.in_space) > _ACCEPTED * request.tolerance:
            return stepping
        for _ in range(_HALVINGS):
            if between.max() > aim:
                steps = np.flatnonzero(between > aim)
                self.table = self._method.halved(self.table, steps, self._time_step_scale)
                between = accuracy.time_interpolation(request, self.table)
        if mixed_in > 0.2 * stepping:
            stepping = accuracy.change(request, self.table, previous) / gain
        return max(stepping, float(between.max()))
