"""Chooses step and spacing: solve, measure the error, refine, until the tolerance is met."""

import math
from abc import ABC, abstractmethod

import numpy as np

from schrod_swarm.arrays import Array, Box, padded, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy.grid import Grid
from schrod_swarm.policy.table import Table
from schrod_swarm.solvers import accuracy
from schrod_swarm.solvers.task import Task

_ROUNDS, _HALVINGS = 20, 5
_ACCEPTED, _AIM_IN_TIME, _AIM_IN_SPACE, _AIM_BETWEEN_SLICES = 0.55, 0.36, 0.2, 0.2
"""Shares of the tolerance: for the whole estimate, and for the parts that make it up."""
_BOLDEST = 2.5
"""The largest refinement in one round across which the order of convergence is trusted."""
_LARGE = 200_000
_RIM = 4
"""Cells between the furthest path and the edge, where the continuation leaves ripples."""


class Method(ABC):
    """A way to tabulate the value. `haste` scales its time steps, and is 1 for a rough solve."""

    @abstractmethod
    def table(self, grid: Grid, haste: float) -> Table: ...

    @abstractmethod
    def afford(self, grid: Grid, haste: float) -> None: ...

    def halved(self, table: Table, steps: Array, haste: float) -> Table:
        """The table with a slice added in the middle of each of these steps, if it has any."""
        return table

    def quickest_spacing(self, spacing: Array, haste: float) -> Array:
        """This spacing, or a finer one if that is less work."""
        return spacing


def refine(task: Task, method: Method, box: Box, table: Table) -> tuple[Table, float]:
    """From a rough `table`, one on `box` that meets the tolerance, and its estimated error.

    The table's own differences give the errors of interpolation in space and in time. The change
    from the table before, scaled by the order of convergence, gives all the rest.
    """
    time_order, space_order = (2, 2) if task.kinked else (4, 5)
    haste, quicker, comparisons = 1.0, 2.0, 0
    accepted, between = _ACCEPTED * task.tolerance, _AIM_BETWEEN_SLICES * task.tolerance
    # The margin grows from table to table, so that the change shows its error too.
    most = 0.05 * widths(task.domain)[:, None]
    allowance = np.clip(0.25 * (box - task.domain), -most, most)

    def grid_for(spacing: Array) -> Grid:
        return Grid.covering(
            padded(box + allowance * min(comparisons + 1, 6), _RIM * spacing), spacing
        )

    in_space, ridges = accuracy.space_interpolation(task, table)
    for _ in range(_ROUNDS):
        finer = (in_space / (_AIM_IN_SPACE * task.tolerance)) ** (1 / space_order)
        if not np.isfinite(finer).all():
            break
        # Refuse at once if even a hopeful forecast of the final grid is too large.
        method.afford(
            grid_for(table.grid.spacing / np.maximum(np.maximum(finer, 1) ** 0.3, ridges / 2)),
            haste,
        )
        space_first = bool(
            ridges.max() > (3 if haste == 1 else 0) or finer.max() > _BOLDEST * (1 + (haste == 1))
        )
        if space_first:  # small steps are wasted, and their gain is hidden, on a grid this coarse
            finer = np.where(ridges > 0, np.clip(ridges * 0.7, 1.4, 4), np.clip(finer / 1.5, 1, 3))
        else:
            # Refining shows what interpolation adds up to. On a large grid a little is enough.
            least = 1.1 if table.grid.size < _LARGE else 1.01
            finer = np.clip(finer, quicker if task.kinked else least, 2 if haste == 1 else _BOLDEST)
            haste /= quicker
        grid = grid_for(method.quickest_spacing(table.grid.spacing / finer, haste))
        method.afford(grid, haste)
        table, previous = method.table(grid, haste), table
        in_space, ridges = accuracy.space_interpolation(task, table)
        if space_first:
            quicker = _BOLDEST if haste == 1 else quicker  # a hard problem: spare it a round
            continue
        # The first comparison is with a rough table, where the error falls more slowly than later.
        gain = quicker ** (time_order - 0.5 * (comparisons == 0)) - 1
        comparisons += 1
        stepping = accuracy.change(task, table, previous) / gain
        in_time = accuracy.time_interpolation(task, table)
        # The change holds the error between slices too, and that needs only more of them.
        between_slices = in_time.max() / gain
        rest = math.hypot(max(stepping - between_slices, 0), *in_space)
        halvings = 0
        while rest <= accepted and in_time.max() > between and halvings < _HALVINGS:
            table = method.halved(table, np.flatnonzero(in_time > between), haste)
            in_time, halvings = accuracy.time_interpolation(task, table), halvings + 1
        if halvings and between_slices > 0.2 * stepping:
            stepping = accuracy.change(task, table, previous) / gain
        del previous
        estimate = math.hypot(max(stepping, in_time.max()), *in_space)
        if estimate <= accepted:
            return table, estimate
        excess = max(stepping, in_time.max() * bool(halvings)) / (_AIM_IN_TIME * task.tolerance)
        quicker = min(max(1.3, excess ** (1 / time_order)), _BOLDEST)
    raise ProblemError(
        f"tolerance: the error stays above {task.tolerance:g} however fine the grid; raise "
        "'tolerance' or 'sigma', or round off the sharp features of the costs"
    )
