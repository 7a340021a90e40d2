"""Poses as plain data: one as it was reported, and the latest of each robot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from schrod_swarm.arrays import Array
from schrod_swarm.control.supervision.reasons import Diagnostic

Planar = tuple[float, float, float]
"""x, y and yaw."""
Quaternion = tuple[float, float, float, float]
"""x, y, z and w."""
NEVER = 1e9
"""The age, in seconds, of a pose that has not come."""


@dataclass(frozen=True)
class PoseSample:
    stamp: int
    """Nanoseconds on its sender's ROS clock, or 0 if it has none."""
    frame: str
    position: tuple[float, float, float]
    orientation: Quaternion = (0.0, 0.0, 0.0, 1.0)
    velocity: tuple[float, float, float] = (math.nan, math.nan, math.nan)
    """In the body's frame, as odometry has it."""

    @property
    def planar(self) -> Planar:
        return self.position[0], self.position[1], yaw_of(*self.orientation)


@dataclass
class PoseSnapshot:
    """The latest that is known of each robot of one process."""

    poses: Array
    """Columns x, y, z and yaw, in the world frame."""
    received: Array
    """Seconds on the steady clock."""
    stamps: Array
    faults: dict[int, Diagnostic] = field(default_factory=dict)
    """By index: why a robot must stand still."""
    warnings: dict[int, Diagnostic] = field(default_factory=dict)
    frames_differ: bool = False
    """Whether the poses are in several frames, with nothing to relate those."""
    returns: Array | None = None
    """Shape (n, k, 2): where each robot's laser hit something, in the world. NaN pads the rows."""
    velocities: Array | None = None
    """Columns x, y and z, in the world frame, where the poses come with them."""


def xyz(coordinates: Sequence[float]) -> list[float]:
    """One to three coordinates as the three that a message has."""
    return [*coordinates, 0.0, 0.0][:3]


def yaw_of(x: float, y: float, z: float, w: float) -> float:
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def turned(orientation: Quaternion, vector: Sequence[float]) -> list[float]:
    """The vector, rotated by a quaternion of about unit length."""
    size = math.hypot(*orientation)
    (a, b, c, w), (x, y, z) = (part / size for part in orientation), vector
    p, q, r = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
    return [x + w * p + b * r - c * q, y + w * q + c * p - a * r, z + w * r + a * q - b * p]


def compose(a: Planar, b: Planar) -> Planar:
    """The pose that `b` is, when it is measured from `a`."""
    cos, sin = math.cos(a[2]), math.sin(a[2])
    return a[0] + cos * b[0] - sin * b[1], a[1] + sin * b[0] + cos * b[1], a[2] + b[2]


def inverse(a: Planar) -> Planar:
    x, y, _ = compose((0, 0, -a[2]), (-a[0], -a[1], 0))
    return x, y, -a[2]
