"""Where the robots of other processes are: one topic for all, one message a process a period."""

import time
from collections.abc import Callable

import numpy as np
from std_msgs.msg import Float64MultiArray

from schrod_swarm.arrays import Array
from schrod_swarm.control.collision import Discs, slack
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.robots import identity
from schrod_swarm.control.supervision.poses import NEVER, xyz
from schrod_swarm.ros import messages
from schrod_swarm.ros.messages import Rows
from schrod_swarm.ros.runtime import SwarmNode

COLUMNS = ("identity", "x", "y", "z", "radius", "age", "speed", "top_speed", "furthest")
_RADIUS, _AGE = COLUMNS.index("radius"), COLUMNS.index("age")
_SILENT = 0.5
"""Seconds after which a robot's last sighting is passed on, and between two such messages."""
_HEARSAY = 1e6
"""Seconds added to a sighting that was passed on, so that any from the robot itself outranks it."""


class Neighbours:
    """Nobody is ever forgotten: a robot that falls silent stays where it was last seen.

    Every listener repeats such sightings, for a process that starts after the robot's last word.
    Ages cross the wire as durations, so the hosts' clocks need not agree.
    """

    def __init__(self, node: SwarmNode, fleet: Fleet, own: Array) -> None:
        self.heard_at: float | None = None
        self.on_own: Callable[[int, Array], None] = lambda *_: None
        """Told the identity and the place, when others remember one of this process's robots."""
        self._own, self._rows = own, np.empty((0, len(COLUMNS)))
        self._publisher = node.create_publisher(
            Float64MultiArray, messages.NEIGHBOURS, messages.best_effort()
        )
        if fleet.radius > 0 or not len(own):
            node.create_subscription(
                Float64MultiArray, messages.NEIGHBOURS, self._hear, messages.best_effort(64)
            )
            node.create_subscription(
                Float64MultiArray, messages.LAST_SEEN, self._overhear, messages.latched(64)
            )
            self._relay = node.create_publisher(
                Float64MultiArray, messages.LAST_SEEN, messages.latched()
            )
            node.every(_SILENT, self._pass_on)
        for name, (*place, _) in fleet.start_poses.items():  # until it speaks, it is where it began
            self._merge(np.array([[identity(name), *xyz(place), fleet.radius, NEVER, 0, 0, 0]]))

    def tell(self, rows: Array) -> None:
        known = np.isfinite(rows).all(axis=1)
        self._publisher.publish(Rows(0, 0, rows[known]).to_message())

    def _hear(self, message: Float64MultiArray) -> None:
        if self._merge(_read(message)):
            self.heard_at = time.monotonic()

    def _pass_on(self) -> None:
        rows = self._rows.copy()
        rows[:, _AGE] = ages = time.monotonic() - rows[:, _AGE]
        silent = (ages > _SILENT) & (ages < NEVER) & (rows[:, _RADIUS] > 0)
        if silent.any():
            self._relay.publish(Rows(0, 0, rows[silent]).to_message())

    def _overhear(self, message: Float64MultiArray) -> None:
        rows = _read(message)
        for row in rows[np.isin(rows[:, 0], self._own)]:
            self.on_own(int(row[0]), row[1:4])
        rows[:, _AGE] += _HEARSAY
        self._merge(rows, only_newer=True)

    def _merge(self, rows: Array, *, only_newer: bool = False) -> bool:
        rows = rows[~np.isin(rows[:, 0], self._own)]
        rows[:, _AGE] = time.monotonic() - rows[:, _AGE]  # kept as the time of the sighting
        together = np.concatenate([rows, self._rows])
        if only_newer:
            together = together[np.argsort(-together[:, _AGE])]
        self._rows = together[np.unique(together[:, 0], return_index=True)[1]]
        return bool(len(rows))

    def positions(self) -> Array:
        return self._rows[:, 1:4]

    def discs(self, dimension: int, period: float) -> Discs:
        radius, seen, speed, top_speed, bound = self._rows[:, 4:].T
        ages = time.monotonic() - seen
        return Discs(
            self._rows[:, 1 : 1 + dimension], radius, slack(ages, speed, top_speed, bound, period)
        )


def _read(message: Float64MultiArray) -> Array:
    """A copy of its sound rows."""
    rows = Rows.from_message(message)
    if rows is None or rows.values.shape[1] != len(COLUMNS):
        return np.empty((0, len(COLUMNS)))
    return rows.values[np.isfinite(rows.values).all(axis=1)]
