"""A smooth function of time and position, stored as spline slices."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.policy import spline
from schrod_swarm.policy.grid import Grid

TIME_POINTS = 6


def lagrange_weights(nodes: Array, places: Array | float) -> Array:
    """The weights that interpolate values at `nodes` by one polynomial; a row for each place."""
    gaps = nodes[:, None] - nodes
    np.fill_diagonal(gaps, 1.0)
    factors = (np.asarray(places)[..., None, None] - nodes) / gaps
    return np.asarray(factors.prod(axis=-1, where=~np.eye(len(nodes), dtype=bool)))


@dataclass(frozen=True, eq=False)
class Table:
    """`coefficients[k]` is the spline at `times[k]`. Time is clamped to the range of `times`."""

    grid: Grid
    times: Array
    coefficients: Array
    _latest: list[tuple[float, Array]] = field(default_factory=list, init=False, repr=False)

    def value(self, t: float, points: Array) -> Array:
        return spline.value(self.grid, self.at(t), points)

    def gradient(self, t: float, points: Array) -> Array:
        return spline.gradient(self.grid, self.at(t), points)

    def resample(self, t: float, onto: Grid) -> Array:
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
        blend = self.blend(t, TIME_POINTS)
        self._latest[:] = [(t, blend)]
        return blend

    def blend(self, t: float, count: int) -> Array:
        """The spline at time t, by a polynomial through the `count` nearest slices."""
        after = int(np.searchsorted(self.times, t))
        first = max(0, min(after - count // 2, len(self.times) - count))
        near = slice(first, first + count)
        return np.tensordot(lagrange_weights(self.times[near], t), self.coefficients[near], 1)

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
