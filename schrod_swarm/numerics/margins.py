"""On which sides a mesh may end too soon. An upwind sweep lets no path leave its mesh."""

import itertools
import math

import numpy as np

from schrod_swarm.arrays import Array, Box, hull, scatter, widths
from schrod_swarm.numerics import region
from schrod_swarm.numerics.mesh_table import MeshTable
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.problem.transform import Transform

_FACE_POINTS = 300
_RARE = 4.0
"""A side that only one path in exp(this) reaches from the domain's face is far enough."""
_SLOWED = 3
"""Paths that must stop at the mesh's edge cross its margin this much slower than they wish."""
_STEPS_OUT = np.array([0.1, 0.2, 0.4, 0.7, 1.0])
"""In widths of the domain: where the costs beyond a face are looked at."""


def tempting(request: SolveRequest) -> Box:
    """A box that holds the cheaper places outside, such as the way around the end of a wall."""
    domain, box = request.domain, request.domain.copy()
    for axis, side, face in _faces(domain):
        steps = (2 * side - 1) * widths(domain)[axis] * _STEPS_OUT
        beyond = list(face.T)
        beyond[axis] = face[:, axis] + steps[:, None]
        for cost in (*(moment.cost for moment in request.moments), request.transform.terminal_cost):
            here = cost.scalar(face)
            if (cost.on(beyond)[0] < here - 0.05 * np.ptp(here) - 1e-9 * np.abs(here)).any():
                box[axis, side] = domain[axis, side] + steps[-1]
    if math.isinf(request.horizon):
        return box
    return hull(box.T, region.with_rewards(request, domain).T)


def leaky_sides(request: SolveRequest, table: MeshTable) -> Array:
    """Shape (d, 2): true where paths from the domain's face get to that of the mesh.

    With a steady speed w against them, the chance of crossing a margin m within the time t is
    about exp(−(m + wt)²/(2σ²t)).
    """
    transform, leaky = request.transform, np.zeros(request.domain.shape, dtype=bool)
    for axis, side, face in _faces(request.domain):
        edge = face.copy()
        edge[:, axis] = table.grid.box[axis, side]
        margin = abs(edge[0, axis] - face[0, axis])
        for t in table.times[: max(len(table.times) - 1, 1) : len(table.times) // 8 + 1]:
            uphill = _uphill(transform, face, edge, t)
            rise = (table.value(t, edge) - table.value(t, face)) / transform.control_weight
            with np.errstate(all="ignore"):
                # Where the drift leads out, the value rises only because paths must stop there.
                against = (uphill + np.where(uphill < 0, np.minimum(rise, 0), rise)) / margin
                against *= np.where(against < 0, _SLOWED, 1)
                time = np.minimum(request.horizon - t, margin / np.abs(against))
                rarity = (margin + against * time) ** 2 / (2 * transform.sigma**2 * time)
            leaky[axis, side] |= (rarity < _RARE).any()
    return leaky


def _uphill(transform: Transform, starts: Array, ends: Array, t: float) -> Array:
    """The rise of ν along straight ways. For any other drift, its work, by Simpson's rule."""
    if not transform.dynamics.flow:
        return transform.potential.scalar(ends) - transform.potential.scalar(starts)
    first, middle, last = (transform.drift(x, t) for x in (starts, (starts + ends) / 2, ends))
    return np.asarray(((first + 4 * middle + last) / 6 * (starts - ends)).sum(axis=1))


def _faces(domain: Box) -> list[tuple[int, int, Array]]:
    """Each face's axis, its side as 0 or 1, and points on it."""
    points, own = scatter(domain, _FACE_POINTS), np.eye(len(domain), dtype=bool)
    return [
        (axis, side, np.where(own[axis], domain[axis, side], points))
        for axis, side in itertools.product(range(len(domain)), (0, 1))
    ]
