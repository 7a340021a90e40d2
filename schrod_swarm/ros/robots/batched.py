"""Simulated agents whose states and commands travel as arrays, with no topics of their own."""

import time
from collections.abc import Callable

import numpy as np
from std_msgs.msg import Float64MultiArray

from schrod_swarm.arrays import Array
from schrod_swarm.control.supervision.poses import PoseSnapshot
from schrod_swarm.ros import messages
from schrod_swarm.ros.messages import Rows
from schrod_swarm.ros.runtime import SwarmNode


class BatchedIO:
    """The agents from index `first` on, in one array of states and one of commands."""

    names: tuple[str, ...] = ()
    alarmed = False
    pacing = (0.4, 2.5)
    """Looser: an answer to stale states would take most of the next period."""

    def __init__(
        self, host: SwarmNode, first: int, identities: Array, on_round: Callable[[], None]
    ) -> None:
        self.identities, count = identities, len(identities)
        self.fresh, self.first, self._on_round = False, first, on_round
        self._snapshot = PoseSnapshot(
            np.full((count, 4), np.nan), np.full(count, -np.inf), np.zeros(count, dtype=np.int64)
        )
        self._publisher = host.create_publisher(
            Float64MultiArray, messages.COMMANDS, messages.reliable()
        )
        host.create_subscription(
            Float64MultiArray, messages.STATES, self._on_states, messages.reliable()
        )

    def _on_states(self, message: Float64MultiArray) -> None:
        rows, seen = Rows.from_message(message), self._snapshot
        if rows is None or rows.values.shape[1] > 4 or rows.first > self.first:
            return
        own = rows.values[self.first - rows.first :][: len(seen.poses)]
        if len(own) < len(seen.poses):
            return
        seen.poses = np.zeros_like(seen.poses)
        seen.poses[:, : own.shape[1] - 1], seen.poses[:, 3] = own[:, :-1], own[:, -1]
        if rows.velocities is not None:
            seen.velocities = np.zeros((len(own), 3))
            moving = rows.velocities[self.first - rows.first :][: len(own)]
            seen.velocities[:, : moving.shape[1]] = moving
        seen.received[:], seen.stamps[:], self.fresh = time.monotonic(), rows.stamp, True
        self._on_round()

    def look(self) -> PoseSnapshot:
        return self._snapshot

    def send(self, commands: Array, stamp: int) -> None:
        self.fresh = False
        self._publisher.publish(Rows(stamp, self.first, commands).to_message())

    def set_mission(self, dimension: int, started: bool, running: bool) -> None:
        """The simulator's states need no checks that depend on it."""

    def can_send(self) -> bool:
        return bool(self._publisher.get_subscription_count())
