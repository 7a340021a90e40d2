"""Measures of a table's error in the control: relative RMS over the domain, at the worst time."""

import math

import numpy as np

from schrod_swarm.arrays import Array, rms, scatter, widths
from schrod_swarm.policy import spline
from schrod_swarm.policy.grid import Grid
from schrod_swarm.policy.table import TIME_POINTS, Table
from schrod_swarm.solvers.task import Task

_TIMES = (16, 6, 6)
"""How many times are probed, by dimension."""
_BLIND = 0.02
"""With a kink in a cost, u* has one too at the horizon. This last share of it goes unchecked."""
_SHARP = 1.5
"""The second difference of log f, in e-folds, above which a ridge is narrower than a cell."""


def change(task: Task, table: Table, previous: Table) -> float:
    """The difference from another table, at that one's slices."""
    times = _checked(task, previous.times[: max(1, len(previous.times) - 1)])
    points, errors, sizes = _probes(task, table.grid), [], []
    for t in times[_spread(len(times), _TIMES[len(task.domain) - 1])]:
        slope = table.gradient(t, points)
        errors.append(rms(slope - previous.gradient(t, points)))
        sizes.append(rms(slope))
    return float(_relative(task, errors, sizes))


def time_interpolation(task: Task, table: Table) -> float:
    """The error between slices: a little more than what further slices would add."""
    if len(table.times) <= TIME_POINTS:
        return 0.0
    grid, steps = table.grid, np.diff(table.times)
    times = _checked(task, np.append(table.times[:-1] + steps / 2, task.horizon - steps[-1] / 10))
    points, errors, sizes = _probes(task, grid), [], []
    for t in times[_spread(len(times), _TIMES[len(task.domain) - 1])]:
        used = table.at(t)
        richer = table.blend(t, TIME_POINTS + (2 if t > table.times[-2] else 1))
        errors.append(rms(spline.gradient(grid, richer - used, points)))
        sizes.append(rms(spline.gradient(grid, used, points[:300])))
    return 1.3 * float(_relative(task, errors, sizes))


def space_interpolation(task: Task, table: Table) -> tuple[Array, Array]:
    """For each axis: the spline's error, and how many times too coarse it is for a ridge.

    A quintic spline's slope is off by 1.45e-4 h⁵ v⁽⁶⁾; the tenth difference stands for what that
    misses on features a few cells wide. Where optimal paths part, v has a ridge σ²R/|Δ∇v| wide.
    One that falls between grid points can look smooth, so it is counted apart.
    """
    grid, temperature = table.grid, task.landscape.temperature
    within = grid.slices(task.domain)
    smooth, ridged, sizes, sharpest = [], [], [], np.zeros(len(within))
    for index in _telling_slices(task, table, within):
        measures, samples = [], spline.samples(table.coefficients[index])
        for axis, spacing in enumerate(grid.spacing):
            sixth, tenth = _differences(table.coefficients[index], within, axis, (6, 10), 2)
            first, second, wiggle = _differences(samples, within, axis, (1, 2, 6), 0)
            ridge = second[(second < -_SHARP * temperature) & (np.abs(wiggle) > -second)]
            sharpest[axis] = max(sharpest[axis], -ridge.min(initial=0) / (_SHARP * temperature))
            parts = _size(sixth) + 0.7 * _size(tenth), math.sqrt(ridge @ ridge / second.size)
            measures.append(np.array([1.45e-4 * parts[0], 0.25 * parts[1], _size(first)]) / spacing)
        by_axis = np.transpose(measures)
        smooth.append(by_axis[0])
        ridged.append(by_axis[1])
        sizes.append(math.hypot(*by_axis[2]))
    error, ridge_error = _relative(task, smooth, sizes), _relative(task, ridged, sizes)
    return np.hypot(error, ridge_error), np.where(ridge_error > 0.3 * task.tolerance, sharpest, 0)


def _telling_slices(task: Task, table: Table, within: tuple[slice, ...]) -> list[int]:
    """A few slices spread over time, and the roughest: a ridge can be sharp for only a while."""
    count, inner = (
        len(_checked(task, table.times)),
        tuple(slice(c.start, c.stop + 4) for c in within),
    )

    def roughness(index: int) -> float:
        part = table.coefficients[index][inner]
        return max(float(np.abs(np.diff(part, 4, axis)).max()) for axis in range(part.ndim))

    roughest = max(_spread(count, 3 * _TIMES[len(within) - 1]).tolist(), key=roughness)
    return sorted({roughest, *_spread(count, _TIMES[len(within) - 1]).tolist()})


def _size(field: Array) -> float:
    return float(np.sqrt(np.mean(np.square(field))))


def _differences(
    field: Array, within: tuple[slice, ...], axis: int, orders: tuple[int, ...], rim: int
) -> list[Array]:
    """Differences along an axis, as near to `within` as they exist. `rim` entries are no nodes."""
    across = [slice(cut.start + rim, cut.stop + rim) for cut in within]
    across[axis] = slice(None)
    field = np.ascontiguousarray(np.moveaxis(field[tuple(across)], axis, 0))
    nodes = np.arange(rim, len(field) - rim)[within[axis]]
    result, done = [], 0
    for order in orders:
        field, done = np.diff(field, order - done, axis=0), order
        result.append(field.take(nodes - order // 2, axis=0, mode="clip"))
    return result


def _probes(task: Task, grid: Grid) -> Array:
    """Enough points to land on the narrowest feature that the grid holds."""
    count = grid.size // (1, 12, 60)[len(grid.shape) - 1]
    return scatter(task.domain, min(max(count, 400), 40_000))


def _spread(count: int, wanted: int) -> Array:
    """Indices that favour the end, where the value changes fastest."""
    return np.unique(np.rint((count - 1) * (1 - np.linspace(0, 1, wanted) ** 1.5)).astype(int))


def _checked(task: Task, times: Array) -> Array:
    return times[times <= (1 - _BLIND) * task.horizon] if task.kinked else times


def _relative(task: Task, errors: list[Array] | list[float], sizes: list[float]) -> Array:
    """The worst ratio over time. A control under 1/1000 of a later one is judged against that."""
    rounding = 1e-9 * task.landscape.temperature / widths(task.domain).min()
    floor = np.maximum(1e-3 * np.maximum.accumulate(sizes[::-1])[::-1], rounding / task.tolerance)
    return np.asarray((np.transpose(errors) / np.maximum(sizes, floor)).max(axis=-1))
