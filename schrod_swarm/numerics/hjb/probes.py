"""Watches a sweep at a few nodes, to tell when to store a slice and when the value is steady."""

import math

import numpy as np

from schrod_swarm.arrays import Array, rms
from schrod_swarm.numerics.hjb.table import STENCIL

_FORESIGHT = 12
"""A cubic's error one slice beyond its nodes, over that between them."""
_SLOW, _ONE_SHAPE = 0.85, 0.02
"""The share of a change that comes again, and that of it which may have another shape."""
_UNTRIMMED = 0.3
_WIDER = 1.4
"""A gap between slices ends once it is this much wider than the one before."""


class Slices:
    """Keeps a slice whenever a cubic through the last four would no longer foretell it."""

    def __init__(self, probes: Array, aim: float) -> None:
        self.times: list[float] = []
        self.offsets: list[float] = []
        self.fields: list[Array] = []
        self._probes, self._aim, self._seen = probes, aim, list[Array]()

    def keep(self, t: float, offset: float, fields: list[Array], *, always: bool) -> bool:
        if self.times and t >= self.times[-1]:  # the step was lost in rounding
            return False
        seen = _at_probes(fields, self._probes)
        seen[0] += offset
        times = self.times[-STENCIL:]
        if (
            not always
            and len(times) == STENCIL
            and times[-1] - t < _WIDER * (times[-2] - times[-1])
        ):
            weights = [math.prod((t - b) / (a - b) for b in times if b != a) for a in times]
            foretold = np.tensordot(weights, self._seen[-STENCIL:], 1)
            if _difference(seen, foretold) < _FORESIGHT * self._aim:
                return False
        self.times.append(t)
        self.offsets.append(offset)
        self.fields.append(np.array(fields, dtype=np.float32))
        self._seen.append(seen)
        return True


class Trend:
    """Tells by how much the last third of the steps has changed the value and the control."""

    def __init__(self, probes: Array, across: int) -> None:
        self.change, self.crossings = math.inf, 0.0
        self._probes, self._every, self._steps, self._seen = probes, across // 2, 0, list[Array]()

    def note(self, fields: list[Array]) -> bool:
        """Call it at each step. Returns whether `change` is new."""
        looks, between = divmod(self._steps, self._every)
        self._steps += 1
        if not between:
            self._seen.append(_at_probes(fields, self._probes))
        if between or looks < 3:
            return False
        self.change = _difference(self._seen[-1], self._seen[2 * looks // 3])
        self.crossings = looks / 2
        return True


class SlowMode:
    """Leaps ahead once the value changes only in one shape that hardly fades.

    Behind a barrier a lesser well fills at the difference of two average costs, which may take
    thousands of times longer than all else. The leap is Aitken's, within a reach that doubles.
    """

    def __init__(self, probes: Array, every: int, reach: float) -> None:
        self._probes, self._every, self._reach, self._steps = probes, every, reach, 0
        self._values: list[Array] = []

    def leap(self, value: Array) -> Array | None:
        """Call it at each step. Now and then it gives the value to go on from."""
        self._steps += 1
        if self._steps % self._every:
            return None
        self._values = [*self._values[-2:], value]
        if len(self._values) < 3:
            return None
        old, new = np.diff([field.take(self._probes) for field in self._values], axis=0).astype(
            float
        )
        old, new = old - old.mean(), new - new.mean()
        kept, size = (new @ old) / (old @ old + 1e-300), rms(new)
        if kept < _SLOW or rms(new - kept * old) > _ONE_SHAPE * size:
            return None
        times = min(kept / max(1 - kept, 1e-9), self._reach / np.abs(new).max())
        self._reach *= 2
        before, self._values = self._values[1], []
        return np.asarray(value + times * (value - before), dtype=value.dtype)


def _at_probes(fields: list[Array], probes: Array) -> Array:
    index = np.unravel_index(probes, fields[0].shape)
    return np.array([field[index] for field in fields], dtype=float)


def quantile(rows: Array, share: float = 0.5) -> Array:
    """Along the last axis, which is kept. NumPy's own takes longer than a small mesh's step."""
    rank = int(share * rows.shape[-1])
    return np.partition(rows, rank)[..., rank : rank + 1]


def _difference(new: Array, old: Array) -> float:
    """Relative, in the value or the control. The few probes on a ridge do not count for more."""
    changes = np.abs(new - old)
    # The value has no jumps, and may be flat at all but a few probes.
    whole = _UNTRIMMED * rms(changes[0]) / (rms(new[0] - new[0].min()) + 1e-30)
    changes = np.minimum(changes, quantile(changes, 0.95))
    sizes = np.abs(np.vstack([new[0] - new[0].min(), new[1:]]))
    sizes = np.minimum(sizes, quantile(sizes, 0.8)) + 1e-9 * sizes.max()
    trimmed = (rms(changes[part].T) / (rms(sizes[part].T) + 1e-30) for part in np.s_[:1, 1:])
    return max(whole, *trimmed)
