"""Graded meshes: each axis has its own nodes, which crowd where detail is needed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from schrod_swarm.arrays import Array, Box

GRADING = 0.25
"""The share by which a cell may be longer than its neighbour. More would cost accuracy."""
_CLOSEST = 0.4
"""In cells. Of two walls that are closer, only the first gets a node."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """The product of `axes`, each of which holds rising coordinates."""

    axes: tuple[Array, ...]
    walls: tuple[Array, ...] = ()
    """For each axis, if known: where a formula jumps or has a corner. Meshes made from this one
    have nodes there, so that their errors fall steadily."""

    def __str__(self) -> str:
        return " x ".join(map(str, self.shape)) + " points"

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def box(self) -> Box:
        return np.array([places[[0, -1]] for places in self.axes])

    @property
    def mesh(self) -> list[Array]:
        """Coordinates that broadcast to `shape`."""
        return list(np.meshgrid(*self.axes, indexing="ij", sparse=True))

    def within(self, box: Box) -> Array:
        """True at the nodes in a box."""
        mask = np.ones(self.shape, dtype=bool)
        for x, (low, high) in zip(self.mesh, box, strict=True):
            mask &= (x >= low) & (x <= high)
        return mask

    def locate(self, points: Array) -> tuple[Array, Array, Array]:
        """For (n, d) points, each of shape (d, n): the cell, its length, and the share of it."""
        cells, lengths, shares = [], [], []
        for places, x in zip(self.axes, points.T, strict=True):
            index = np.interp(x, places, np.arange(len(places)))
            cells.append(np.minimum(index.astype(np.intp), len(places) - 2))
            lengths.append(np.diff(places)[cells[-1]])
            shares.append(index - cells[-1])
        return np.array(cells), np.array(lengths), np.array(shares)

    def divided(self, parts: Sequence[Array | float]) -> Mesh:
        """Each cell cut into about so many parts: a number for each axis, or for each cell."""
        axes = []
        for places, counts, walls in zip(self.axes, parts, self._walls, strict=True):
            index = np.append(0, np.cumsum(np.broadcast_to(counts, len(places) - 1)))
            pins = [0.0]
            for pin in np.interp(walls, places, index):
                pins += [pin] if pins[-1] + _CLOSEST < pin < index[-1] - _CLOSEST else []
            pieces = [
                np.linspace(low, high, max(math.ceil(high - low - 1e-6), 1) + 1)[1:]
                for low, high in itertools.pairwise([*pins, index[-1]])
            ]
            axes.append(np.interp(np.concatenate([[0], *pieces]), index, places))
        return replace(self, axes=tuple(axes))

    def extended(self, box: Box) -> Mesh:
        """The same nodes, and two or more ever longer cells on each side, to cover a box.

        Toward a wall out there the cells shrink again.
        """
        axes = []
        for x, (low, high), walls in zip(self.axes, box, self._walls, strict=True):
            before = -_outward(-x[0], x[1] - x[0], -low, -walls[::-1])[::-1]
            axes.append(np.concatenate([before, x, _outward(x[-1], x[-1] - x[-2], high, walls)]))
        return replace(self, axes=tuple(axes))

    @property
    def _walls(self) -> tuple[Array, ...]:
        return self.walls or (np.empty(0),) * len(self.axes)


def _outward(end: float, cell: float, goal: float, walls: Array) -> Array:
    """Rising nodes past `end`, which go on for two cells behind any wall that they reach."""
    places, walls = [end], walls[walls > end + 0.1 * cell]
    walls = walls[np.diff(walls, prepend=-np.inf) > 1e-3 * cell]
    gaps = np.diff(walls, prepend=-np.inf, append=np.inf)
    centres = np.append(end, walls)
    cells = np.append(cell, np.minimum(cell, np.minimum(gaps[1:], gaps[:-1]) / 3))
    owed = 2
    while places[-1] < goal or owed > 0:
        step = (cells + GRADING * np.abs(centres - places[-1])).min()
        ahead = walls[(walls > places[-1]) & (walls < places[-1] + 1.4 * step)]
        places.append(ahead[0] if len(ahead) else places[-1] + step)
        owed = 2 if len(ahead) else owed - 1
    return np.array(places[1:])


def graded_axis(ends: Array, longest: float, centres: Array, radii: Array, cells: Array) -> Array:
    """Nodes between two ends, at most `cells[k]` apart within `radii[k]` of `centres[k]`."""
    places = [float(ends[0])]
    while places[-1] < ends[1] - 1e-9 * longest:
        allowed = cells + GRADING * np.maximum(np.abs(centres - places[-1]) - radii, 0)
        places.append(places[-1] + allowed.min(initial=longest))
    count = np.interp(ends[1], places, np.arange(len(places)))
    return np.interp(np.linspace(0, count, len(places)), np.arange(len(places)), places)
