"""Measures of a table's error in the control: relative RMS over the domain, at the worst time."""

import math
from typing import Any, Protocol

import numpy as np

from schrod_swarm.arrays import Array, Box, hull, norms, padded, rms, scatter, widths
from schrod_swarm.numerics import spline
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.numerics.table import TIME_POINTS, Table, stencil

_TIMES = (16, 6, 6)
"""How many times are probed, by dimension."""
_BATCH = 64
_AT_A_SWITCH = 6
"""Where a cost switches, the value has a corner in time. Further slices show only part of that."""
_BLIND = 0.02
"""With a kink in a cost, u* has one too at the horizon. This last share of it goes unchecked."""
_SHARP = 1.5
"""The second difference of log f, in e-folds, above which a ridge is narrower than a cell."""


class Tabulated(Protocol):
    """Any table of the value."""

    @property
    def grid(self) -> Any: ...

    def value(self, t: float, points: Array) -> Array: ...

    def resample(self, t: float, onto: Any) -> Array: ...


def change(request: SolveRequest, table: Table, previous: Table) -> float:
    """The difference from another table, at that one's slices."""
    times = _checked(request, previous.times[: max(1, len(previous.times) - 1)])
    points, errors, sizes = _probes(request, table.grid), [], []
    for t in times[_spread(len(times), _TIMES[len(request.domain) - 1])]:
        slope = table.gradient(t, points)
        errors.append(rms(slope - previous.gradient(t, points)))
        sizes.append(rms(slope))
    return float(shares(request, errors, sizes).max())


def value_change(request: SolveRequest, value: Array, other: Array) -> float:
    """The relative RMS difference between two values at the same points."""
    apart = np.abs(value - other)
    # The inside of a high obstacle must not drown out the floor on which agents move.
    floor = np.minimum(apart, np.quantile(apart, 0.95))
    usual = np.minimum(np.abs(value), np.quantile(np.abs(value), 0.8))
    heat = request.transform.temperature  # much less than this changes no agent's way
    return max(rms(apart) / (rms(value) + 1e-3 * heat), rms(floor) / (rms(usual) + 0.3 * heat))


def least_value(table: Tabulated, domain: Box) -> float:
    """The least value in the domain at t = 0, which lies between the nodes."""
    values = np.where(
        Mesh(tuple(table.grid.axes)).within(domain), table.resample(0, table.grid), np.inf
    )
    index = np.unravel_index(values.argmin(), values.shape)
    around = [
        x[[max(k - 1, 0), min(k + 1, len(x) - 1)]]
        for x, k in zip(table.grid.axes, index, strict=True)
    ]
    box, least = np.array(around), float(values.min())
    for _ in range(4):
        points = np.clip(scatter(box, 20 * 3 ** len(box)), *domain.T)
        heights = table.value(0, points)
        least = min(least, float(heights.min()))
        box = padded(hull(points[[heights.argmin()]]), widths(box) / 6)
    return least


def time_interpolation(request: SolveRequest, table: Table) -> Array:
    """The error within each step: a little more than what two further slices would add."""
    steps = np.diff(table.times)
    errors = np.zeros(max(len(steps), 1))
    if len(table.times) <= TIME_POINTS:
        return errors
    places = table.times[:-1] + steps / 2
    places[-1] = (
        request.horizon - steps[-1] / 10
    )  # where the control is least, and its error is not
    places, points = _checked(request, places), _probes(request, table.grid)
    added, sizes = list[float](), list[float]()
    for start in range(0, len(places), _BATCH):
        near = slice(max(start - TIME_POINTS - 2, 0), start + _BATCH + TIME_POINTS + 2)
        used, richer = (
            _blending(table.times[near], places[start : start + _BATCH], count)
            for count in (TIME_POINTS, TIME_POINTS + 2)
        )
        slopes = _rough_slopes(table.grid, table.coefficients[near], points)
        added.extend(norms((richer - used) @ slopes))
        sizes.extend(norms(used @ slopes))
    errors[: len(places)] = 1.3 * shares(request, added, sizes)
    for after in np.searchsorted(table.times, request.switches):
        errors[max(after - 2, 0) : after + 2] *= _AT_A_SWITCH
    return errors


def _blending(times: Array, places: Array, count: int) -> Array:
    matrix = np.zeros((len(places), len(times)))
    np.put_along_axis(matrix, *stencil(times, places, count), axis=1)
    return matrix


def _rough_slopes(grid: Grid, slices: Array, points: Array) -> Array:
    """A row for each slice, as long as its RMS slope: from the coefficients near the points."""
    shape, flat = slices.shape[1:], slices.reshape(len(slices), -1)
    cells = ((points - grid.box[:, 0]) / grid.spacing).astype(int) + spline.EXTRA // 2
    nodes = np.ravel_multi_index(tuple(cells.T), shape)
    here, scale = flat.take(nodes, axis=1), grid.spacing * math.sqrt(len(nodes))
    ahead = (flat.take(nodes + math.prod(shape[k + 1 :]), axis=1) for k in range(len(shape)))
    return np.hstack([(there - here) / length for there, length in zip(ahead, scale, strict=True)])


def space_interpolation(request: SolveRequest, table: Table) -> tuple[Array, Array]:
    """For each axis: the spline's error, and how many times too coarse it is for a ridge.

    A quintic spline's slope is off by 1.45e-4 h⁵ v⁽⁶⁾; the tenth difference stands for what that
    misses on features a few cells wide. Where optimal paths part, v has a ridge σ²R/|Δ∇v| wide.
    One that falls between grid points can look smooth, so it is counted apart.
    """
    grid, sharp = table.grid, _SHARP * request.transform.temperature
    within = grid.slices(request.domain)
    slices = table.coefficients[_telling_slices(request, table, within)]
    samples = np.array([spline.samples(one) for one in slices])
    smooth, ridged, sizes, sharpest = [], [], [], []
    for axis, spacing in enumerate(grid.spacing):
        sixth, tenth = _differences(slices, within, axis, (6, 10), spline.EXTRA // 2)
        first, second, wiggle = _differences(samples, within, axis, (1, 2, 6), 0)
        ridge = second * ((second < -sharp) & (np.abs(wiggle) > -second))
        smooth.append(1.45e-4 * (_sizes(sixth) + 0.7 * _sizes(tenth)) / spacing)
        ridged.append(0.25 * _sizes(ridge) / spacing)
        sizes.append(_sizes(first) / spacing)
        sharpest.append(-ridge.min() / sharp)
    error, ridge_error = (
        shares(request, np.array(part), norms(np.transpose(sizes))).max(axis=1)
        for part in (smooth, ridged)
    )
    return np.hypot(error, ridge_error), np.where(
        ridge_error > 0.3 * request.tolerance, sharpest, 0
    )


def _telling_slices(request: SolveRequest, table: Table, within: tuple[slice, ...]) -> list[int]:
    """A few slices spread over time, and the roughest: a ridge can be sharp for only a while."""
    count, wanted = len(_checked(request, table.times)), _TIMES[len(within) - 1]
    inner = tuple(slice(cut.start, cut.stop + spline.EXTRA) for cut in within)

    def roughness(index: int) -> float:
        part = np.ascontiguousarray(table.coefficients[index][inner])
        return max(float(np.abs(np.diff(part, 4, axis)).max()) for axis in range(part.ndim))

    roughest = max(_spread(count, 3 * wanted).tolist(), key=roughness)
    return sorted({roughest, *_spread(count, wanted).tolist()})


def _sizes(rows: Array) -> Array:
    return norms(rows) / math.sqrt(rows.shape[1])


def _differences(
    fields: Array, within: tuple[slice, ...], axis: int, orders: tuple[int, ...], rim: int
) -> list[Array]:
    """Differences along an axis, as near to `within` as they exist: a row for each field.

    The outermost `rim` entries of a field are no nodes.
    """
    across = [slice(cut.start + rim, cut.stop + rim) for cut in within]
    across[axis] = slice(None)
    lines = np.ascontiguousarray(np.moveaxis(fields[(slice(None), *across)], axis + 1, 1))
    nodes = np.arange(rim, lines.shape[1] - rim)[within[axis]]
    result, done = [], 0
    for order in orders:
        lines, done = np.diff(lines, order - done, axis=1), order
        result.append(lines.take(nodes - order // 2, axis=1, mode="clip").reshape(len(lines), -1))
    return result


def _probes(request: SolveRequest, grid: Grid) -> Array:
    """Enough points to land on the narrowest feature that the grid holds."""
    count = grid.size // (1, 12, 60)[len(grid.shape) - 1]
    return scatter(request.domain, min(max(count, 400), 40_000))


def _spread(count: int, wanted: int) -> Array:
    """Indices that favour the end, where the value changes fastest."""
    return np.unique(np.rint((count - 1) * (1 - np.linspace(0, 1, wanted) ** 1.5)).astype(int))


def _checked(request: SolveRequest, times: Array) -> Array:
    return times[times <= (1 - _BLIND) * request.horizon] if request.kinked else times


def shares(request: SolveRequest, errors: Array | list[float], sizes: Array | list[float]) -> Array:
    """The ratio at each time. A control under 1/1000 of a later one is judged against that."""
    rounding = 1e-9 * request.transform.temperature / widths(request.domain).min()
    floor = np.maximum(
        1e-3 * np.maximum.accumulate(sizes[::-1])[::-1], rounding / request.tolerance
    )
    return np.asarray(errors / np.maximum(sizes, floor))
