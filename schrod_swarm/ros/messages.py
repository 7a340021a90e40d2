"""Topics, their qualities of service, and arrays to and from standard messages."""

import array
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from schrod_swarm.arrays import Array

WORLD_FRAME = "map"
STATES, COMMANDS, NEIGHBOURS = "swarm/states", "swarm/commands", "swarm/neighbours"
LAST_SEEN = "swarm/last_seen"
HEARTBEAT, READY, RESULT = "swarm/heartbeat", "swarm/ready", "swarm/result"
_PREFIX = 3
_MOVING = "position, yaw, velocity"


def reliable(depth: int = 1) -> QoSProfile:
    return QoSProfile(depth=depth)


def latched(depth: int = 1) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def best_effort(depth: int = 1) -> QoSProfile:
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def to_stamp(nanoseconds: int) -> Time:
    return Time(sec=nanoseconds // 10**9, nanosec=nanoseconds % 10**9)


def from_stamp(stamp: Time) -> int:
    return int(stamp.sec * 10**9 + stamp.nanosec)


def typed_array(code: str, data: Any) -> Any:
    """Raw bytes in the one form that a message takes without checking each element."""
    result = array.array(code)
    result.frombytes(data)
    return result


@dataclass(frozen=True)
class Rows:
    """One row for each agent from index `first`, as a Float64MultiArray.

    The layout's `data_offset` skips three numbers: seconds, nanoseconds and `first`.
    """

    stamp: int
    first: int
    values: Array
    velocities: Array | None = None
    """Of agents with inertia, in the world frame. They follow the values in each row."""

    def to_message(self) -> Float64MultiArray:
        moving = self.velocities
        rows = self.values if moving is None else np.hstack([self.values, moving])
        count, width = rows.shape
        message = Float64MultiArray()
        message.layout.data_offset = _PREFIX
        message.layout.dim = [
            MultiArrayDimension(label="agent", size=count, stride=count * width),
            MultiArrayDimension(
                label="field" if moving is None else _MOVING, size=width, stride=width
            ),
        ]
        flat = np.concatenate([[*divmod(self.stamp, 10**9), self.first], rows.ravel()])
        message.data = typed_array("d", flat.view(np.uint8))
        return message

    @classmethod
    def from_message(cls, message: Float64MultiArray) -> "Rows | None":
        """None if the message does not have this layout."""
        flat, shape = np.frombuffer(message.data), [entry.size for entry in message.layout.dim]
        if len(shape) != 2 or shape[1] < 2 or len(flat) != _PREFIX + math.prod(shape):
            return None
        if not (np.abs(flat[:_PREFIX]) < 2**31).all() or flat[2] < 0:
            return None
        stamp, rows = int(flat[0]) * 10**9 + int(flat[1]), flat[_PREFIX:].reshape(shape)
        if message.layout.dim[1].label != _MOVING:
            return cls(stamp, int(flat[2]), rows)
        return cls(stamp, int(flat[2]), *np.hsplit(rows, [shape[1] // 2 + 1]))
