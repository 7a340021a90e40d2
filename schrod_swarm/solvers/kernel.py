"""Gaussian quadrature along one axis, on logarithms:

    out[i] = log Σ_j exp(line[j] − (first + stride·i − j)² / (2 width²)) / (width √(2π))

Every term is positive and every sum is rescaled where it is taken, so each output keeps its
relative accuracy however many e-folds a line spans. The sum follows its largest term wherever
that lies: no cut-off limits how far an agent may move in a step.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from schrod_swarm.arrays import Array

_LIFT = 345.0
"""Both factors of a product are kept within exp(±_LIFT), so none is subnormal."""
_TRUSTED = 640.0
"""A sum this many e-folds below its scale still outweighs all that was clipped."""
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
            result, lost = _rescaled_product(lines, self._matrix)
            if lost.any():
                result[lost] = self._by_blocks(lines[lost])
        result -= math.log(self.width * math.sqrt(2 * math.pi))
        return result

    @cached_property
    def plain(self) -> Array:
        """The same sum as a matrix, for values that are not logarithms."""
        weights = self._matrix * (math.exp(-_LIFT) / (self.width * math.sqrt(2 * math.pi)))
        return np.where(weights > 1e-250, weights, 0)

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
            sums, lost[rows] = _rescaled_product(terms, self._lifted(count, size, inset))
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
        low = self._peaks(lines, starts - probe) - skirt
        high = self._peaks(lines, starts + length + probe) + skirt + 1
        return low.ravel(), high.ravel()

    def _peaks(self, lines: Array, places: Array) -> Array:
        """The input with the largest term for each place. It never moves back as places advance."""
        peaks = np.empty((len(lines), len(places)), dtype=np.intp)
        step = max(1, int(self.width))  # the kernel has smoothed away anything narrower
        nodes, lines = np.arange(0, self.inputs, step), lines[:, ::step]
        pending = [(0, len(places), 0, len(nodes))]
        while pending:
            begin, end, low, high = pending.pop()
            if len(lines) * (end - begin) * (high - low) < 20_000:
                exponent = self._exponent(places[begin:end, None] - nodes[low:high])
                peaks[:, begin:end] = low + (lines[:, None, low:high] + exponent).argmax(axis=2)
                continue
            middle = (begin + end) // 2
            exponent = self._exponent(places[middle] - nodes[low:high])
            found = peaks[:, middle] = low + (lines[:, low:high] + exponent).argmax(axis=1)
            halves = (begin, middle, low, found.max() + 1), (middle + 1, end, found.min(), high)
            pending.extend(half for half in halves if half[0] < half[1])
        return peaks * step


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


def _rescaled_product(terms: Array, matrix: Array) -> tuple[Array, Array]:
    """log(exp(terms) @ kernel), and the rows that span too many e-folds for it."""
    top = terms.max(axis=1, keepdims=True)
    scaled = terms - top
    np.maximum(scaled, -2 * _LIFT, out=scaled)
    scaled += _LIFT
    sums = np.exp(scaled, out=scaled) @ matrix
    np.log(sums, out=sums)
    sums -= 2 * _LIFT
    lost = sums.min(axis=1) < -_TRUSTED
    sums += top
    return sums, lost
