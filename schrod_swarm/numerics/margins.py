"""On which sides a mesh may end too soon. An upwind sweep lets no path leave its mesh."""

import itertools
import math

import numpy as np

from schrod_swarm.arrays import Array, Box, hull, scatter, widths
from schrod_swarm.numerics import region
from schrod_swarm.numerics.mesh_table import MeshTable
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.problem.transform import Transform

_FACE_POINTS = (1, 100, 200, 300)
_RARE = 11.0
"""A side that only one path in exp(this) reaches from the domain's face is far enough."""
_SPARE_NODES = 3
"""A coarse mesh makes the value rise too early before a wall."""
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


def reached(request: SolveRequest, table: MeshTable) -> Box:
    """On each side, the first node that hardly any path from the domain's face gets to.

    It is infinite where they get to the end of the mesh. With a steady speed w against them, the
    chance of crossing a margin m within the time t is about exp(−(m + wt)²/(2σ²t)).
    """
    transform, box = request.transform, np.full(request.domain.shape, np.inf) * [-1, 1]
    for axis, side, face in _faces(request.domain):
        beyond = (table.grid.axes[axis] - face[0, axis]) * (2 * side - 1)
        order = np.argsort(beyond)[np.sort(beyond) > 0][1:]
        places, margins = table.grid.axes[axis][order], beyond[order, None]
        starts, ends = np.tile(face, (2, len(places), 1))
        ends[:, axis], leaky = np.repeat(places, len(face)), np.zeros(len(places), dtype=bool)
        for t in table.times[: max(len(table.times) - 1, 1) : len(table.times) // 5 + 1]:
            uphill = _uphill(transform, starts, ends, t).reshape(len(places), -1)
            rise = table.value(t, ends).reshape(uphill.shape) - table.value(t, face)
            rise /= transform.control_weight
            with np.errstate(all="ignore"):
                # Where the drift leads out, the value may rise only because paths must stop there.
                against = (uphill + np.where(uphill < 0, np.minimum(rise, 0), rise)) / margins
                against *= np.where(against < 0, _SLOWED, 1)
                time = np.minimum(request.horizon - t, margins / np.abs(against))
                rarity = (margins + against * time) ** 2 / (2 * transform.sigma**2 * time)
            leaky |= ~(rarity >= _RARE).all(axis=1)
        if not leaky[-1]:
            last = np.flatnonzero(leaky).max(initial=-1)
            box[axis, side] = places[min(last + 1 + _SPARE_NODES * (last >= 0), len(places) - 1)]
    return box


def _uphill(transform: Transform, starts: Array, ends: Array, t: float) -> Array:
    """The rise of ν along straight ways. For any other drift, its work, by Simpson's rule."""
    if not transform.dynamics.flow:
        return transform.potential.scalar(ends) - transform.potential.scalar(starts)
    first, middle, last = (transform.drift(x, t) for x in (starts, (starts + ends) / 2, ends))
    return np.asarray(((first + 4 * middle + last) / 6 * (starts - ends)).sum(axis=1))


def _faces(domain: Box) -> list[tuple[int, int, Array]]:
    """Each face's axis, its side as 0 or 1, and points on it."""
    points, own = scatter(domain, _FACE_POINTS[len(domain) - 1]), np.eye(len(domain), dtype=bool)
    return [
        (axis, side, np.where(own[axis], domain[axis, side], points))
        for axis, side in itertools.product(range(len(domain)), (0, 1))
    ]
