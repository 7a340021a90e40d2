"""Checks that poses could be those of one robot: upright, on the floor, and in one place."""

import math

from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.supervision.poses import PoseSample
from schrod_swarm.control.supervision.reasons import Diagnostic, Reason

_MOST_TILT, _MOST_TILT_IN_FLIGHT = 35, 75
"""Degrees: more than any ramp, and than any drone that still holds its height."""
_CLIMB, _STEEPEST = 0.3, 0.5
"""Metres of height that a planar robot may gain or lose, and the slope at which it may gain
more."""
_BELOW_FLOOR = -0.5
"""Metres. Motion capture is calibrated on the floor, so a robot is never this low."""
_JUMP, _TWIST = 0.1, 0.5
"""Metres and radians between two poses in a row that no noise explains."""
_REMEMBERED = 2.0
"""Seconds for which a stream that was heard may still be live."""


class Posture:
    """A Y-up source shows a turn as a tilt, and a move along one axis as a climb."""

    def __init__(self, fleet: Fleet) -> None:
        self._absolute = fleet.pose_source.above_floor
        self._anchor: tuple[float, float, float] | None = None

    def check(self, sample: PoseSample, dimension: int, running: bool) -> Diagnostic | None:
        x, y, z, w = sample.orientation
        upright = 1 - 2 * (x * x + y * y) / (x * x + y * y + z * z + w * w)
        tilt = math.degrees(math.acos(max(upright, -1)))
        if tilt > (_MOST_TILT if dimension < 3 else _MOST_TILT_IN_FLIGHT):
            return Reason.TILTED(degrees=tilt)
        if self._anchor is None or not running:  # a drone may take off before a planar mission
            self._anchor = sample.position
        if dimension == 3:
            return None
        if self._absolute and sample.position[2] < _BELOW_FLOOR:
            return Reason.OFF_THE_FLOOR(metres=sample.position[2])
        climb, way = (
            sample.position[2] - self._anchor[2],
            math.dist(sample.position[:2], self._anchor[:2]),
        )
        if abs(climb) > max(_CLIMB, _STEEPEST * way):
            return Reason.OFF_THE_FLOOR(metres=climb)
        if way * _STEEPEST > 2 * _CLIMB:
            self._anchor = sample.position
        return None


class StreamWatch:
    """Two publishers that disagree show as a pose that leaps away and leaps back."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._last: tuple[PoseSample, float] | None = None
        self._left: tuple[PoseSample, float] | None = None
        self._returned_at = -math.inf

    def disagree(self, sample: PoseSample, now: float, publishers: int) -> bool:
        """Whether two streams are live. With no top speed, only several `publishers` prove that."""
        last, left, self._last = self._last, self._left, (sample, now)
        speed = self._fleet.top_speed
        if math.isinf(speed) and publishers < 2:
            return False
        if last is not None and self._leapt(sample, last[0], now - last[1], speed):
            if left is not None and now - left[1] < _REMEMBERED:
                back = _distance(sample, left[0]) < _distance(sample, last[0]) / 2
                self._returned_at = now if back else self._returned_at
            self._left = last
        return now - self._returned_at < _REMEMBERED

    def _leapt(self, new: PoseSample, old: PoseSample, seconds: float, speed: float) -> bool:
        seconds = max(seconds, min(abs(new.stamp - old.stamp) / 1e9, self._fleet.pose_timeout))
        moved = 0 if math.isinf(speed) else speed * seconds
        turned = min(self._fleet.max_turn_rate, 2 * math.pi) * seconds
        return (
            math.dist(new.position, old.position) > _JUMP + 2 * self._fleet.pose_error + moved
            or _angle(new, old) > _TWIST + turned
        )


def _angle(a: PoseSample, b: PoseSample) -> float:
    return abs(math.remainder(a.planar[2] - b.planar[2], math.tau))


def _distance(a: PoseSample, b: PoseSample) -> float:
    return math.dist(a.position, b.position) + _angle(a, b) * _JUMP / _TWIST
