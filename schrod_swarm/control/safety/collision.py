"""The filter between u* and the wire: each robot stays in its own buffered Voronoi cell.

The cells are those of Zhou, Wang, Bandyopadhyay and Schwager (IEEE RA-L 2, 2017). Of the gap
between two robots each owns what it needs to stop, and half of the rest. It owns all of the gap to
a wall, a laser return or the fence. It may close a gap only so fast that it can still stop within
its share. Standing still always satisfies that, so no robot needs another's consent.

An old position leaves in doubt both how far a neighbour is and in which direction. The rule is
kept for the worst of each: robots that run side by side each see the other behind, and would
otherwise both cut in.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from schrod_swarm.arrays import Array, capped, norms, tree, widths
from schrod_swarm.control import drives
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.robots import Discs
from schrod_swarm.control.safety.cells import Cells, along
from schrod_swarm.problem.floor_plan import FloorPlan

_NEIGHBOURS, _WALL_CELLS = 12, 48
"""The nearest that get a face each. The speed is limited so that no further one is in reach."""
_SKIN = 0.1
"""The share of a radius that is kept free besides, for errors of tracking."""
_POINT = 0.02
"""The share of a fence's width that stands for the radius of a point that must brake."""
_NOISE_WIDTHS = 4.5
"""Standard deviations of a period's noise that are kept free. One kick in 300,000 goes further."""
_FAR = 1e9


class _Faces(NamedTuple):
    normals: Array
    room: Array
    """Metres that the robot may go along each normal."""
    depth: Array
    """Metres by which it is already within the margin."""
    bearing_uncertainty: Array
    unseen: Array
    """For each robot: the least room to anything of this sort that has no face."""


class SafetyFilter:
    def __init__(self, fleet: Fleet, period: float, noise: float, floor: FloorPlan | None) -> None:
        self._fleet, self._period = fleet, period
        self.buffer = margin(fleet, noise, period)
        """Metres that each robot keeps free beyond its radius."""
        self._size = fleet.radius
        if fleet.fence and not fleet.radius and np.isfinite(fleet.max_acceleration):
            self._size = _POINT * widths(fleet.fence_box).min()
        self.short_stop_speed = (
            np.sqrt(fleet.max_acceleration * self._size) if self._size else np.inf
        )
        """The speed from which a robot brakes within half its radius."""
        self._walls, self._wall_radius = None, 0.0
        if floor is not None and fleet.radius > 0:
            self._walls, self._wall_radius = floor.wall_tree, _cell_radius(floor)

    def cells(self, forecasts: Sequence[Discs], count: int, returns: Array | None = None) -> Cells:
        """The cells of the first `count` robots.

        Args:
            forecasts: Everyone, as they will be when the next command begins to act: one for each
                latency that the robots may have, the shortest first. A cell respects them all.
            returns: Shape (count, k, d): points that each robot's laser has hit.
        """
        groups = [list(self._faces(everyone, count, returns)) for everyone in forecasts]
        inward = [np.einsum("nk,nkd->nd", faces.depth, faces.normals) for faces in groups[0]]
        escape = np.sum(inward, axis=0) / -(2 * self._period + self._fleet.latency)
        normals, room, _, uncertainty, unseen = (
            np.concatenate(parts, axis=1)
            for parts in zip(*(faces for group in groups for faces in group), strict=True)
        )
        # Cells turn as neighbours move. A robot with weak brakes cannot follow that, so it keeps
        # room to brake in every direction.
        top_speed = np.maximum(self._stoppable(room.min(axis=1)), self.short_stop_speed)
        top_speed = np.minimum(top_speed, self._stoppable(np.maximum(unseen.min(axis=1), 0)))
        if self._fleet.drift == "emulated":  # then no face beyond the top speed can ever bind
            near = np.count_nonzero(
                room < 2 * self.stopping_distance(self._fleet.max_speed), axis=1
            )
            kept = np.arange(count)[:, None], np.argsort(room, axis=1)[:, : near.max(initial=1)]
            normals, room, uncertainty = normals[kept], room[kept], uncertainty[kept]
        return Cells(normals, uncertainty, self._stoppable(room), top_speed, escape)

    def _faces(self, everyone: Discs, count: int, returns: Array | None) -> Iterator[_Faces]:
        fleet, positions = self._fleet, everyone.positions[:count]
        if fleet.radius > 0 and len(everyone.radii) > 1:
            yield self._toward_robots(everyone, count)
        if self._walls is not None:
            toward, distance, _ = _nearest(self._walls, positions, _WALL_CELLS)
            gaps = distance - fleet.radius - self._wall_radius
            yield self._fixed(toward, gaps, gaps[:, -1:] - self.buffer)
        if returns is not None:
            offsets = np.nan_to_num(returns - positions[:, None], nan=_FAR)
            distance = np.maximum(norms(offsets), 1e-12)
            yield self._fixed(offsets / distance[..., None], distance - fleet.radius)
        low, high = fleet.fence_box.T if fleet.fence else (-_FAR, _FAR)
        axes = np.concatenate([np.eye(positions.shape[1]), -np.eye(positions.shape[1])])
        gaps = np.hstack([high - positions, positions - low]) - self._size
        yield self._fixed(np.broadcast_to(axes, (count, *axes.shape)), gaps)

    def _fixed(self, normals: Array, gaps: Array, unseen: Array | None = None) -> _Faces:
        room = gaps - self.buffer
        unseen = np.full((len(room), 1), _FAR) if unseen is None else unseen
        return _Faces(normals, np.maximum(room, 0), np.maximum(-room, 0), 0 * room, unseen)

    def _toward_robots(self, everyone: Discs, count: int) -> _Faces:
        positions, size = everyone.positions[:count], self._fleet.radius + self.buffer
        toward, distance, index = _nearest(tree(everyone.positions), positions, _NEIGHBOURS + 1)
        itself = index == np.arange(count)[:, None]
        gap = np.where(itself, _FAR, distance - size - everyone.bodies[index])
        uncertainty = everyone.position_uncertainty[index]
        free = np.maximum(gap - uncertainty, 0)
        closing = along(toward, everyone.velocities[:count])
        oncoming = -np.einsum("nkd,nkd->nk", toward, everyone.velocities[index])
        mine = self.stopping_distance(np.maximum(closing, 0))
        theirs = self.stopping_distance(np.maximum(oncoming, 0)) + everyone.reach[index]
        unseen = np.full((count, 1), _FAR)
        if len(everyone.radii) > index.shape[1]:
            widest = (everyone.bodies + everyone.position_uncertainty).max()
            unseen = (distance[:, -1:] - size - widest) / 2
        return _Faces(
            toward,
            np.clip((free + mine - theirs) / 2, 0, free),
            np.maximum(-gap, 0) / 2,
            np.arcsin(np.minimum(uncertainty / np.maximum(distance, 1e-12), 1)),
            unseen,
        )

    def stopping_distance(self, speeds: Any) -> Any:
        """Metres from these speeds. A command is held for two periods, since one may come late."""
        braking = speeds / (2 * self._fleet.max_acceleration) if self._brakes_slowly else 0
        return speeds * (2 * self._period + braking)

    @property
    def _brakes_slowly(self) -> bool:
        return bool(np.isfinite(self._fleet.max_acceleration))

    def _stoppable(self, room: Array) -> Array:
        """The inverse of `stopping_distance`."""
        hold = 2 * self._period
        return 2 * room / (hold + np.sqrt(hold**2 + 2 * room / self._fleet.max_acceleration))

    def confine(
        self,
        commands: Array,
        previous: Array,
        cells: Cells,
        headings: Sequence[Array],
        drift: Array,
        dt: float,
    ) -> Array:
        """Slow each command to what fits. A robot that cannot reach that in time brakes straight.

        `headings` are those that the robots may have when the command begins to act.
        """
        fleet = self._fleet

        def share(candidates: Array) -> Array:
            # The heading also turns while the command acts, and while that turn dies down.
            rate = candidates[:, -1]
            turn = rate * (self._period + np.abs(rate) / (2 * fleet.max_turn_acceleration))
            tried = headings[:1] if fleet.drive == "holonomic" else [*headings, headings[-1] + turn]
            velocities = (drives.rotated(candidates[:, :-1], yaw) + drift for yaw in tried)
            return np.min([cells.allowed_share(velocity) for velocity in velocities], axis=0)

        if fleet.drive == "differential":
            commands[:, :-1] *= share(commands)[:, None]
        ramped = drives.ramp(fleet, commands, previous, dt)
        lagging = np.abs(ramped - commands).max(axis=1) > 1e-9
        if lagging.any():
            brake = lagging & (share(ramped) < 1 - 1e-6)
            still = np.zeros_like(commands)
            if fleet.drive == "holonomic":  # standing still means cancelling the drift
                still[:, :-1] = capped(drives.rotated(-drift, -headings[0]), fleet.max_speed)
            else:
                still[:, -1] = ramped[:, -1] * (
                    np.abs(previous[:, 0]) <= fleet.max_acceleration * dt
                )
            ramped[brake] = drives.ramp(fleet, still, previous, dt)[brake]
        return ramped


def margin(fleet: Fleet, noise: float = 0, period: float = 0) -> float:
    """Metres that a robot keeps free beyond its radius."""
    return float(_SKIN * fleet.radius + fleet.pose_error + _NOISE_WIDTHS * noise * period**0.5)


def least_clearance(fleet: Fleet, floor: FloorPlan) -> float:
    """Below this, the filter may bar a route that the planner takes."""
    return fleet.radius + margin(fleet) + _cell_radius(floor) if fleet.radius else 0.0


def _cell_radius(floor: FloorPlan) -> float:
    return floor.map.resolution / 2**0.5


def _nearest(index: Any, positions: Array, count: int) -> tuple[Array, Array, Array]:
    """Unit vectors to the nearest points, their distances and their indices."""
    distance, found = index.query(positions, list(range(1, min(count, index.n) + 1)))
    offsets = index.data[found] - positions[:, None]
    return offsets / np.maximum(distance, 1e-12)[..., None], distance, found
