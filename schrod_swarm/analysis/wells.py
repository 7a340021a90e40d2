"""Finds the wells of U, inside the domain or far from it: a stationary swarm lives there."""

from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array, Box, hull, norms, padded, scatter, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem.transform import Transform

_ZOOMS = (0.01, 0.1, 1, 3, 10, 30, 100)
"""The sizes of the boxes that are searched, in widths of the domain."""
_MOST_WELLS = 48
_TIE = 0.02
"""The share of a well's zero-point energy to which the trial widths find it."""


@dataclass(frozen=True, eq=False)
class Wells:
    """The wells low enough to hold one of the two lowest modes of H, best first."""

    centres: Array
    spreads: Array
    """The standard deviation of p∞ along each axis, if the well were alone."""
    tied: Array
    """True for the wells that are as good as the best, as far as their levels can be told here."""
    lowest: float
    """The least U found anywhere."""
    frequency: float
    """About the rate at which the best well's density settles."""

    def box(self, spreads: float) -> Box:
        return hull(self.centres - spreads * self.spreads, self.centres + spreads * self.spreads)


def find_wells(transform: Transform, domain: Box) -> Wells:
    points, heights = _descend(transform, _starts(transform, domain))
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
        left = left[ridge > np.maximum(heights[left], heights[left[0]]) + zero_point[best]]
    frequency = transform.sigma**2 / (2 * spreads[best].max() ** 2)
    tied = levels[kept] <= levels[best] + _TIE * zero_point[best]
    return Wells(points[kept], spreads[kept], tied, float(heights[0]), float(frequency))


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
    """The Gaussian widths of least energy, by three-point quadrature, and that energy above U."""
    trial = np.geomspace(1e-6, 1e8, 190)[:, None]
    spreads, zero_point = np.empty_like(points), np.zeros(len(points))
    with np.errstate(all="ignore"):
        for axis, unit in enumerate(np.eye(points.shape[1])):
            offset = np.sqrt(3) * trial[..., None] * unit
            rise = (
                _heights(transform, points + offset)
                + _heights(transform, points - offset)
                - 2 * heights
            )
            confinement = np.maximum.accumulate(np.maximum(rise, 0), axis=0) / 6
            energy = transform.sigma**2 / (8 * trial**2) + confinement
            spreads[:, axis] = trial[energy.argmin(axis=0), 0]
            zero_point += energy.min(axis=0)
    return spreads, zero_point
