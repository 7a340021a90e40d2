"""One robot's pose in the world, from odometry, motion capture or AMCL, and whether to trust it."""

import math
import time
from collections import deque
from typing import Any

import numpy as np

from schrod_swarm.nodes.messages import from_stamp, xyz, yaw_of
from schrod_swarm.nodes.verdicts import ERROR, WARN, Verdict
from schrod_swarm.swarm.fleet import Fleet

_Planar = tuple[float, float, float]
_WORLD_FRAMES = ("", "map", "odom", "world")
_UNCORRECTED = 2.0
"""Metres of odometry without a word from AMCL after which it is taken to be dead."""
_LEAP, _SPIN = 0.5, 0.3
"""Metres or radians by which odometry that is reset comes nearer to zero in one message."""
_ZERO = 0.02
_RESET = Verdict(
    ERROR,
    "its odometry was reset, so its place is unknown; return it to its start pose or give AMCL "
    "a new one, then restart its base and its controller",
)


def _compose(a: _Planar, b: _Planar) -> _Planar:
    cos, sin = math.cos(a[2]), math.sin(a[2])
    return a[0] + cos * b[0] - sin * b[1], a[1] + sin * b[0] + cos * b[1], a[2] + b[2]


def _inverse(a: _Planar) -> _Planar:
    x, y, _ = _compose((0, 0, -a[2]), (-a[0], -a[1], 0))
    return x, y, -a[2]


class PoseTracker:
    """`pose` is x, y, z and yaw: the last good one or, before any, the start pose if known."""

    def __init__(self, name: str, fleet: Fleet) -> None:
        self.pose: tuple[float, ...] = (math.nan,) * 4
        self._tilt = (0.0, 0.0, 0.0, 1.0)
        """The rest of the orientation, after the yaw, as a quaternion."""
        self.stamp, self.received = 0, -math.inf
        self.fault: Verdict | None = Verdict(WARN, "no pose yet")
        self._amcl = fleet.pose_type == "amcl"
        self._frames = {"world": fleet.pose_frame.replace("{agent}", name).lstrip("/") or None}
        self._offset: _Planar | None = None if self._amcl else (0.0, 0.0, 0.0)
        self._lift = 0.0
        self._relative = fleet.pose_type == "odometry" and name in fleet.start_poses
        if name in fleet.start_poses:
            *place, yaw = fleet.start_poses[name]
            x, y, z = xyz(place)
            self.pose = (x, y, z, yaw)
            if self._relative:
                self._offset, self._lift = (x, y, yaw), z
        self._odometry: _Planar = (0.0, 0.0, 0.0)
        # A base may be nudged as it reboots. Only agents with no speed limit leap so by chance.
        self._about_zero = _LEAP / 2 if math.isfinite(fleet.max_speed) else _ZERO
        self._history: deque[tuple[int, _Planar]] = deque(maxlen=500)
        self._fix: tuple[int, _Planar] | None = None
        self._fix_fault: Verdict | None = None
        self._travelled = 0.0

    def on_pose(self, header: Any, pose: Any) -> None:
        """A message of the fast stream: odometry, or motion capture."""
        place, turn = pose.position, pose.orientation
        self.stamp = from_stamp(header.stamp)
        if self.fault is not _RESET:
            self.fault = self._check("odometry" if self._amcl else "world", header, pose)
        if self.fault:
            return
        yaw = yaw_of(turn.x, turn.y, turn.z, turn.w)
        before, here = self._odometry, (place.x, place.y, yaw)
        self._odometry = here
        if (self._relative or self._amcl) and self._was_reset(before, here):
            self.fault = _RESET
            return
        if self._amcl:
            self._correct(here)
        if self._offset is None or self.fault:
            return
        x, y, heading = _compose(self._offset, here)
        self.pose, self.received = (x, y, place.z + self._lift, heading), time.monotonic()
        cos, sin = math.cos(yaw / 2), math.sin(yaw / 2)
        self._tilt = (
            cos * turn.x + sin * turn.y,
            cos * turn.y - sin * turn.x,
            cos * turn.z - sin * turn.w,
            cos * turn.w + sin * turn.z,
        )

    def on_fix(self, header: Any, pose: Any) -> None:
        """A pose from AMCL. It is silent at rest, so it only corrects the odometry."""
        self._fix_fault = self._check("world", header, pose)
        if not self._fix_fault:
            turn = pose.orientation
            self._fix = (
                from_stamp(header.stamp),
                (pose.position.x, pose.position.y, yaw_of(turn.x, turn.y, turn.z, turn.w)),
            )

    def untilted(self, vector: list[float]) -> list[float]:
        """A level vector, seen from the body as it is rolled and pitched."""
        if not (self._tilt[0] or self._tilt[1]):
            return vector
        *axis, w = np.array(self._tilt) / math.hypot(*self._tilt)
        twice = 2 * np.cross(vector, axis)
        return list((vector + w * twice + np.cross(twice, axis)).tolist())

    def _was_reset(self, before: _Planar, here: _Planar) -> bool:
        leapt = math.hypot(*here[:2]) < min(self._about_zero, math.hypot(*before[:2]) - _LEAP)
        return leapt or (abs(before[2]) > _SPIN and math.hypot(*here) < _ZERO)

    def _correct(self, here: _Planar) -> None:
        if self._history:
            self._travelled += math.dist(here[:2], self._history[-1][1][:2])
        self._history.append((self.stamp, here))
        if self._fix is not None:
            (stamp, fix), self._fix = self._fix, None
            then = min(
                reversed(self._history), key=lambda past: abs(past[0] - (stamp or self.stamp))
            )[1]
            self._offset, self._travelled = _compose(fix, _inverse(then)), 0.0
        if self._fix_fault or self._offset is None:
            self.fault = self._fix_fault or Verdict(
                WARN, "no pose from AMCL yet; give it an initial pose"
            )
        elif self._travelled > _UNCORRECTED:
            self.fault = Verdict(
                ERROR, f"AMCL has been silent for {_UNCORRECTED:g} m; check that it runs"
            )

    def _check(self, stream: str, header: Any, pose: Any) -> Verdict | None:
        place, turn = pose.position, pose.orientation
        size = math.hypot(turn.x, turn.y, turn.z, turn.w)
        if not math.hypot(place.x, place.y, place.z, size) < 1e30:
            return Verdict(ERROR, "the pose is not finite")
        if not 0.9 < size < 1.1:
            return Verdict(ERROR, "the pose's orientation is no unit quaternion; check its source")
        frame, expected = header.frame_id.lstrip("/"), self._frames.get(stream)
        if expected is None and (stream == "odometry" or frame.rsplit("/")[-1] in _WORLD_FRAMES):
            expected = self._frames[stream] = frame  # and it may not change from now on
        if frame != expected:
            wanted = "map, odom or world" if expected is None else f"'{expected}'"
            return Verdict(
                ERROR,
                f"the pose is in the frame '{frame}', not {wanted}; see the parameter pose_frame",
            )
        return None
