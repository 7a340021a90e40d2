"""Array types and helpers, and the boxes that every package passes around."""

import itertools
import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Box = NDArray[Any]
"""Shape (d, 2): the low and the high end of each axis."""


def widths(box: Box) -> Array:
    return box[:, 1] - box[:, 0]


def padded(box: Box, margin: Array | float) -> Box:
    return np.stack([box[:, 0] - margin, box[:, 1] + margin], axis=1)


def hull(*points: Array) -> Box:
    """The smallest box around sets of points of shape (n, d). Pass a box as `box.T`."""
    together = np.concatenate(points)
    return np.stack([together.min(axis=0), together.max(axis=0)], axis=1)


def inside(box: Box, points: Array) -> Array:
    mask = np.ones(len(points), dtype=bool)
    for (low, high), column in zip(box, points.T, strict=True):
        mask &= (column >= low) & (column <= high)
    return mask


def scatter(box: Box, count: int) -> Array:
    """Points spread evenly over a box, on no lattice that a grid could share."""
    steps = _irrational_steps(len(box))
    return box[:, 0] + widths(box) * (np.arange(1, count + 1)[:, None] * steps % 1.0)


@cache
def _irrational_steps(count: int) -> Array:
    """The square roots of 2, 3, 7 and the primes after it. No sum of their multiples is whole."""
    primes = (n for n in itertools.count(2) if all(n % k for k in range(2, math.isqrt(n) + 1)))
    return np.sqrt(list(itertools.islice((n for n in primes if n != 5), count)))


def norms(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def rms(vectors: Array) -> float:
    """The root mean square length of the rows."""
    return float(np.sqrt(np.sum(np.square(vectors)) / len(vectors)))


def banded_product(lines: Array, matrix: Array, reach: int, first: int, stride: int = 1) -> Array:
    """lines @ matrix, where column j matters only within `reach` of row first + stride·j."""
    rows, columns = matrix.shape
    block = max(32, reach // stride)
    if 3 * (block * stride + 2 * reach) > 2 * rows or len(lines) < 16:
        return np.asarray(lines @ matrix)
    result = np.empty((len(lines), columns))
    for start in range(0, columns, block):
        centre, out = first + stride * start, slice(start, start + block)
        near = slice(max(centre - reach, 0), centre + stride * (block - 1) + reach + 1)
        np.matmul(lines[:, near], matrix[near, out], out=result[:, out])
    return result


def capped(vectors: Array, limit: float) -> Array:
    """The same directions, none longer than `limit`."""
    if np.isinf(limit):
        return vectors
    return vectors * (limit / np.maximum(norms(vectors), max(limit, 1e-300)))[..., None]


def tree(points: Array) -> Any:
    """A k-d tree of points of shape (n, d)."""
    from scipy.spatial import cKDTree  # `simulate` with point agents never loads SciPy

    return cKDTree(points)


def distance_to_segments(points: Array, starts: Array, ends: Array) -> Array:
    """From each point to its segment. The last axis is that of space, and the others broadcast."""
    along = ends - starts
    share = ((points - starts) * along).sum(axis=-1) / np.maximum(
        (along * along).sum(axis=-1), 1e-18
    )
    return norms(starts + np.clip(share, 0, 1)[..., None] * along - points)
