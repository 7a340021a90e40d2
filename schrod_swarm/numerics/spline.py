"""Quintic B-splines on a uniform grid: value to sixth order, gradient to fifth.

A grid of n points on an axis has n + 4 coefficients there. See de Boor, "A Practical Guide to
Splines" (1978), for the basis and the not-a-knot ends.
"""

from functools import lru_cache

import numpy as np

from schrod_swarm.arrays import Array, banded_product
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.mesh import Mesh

EXTRA = 4
_SUPPORT = 6
_CHUNK, _FEW = 8192, 1000
_DENSE = 1500
_REACH = 42
"""Cells beyond which a sample's weight in a coefficient is below rounding."""
# Row k holds the polynomial, lowest power first, that weighs coefficient k within a cell.
_BASIS = (
    np.array(
        [
            [1, -5, 10, -10, 5, -1],
            [26, -50, 20, 20, -20, 5],
            [66, 0, -60, 0, 30, -10],
            [26, 50, 20, -20, -20, 10],
            [1, 5, 10, 10, 5, -5],
            [0, 0, 0, 0, 0, 1],
        ]
    )
    / 120
)
_SLOPE = _BASIS[:, 1:] * np.arange(1, _SUPPORT)


def fit(samples: Array) -> Array:
    """The coefficients of the not-a-knot spline through values on a grid."""
    for _ in range(samples.ndim):
        count, rest = samples.shape[0], samples.shape[1:]
        lines = samples.reshape(count, -1)
        if count <= (_DENSE if rest else 256):
            fitted = banded_product(lines.T, _fitting_matrix(count), _REACH, -EXTRA // 2)
        else:
            fitted = _fit_long(lines).T
        samples = fitted.reshape(*rest, count + EXTRA)
    return samples


@lru_cache(maxsize=8)
def _fitting_matrix(count: int) -> Array:
    bands, size = _bands(count), count + EXTRA
    matrix = sum(
        np.diag(band[max(6 - k, 0) :][: size - abs(6 - k)], 6 - k) for k, band in enumerate(bands)
    )
    return np.linalg.inv(matrix)[:, 2:-2].T.copy()


def _fit_long(lines: Array) -> Array:
    from scipy.linalg import solve_banded  # slower to import than a small problem is to solve

    padded = np.zeros((len(lines) + EXTRA, lines.shape[1]), order="F")
    padded[2:-2] = lines
    return solve_banded((6, 6), _bands(len(lines)), padded, overwrite_b=True, check_finite=False)


def _bands(count: int) -> Array:
    """The fitting matrix in LAPACK's banded form: entry (i, j) is at [6 + i − j, j]."""
    size = count + EXTRA
    bands = np.zeros((13, size))
    for k, weight in enumerate(_BASIS[:5, 0]):
        bands[8 - k, k : k + count] = weight
    columns = np.arange(7)
    for row, first in ((0, 0), (1, 1), (size - 2, size - 8), (size - 1, size - 7)):
        bands[6 + row - first - columns, first + columns] = [1, -6, 15, -20, 15, -6, 1]
    return bands


def value(grid: Grid, coefficients: Array, points: Array) -> Array:
    """Shape (n,). Points outside the grid are moved to its surface."""
    return _evaluate(grid, coefficients, points, slopes=False)[:, 0]


def gradient(grid: Grid, coefficients: Array, points: Array) -> Array:
    """Shape (n, d). Points outside the grid are moved to its surface."""
    return _evaluate(grid, coefficients, points, slopes=True)


def samples(coefficients: Array) -> Array:
    """The values at the grid's own points: the inverse of `fit`."""
    for _ in range(coefficients.ndim):
        c = coefficients
        total = (c[:-4] + c[4:] + 26 * (c[1:-3] + c[3:-1]) + 66 * c[2:-2]) / 120
        coefficients = np.moveaxis(total, 0, -1)
    return coefficients


def resample(grid: Grid, coefficients: Array, onto: Grid | Mesh) -> Array:
    """Values on another grid, one axis at a time."""
    for axis, places in enumerate(onto.axes):
        cell, powers = _locate(grid, axis, places)
        lines = np.moveaxis(coefficients, 0, -1)
        weights = _BASIS @ powers
        coefficients = np.sum([lines[..., cell + k] * weights[k] for k in range(_SUPPORT)], axis=0)
    return coefficients


def _locate(grid: Grid, axis: int, places: Array) -> tuple[Array, Array]:
    """The cell of each place, and the powers 0 to 5 of its position within that cell."""
    (low, high), last = grid.box[axis], grid.shape[axis] - 1
    scaled = (np.minimum(np.maximum(places, low), high) - low) * (last / (high - low))
    cell = np.minimum(scaled.astype(np.intp), last - 1)
    powers = np.empty((_SUPPORT, len(places)))
    powers[0], powers[1] = 1, scaled - cell
    for k in range(2, _SUPPORT):
        np.multiply(powers[k - 1], powers[1], out=powers[k])
    return cell, powers


def _evaluate(grid: Grid, coefficients: Array, points: Array, *, slopes: bool) -> Array:
    dimension, spacing = len(grid.shape), grid.spacing
    offsets = np.zeros(1, dtype=np.intp)
    for size in coefficients.shape:
        offsets = (offsets[:, None] * size + np.arange(_SUPPORT)).ravel()
    flat = coefficients.ravel()
    result = np.empty((len(points), dimension if slopes else 1))
    for start in range(0, len(points), _CHUNK):  # chunks keep the patches in the cache
        chunk = points[start : start + _CHUNK]
        located = [_locate(grid, axis, chunk[:, axis]) for axis in range(dimension)]
        corner = located[0][0]
        for size, (cell, _) in zip(coefficients.shape[1:], located[1:], strict=True):
            corner = corner * size + cell
        if len(chunk) < _FEW:
            plain = flat.take(offsets[:, None] + corner)
        else:  # building all the indices would take longer than reading through them
            plain = np.empty((len(offsets), len(chunk)))
            for row, offset in zip(plain, offsets.tolist(), strict=True):
                flat[offset:].take(corner, out=row, mode="clip")
        derived: list[Array] = []
        for axis, (_, powers) in enumerate(located):
            weights = _BASIS @ powers
            derived = [_contract(weights, patch) for patch in derived]
            if slopes:
                derived.append(_contract(_SLOPE / spacing[axis] @ powers[:-1], plain))
            if not slopes or axis < dimension - 1:
                plain = _contract(weights, plain)
        for column, part in enumerate(derived or [plain]):
            result[start : start + _CHUNK, column] = part[0]
    return result


def _contract(weights: Array, patches: Array) -> Array:
    return np.asarray(
        np.einsum("kn,kmn->mn", weights, patches.reshape(_SUPPORT, -1, len(weights.T)))
    )
