"""Gaussian quadrature along one axis, on logarithms:

    out[i] = log Σ_j exp(line[j] − (first + stride·i − j)² / (2 width²)) / (width √(2π))

Every term is positive and every sum is rescaled where it is taken, so each output keeps its
relative accuracy however many e-folds a line spans. The sum follows its largest term wherever
that lies: no cut-off limits how far an agent may move in a step.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from schrod_swarm.arrays import Array, banded_product

_LIFT = 345.0
"""Both factors of a product are kept within exp(±_LIFT), so none is subnormal."""
_TRUSTED = 640.0
"""A sum this many e-folds below its scale still outweighs all that was clipped."""
_NEGLIGIBLE = 36.0
"""e-folds below a sum at which a term is lost in rounding."""
_BATCH_NODES = 200_000
_DENSE_ENTRIES = 150_000
_BLOCK, _PROBE, _SKIRT, _WIDEST = 24, 5, 6, 72
"""In kernel widths. Terms left out weigh less than exp(−_PROBE·_SKIRT) of the largest."""


@dataclass(frozen=True)
class Kernel:
    """Takes lines of `inputs` nodes to `outputs` of them. `width` is counted in nodes."""

    width: float
    inputs: int
    outputs: int
    first: int = 0
    stride: int = 1

    def __call__(self, lines: Array) -> Array:
        return in_batches(self._apply, lines, self.inputs)

    def _apply(self, lines: Array) -> Array:
        lines = np.ascontiguousarray(lines)
        if self.inputs * self.outputs > _DENSE_ENTRIES * max(1.0, self.width):
            result = self._by_blocks(lines)
        else:
            result, lost = _rescaled_product(lines, partial(self._product, self._matrix))
            if lost.any():
                result[lost] = self._by_blocks(lines[lost])
        result -= math.log(self.width * math.sqrt(2 * math.pi))
        return result

    @cached_property
    def plain(self) -> Array:
        """The same sum as a matrix, for values that are not logarithms."""
        weights = self._matrix * (math.exp(-_LIFT) / (self.width * math.sqrt(2 * math.pi)))
        return np.where(weights > 1e-250, weights, 0)

    def linear(self, lines: Array, span: float) -> Array:
        """The sum on values that are not logarithms, and span at most so many e-folds."""
        return self._product(self.plain, lines, span)

    def _product(self, matrix: Array, lines: Array, span: float) -> Array:
        reach = math.ceil(self.width * math.sqrt(2 * (min(span, 2 * _LIFT) + _NEGLIGIBLE)))
        return banded_product(lines, matrix, reach, self.first, self.stride)

    def _exponent(self, distance: Array) -> Array:
        return np.asarray(np.square(distance) * (-0.5 / self.width**2))

    @cached_property
    def _matrix(self) -> Array:
        return self._lifted(self.inputs, self.outputs, self.first)

    def _lifted(self, rows: int, columns: int, first: int) -> Array:
        """The kernel from `rows` nodes to the outputs at first, first + stride, and so on."""
        last = first + self.stride * (columns - 1)
        exponent = self._exponent(np.arange(-last, rows - first))
        diagonals = np.exp(np.maximum(exponent, -2 * _LIFT) + _LIFT)
        return np.ascontiguousarray(sliding_window_view(diagonals, rows)[:: -self.stride].T)

    def _by_blocks(self, lines: Array) -> Array:
        """Give each block of outputs, on each line, a window of inputs around its largest terms.

        A Gaussian shifted by s is the same Gaussian times exponentials linear in input and
        output, so one matrix serves every window.
        """
        size = min(self.outputs, 1 + int(_BLOCK * self.width / self.stride))
        along = self.stride * np.arange(size)
        starts = self.first + self.stride * np.arange(0, self.outputs, size)
        low, high = self._windows(lines, starts, along[-1])
        line, start = np.divmod(np.arange(low.size), len(starts))
        start = starts[start]
        result = np.empty((low.size, size))
        lost = high - low > _WIDEST * self.width + 4
        rows = np.flatnonzero(~lost)
        if len(rows):
            terms, left = _gather(lines, line[rows], low[rows], high[rows])
            count = terms.shape[1]
            inset = (count - along[-1]) // 2
            shift = (start[rows] - left - inset)[:, None]
            tilt = shift / self.width**2
            terms += tilt * np.arange(count)
            matrix = self._lifted(count, size, inset)
            sums, lost[rows] = _rescaled_product(terms, lambda scaled, _: scaled @ matrix)
            result[rows] = sums - tilt * (along + inset) + self._exponent(shift)
        rows = np.flatnonzero(lost)
        if len(rows):  # paths part ways here, and no single scale fits the block
            terms, left = _gather(lines, line[rows], low[rows], high[rows])
            distance = (start[rows] - left)[:, None] - np.arange(terms.shape[1])
            for column, offset in enumerate(along):
                result[rows, column] = log_sum(terms + self._exponent(distance + offset))
        return result.reshape(len(lines), -1)[:, : self.outputs]

    def _windows(self, lines: Array, starts: Array, length: int) -> tuple[Array, Array]:
        probe, skirt = _PROBE * self.width, math.ceil(_SKIRT * self.width)
        step = max(1, int(self.width))  # the kernel has smoothed away anything narrower
        lines = lines[:, ::step]
        peaks = _peaks(
            lines, np.add.outer([-probe, length + probe], starts) / step, self.width / step
        )
        low, high = step * peaks[0] - skirt, step * peaks[1] + skirt + 1
        return low.ravel(), high.ravel()


def _peaks(lines: Array, places: Array, width: float) -> list[Array]:
    """For each row of rising places: the input with the largest term, on each line and place.

    It lies no further from its place than the steepest slope can pull it, and never moves back
    as places advance.
    """
    count = lines.shape[1]
    slopes = np.diff(lines)
    back, ahead = min(slopes.min(), 0) * width**2 - 1, max(slopes.max(), 0) * width**2 + 1
    results = []
    for row in places:
        peaks = np.empty((len(lines), len(row)), dtype=np.intp)
        pending = [(0, len(row), 0, count)]
        while pending:
            begin, end, low, high = pending.pop()
            few = len(lines) * (end - begin) * (high - low) < 20_000
            asked = slice(begin, end) if few else slice((begin + end) // 2, (begin + end) // 2 + 1)
            first = int(min(max(row[asked.start] + back, low), high - 1))
            last = int(min(max(row[asked.stop - 1] + ahead + 1, first + 1), high))
            exponent = np.square(row[asked, None] - np.arange(first, last)) * (-0.5 / width**2)
            found = first + (lines[:, None, first:last] + exponent).argmax(axis=2)
            peaks[:, asked] = found
            if not few:
                halves = (
                    (begin, asked.start, low, found.max() + 1),
                    (asked.stop, end, found.min(), high),
                )
                pending.extend(half for half in halves if half[0] < half[1])
        results.append(peaks)
    return results


def in_batches(work: Callable[[Array], Array], lines: Array, nodes: int) -> Array:
    """A few lines at a time, so that what each expands to stays in the cache."""
    batch = max(1, _BATCH_NODES // nodes)
    if len(lines) <= batch:
        return work(lines)
    return np.concatenate([work(lines[k : k + batch]) for k in range(0, len(lines), batch)])


def log_sum(terms: Array) -> Array:
    """log Σ exp along the last axis."""
    top = terms.max(axis=-1, keepdims=True)
    return np.asarray(np.log(np.exp(np.maximum(terms - top, -700)).sum(axis=-1)) + top[..., 0])


def _gather(lines: Array, line: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Windows of one length that cover each [low, high), and where each begins."""
    count = min(int((high - low).max()), lines.shape[1])
    left = np.clip((low + high - count) // 2, 0, lines.shape[1] - count)
    return sliding_window_view(lines, count, axis=1)[line, left], left


def _rescaled_product(
    terms: Array, product: Callable[[Array, float], Array]
) -> tuple[Array, Array]:
    """log(product(exp(terms))), and the rows that span too many e-folds for it.

    `product` is told the span, and applies a kernel that is lifted as the terms are.
    """
    top = terms.max(axis=1, keepdims=True)
    scaled = np.subtract(terms, top, dtype=float)
    scaled += _LIFT  # apart, or rounding could lift a huge logarithm by far more
    span = _LIFT - float(scaled.min())
    if not span <= 2 * _LIFT:
        np.maximum(scaled, -_LIFT, out=scaled)
    sums = product(np.exp(scaled, out=scaled), span)
    np.log(sums, out=sums)
    lost = np.zeros(len(sums), dtype=bool)
    if sums.min() < 2 * _LIFT - _TRUSTED:
        lost = sums.min(axis=1) < 2 * _LIFT - _TRUSTED
    sums += top - 2 * _LIFT
    return sums, lost
