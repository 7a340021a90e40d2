"""Carries a solution out in the order of its moves, and not by the clock.

A robot goes on to a node once the robot that was to be there before it has left. This is an action
dependency graph (Hönig, Kiesel, Tinka, Durham and Ayanian, 2019). It has no cycles, so some robot
can always move, however late the others are.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from schrod_swarm.arrays import Array, norms
from schrod_swarm.control.coordination.routes import WAYPOINTS, Routes, locate
from schrod_swarm.control.status import Status

_REACHED = 0.3
"""In body radii: so near to a point of its way, a robot has reached it."""


class Dependency(NamedTuple):
    """What a robot waits for before it drives to one of its waypoints."""

    robot: int = -1
    waypoint: int = 0
    """That robot must be free to go on from this waypoint of its own,"""
    beyond: float = 0.0
    """and be so many metres past it."""
    creep: float = 0.0
    """Metres that may be driven already while that robot is on its way there."""


class Schedule:
    """`status` says why a robot that has come to the end of its way is not at a goal, if it is
    not."""

    def __init__(
        self,
        ids: Array,
        ways: Sequence[Array],
        dependencies: Sequence[Sequence[Dependency]],
        status: Array,
        speeds: Array,
        bodies: Array,
        complete: bool = True,
    ) -> None:
        self.ids, self._status, self._speeds, self.bodies = ids, status, speeds, bodies
        self.complete = complete
        """Whether every robot that has a goal ends in it."""
        self._last = np.array([len(way) - 1 for way in ways])
        size, self._rows = self._last.max() + 2, np.arange(len(ways))
        self._points = np.array(
            [np.pad(way, ((0, size - len(way)), (0, 0)), "edge") for way in ways]
        )
        self._arcs = np.cumsum(
            norms(np.diff(self._points, axis=1, prepend=self._points[:, :1])), axis=1
        )
        table = np.array(
            [[*own, *[Dependency()] * (size - len(own))] for own in dependencies], dtype=float
        )
        self._before, self._their_waypoint = table[..., 0].astype(int), table[..., 1].astype(int)
        self._tolerance = _REACHED * bodies
        self._needed = self._arcs[self._before, self._their_waypoint] + table[..., 2]
        self._needed -= self._tolerance[self._before]
        self._creep = table[..., 3]
        self._cleared, self._leg = np.zeros(len(ways), dtype=int), np.zeros(len(ways), dtype=int)
        self._progress, self._limits = np.zeros(len(ways)), np.zeros(len(ways))
        self._marks, self._ceiling = np.zeros(len(ways)), self.lengths
        self.off_route, self.idle = np.zeros(len(ways)), np.zeros(len(ways))
        """Metres from its way, and seconds in which it could have got further and has not."""

    @property
    def lengths(self) -> Array:
        return self._arcs[:, -1]

    @property
    def finished(self) -> Array:
        return np.asarray(self._progress + self.off_route / 2 >= self.lengths - self._tolerance) & (
            self.off_route < 2 * self._tolerance
        )

    def heading_for(self, robot: int) -> Array:
        return np.asarray(self._points[robot, self._leg[robot] + 1])

    def hold(self, metres: Array) -> None:
        """Let no robot go more than this much further."""
        self._ceiling = np.minimum(self._ceiling, self._progress + metres)

    def advance(self, positions: Array, dt: float) -> Routes:
        """Note where the robots are now, and let each go as far as it may."""
        rows, tolerance = self._rows, self._tolerance
        base = self._arcs[rows, self._leg]
        along, self.off_route = locate(self._window(), positions, self._limits - base)
        self._progress = np.maximum(self._progress, base + along)
        for _ in range(WAYPOINTS):
            passed = (self._arcs[rows, self._leg + 1] < self._progress - tolerance) & (
                self._leg < self._last
            )
            self._leg += passed
            onward = rows, self._cleared + 1
            before, theirs = self._before[onward], self._their_waypoint[onward]
            gone = (self._cleared[before] > theirs) & (
                self._progress[before] >= self._needed[onward]
            )
            free = ((before < 0) | gone) & (
                self._cleared < np.minimum(self._last, self._leg + WAYPOINTS - 1)
            )
            self._cleared += free
            if not (free.any() or passed.any()):
                break
        creep = self._creep[onward] * ((self._cleared[before] >= theirs) & ~free)
        self._limits = np.minimum(self._arcs[rows, self._cleared] + creep, self._ceiling)

        due = self._limits - self._progress + self.off_route > 2 * tolerance
        moved = self._progress > self._marks + tolerance
        self._marks = np.where(moved, self._progress, self._marks)
        self.idle = np.where(due & ~moved, self.idle + dt, 0)
        waiting = np.where(
            due, Status.MOVING, np.where(self.finished, Status.ARRIVED, Status.QUEUED)
        )
        status = np.where(self._status == Status.MOVING, waiting, self._status)
        return Routes(
            self.ids,
            status,
            self._limits - self._arcs[rows, self._leg],
            self._speeds,
            self._window(),
        )

    def _window(self) -> Array:
        columns = np.minimum(self._leg[:, None] + np.arange(WAYPOINTS), self._last[:, None])
        return np.asarray(self._points[self._rows[:, None], columns])
