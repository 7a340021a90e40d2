"""Finds robots that were rebooted together with their controller, away from their start pose."""

import math
import time

from schrod_swarm.arrays import Array
from schrod_swarm.nodes.crews import Sighting, identity
from schrod_swarm.nodes.verdicts import ERROR, Verdict
from schrod_swarm.swarm.fleet import Fleet

_LISTENING = 30.0
"""Seconds for which a new process heeds what others remember of its robots."""
_AT_START, _AWAY = 0.25, 0.5
_REBOOTED = Verdict(
    ERROR,
    "its odometry is at zero, but it was last seen elsewhere; return it to its start pose, "
    "restart its base and its controller, then call swarm/start",
)


class Reboots:
    """Such a robot's odometry says that it has not moved. Only its peers know better."""

    def __init__(self, fleet: Fleet, names: tuple[str, ...]) -> None:
        relative = fleet.start_poses if fleet.pose_type == "odometry" else {}
        self._starts = {
            identity(name): (index, relative[name][:-1])
            for index, name in enumerate(names)
            if name in relative
        }
        self._born = time.monotonic()
        self._recalled: dict[int, Array] = {}

    def recall(self, robot: int, place: Array) -> None:
        """A peer last saw this robot there."""
        if robot in self._starts and time.monotonic() - self._born < _LISTENING:
            self._recalled[robot] = place

    def forgive(self) -> None:
        """Whoever starts the mission anew vouches for the start poses."""
        self._starts, self._recalled = {}, {}

    def correct(self, seen: Sighting) -> None:
        """Marks the doubtful robots, and puts them back where they were last seen."""
        for robot, place in list(self._recalled.items()):
            index, start = self._starts[robot]
            now, then = (math.dist(x[: len(start)], start) for x in (seen.poses[index], place))
            if now < _AT_START and then > _AWAY:
                seen.poses[index, :3] = place
                seen.faults.setdefault(index, _REBOOTED)
            else:
                del self._recalled[robot]
