"""Finds the wells of U, inside the domain or far from it: a stationary swarm lives there."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from schrod_swarm.arrays import Array, Box, hull, norms, padded, scatter, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.problem.transform import Transform

if TYPE_CHECKING:
    from schrod_swarm.analysis.well_levels import WellLevel

_ZOOMS = (0.01, 0.1, 1, 3, 10, 30, 100)
"""The sizes of the boxes that are searched, in widths of the domain."""
_MOST_WELLS = 48
_HERMITE = np.polynomial.hermite_e.hermegauss(4)
"""No node is in the middle, so a well that is too narrow to hold the noise counts for nothing."""


@dataclass(frozen=True, eq=False)
class Wells:
    """The wells low enough to hold one of the two lowest modes of H, best first."""

    centres: Array
    spreads: Array
    """The standard deviation of p∞ along each axis, if the well were alone."""
    lowest: float
    """The least U found anywhere."""
    frequency: float
    """About the rate at which the best well's density settles."""
    levels: tuple[WellLevel, ...] = ()
    """Where a cost jumps, no Gaussian describes a well, and these were needed to find them."""

    def box(self, spreads: float) -> Box:
        return hull(self.centres - spreads * self.spreads, self.centres + spreads * self.spreads)


def find_wells(request: SolveRequest) -> Wells:
    transform, domain = request.transform, request.domain
    starts = np.vstack([_starts(transform, domain), _dips(transform, request.features.mesh)])
    points, heights = _descend(transform, starts)
    order = np.argsort(heights)
    points, heights = points[order], heights[order]
    spreads, zero_point = _spreads(transform, points, heights)
    if not np.isfinite(zero_point[0]) or spreads[0].max() > 1e3 * (
        widths(domain).max() + transform.sigma
    ):
        raise ProblemError(
            "cost: nothing holds the swarm together, so it has no stationary state; add a cost "
            "that grows in every direction"
        )
    levels = heights + zero_point
    best = int(np.argmin(levels))
    left = np.flatnonzero(heights <= levels[best] + 3 * zero_point[best])
    left, kept = left[np.argsort(levels[left])], list[int]()
    shares = np.linspace(0, 1, 24)[:, None, None]
    while len(left) and len(kept) < _MOST_WELLS:  # minima with no ridge between them are one well
        kept.append(left[0])
        path = points[left[0]] + shares * (points[left] - points[left[0]])
        ridge = _heights(transform, path).max(axis=0)
        allowed = np.minimum(zero_point[left], zero_point[left[0]]) * (0.1 if request.jumps else 1)
        left = left[ridge > np.maximum(heights[left], heights[left[0]]) + allowed]
    centres, spreads, exact = points[kept], spreads[kept], tuple["WellLevel", ...]()
    if request.jumps:
        exact = ranked(request, centres, spreads)
        centres, spreads = np.array([(well.centre, well.spread) for well in exact]).swapaxes(0, 1)
    frequency = transform.sigma**2 / (2 * spreads[0].max() ** 2)
    return Wells(centres, spreads, float(heights[0]), float(frequency), exact)


def ranked(request: SolveRequest, centres: Array, spreads: Array) -> tuple[WellLevel, ...]:
    """The true levels of the wells that may matter, the best first."""
    from schrod_swarm.analysis.well_levels import well_level  # it loads SciPy

    floors, found = _heights(request.transform, centres), list["WellLevel"]()
    for k in np.argsort(floors):
        if not found or floors[k] - floors.min() < 3 * (found[0].level - floors.min()):
            found.append(well_level(request, centres[k], spreads[k], np.delete(centres, k, 0)))
            found.sort(key=lambda well: well.level)
    return tuple(found)


def _heights(transform: Transform, points: Array) -> Array:
    heights = transform.energy.on(list(np.moveaxis(points, -1, 0)))[0]
    return np.where(np.isfinite(heights), heights, np.inf)


def _starts(transform: Transform, domain: Box) -> Array:
    """At each scale, the lowest samples and a few others."""
    starts = []
    for zoom in _ZOOMS:
        points = scatter(padded(domain, (zoom - 1) / 2 * widths(domain)), 4000)
        order = np.argsort(_heights(transform, points))
        starts += [points[order[:40]], points[order[40:2000:70]]]
    together = np.concatenate(starts)
    return together[np.isfinite(_heights(transform, together))]


def _dips(transform: Transform, mesh: Mesh) -> Array:
    """The lowest nodes that no neighbour undercuts. Only these can show a small, hard well."""
    points = np.stack(np.broadcast_arrays(*mesh.mesh), axis=-1)
    heights, dips = _heights(transform, points), np.ones(mesh.shape, dtype=bool)
    for axis in range(heights.ndim):
        lines, marks = np.moveaxis(heights, axis, 0), np.moveaxis(dips, axis, 0)
        marks[1:] &= lines[1:] < lines[:-1]
        marks[:-1] &= lines[:-1] <= lines[1:]
    return np.asarray(points[dips][np.argsort(heights[dips])[: 4 * _MOST_WELLS]])


def _descend(transform: Transform, points: Array) -> tuple[Array, Array]:
    """Barzilai–Borwein steps (IMA J. Numer. Anal. 8, 1988), taken only where they lead down."""
    here = transform.energy_and_slope(points)
    with np.errstate(all="ignore"):
        rate = 1e-2 * (norms(points) + 1e-2) / (norms(np.nan_to_num(here[:, 1:])) + 1e-100)
        for _ in range(150):
            move = -rate[:, None] * np.nan_to_num(here[:, 1:])
            there = transform.energy_and_slope(points + move)
            better = (there[:, 0] < here[:, 0]) & np.isfinite(there[:, 0])
            bend = np.einsum("nd,nd->n", move, there[:, 1:] - here[:, 1:])
            rate = np.where(better, np.where(bend > 0, norms(move) ** 2 / bend, 2 * rate), rate / 4)
            points = np.where(better[:, None], points + move, points)
            here = np.where(better[:, None], there, here)
    return points, here[:, 0]


def _spreads(transform: Transform, points: Array, heights: Array) -> tuple[Array, Array]:
    """The Gaussian widths of least energy, by four-point quadrature, and that energy above U."""
    trial = np.geomspace(1e-6, 1e8, 190)[:, None]
    spreads, zero_point = np.empty_like(points), np.zeros(len(points))
    with np.errstate(all="ignore"):
        for axis, unit in enumerate(np.eye(points.shape[1])):
            rise = sum(
                weight * (_heights(transform, points + node * trial[..., None] * unit) - heights)
                for node, weight in zip(*_HERMITE, strict=True)
            )
            confinement = np.maximum.accumulate(np.maximum(rise, 0), axis=0) / _HERMITE[1].sum()
            energy = transform.sigma**2 / (8 * trial**2) + confinement
            spreads[:, axis] = trial[energy.argmin(axis=0), 0]
            zero_point += energy.min(axis=0)
    return spreads, zero_point
