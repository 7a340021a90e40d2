"""Where the robots of other processes are: one topic for all, one message a process a period."""

import time

import numpy as np
from std_msgs.msg import Float64MultiArray

from schrod_swarm.arrays import Array
from schrod_swarm.nodes import messages
from schrod_swarm.nodes.crews import identity
from schrod_swarm.nodes.messages import Rows
from schrod_swarm.nodes.runtime import SwarmNode
from schrod_swarm.swarm.fleet import Fleet
from schrod_swarm.swarm.safety import Discs, slack

COLUMNS = ("identity", "x", "y", "z", "radius", "age", "speed", "top_speed", "furthest")
_AGE = COLUMNS.index("age")
NEVER = 1e9
"""The age, in seconds, of a pose that has not come."""


class Neighbours:
    """Nobody is ever forgotten: a robot that falls silent stays where it was last seen.

    Ages cross the wire as durations, so the hosts' clocks need not agree.
    """

    def __init__(self, node: SwarmNode, fleet: Fleet, own: Array) -> None:
        self.heard_at: float | None = None
        self._own, self._rows = own, np.empty((0, len(COLUMNS)))
        self._publisher = node.create_publisher(
            Float64MultiArray, messages.NEIGHBOURS, messages.best_effort()
        )
        if fleet.radius > 0 or not len(own):
            node.create_subscription(
                Float64MultiArray, messages.NEIGHBOURS, self._hear, messages.best_effort(64)
            )
        for name, (*place, _) in fleet.start_poses.items():  # until it speaks, it is where it began
            self._merge(
                np.array([[identity(name), *messages.xyz(place), fleet.radius, NEVER, 0, 0, 0]])
            )

    def tell(self, rows: Array) -> None:
        known = np.isfinite(rows).all(axis=1)
        self._publisher.publish(Rows(0, 0, rows[known]).to_message())

    def _hear(self, message: Float64MultiArray) -> None:
        rows = Rows.from_message(message)
        if rows is None or rows.values.shape[1] != len(COLUMNS):
            return
        if self._merge(rows.values[np.isfinite(rows.values).all(axis=1)]):
            self.heard_at = time.monotonic()

    def _merge(self, rows: Array) -> bool:
        rows = rows[~np.isin(rows[:, 0], self._own)]
        rows[:, _AGE] = time.monotonic() - rows[:, _AGE]  # kept as the time of the sighting
        together = np.concatenate([rows, self._rows])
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
