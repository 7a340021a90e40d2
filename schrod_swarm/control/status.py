"""What each robot does, as a small number that fits in an array and on the wire."""

import enum
from collections.abc import Sequence

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.control.supervision.reasons import Diagnostic, Reason


class Status(enum.IntEnum):
    """Each is named as its `Reason` is. Those from NO_ROUTE on `must_stop`."""

    MOVING = 0
    ARRIVED = 1
    QUEUED = 2
    STALLED = 3
    GOALS_FULL = 4
    BLOCKED = 5
    NO_GOAL = 6
    NO_ROUTE = 7
    NO_COMMAND = 8
    POSE_NOT_FINITE = 9
    HELD = 10

    @property
    def diagnostic(self) -> Diagnostic:
        return Reason[self.name]()


def must_stop(status: Array) -> Array:
    """True for the robots that stand still for anybody, and so are obstacles."""
    return np.asarray(status >= Status.NO_ROUTE)


def not_arrived(names: Sequence[str], arrived: Array, status: Array) -> dict[str, str]:
    """By name: why each robot that is not at its goal is not."""
    late = {Status.MOVING: OUT_OF_TIME, Status.ARRIVED: OUT_OF_TIME}
    return {
        names[k]: late.get(Status(status[k])) or Status(status[k]).diagnostic.text
        for k in np.flatnonzero(~arrived).tolist()
    }


OUT_OF_TIME = "out of time: it was still on its way"
