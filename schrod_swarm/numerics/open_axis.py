"""The kernel along an axis whose grid is too coarse for it, or ends too soon.

log f is interpolated onto finer nodes, and continued past each end as a parabola. The
continuation never lets the value fall or curve down outward: an edge that looked better than it
is would draw every path to it, and grow better still.
"""

import math
from functools import lru_cache

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.numerics.kernel import Kernel, in_batches
from schrod_swarm.numerics.table import lagrange_weights

_PLAIN_POINTS = 400
_STENCIL = 8
_BLOCK = 8
"""Cells that are interpolated by one product."""
_GENTLE = 4.0
"""A second difference, in e-folds, under which interpolation cannot overshoot by an e-fold."""
_OUTERMOST = [0, 1, 2, -1, -2, -3]
_DIFFERENCES = np.kron(np.eye(2), [[1, 1, 1], [0, -1, -2], [0, 0, 1]])


def edge_shapes(lines: Array, outermost: list[int] | slice = _OUTERMOST) -> Array:
    """Shape (lines, 2 ends, 3): the value, outward slope and curvature."""
    return (lines[:, outermost] @ _DIFFERENCES).reshape(-1, 2, 3)


class OpenAxis:
    """`width` is in cells, each cell gets `factor` nodes, and `ceilings` caps `edge_shapes`."""

    def __init__(self, count: int, width: float, factor: int, ceilings: Array) -> None:
        ghosts = math.ceil(5 * width) + 1 + count // 32
        before = after = ghosts
        cells = count + 2 * ghosts
        if factor > 1:
            before, after = before + _STENCIL // 2 - 1, after + _STENCIL // 2 + -cells % _BLOCK
            cells += -cells % _BLOCK
        self._kernel = Kernel(width * factor, cells * factor, count, ghosts * factor, factor)
        self._factor = factor
        self.takes_f = factor == 1 and count <= _PLAIN_POINTS
        """Whether `linear` may be used."""
        self._before, self._after = _parabola(before)[:, ::-1].copy(), _parabola(after)
        # At twice this curvature the integral would diverge.
        self._ceilings = np.minimum(ceilings, [np.inf, np.inf, 0.5 / width**2])

    def __call__(self, lines: Array) -> Array:
        ends = np.minimum(edge_shapes(lines), self._ceilings)
        lines = np.concatenate([ends[:, 0] @ self._before, lines, ends[:, 1] @ self._after], axis=1)
        if self._factor == 1:
            return self._kernel(lines)
        return in_batches(lambda part: self._kernel(self._refine(part)), lines, self._kernel.inputs)

    def linear(self, lines: Array, span: float) -> Array:
        """The same on f itself, where no nodes are added and f spans at most so many e-folds."""
        ends = np.minimum(edge_shapes(np.log(lines[:, _OUTERMOST]), slice(None)), self._ceilings)
        before, after = np.exp(ends[:, 0] @ self._before), np.exp(ends[:, 1] @ self._after)
        return self._kernel.linear(np.concatenate([before, lines, after], axis=1), span)

    def _refine(self, lines: Array) -> Array:
        matrix, lines = _interpolation(self._factor), np.ascontiguousarray(lines)
        blocks = lines.take(_blocks(lines.shape[1]), axis=1)
        fine = (blocks.reshape(-1, len(matrix)) @ matrix).reshape(len(lines), -1)
        bend = lines[:, 1:-1] * 2 - lines[:, 2:] - lines[:, :-2]
        if max(bend.max(), -bend.min()) < _GENTLE:
            return fine
        # Beside a cliff a polynomial overshoots, and would invent a place worth going to.
        bulge = np.maximum(np.minimum(bend[:, 2:-3], bend[:, 3:-2]), 0)
        ceiling = np.maximum(lines[:, 3:-4], lines[:, 4:-3]) + bulge / 2 + 1
        return np.minimum(fine, np.repeat(ceiling, self._factor, axis=1), out=fine)


@lru_cache(maxsize=64)
def _parabola(count: int) -> Array:
    k = np.arange(1.0, count + 1)
    return np.array([np.ones(count), k, k * (k + 1) / 2])


@lru_cache(maxsize=8)
def _blocks(count: int) -> Array:
    """Indices of the points around each block of cells."""
    around = _BLOCK + _STENCIL - 1
    return np.arange(0, count - around + 1, _BLOCK)[:, None] + np.arange(around)


@lru_cache(maxsize=64)
def _interpolation(factor: int) -> Array:
    """From the points around a block of cells to all of its nodes."""
    points = np.arange(_STENCIL) - (_STENCIL // 2 - 1.0)
    weights = lagrange_weights(points, np.arange(factor) / factor).T
    return np.hstack([np.pad(weights, ((k, _BLOCK - 1 - k), (0, 0))) for k in range(_BLOCK)])
