"""Chooses each finer mesh, and measures what it changed."""

import math

import numpy as np

from schrod_swarm.arrays import Array, rms, scatter, widths
from schrod_swarm.numerics import accuracy
from schrod_swarm.numerics.hjb.table import TransportTable
from schrod_swarm.numerics.hjb.time_stepping import Sweep, doubles_needed, step_seconds
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.request import OutOfReach, SolveRequest

_RATIOS, _LEAST_RATIO = (2, 1.6, 1.5, 1.4), 1.25
"""Between the spacings of two meshes. Closer meshes would hide their error from each other."""
_CAUTION = 1.2
"""On a predicted time."""
_OUTSIDE_WEIGHT, _SMOOTH = 0.1, 1e-6
"""What roughness counts outside the domain, and the share of the value that counts as none."""
_CHECKED = (0, 0.3, 0.6, 0.85)
"""Shares of the horizon. Close to its end the value is as abrupt as the costs are."""
_PROBES = (4000, 20_000, 10_000, 4000)
"""By dimension."""


def next_mesh(request: SolveRequest, sweep: Sweep) -> tuple[Mesh, float, float]:
    """A finer mesh within the limits, how much finer it is, and the seconds that it will take."""
    before, roughness = sweep.table.grid, _roughness(request, sweep.table)
    ratio = _RATIOS[len(before.shape) - 1]
    while True:
        parts = [np.clip(ratio * rough, ratio**0.4, ratio**1.4) for rough in roughness]
        mesh, together = before.divided(parts), np.concatenate(parts)
        gain = 1 / np.average(1 / together, weights=np.concatenate(roughness) ** 3)
        seconds = _CAUTION * gain * sweep.steps * step_seconds(request, mesh.size)
        try:
            slices = ratio * len(sweep.table.times)
            request.check_memory(doubles_needed(request, mesh.size, slices), str(mesh))
            request.check_time(seconds, mesh)
            return mesh, min(float(gain), ratio), seconds
        except OutOfReach:
            if ratio <= _LEAST_RATIO:
                raise
            ratio = max(ratio / 1.05, _LEAST_RATIO)


def changes(
    request: SolveRequest, table: TransportTable, other: TransportTable
) -> tuple[float, float]:
    """The relative RMS differences of the value and of the control, each at its worst time."""
    points = scatter(request.domain, _PROBES[len(request.domain) - 1])
    values, errors, sizes = [], [], []
    for t in _times(request):
        value, control = table.value(t, points), table.control(t, points)
        values.append(accuracy.value_change(request, value, other.value(t, points)))
        errors.append(rms(control - other.control(t, points)))
        sizes.append(rms(control))
    weight = request.transform.control_weight
    slopes = weight * np.array(errors), weight * np.array(sizes)
    return max(values), float(accuracy.shares(request, *slopes).max())


def _roughness(request: SolveRequest, table: TransportTable) -> list[Array]:
    """For each axis and cell: the cube root of the value's third difference, 1 on average.

    Cutting cells in this proportion evens the error out, as in de Boor's equidistribution (1973).
    """
    mesh, roughness = table.grid, []
    values = table.slices[np.unique(table.times.searchsorted(_times(request)[::2])), 0]
    shares = [
        np.gradient(x) / (high - low) * np.where((x >= low) & (x <= high), 1, _OUTSIDE_WEIGHT)
        for x, (low, high) in zip(mesh.axes, request.domain, strict=True)
    ]
    for axis, x in enumerate(mesh.axes):
        thirds = np.moveaxis(values, axis + 1, -1).astype(float)
        for order in (1, 2, 3):
            thirds = np.diff(thirds) / (x[order:] - x[:-order])
        thirds = np.abs(thirds).mean(axis=0) * np.diff(x)[1:-1] ** 3
        for share in (*shares[:axis], *shares[axis + 1 :]):
            thirds = np.tensordot(share, thirds, 1)
        thirds *= (shares[axis] / np.gradient(x))[1:-2] * widths(request.domain)[axis]
        roughness.append(np.convolve(np.pad(thirds, 3, mode="edge"), [1, 3, 4, 3, 1], "valid"))
    least = _SMOOTH * np.ptp(values[:, mesh.within(request.domain)]) + 1e-30
    roughness = [(rough + least) ** (1 / 3) for rough in roughness]
    return [rough / np.concatenate(roughness).mean() for rough in roughness]


def _times(request: SolveRequest) -> Array:
    return np.zeros(1) if math.isinf(request.horizon) else request.horizon * np.array(_CHECKED)
