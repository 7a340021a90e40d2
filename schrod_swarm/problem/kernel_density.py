"""The density that each agent of a swarm finds itself in, in time proportional to their number."""

import math

import numpy as np

from schrod_swarm.arrays import Array, Box, widths

_MOST_BINS = (400, 160, 40)
"""Along each axis, by dimension."""
_BINS_PER_WIDTH = 1.5


def density_at_samples(points: Array, domain: Box) -> Array:
    """Shape (n,): a binned kernel estimate (Wand, J. Comput. Graph. Stat. 3, 1994).

    The kernel holds about √n neighbours, so both its blur and its noise vanish as the swarm grows.
    An agent counts itself by just so much that the estimate's logarithm has no bias from the noise.
    """
    count, dimension = points.shape
    if count < 2:
        return np.full(count, 1 / widths(domain).prod())
    low, high = np.quantile(points, [0.16, 0.84], axis=0)
    spread = np.maximum((high - low) / 2, 1e-4 * widths(domain))
    # A stray agent must not stretch the bins. It is alone wherever it is.
    points = np.clip(points, low - 8 * spread, high + 8 * spread)
    width = spread * count ** (-0.5 / dimension)
    pilot = _estimate(points, width)
    neighbours = np.median(pilot) * count * (math.sqrt(4 * math.pi) * width).prod()
    return _estimate(points, width * (math.sqrt(count) / neighbours) ** (1 / dimension))


def _estimate(points: Array, width: Array) -> Array:
    count, dimension = points.shape
    low = points.min(axis=0)
    cell = np.maximum(
        width / _BINS_PER_WIDTH, (points.max(axis=0) - low) / _MOST_BINS[dimension - 1]
    )
    bins = ((points - low) / cell).astype(np.intp).T
    shape = tuple(bins.max(axis=1) + 1)
    flat = np.ravel_multi_index(tuple(bins), shape)
    counts = np.bincount(flat, minlength=math.prod(shape)).reshape(shape).astype(float)
    own = 1.0
    for size, spread in zip(shape, width / cell, strict=True):
        kernel = np.exp(-0.5 * (np.arange(-size - 8, size + 9) / spread) ** 2)
        kernel /= kernel.sum()
        gaps = np.subtract.outer(np.arange(size), np.arange(size))
        counts = np.tensordot(counts, kernel[gaps + size + 8], (0, 0))  # this axis comes last
        own *= kernel[size + 8]
    own *= 1 - 0.5 ** (1 + dimension / 2)
    return np.asarray((counts.ravel()[flat] - own) / (count * cell.prod()))
