"""Notices a clock that cannot be trusted with mission time."""

from collections import deque

from schrod_swarm.control.supervision.reasons import Diagnostic, Reason

_BACKLASH = 0.05
"""Seconds by which a clock may step back unremarked, as when /clock messages swap places."""


class ClockWatch:
    """Stamps are nanoseconds on the ROS clock, or 0 before it has begun."""

    def __init__(self, tolerance: float, simulated: bool) -> None:
        self._tolerance, self._simulated = tolerance, simulated
        self._last: tuple[int, float] | None = None
        self._jump: Diagnostic | None = None
        self._offsets: deque[float] = deque(maxlen=8)

    def hear_planner(self, stamp: int, theirs: int) -> None:
        if stamp and theirs:
            self._offsets.append((stamp - theirs) / 1e9)

    def clear_fault(self) -> None:
        """A new start time is on the new clock."""
        self._jump, self._last = None, None

    def fault(self, stamp: int, now: float) -> Diagnostic | None:
        """`now` is the same moment as `stamp`, in seconds on a steady clock."""
        if self._last is not None:
            moved = (stamp - self._last[0]) / 1e9
            surplus = 0 if self._simulated else moved - (now - self._last[1])
            if moved < -_BACKLASH or abs(surplus) > self._tolerance:
                self._jump = Reason.CLOCK_JUMPED(seconds=surplus or moved)
        self._last = stamp, now
        if not stamp:
            return Reason.NO_CLOCK()
        offset = min(self._offsets, key=abs, default=0)  # a late beat is no fault of the clock's
        if abs(offset) > self._tolerance and len(self._offsets) > 1:
            return Reason.CLOCK_OFFSET(seconds=offset)
        return self._jump
