"""The long-run cost of each well by itself, with what the noise adds against its sides.

A mesh of the whole domain cannot rank wells that differ by less than its own error. So each gets a
small eigenproblem of its own, which is cut off at the barriers toward the others. With f = 0 on the
cuts its level is too high, and with no slope across them too low. The two differ by about the rate
at which the swarm leaks over the barriers.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from schrod_swarm.arrays import Array, Box, padded, widths
from schrod_swarm.numerics.fields import fill_non_finite
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.request import SolveRequest

_CELLS = ((100, 300, 450), (24, 48, 72), (12, 18, 27))
"""By dimension: along each axis while the box is sought, and in the two meshes that count."""
_SPREADS, _RESIZINGS = 5.5, 12
"""The box reaches so many standard deviations from the swarm's mean."""
_NODE_SECONDS = 1e-5
"""Measured."""


@dataclass(frozen=True)
class WellLevel:
    """A well's lowest eigenvalue of H, that one's error, and the leak, each in 1/s."""

    level: float
    doubt: float
    leak: float
    centre: Array
    spread: Array


def well_level(request: SolveRequest, centre: Array, spread: Array, others: Array) -> WellLevel:
    """Of the well around `centre`, whose swarm may have this `spread`, beside wells at `others`."""
    cuts = [(other - centre, _barrier(request, centre, other)) for other in others]
    rough, coarse, fine = _CELLS[len(centre) - 1]
    box = padded(np.column_stack([centre, centre]), _SPREADS * spread)
    for _ in range(_RESIZINGS):
        _, mean, spread = _ground_state(request, box, rough, cuts)
        spread = np.maximum(spread, widths(box) / rough / 3)
        before, box = box, padded(np.column_stack([mean, mean]), _SPREADS * spread)
        if (0.06 * widths(box) > np.abs(box - before).T).all():
            break
    first, second = (_ground_state(request, box, cells, cuts)[0] for cells in (coarse, fine))
    leak = first - _ground_state(request, box, coarse, cuts, open_cuts=True)[0] if cuts else 0.0
    level = second + (second - first) / ((fine / coarse) ** 2 - 1)
    return WellLevel(level, abs(second - first), max(leak, 0), mean, spread)


def _barrier(request: SolveRequest, one: Array, other: Array) -> Array:
    """The point between two wells up to which f falls by half of all that it does."""
    path = np.linspace(one, other, 400)
    energy = fill_non_finite(request.transform.energy.scalar(path))
    action = np.cumsum(np.sqrt(np.maximum(energy - energy[[0, -1]].max(), 1e-300)))
    return np.asarray(path[action.searchsorted(action[-1] / 2)])


def _ground_state(
    request: SolveRequest,
    box: Box,
    cells: int,
    cuts: list[tuple[Array, Array]],
    *,
    open_cuts: bool = False,
) -> tuple[float, Array, Array]:
    """By second differences: the lowest eigenvalue, and the mean and spread of its density."""
    transform, ends = request.transform, Mesh(tuple(box), request.features.mesh.walls)
    mesh = ends.divided([cells] * len(box))
    request.spend(_NODE_SECONDS * mesh.size, mesh)
    points = np.stack(np.broadcast_arrays(*mesh.mesh), axis=-1).reshape(mesh.size, -1)
    roots = np.sqrt(math.prod(np.ix_(*map(np.gradient, mesh.axes)))).ravel()
    lines = [_kinetic(x) * (transform.sigma**2 / 2) for x in reversed(mesh.axes)]
    kinetic = sparse.csr_matrix(reduce(sparse.kronsum, lines))
    nudge = 1e-6 * widths(box)  # a node on a wall gets half of it
    energy = fill_non_finite(
        np.mean([transform.energy.scalar(points + k * nudge) for k in (-1, 1)], 0)
    )
    kept = np.ones(mesh.size, dtype=bool)
    for normal, barrier in cuts:
        kept &= (points - barrier) @ normal <= 0
    kept |= not kept.any()
    floor, top = energy[kept].min(), kinetic.diagonal().max()
    energy = np.minimum(energy - floor, 20 * top)  # higher walls would only slow Lanczos down
    if open_cuts:
        energy += kinetic @ (roots * ~kept) / roots
    matrix = (kinetic + sparse.diags(energy))[kept][:, kept]
    how = {"which": "SA", "tol": 1e-6} if len(box) == 3 else {"sigma": 0}
    [level], mode = eigsh(matrix, 1, v0=np.exp(-energy[kept] / top), **how)
    masses, points = mode[:, 0] ** 2, points[kept]
    mean = masses @ points
    return float(level + floor), mean, np.sqrt(masses @ (points - mean) ** 2)


def _kinetic(places: Array) -> sparse.dia_matrix:
    """−d²/dx² in its symmetric form, with f = 0 one cell beyond each end."""
    links, cells = 1 / np.pad(np.diff(places), 1, mode="edge"), np.gradient(places)
    beside = -links[1:-1] / np.sqrt(cells[1:] * cells[:-1])
    return sparse.diags([beside, (links[1:] + links[:-1]) / cells, beside], [-1, 0, 1])
