"""Graded meshes: each axis has its own nodes, which crowd where detail is needed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array, Box

GRADING = 0.25
"""The share by which a cell may be longer than its neighbour. More would cost accuracy."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """The product of `axes`, each of which holds rising coordinates."""

    axes: tuple[Array, ...]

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
        for places, counts in zip(self.axes, parts, strict=True):
            index = np.append(0, np.cumsum(np.broadcast_to(counts, len(places) - 1)))
            wanted = np.linspace(0, index[-1], math.ceil(index[-1] - 1e-9) + 1)
            axes.append(np.interp(wanted, index, places))
        return Mesh(tuple(axes))

    def extended(self, box: Box) -> Mesh:
        """The same nodes, and two or more ever longer cells on each side, to cover a box."""

        def outward(end: float, cell: float, goal: float) -> Array:
            needed = math.log1p(max((goal - end) / cell, 0) * GRADING) / math.log1p(GRADING)
            return end + cell * np.cumsum((1 + GRADING) ** np.arange(max(math.ceil(needed), 2)))

        return Mesh(
            tuple(
                np.concatenate(
                    [outward(x[0], x[0] - x[1], low)[::-1], x, outward(x[-1], x[-1] - x[-2], high)]
                )
                for x, (low, high) in zip(self.axes, box, strict=True)
            )
        )


def graded_axis(ends: Array, longest: float, centres: Array, radii: Array, cells: Array) -> Array:
    """Nodes between two ends, at most `cells[k]` apart within `radii[k]` of `centres[k]`."""
    places = [float(ends[0])]
    while places[-1] < ends[1] - 1e-9 * longest:
        allowed = cells + GRADING * np.maximum(np.abs(centres - places[-1]) - radii, 0)
        places.append(places[-1] + allowed.min(initial=longest))
    count = np.interp(ends[1], places, np.arange(len(places)))
    return np.interp(np.linspace(0, count, len(places)), np.arange(len(places)), places)
