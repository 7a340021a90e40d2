"""What is said of a robot, and the rules by which its pose is refused."""

from typing import NamedTuple

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus

from schrod_swarm.arrays import Array
from schrod_swarm.swarm.fleet import Fleet
from schrod_swarm.swarm.pilot import Status

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


class Verdict(NamedTuple):
    level: bytes
    text: str

    def besides(self, other: "Verdict | None") -> "Verdict":
        if other is None:
            return self
        return Verdict(max(self.level, other.level), f"{self.text}; {other.text}")


NO_PLAN = Verdict(WARN, "no valid plan yet")
OF_STATUS = {
    Status.MOVING: Verdict(OK, "moving"),
    Status.ARRIVED: Verdict(OK, "arrived at a goal"),
    Status.QUEUED: Verdict(OK, "waiting: other robots or the fence bar its destination"),
    Status.STALLED: Verdict(WARN, "stalled: it is looking for a way around"),
    Status.NO_ROUTE: Verdict(ERROR, "no route: it is in a wall, or cut off from every goal"),
    Status.NO_COMMAND: Verdict(ERROR, "no finite command here, or the local solve is not ready"),
    Status.NO_POSE: Verdict(ERROR, "the pose is not finite"),
}


def too_old(fleet: Fleet, silence: Array, lag: Array) -> dict[int, Verdict]:
    """By index, from the seconds since each pose came and by which its stamp is behind."""
    stale = silence >= fleet.pose_timeout
    off = (lag > fleet.oldest_pose) | (lag < -fleet.clock_tolerance)
    faults = {
        index: Verdict(
            ERROR, f"stale pose or wrong clock: its stamp is off by {-lag[index]:+.1f} s"
        )
        for index in np.flatnonzero(off & ~stale).tolist()
    }
    silent = Verdict(ERROR, f"stale pose: none for {fleet.pose_timeout:g} s")
    return faults | dict.fromkeys(np.flatnonzero(stale).tolist(), silent)
