"""A smooth function of time and position, stored as spline slices."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.numerics import spline
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.mesh import Mesh

TIME_POINTS = 6


def lagrange_weights(nodes: Array, places: Array | float) -> Array:
    """The weights that interpolate values at `nodes` by one polynomial; a row for each place."""
    own = np.eye(nodes.shape[-1], dtype=bool)
    gaps = np.where(own, 1, nodes[..., None] - nodes[..., None, :])
    factors = (np.asarray(places)[..., None, None] - nodes[..., None, :]) / gaps
    return np.asarray(factors.prod(axis=-1, where=~own))


def stencil(times: Array, places: Array | float, count: int) -> tuple[Array, Array]:
    """For each place: the indices of the `count` times around it, and their weights."""
    count = min(count, len(times))
    first = np.minimum(
        np.maximum(np.searchsorted(times, places) - count // 2, 0), len(times) - count
    )
    indices = first[..., None] + np.arange(count)
    return indices, lagrange_weights(times[indices], places)


@dataclass(frozen=True, eq=False)
class Table:
    """`coefficients[k]` is the spline at `times[k]`. Time is clamped to the range of `times`."""

    grid: Grid
    times: Array
    coefficients: Array
    _latest: list[tuple[float, Array]] = field(default_factory=list, init=False, repr=False)

    @property
    def nbytes(self) -> int:
        return self.coefficients.nbytes

    def value(self, t: float, points: Array) -> Array:
        return spline.value(self.grid, self.at(t), points)

    def gradient(self, t: float, points: Array) -> Array:
        return spline.gradient(self.grid, self.at(t), points)

    def resample(self, t: float, onto: Grid | Mesh) -> Array:
        return spline.resample(self.grid, self.at(t), onto)

    def at(self, t: float) -> Array:
        """The spline at time t. The last one is kept, since a swarm asks for one time at once."""
        t = min(max(t, self.times[0]), self.times[-1])
        after = int(np.searchsorted(self.times, t))
        if self.times[after] == t:
            return np.asarray(self.coefficients[after])
        for when, blend in self._latest[:]:
            if when == t:
                return blend
        near, weights = stencil(self.times, t, TIME_POINTS)
        blend = np.tensordot(weights, self.coefficients[near[0] : near[-1] + 1], 1)
        self._latest[:] = [(t, blend)]
        return blend

    def to_arrays(self, name: str) -> dict[str, Array]:
        return dict(zip(_keys(name), (self.grid.box, self.times, self.coefficients), strict=True))

    @classmethod
    def from_arrays(cls, name: str, arrays: Mapping[str, Array], dimension: int) -> Table:
        box, times, slices = (arrays[key] for key in _keys(name))
        shape = tuple(n - spline.EXTRA for n in slices.shape[1:])
        if not (
            box.shape == (dimension, 2) == (len(shape), 2)
            and times.shape == slices.shape[:1]
            and min(shape) > 1
            and (box[:, 0] < box[:, 1]).all()
            and (np.diff(times) > 0).all()
        ):
            raise ValueError(f"the table '{name}' is inconsistent")
        return cls(Grid(box, shape), times, slices)

    @classmethod
    def constant_in_time(cls, grid: Grid, samples: Array) -> Table:
        return cls(grid, np.zeros(1), spline.fit(samples)[None])


def _keys(name: str) -> list[str]:
    return [f"{name}.{part}" for part in ("box", "times", "coefficients")]
