"""The kernel along an axis whose grid is too coarse for it, or ends too soon.

log f is interpolated onto finer nodes, and continued past each end as a parabola. The
continuation never lets the value fall or curve down outward: an edge that looked better than it
is would draw every path to it, and grow better still.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from schrod_swarm.arrays import Array
from schrod_swarm.policy.table import lagrange_weights
from schrod_swarm.solvers.kernel import Kernel, in_batches

_STENCIL = 8
_OUTERMOST = [0, 1, 2, -1, -2, -3]
_DIFFERENCES = np.kron(np.eye(2), [[1, 1, 1], [0, -1, -2], [0, 0, 1]])


def edge_shapes(lines: Array, outermost: list[int] | slice = _OUTERMOST) -> Array:
    """Shape (lines, 2 ends, 3): the value, outward slope and curvature."""
    return (lines[:, outermost] @ _DIFFERENCES).reshape(-1, 2, 3)


class OpenAxis:
    """`width` is in cells, each cell gets `factor` nodes, and `ceilings` caps `edge_shapes`."""

    def __init__(self, count: int, width: float, factor: int, ceilings: Array) -> None:
        ghosts = math.ceil(5 * width) + 1 + count // 32
        nodes = (count + 2 * ghosts) * factor
        self._kernel = Kernel(width * factor, nodes, count, ghosts * factor, factor)
        self._factor = factor
        self._before = _parabola(ghosts + (_STENCIL // 2 - 1) * (factor > 1))[:, ::-1].copy()
        self._after = _parabola(ghosts + (_STENCIL // 2) * (factor > 1))
        # At twice this curvature the integral would diverge.
        self._ceilings = np.minimum(ceilings, [np.inf, np.inf, 0.5 / width**2])

    def __call__(self, lines: Array) -> Array:
        ends = np.minimum(edge_shapes(lines), self._ceilings)
        lines = np.concatenate([ends[:, 0] @ self._before, lines, ends[:, 1] @ self._after], axis=1)
        if self._factor == 1:
            return self._kernel(lines)
        return in_batches(lambda part: self._kernel(self._refine(part)), lines, self._kernel.inputs)

    def linear(self, lines: Array) -> Array:
        """The same on f itself, where no nodes are added."""
        ends = np.minimum(edge_shapes(np.log(lines[:, _OUTERMOST]), slice(None)), self._ceilings)
        before, after = np.exp(ends[:, 0] @ self._before), np.exp(ends[:, 1] @ self._after)
        return np.concatenate([before, lines, after], axis=1) @ self._kernel.plain

    def _refine(self, lines: Array) -> Array:
        stencils = sliding_window_view(np.ascontiguousarray(lines), _STENCIL, axis=1)
        fine = (stencils.reshape(-1, _STENCIL) @ _interpolation(self._factor)).reshape(
            len(lines), -1
        )
        # Beside a cliff a polynomial overshoots, and would invent a place worth going to.
        a, b, c, d = (stencils[..., k] for k in range(2, 6))
        bulge = np.maximum(np.minimum(2 * b - a - c, 2 * c - b - d), 0)
        ceiling = np.maximum(b, c) + bulge / 2 + 1
        return np.minimum(fine, np.repeat(ceiling, self._factor, axis=1), out=fine)


@lru_cache(maxsize=64)
def _parabola(count: int) -> Array:
    k = np.arange(1.0, count + 1)
    return np.array([np.ones(count), k, k * (k + 1) / 2])


@lru_cache(maxsize=64)
def _interpolation(factor: int) -> Array:
    nodes = np.arange(_STENCIL) - (_STENCIL // 2 - 1.0)
    return lagrange_weights(nodes, np.arange(factor) / factor).T.copy()
