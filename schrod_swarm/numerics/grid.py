"""Uniform grids."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array, Box, padded, widths


@dataclass(frozen=True, eq=False)
class Grid:
    """`shape` points on each axis, the first and last on the faces of `box`."""

    box: Box
    shape: tuple[int, ...]

    @classmethod
    def covering(cls, box: Box, spacing: Array | float, least: int = 12) -> Grid:
        """The grid on `box` whose spacing is at most the one given."""
        cells = np.ceil(widths(box) / spacing - 1e-9)
        return cls(box, tuple(max(int(count) + 1, least) for count in cells))

    def __str__(self) -> str:
        return " x ".join(map(str, self.shape)) + " points"

    @property
    def spacing(self) -> Array:
        return np.asarray(widths(self.box) / (np.array(self.shape, dtype=float) - 1))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def axes(self) -> list[Array]:
        return [np.linspace(a, b, n) for (a, b), n in zip(self.box, self.shape, strict=True)]

    @property
    def mesh(self) -> list[Array]:
        """Coordinates that broadcast to `shape`."""
        return list(np.meshgrid(*self.axes, indexing="ij", sparse=True))

    @property
    def points(self) -> Array:
        return np.stack(np.broadcast_arrays(*self.mesh), axis=-1).reshape(self.size, -1)

    def around(self, mask: Array, cells: float = 0) -> Box:
        """The box around the points where `mask` holds and some cells more, within the grid."""
        ends = []
        for axis, places in enumerate(self.axes):
            others = tuple(other for other in range(mask.ndim) if other != axis)
            ends.append(places[mask.any(axis=others)][[0, -1]])
        return np.clip(
            padded(np.array(ends), cells * self.spacing), self.box[:, :1], self.box[:, 1:]
        )

    def slices(self, box: Box) -> tuple[slice, ...]:
        """Indices of the smallest part of the grid that covers a box."""
        low = np.floor((box[:, 0] - self.box[:, 0]) / self.spacing + 1e-9).astype(int)
        high = np.ceil((box[:, 1] - self.box[:, 0]) / self.spacing - 1e-9).astype(int)
        return tuple(slice(max(a, 0), max(b + 1, 1)) for a, b in zip(low, high, strict=True))

    def part(self, slices: tuple[slice, ...]) -> Grid:
        kept = [places[cut] for places, cut in zip(self.axes, slices, strict=True)]
        return Grid(np.array([places[[0, -1]] for places in kept]), tuple(map(len, kept)))
