"""The filter between u* and the wire: each robot stays in its own buffered Voronoi cell.

The cells are those of Zhou, Wang, Bandyopadhyay and Schwager (IEEE RA-L 2, 2017).

A robot owns half of the gap to each neighbour, and all of the gap to a wall or the fence. It
may close a gap only so fast that it can still stop within its share. Standing still always
satisfies that, so no robot needs another's consent, only its position.

An old position leaves in doubt both how far a neighbour is and in which direction. The rule is
kept for the worst of each: robots that run side by side each see the other behind, and would
otherwise both cut in.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, norms, widths
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.problem.floor_plan import FloorPlan

_NEIGHBOURS, _WALL_CELLS = 12, 48
_PROJECTIONS = 12
_SKIN = 0.1
"""The share of a radius that is kept free besides, for errors of tracking."""
_POINT = 0.02
"""The share of a fence's width that stands for the radius of a point that must brake."""
_NOISE_WIDTHS = 4.5
_FAR = 1e9
_REMEMBERED = 100


@dataclass(frozen=True)
class Discs:
    """Robots as obstacles. `slack` is how far each may be from where it was seen."""

    positions: Array
    radii: Array
    slack: Array

    def __add__(self, other: Discs) -> Discs:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Discs(*(np.concatenate(pair) for pair in pairs))


@dataclass(frozen=True)
class Cells:
    """For each robot: normals · velocity ≤ limits, and speed ≤ top_speed."""

    normals: Array
    bearing_uncertainty: Array
    """The angle by which each normal may be wrong."""
    limits: Array
    top_speed: Array
    escape: Array
    """A velocity that leads out of any buffer that the robot is already in."""

    def project(self, velocities: Array) -> Array:
        """Slide along the faces that are in the way. Velocities that fit come back unchanged."""
        slid = self._slide(velocities)
        escaping = self.escape.any(axis=1, keepdims=True)
        if not escaping.any():
            return slid
        # Added before the first slide, the escape would be lost to a robot that pushes inward.
        return np.where(escaping, self._slide(slid + self.escape), slid)

    def allowed_share(self, velocities: Array) -> Array:
        """The largest factor up to 1 by which each velocity fits. This is the guarantee."""
        closing = np.maximum(_along(self._faces(velocities), velocities), 1e-300)
        share = np.where(closing > self.limits + 1e-9, self.limits / np.maximum(closing, 1e-9), 1)
        return np.minimum(share.min(axis=1), self.top_speed / np.maximum(norms(velocities), 1e-9))

    def _slide(self, velocities: Array) -> Array:
        rows = np.arange(len(velocities))
        for _ in range(_PROJECTIONS):
            faces = self._faces(velocities)
            excess = _along(faces, velocities) - self.limits
            worst = excess.argmax(axis=1)
            amount = np.maximum(excess[rows, worst], 0)
            if not amount.any():
                break
            velocities = velocities - amount[:, None] * faces[rows, worst]
        return velocities

    def _faces(self, velocities: Array) -> Array:
        """The normals at their worst: each turned toward the velocity as far as it is in doubt."""
        if not self.bearing_uncertainty.any():
            return self.normals
        along = _along(self.normals, velocities)[..., None]
        across = velocities[:, None] - along * self.normals
        size = norms(across)[..., None]
        turn = np.minimum(np.arctan2(size, along), self.bearing_uncertainty[..., None])
        return np.cos(turn) * self.normals + np.sin(turn) * across / np.maximum(size, 1e-12)


class InFlight:
    """The velocities commanded lately, some of which a pose does not show yet."""

    def __init__(self, longest: float) -> None:
        self._longest = longest
        self._held: deque[tuple[Array, float]] = deque(maxlen=_REMEMBERED)

    def add(self, velocities: Array, duration: float) -> None:
        self._held.appendleft((velocities, duration))
        while sum(held for _, held in self._held) - self._held[-1][1] > self._longest:
            self._held.pop()

    def travel(self, seconds: Array) -> Array:
        """What each robot was told to cover in its last so many seconds."""
        total, left = np.zeros_like(self._held[0][0]), seconds[:, None]
        for velocities, held in self._held:
            total += velocities * np.minimum(left, held)
            left = np.maximum(left - held, 0)
            if not left.any():
                break
        return total + velocities * left


class SafetyFilter:
    def __init__(self, fleet: Fleet, period: float, noise: float, floor: FloorPlan | None) -> None:
        self._fleet, self._period = fleet, period
        self.buffer = _SKIN * fleet.radius + _NOISE_WIDTHS * noise * np.sqrt(period)
        self._size = fleet.radius
        if fleet.fence and not fleet.radius and np.isfinite(fleet.max_acceleration):
            self._size = _POINT * widths(fleet.fence_box).min()
        self.short_stop_speed = (
            np.sqrt(fleet.max_acceleration * self._size) if self._size else np.inf
        )
        """The speed from which a robot brakes within half its radius."""
        self._walls, self._wall_radius = None, 0.0
        if floor is not None and fleet.radius > 0:
            self._walls = tree(floor.wall_surface)
            self._wall_radius = _cell_radius(floor)

    def cells(self, positions: Array, committed: Array, everyone: Discs) -> Cells:
        """`committed` is the travel that commands already sent will cause.

        `everyone` begins with these same robots.
        """
        fleet, (count, dimension) = self._fleet, positions.shape
        normals, rooms, unseen = [], [], np.full(count, _FAR)
        sines = np.empty((count, 0))
        if fleet.radius > 0 and len(everyone.radii) > 1:
            toward, distance, index = _nearest(tree(everyone.positions), positions, _NEIGHBOURS + 1)
            extent = everyone.radii + everyone.slack
            room = (distance - fleet.radius - extent[index]) / 2
            itself = index == np.arange(count)[:, None]
            normals.append(toward)
            rooms.append(np.where(itself, _FAR, room))
            sines = np.minimum(everyone.slack[index] / np.maximum(distance, 1e-12), 1)
            if len(extent) > index.shape[1]:
                unseen = (distance[:, -1] - fleet.radius - extent.max()) / 2
        if self._walls is not None:
            toward, distance, _ = _nearest(self._walls, positions, _WALL_CELLS)
            normals.append(toward)
            rooms.append(distance - fleet.radius - self._wall_radius)
            unseen = np.minimum(unseen, rooms[-1][:, -1])
        low, high = fleet.fence_box.T if fleet.fence else (-_FAR, _FAR)
        axes = np.concatenate([np.eye(dimension), -np.eye(dimension)])
        normals.append(np.broadcast_to(axes, (count, *axes.shape)))
        rooms.append(np.hstack([high - positions, positions - low]) - self._size)
        room = np.hstack(rooms)
        bearing_uncertainty = np.zeros_like(room)  # walls and the fence do not move
        bearing_uncertainty[:, : sines.shape[1]] = np.arcsin(sines)
        return self._limit(
            np.concatenate(normals, axis=1), bearing_uncertainty, room, unseen, committed
        )

    def _limit(
        self,
        normals: Array,
        bearing_uncertainty: Array,
        room: Array,
        unseen: Array,
        committed: Array,
    ) -> Cells:
        fleet, room = self._fleet, room - self.buffer
        depth = np.maximum(-room, 0)
        escape = -np.einsum("nk,nkd->nd", depth, normals) / (2 * self._period + fleet.latency)
        room = np.maximum(room - np.maximum(_along(normals, committed), 0), 0)
        # Cells turn as neighbours move. A robot with weak brakes cannot follow that, so it keeps
        # room to brake in every direction.
        top_speed = np.maximum(self._stoppable(room.min(axis=1)), self.short_stop_speed)
        top_speed = np.minimum(top_speed, self._stoppable(np.maximum(unseen - self.buffer, 0)))
        return Cells(normals, bearing_uncertainty, self._stoppable(room), top_speed, escape)

    def _stoppable(self, room: Array) -> Array:
        """The speed v at which v·hold + v²/(2·deceleration) = room."""
        hold = 2 * self._period  # one command may come late
        return 2 * room / (hold + np.sqrt(hold**2 + 2 * room / self._fleet.max_acceleration))


def least_clearance(fleet: Fleet, floor: FloorPlan) -> float:
    """Below this, the filter may bar a route that the planner takes."""
    return (1 + _SKIN) * fleet.radius + _cell_radius(floor) if fleet.radius else 0.0


def _cell_radius(floor: FloorPlan) -> float:
    return floor.map.resolution / 2**0.5


def travel_bounds(fleet: Fleet, period: float, speeds: Array) -> tuple[Array, Array]:
    """How fast robots may go unseen, and how far before they have stopped themselves."""
    top = np.where(np.isfinite(fleet.max_speed), fleet.max_speed, 2 * speeds)
    blind = max(fleet.oldest_pose, 3 * period) + period + fleet.latency
    return top, top * blind + top**2 / (2 * fleet.max_acceleration)


def slack(ages: Array, speeds: Array, top_speeds: Array, furthest: Array, period: float) -> Array:
    """How far robots can be from where they were seen. A speed is known for one period only."""
    known = np.where(ages > 2 * period, 0, np.minimum(ages, period))
    return np.minimum(speeds * known + top_speeds * (ages - known), furthest)


def tree(points: Array) -> Any:
    from scipy.spatial import cKDTree  # point agents never load this

    return cKDTree(points)


def _along(normals: Array, vectors: Array) -> Array:
    return np.einsum("nkd,nd->nk", normals, vectors)


def _nearest(index: Any, positions: Array, count: int) -> tuple[Array, Array, Array]:
    """Unit vectors to the nearest points, their distances and their indices."""
    distance, found = index.query(positions, list(range(1, min(count, index.n) + 1)))
    offsets = index.data[found] - positions[:, None]
    return offsets / np.maximum(distance, 1e-12)[..., None], distance, found
