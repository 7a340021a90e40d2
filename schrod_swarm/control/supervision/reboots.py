"""Finds robots that were rebooted together with their controller, away from their start pose."""

import math

from schrod_swarm.arrays import Array
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.supervision.poses import PoseSnapshot
from schrod_swarm.control.supervision.reasons import Reason
from schrod_swarm.problem.names import identity

_LISTENING = 30.0
"""Seconds for which a new process heeds what others remember of its robots."""
_AT_START, _AWAY = 0.25, 0.5
"""Metres from its start pose within which a robot is there, and beyond which it surely is not."""


class Reboots:
    """Such a robot's odometry says that it has not moved. Only its peers know better."""

    def __init__(self, fleet: Fleet, names: tuple[str, ...], now: float) -> None:
        relative = fleet.odometry_origins
        self._starts = {
            identity(name): (index, relative[name][:-1])
            for index, name in enumerate(names)
            if name in relative
        }
        self._born = now
        self._recalled: dict[int, Array] = {}

    def recall(self, robot: int, place: Array, now: float) -> None:
        """A peer last saw this robot there."""
        if robot in self._starts and now - self._born < _LISTENING:
            self._recalled[robot] = place

    def clear_fault(self) -> None:
        """Whoever starts the mission anew vouches for the start poses."""
        self._starts, self._recalled = {}, {}

    def correct(self, seen: PoseSnapshot) -> None:
        """Marks the doubtful robots, and puts them back where they were last seen."""
        for robot, place in list(self._recalled.items()):
            index, start = self._starts[robot]
            here, then = (math.dist(x[: len(start)], start) for x in (seen.poses[index], place))
            if here < _AT_START and then > _AWAY:
                seen.poses[index, :3] = place
                seen.faults.setdefault(index, Reason.REBOOTED())
            else:
                del self._recalled[robot]
