"""The next stretch of a robot's way, as the dispatcher hands it out, and how a robot follows it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array, distance_to_segments, norms, tree
from schrod_swarm.control.robots import Discs
from schrod_swarm.problem.floor_plan import FloorPlan

WAYPOINTS = 6
"""In a route: about a second of travel beyond the furthest that a robot looks ahead."""
ROUTE_COLUMNS = 4 + 3 * WAYPOINTS
_LOOK_AHEAD = np.array([6.0, 4.0, 2.5, 1.6, 0.8])
"""In body radii. A robot heads for the furthest of these points to which the way is clear."""
_SPARE = 0.1
"""In body radii: the room that such a short cut must leave beside others and walls."""
_FORWARD = 0.25
"""Metres off a later leg that are as good as a metre less of progress. So a robot whose way doubles
back past it skips the loop."""
THERE = 0.08
"""In body radii: so near to the end of its route, a robot stands still."""


@dataclass(frozen=True, eq=False)
class Routes:
    ids: Array
    status: Array
    allowed: Array
    """Metres along the waypoints that each robot may go."""
    speeds: Array
    waypoints: Array
    """Shape (n, WAYPOINTS, d)."""

    def to_rows(self) -> Array:
        points = np.pad(self.waypoints, ((0, 0), (0, 0), (0, 3 - self.waypoints.shape[2])))
        return np.column_stack(
            [
                self.ids,
                self.status,
                self.allowed,
                self.speeds,
                points.reshape(-1, ROUTE_COLUMNS - 4),
            ]
        )

    @classmethod
    def from_rows(cls, rows: Array, dimension: int) -> Routes:
        points = rows[:, 4:].reshape(-1, WAYPOINTS, 3)[..., :dimension]
        return cls(rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3], points)

    def __getitem__(self, rows: Array) -> Routes:
        return Routes(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True)
class Traffic:
    """What the other controllers say."""

    leads: bool = True
    """Whether this process is the one that dispatches."""
    routes: Routes | None = None
    """From the one that does."""
    status: Array | None = None
    """Of their robots, by row of `Surroundings.others`."""
    hits: Array | None = None
    """Laser returns that hold their robots back."""


def locate(waypoints: Array, positions: Array, limits: Array) -> tuple[Array, Array]:
    """How far along its waypoints each robot is, up to its limit, and how far off them."""
    legs, arcs = _legs(waypoints)
    lengths = np.diff(arcs, axis=1)
    along = ((positions[:, None] - waypoints[:, :-1]) * legs).sum(axis=2) / np.maximum(
        lengths, 1e-12
    )
    along = np.clip(np.minimum(along, limits[:, None] - arcs[:, :-1]), 0, lengths)
    nearest = waypoints[:, :-1] + legs * (along / np.maximum(lengths, 1e-12))[..., None]
    off = np.where(arcs[:, :-1] <= limits[:, None], norms(nearest - positions[:, None]), np.inf)
    along += arcs[:, :-1]
    best = np.arange(len(off)), (off - _FORWARD * along).argmin(axis=1)
    return along[best], off[best]


def follow_routes(
    routes: Routes,
    positions: Array,
    own: Array,
    everyone: Discs,
    floor: FloorPlan | None,
    body: float,
) -> tuple[Array, Array, Array]:
    """Pure pursuit (Coulter, 1992), looking as far ahead as is clear.

    `own` gives each robot's row in `everyone`. Returns a unit heading for each, the metres that it
    has left to go, and the way that it should face if that is 0.
    """
    along, _ = locate(routes.waypoints, positions, routes.allowed)
    arcs = np.minimum(along[:, None] + body * _LOOK_AHEAD, routes.allowed[:, None])
    points = _points_at(routes.waypoints, np.column_stack([arcs, routes.allowed + body]))
    points, beyond, here = points[:, :-1], points[:, -1], positions[:, None]
    index = tree(everyone.positions)
    near = index.query(positions, list(range(1, min(9, index.n) + 1)))[1]
    passing = distance_to_segments(
        everyone.positions[near][:, None], here[:, None], points[:, :, None]
    )
    needed = (everyone.bodies + everyone.position_uncertainty)[near] + (1 + _SPARE) * body
    clear = ((passing >= needed[:, None]) | (near == own[:, None])[:, None]).all(axis=2)
    if floor is not None:
        probes = here + np.array([0.25, 0.5, 0.75])[:, None, None, None] * (points - here)
        room = floor.map.look_up(floor.wall_distance, probes.reshape(-1, 2), 0).reshape(
            3, *clear.shape
        )
        clear &= room.min(axis=0) >= (1 + _SPARE) * body + floor.map.resolution
    clear[:, -1] = True
    chosen = np.arange(len(points)), clear.argmax(axis=1)
    offset = points[chosen] - positions
    distance = norms(offset)
    left = distance + routes.allowed - arcs[chosen]
    there = left < THERE * body
    facing = (beyond - points[chosen]) * there[:, None]
    return offset / np.maximum(distance, 1e-12)[:, None], left * ~there, facing


def _legs(waypoints: Array) -> tuple[Array, Array]:
    legs = np.diff(waypoints, axis=1)
    return legs, np.column_stack([np.zeros(len(legs)), np.cumsum(norms(legs), axis=1)])


def _points_at(waypoints: Array, places: Array) -> Array:
    """Shape (n, k, d): the points so many metres along, for `places` of shape (n, k)."""
    legs, arcs = _legs(waypoints)
    shares = (places[..., None] - arcs[:, None, :-1]) / np.maximum(np.diff(arcs, axis=1), 1e-12)[
        :, None
    ]
    return np.asarray(waypoints[:, :1] + np.clip(shares, 0, 1) @ legs)
