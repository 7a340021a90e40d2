"""Where the next mesh of an upwind sweep crowds its nodes."""

import math

import numpy as np

from schrod_swarm.arrays import Array, widths
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.mesh_table import MeshTable
from schrod_swarm.numerics.request import SolveRequest

_UNEVEN = 1.7
"""No cell is cut into more than this many times the mean number of parts, or fewer."""
_LEAST_PARTS = 1.25


class Remeshing:
    """Cuts cells in proportion to the cube root of the value's third difference at some `times`.

    That evens the error out, and is de Boor's equidistribution (1973).
    """

    def __init__(self, request: SolveRequest, table: MeshTable, times: Array) -> None:
        self._request, self._mesh = request, table.grid
        self._inner = [
            np.flatnonzero((x >= low) & (x <= high))
            for x, (low, high) in zip(table.grid.axes, request.domain, strict=True)
        ]
        slices = table.slices[np.unique(np.searchsorted(table.times, times))]
        weights = self._weights(slices[:, 0])
        self._roughness = [
            self._along(axis, slices[:, 1 + axis], weights) for axis in range(len(self._inner))
        ]
        within = [r[k[0] : k[-1]] for r, k in zip(self._roughness, self._inner, strict=True)]
        self._usual = np.concatenate(within).mean()

    def finer(self, ratio: float) -> tuple[Mesh, float]:
        """A mesh that is finer by about this ratio, and by how much where the error arises."""
        limits, parts = (max(ratio / _UNEVEN, _LEAST_PARTS), ratio * _UNEVEN), []
        for axis, roughness in enumerate(self._roughness):
            shares = np.maximum(roughness / self._usual, self._suspect(axis))
            parts.append(np.clip(ratio * shares, *limits))
        sources = np.concatenate(self._roughness) ** 3
        gain = 1 / np.average(1 / np.concatenate(parts), weights=sources)
        return self._mesh.divided(parts), float(gain)

    def _weights(self, values: Array) -> Array:
        """Each node's share of the domain. One outside counts as much as paths care to go there."""
        mesh, request = self._mesh, self._request
        ends = zip(mesh.shape, self._inner, strict=True)
        nearest = np.ix_(*(np.clip(np.arange(size), inner[0], inner[-1]) for size, inner in ends))
        climbs = np.min([value - value[nearest] for value in values], axis=0)
        volumes = math.prod(np.ix_(*map(np.gradient, mesh.axes))) / widths(request.domain).prod()
        return np.asarray(volumes * np.exp(-np.clip(climbs / request.transform.temperature, 0, 50)))

    def _along(self, axis: int, slopes: Array, weights: Array) -> Array:
        """The roughness of each cell of an axis."""
        places, side = self._mesh.axes[axis], widths(self._request.domain)[axis]
        bends = np.diff(np.moveaxis(slopes, axis + 1, -1).astype(float)) / np.diff(places)
        thirds = np.abs(np.diff(bends)).mean(axis=0) * np.moveaxis(weights, axis, -1)[..., 1:-1]
        thirds = thirds.reshape(-1, len(places) - 2).sum(axis=0) * np.gradient(places)[1:-1] * side
        return np.asarray((np.convolve(thirds, [1, 3, 3, 1])[1:-1] + 1e-30) ** (1 / 3))

    def _suspect(self, axis: int) -> Array:
        """True for the cells outside the domain or beside a wall, which may err at other times."""
        places, inner = self._mesh.axes[axis], self._inner[axis]
        cells, walls = np.arange(len(places) - 1), self._request.features.mesh.walls[axis]
        at = np.interp(walls, places, np.arange(len(places)))
        beside = (np.abs(at[:, None] - (cells + 0.5)) < 1).any(axis=0)
        return np.asarray(beside | (cells < inner[0]) | (cells >= inner[-1]))
