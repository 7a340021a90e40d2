"""One robot's pose in the world, from odometry, motion capture or AMCL, and whether to trust it."""

import math
from collections import deque

from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.supervision.plausibility import Posture, StreamWatch
from schrod_swarm.control.supervision.poses import (
    Planar,
    PoseSample,
    Quaternion,
    compose,
    inverse,
    turned,
    xyz,
)
from schrod_swarm.control.supervision.reasons import Diagnostic, Reason

_WORLD_FRAMES = ("", "map", "odom", "world")
_UNCORRECTED = 2.0
"""Metres of odometry without a word from AMCL after which it is taken to be dead."""
_LEAP, _SPIN = 0.5, 0.3
"""Metres or radians by which odometry that is reset comes nearer to zero in one message."""
_ZERO = 0.02
"""Metres and radians within which odometry reads zero, allowing for a wheel that still creeps."""
_OFF_ZERO, _DRIVEN = 0.1, 1.0
"""First odometry this far from zero, in metres or radians, is warned of until so many metres on."""
_RESET = Reason.ODOMETRY_RESET()


class PoseTracker:
    """`pose` is x, y, z and yaw: the last good one or, before any, the start pose if known."""

    def __init__(self, name: str, fleet: Fleet) -> None:
        self.pose: tuple[float, ...] = (math.nan,) * 4
        self._latest: PoseSample | None = None
        self.stamp, self.received = 0, -math.inf
        self.fault: Diagnostic | None = Reason.NO_POSE_YET()
        self._untilt: Quaternion = (0.0, 0.0, 0.0, 1.0)
        """Undoes the rest of the orientation, after the yaw."""
        self._amcl = fleet.pose_source.corrects_odometry
        self._frames = {"world": fleet.pose_frame.replace("{agent}", name).lstrip("/") or None}
        self._offset: Planar | None = None if self._amcl else (0.0, 0.0, 0.0)
        self._lift = 0.0
        self._relative = name in fleet.odometry_origins
        if name in fleet.start_poses:
            *place, yaw = fleet.start_poses[name]
            x, y, z = xyz(place)
            self.pose = (x, y, z, yaw)
            if self._relative:
                self._offset, self._lift = (x, y, yaw), z
        self._odometry: Planar = (0.0, 0.0, 0.0)
        # A base may be nudged as it reboots. Only agents with no speed limit leap so by chance.
        self._about_zero = _LEAP / 2 if math.isfinite(fleet.max_speed) else _ZERO
        self._history: deque[tuple[int, Planar]] = deque(maxlen=500)
        self._fix: PoseSample | None = None
        self._fix_fault: Diagnostic | None = None
        self._travelled = 0.0
        self.warning: Diagnostic | None = None
        self.publishers = 1
        """How many nodes publish its pose, as far as is known."""
        self._first: Planar | None = None
        self._posture, self._streams = Posture(fleet), StreamWatch(fleet)
        self._dimension, self._started, self._running = 3, False, False
        self._past: deque[tuple[int, Planar]] = deque(maxlen=200 if fleet.scan_topic else 1)

    def set_mission(self, dimension: int, started: bool, running: bool) -> None:
        """Until a mission has `started`, nobody has driven the robot from where it was put."""
        self._dimension, self._started, self._running = dimension, started, running

    @property
    def frame(self) -> str | None:
        """The frame of its poses, unless a start pose relates that to the world."""
        return None if self._relative else self._frames["world"]

    @property
    def frame_yaw(self) -> float:
        """Its yaw in the frame of its poses."""
        return self._odometry[2]

    @property
    def velocity(self) -> tuple[float, float, float]:
        """In the world frame, with the last good pose. NaN if that had none."""
        if self._latest is None or self._offset is None:
            return math.nan, math.nan, math.nan
        x, y, z = turned(self._latest.orientation, self._latest.velocity)
        return (*compose((0, 0, self._offset[2]), (x, y, 0))[:2], z)

    def pose_at(self, stamp: int) -> Planar | None:
        """Where it was nearest to that time, if it has had a pose."""
        return _nearest_in_time(self._past, stamp or self.stamp) if self._past else None

    def on_pose(self, sample: PoseSample, now: float) -> None:
        """A sample of the fast stream, received at `now` on the steady clock."""
        self.stamp = sample.stamp
        fault = self._check("odometry" if self._amcl else "world", sample)
        misframed = fault is not None and fault.reason is Reason.WRONG_FRAME
        if (misframed or not fault) and self._streams.disagree(sample, now, self.publishers):
            self.fault = fault or Reason.TWO_STREAMS()  # what looked like a reset was the other one
            self._odometry = 0.0, 0.0, 0.0
            return
        if self.fault is not _RESET:
            self.fault = fault or self._posture.check(sample, self._dimension, self._running)
        if self.fault:
            return
        before, here = self._odometry, sample.planar
        self._odometry = here
        if (self._relative or self._amcl) and self._was_reset(before, here):
            if self._started:
                self.fault = _RESET
                return
            if self._amcl and self._offset is not None:  # the robot itself has not moved
                self._offset = compose(compose(self._offset, before), inverse(here))
            self._history.clear()
            self.warning = self._first = None
        if self._amcl:
            self._correct(here)
        if self._offset is None or self.fault:
            return
        x, y, heading = compose(self._offset, here)
        self.pose, self.received = (x, y, sample.position[2] + self._lift, heading), now
        self._latest = sample
        self._past.append((self.stamp, (x, y, heading)))
        self._warn_of_offset(here)
        cos, sin, (qx, qy, qz, qw) = (
            math.cos(here[2] / 2),
            math.sin(here[2] / 2),
            sample.orientation,
        )
        self._untilt = (
            -cos * qx - sin * qy,
            sin * qx - cos * qy,
            sin * qw - cos * qz,
            cos * qw + sin * qz,
        )

    def refuse(self, fault: Diagnostic) -> None:
        """Its source has no pose to give, for this reason."""
        self.fault = fault

    def on_fix(self, sample: PoseSample) -> None:
        """A pose from AMCL. It is silent at rest, so it only corrects the odometry."""
        self._fix_fault = self._check("world", sample)
        if not self._fix_fault:
            self._fix = sample

    def untilted(self, vector: list[float]) -> list[float]:
        """A level vector, seen from the body as it is rolled and pitched."""
        return turned(self._untilt, vector) if self._untilt[0] or self._untilt[1] else vector

    def _warn_of_offset(self, here: Planar) -> None:
        """It may be right, as when a controller restarts, so it stops nothing."""
        if self._relative and self._first is None:
            self._first = here
            if max(math.hypot(*here[:2]), abs(here[2])) > _OFF_ZERO:
                x, y, _, yaw = self.pose
                self.warning = Reason.ODOMETRY_NOT_ZERO(place=f"({x:.2f}, {y:.2f}), yaw {yaw:.2f},")
        elif self.warning and self._first:
            zeroed = not self._started and math.hypot(*here) < _ZERO
            if zeroed or math.dist(here[:2], self._first[:2]) > _DRIVEN:
                self.warning = None

    def _was_reset(self, before: Planar, here: Planar) -> bool:
        leapt = math.hypot(*here[:2]) < min(self._about_zero, math.hypot(*before[:2]) - _LEAP)
        return leapt or (abs(before[2]) > _SPIN and math.hypot(*here) < _ZERO)

    def _correct(self, here: Planar) -> None:
        if self._history:
            self._travelled += math.dist(here[:2], self._history[-1][1][:2])
        self._history.append((self.stamp, here))
        if self._fix is not None:
            fix, self._fix = self._fix, None
            then = _nearest_in_time(self._history, fix.stamp or self.stamp)
            self._offset, self._travelled = compose(fix.planar, inverse(then)), 0.0
        if self._fix_fault or self._offset is None:
            self.fault = self._fix_fault or Reason.NO_AMCL_YET()
        elif self._travelled > _UNCORRECTED:
            self.fault = Reason.AMCL_SILENT(metres=_UNCORRECTED)

    def _check(self, stream: str, sample: PoseSample) -> Diagnostic | None:
        size = math.hypot(*sample.orientation)
        if not math.hypot(*sample.position, size) < 1e30:
            return Reason.POSE_NOT_FINITE()
        if not 0.9 < size < 1.1:
            return Reason.BAD_QUATERNION()
        frame, expected = sample.frame.lstrip("/"), self._frames.get(stream)
        if expected is None and (stream == "odometry" or frame.rsplit("/")[-1] in _WORLD_FRAMES):
            expected = self._frames[stream] = frame  # and it may not change from now on
        if frame != expected:
            wanted = "map, odom or world" if expected is None else f"'{expected}'"
            return Reason.WRONG_FRAME(frame=frame, wanted=wanted)
        return None


def _nearest_in_time(history: deque[tuple[int, Planar]], stamp: int) -> Planar:
    return min(reversed(history), key=lambda past: abs(past[0] - stamp))[1]
