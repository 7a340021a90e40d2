"""The value and the control at the nodes of a mesh, and limited cubics between them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.problem.dynamics import Dynamics

STENCIL = 4
STEEPENING = 2.0
"""A cubic bends at most this many times as much as the gentler of a cell's two parabolas."""
_PATCHES = 2**17
"""Numbers gathered at once, so that they stay in the cache."""
_PARTS = ("nodes", "times", "offsets", "slices")


@dataclass(frozen=True, eq=False)
class TransportTable:
    """`slices[k]` holds the value at `times[k]` less `offsets[k]`, then u* on each noisy state.

    A periodic axis has a node at each end. Time is clamped to `times`, and points to the mesh.
    """

    dynamics: Dynamics
    grid: Mesh
    times: Array
    offsets: Array
    slices: Array
    _latest: dict[bool, tuple[float, Array]] = field(default_factory=dict, init=False, repr=False)

    def value(self, t: float, points: Array) -> Array:
        """Shape (n,)."""
        return self._read(t, points, control=False)[:, 0]

    def control(self, t: float, points: Array) -> Array:
        """Shape (n, d), with 0 on the states without noise."""
        control = np.zeros(points.shape)
        control[:, self.dynamics.noise_shares > 0] = self._read(t, points, control=True)
        return control

    def resample(self, t: float, onto: Mesh) -> Array:
        """The value at the nodes of another mesh. Beyond this one it goes on as a parabola."""
        value = self._at(t, control=False).reshape(self.grid.shape).astype(float)
        for axis, (places, wanted) in enumerate(zip(self.grid.axes, onto.axes, strict=True)):
            index, nodes = stencils(places, wanted, wraps=axis in self.dynamics.periods)
            value = cubic(np.moveaxis(np.moveaxis(value, 0, -1)[..., index], -2, 0), nodes, wanted)
        return value

    def _read(self, t: float, points: Array, *, control: bool) -> Array:
        data, shape, periods = self._at(t, control=control), self.grid.shape, self.dynamics.periods
        points = np.clip(self.dynamics.wrapped(points), *self.grid.box.T)
        result, chunk = np.empty((len(points), len(data))), _PATCHES // STENCIL ** len(shape)
        for start in range(0, len(points), chunk):
            columns = points[start : start + chunk].T
            found = [
                stencils(places, x, wraps=axis in periods)
                for axis, (places, x) in enumerate(zip(self.grid.axes, columns, strict=True))
            ]
            flat = found[0][0]
            for size, (index, _) in zip(shape[1:], found[1:], strict=True):
                flat = flat[..., None, :] * size + index
            patches = np.moveaxis(data.take(flat, axis=1), 0, -2)
            for (_, nodes), x in zip(found, columns, strict=True):
                patches = cubic(patches, nodes, x)
            result[start : start + chunk] = patches.T
        return result

    def _at(self, t: float, *, control: bool) -> Array:
        """Flat fields at time t. The last are kept, since a swarm asks for one time at once."""
        t = min(max(t, self.times[0]), self.times[-1])
        if (latest := self._latest.get(control)) and latest[0] == t:
            return latest[1]
        fields = self.slices.reshape(*self.slices.shape[:2], -1)
        if len(self.times) == 1:
            blend = fields[0, 1:] if control else fields[0, :1] + self.offsets[:1, None]
        else:
            index, nodes = stencils(self.times, np.array([t]))
            near = [
                fields[k, 1:] if control else fields[k, :1] + self.offsets[k, None, None]
                for k in index[:, 0]
            ]
            blend = cubic(near, nodes, np.array([t]))
        self._latest[control] = t, blend
        return np.asarray(blend)

    def to_arrays(self) -> dict[str, Array]:
        parts = np.concatenate(self.grid.axes), self.times, self.offsets, self.slices
        return dict(zip(_PARTS, parts, strict=True))

    @classmethod
    def from_arrays(cls, dynamics: Dynamics, arrays: Mapping[str, Array]) -> TransportTable:
        nodes, times, offsets, slices = (arrays[key] for key in _PARTS)
        shape = slices.shape[2:]
        axes = np.split(nodes, np.cumsum(shape[:-1], dtype=int))
        if not (
            len(shape) == dynamics.dimension
            and slices.shape[1] == 1 + np.count_nonzero(dynamics.noise_shares)
            and nodes.shape == (sum(shape),)
            and times.shape == offsets.shape == slices.shape[:1]
            and min(shape) >= STENCIL
            and not 1 < len(times) < STENCIL
            and all((np.diff(places) > 0).all() for places in (times, *axes))
        ):
            raise ValueError("the table is inconsistent")
        return cls(dynamics, Mesh(tuple(axes)), times, offsets, slices)


def stencils(places: Array, x: Array, *, wraps: bool = False) -> tuple[Array, Array]:
    """Four nodes for each x, with its cell's in the middle: indices and places, of shape (4, n).

    At an end of an axis that does not wrap, the missing node is taken from the other side.
    """
    last = len(places) - 1
    cell = np.minimum(np.maximum(places.searchsorted(x) - 1, 0), last - 1)
    index = cell + np.arange(-1, STENCIL - 1)[:, None]
    turns = (index > last).astype(int) - (index < 0)
    index -= turns * (last if wraps else STENCIL)
    return index, places[index] + turns * wraps * (places[-1] - places[0])


def cubic(values: Array | Sequence[Array], nodes: Array, x: Array) -> Array:
    """The cubic through four values, but straighter where it would ring beside a kink."""
    (f0, f1, f2, f3), (x0, x1, x2, x3) = values, nodes
    lengths = [x1 - x0, x2 - x1, x3 - x2, x2 - x0, x3 - x1, (x - x0) / (x3 - x0), x - x1, x - x2]
    back, cell, ahead, first, second, share, left, right = np.array(lengths, dtype=f0.dtype)
    chord = (f2 - f1) / cell
    before, after = (chord - (f1 - f0) / back) / first, ((f3 - f2) / ahead - chord) / second
    most = np.maximum(STEEPENING * np.minimum(before, after), 0)
    least = np.minimum(STEEPENING * np.maximum(before, after), 0)
    bend = np.minimum(np.maximum(before + share * (after - before), least), most)
    return np.asarray(f1 + left * (chord + right * bend))


def seamless(field: Array, periodic: Collection[int]) -> Array:
    """A copy in which the two ends of each periodic axis, which are one place, have their mean."""
    field = np.array(field)
    for axis in periodic:
        lines = np.moveaxis(field, axis, 0)
        lines[0] = lines[-1] = (lines[0] + lines[-1]) / 2
    return field
