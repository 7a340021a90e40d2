"""A function of time and position that may have kinks, stored as values and slopes at nodes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from schrod_swarm.arrays import Array, Box
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.table import Table

_CHUNK = 8192
_AVERAGE = "average_cost"


@dataclass(frozen=True, eq=False)
class MeshTable:
    """A spline would ring beside a kink, so this blends the nodes of one cell only.

    `slices[k]` has shape (1 + d, *grid.shape): the value at `times[k]` less `offsets[k]`, then its
    slopes. Time is clamped to the range of `times`, and points to the mesh.
    """

    grid: Mesh
    times: Array
    offsets: Array
    slices: Array
    average_cost: float | None = None
    """With no horizon: what the value gains each second."""
    _latest: list[tuple[float, Array]] = field(default_factory=list, init=False, repr=False)

    @property
    def nbytes(self) -> int:
        return self.slices.nbytes

    def value(self, t: float, points: Array) -> Array:
        """Shape (n,). With half of each node's slope the blend is exact for quadratics."""
        result = np.empty(len(points))
        for rows, nodes, weights, reach in self._corners(t, points):
            heights = nodes[0] + np.einsum("dkn,dkn->kn", nodes[1:], reach) / 2
            result[rows] = np.einsum("kn,kn->n", heights, weights)
        return result + np.interp(t, self.times, self.offsets)

    def gradient(self, t: float, points: Array) -> Array:
        """Shape (n, d)."""
        result = np.empty(points.shape)
        for rows, nodes, weights, _ in self._corners(t, points):
            result[rows] = np.einsum("dkn,kn->nd", nodes[1:], weights)
        return result

    def resample(self, t: float, onto: Grid | Mesh) -> Array:
        points = np.stack(np.broadcast_arrays(*onto.mesh), axis=-1).reshape(onto.size, -1)
        return self.value(t, points).reshape(onto.shape)

    def cropped(self, box: Box) -> MeshTable:
        """On the nodes within a box."""
        kept = [
            (x >= low) & (x <= high) for x, (low, high) in zip(self.grid.axes, box, strict=True)
        ]
        axes = tuple(x[mask] for x, mask in zip(self.grid.axes, kept, strict=True))
        slices = self.slices[(slice(None), slice(None), *np.ix_(*kept))]
        return replace(self, grid=replace(self.grid, axes=axes), slices=slices)

    def mirrored(self) -> MeshTable:
        """The same slices with time running the other way."""
        times = self.times[-1] - self.times[::-1]
        return MeshTable(self.grid, times, self.offsets[::-1], self.slices[::-1])

    def _corners(self, t: float, points: Array) -> Iterator[tuple[slice, Array, Array, Array]]:
        """By chunks of points: what their cells' corners hold, weigh, and lie away from them."""
        data, shape = self._at(t), self.grid.shape
        corners = np.array(list(np.ndindex(*(2,) * len(shape)))).T
        steps, ahead = np.ravel_multi_index(tuple(corners), shape)[:, None], corners[..., None]
        for start in range(0, len(points), _CHUNK):
            rows = slice(start, start + _CHUNK)
            cells, lengths, shares = self.grid.locate(points[rows])
            nodes = data.take(np.ravel_multi_index(tuple(cells), shape) + steps, axis=1)
            apart = shares[:, None] - ahead
            yield rows, nodes, (1 - np.abs(apart)).prod(axis=0), apart * lengths[:, None]

    def _at(self, t: float) -> Array:
        """The slice at time t. The last one is kept, since a swarm asks for one time at once."""
        place = float(np.interp(t, self.times, np.arange(len(self.times))))
        for where, blend in self._latest[:]:
            if where == place:
                return blend
        before, share = int(place), place % 1
        blend = self.slices[before]
        if share:
            blend = blend + share * (self.slices[before + 1] - blend)
        blend = blend.reshape(len(blend), -1)
        self._latest[:] = [(place, blend)]
        return np.asarray(blend)

    def to_arrays(self, name: str) -> dict[str, Array]:
        parts = np.concatenate(self.grid.axes), self.times, self.offsets, self.slices
        average = {} if self.average_cost is None else {_AVERAGE: np.array([self.average_cost])}
        return dict(zip(_keys(name), parts, strict=True)) | average

    @classmethod
    def from_arrays(cls, name: str, arrays: Mapping[str, Array], dimension: int) -> MeshTable:
        nodes, times, offsets, slices = (arrays[key] for key in _keys(name))
        shape = slices.shape[2:]
        axes = np.split(nodes, np.cumsum(shape[:-1], dtype=int))
        if not (
            len(shape) == dimension == slices.shape[1] - 1
            and nodes.shape == (sum(shape),)
            and times.shape == offsets.shape == slices.shape[:1]
            and min(shape) > 1
            and all((np.diff(places) > 0).all() for places in (times, *axes))
        ):
            raise ValueError(f"the table '{name}' is inconsistent")
        average = float(arrays[_AVERAGE].flat[0]) if _AVERAGE in arrays else None
        return cls(Mesh(tuple(axes)), times, offsets, slices, average)


AnyTable = Table | MeshTable


def read_table(name: str, arrays: Mapping[str, Array], dimension: int) -> AnyTable:
    """The table of either kind that `to_arrays` stored under this name."""
    kind = MeshTable if _keys(name)[0] in arrays else Table
    return kind.from_arrays(name, arrays, dimension)


def _keys(name: str) -> list[str]:
    return [f"{name}.{part}" for part in ("nodes", "times", "offsets", "slices")]
