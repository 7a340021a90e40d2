"""Notices a clock that cannot be trusted with mission time."""

import math
import time
from collections import deque

from std_msgs.msg import Header

from schrod_swarm.nodes import messages
from schrod_swarm.nodes.runtime import SwarmNode

_BACKLASH = 0.05


class ClockWatch:
    def __init__(self, node: SwarmNode, tolerance: float) -> None:
        self.planner_heard_at = -math.inf
        self._node, self._tolerance = node, tolerance
        self._last: tuple[int, float] | None = None
        self._jump = ""
        self._offsets: deque[float] = deque(maxlen=8)
        node.create_subscription(Header, messages.HEARTBEAT, self._on_beat, messages.best_effort())

    def _on_beat(self, message: Header) -> None:
        now, theirs = self._node.now(), messages.from_stamp(message.stamp)
        self.planner_heard_at = time.monotonic()
        if now and theirs:
            self._offsets.append((now - theirs) / 1e9)

    def forgive(self) -> None:
        """A new start time is on the new clock."""
        self._jump, self._last = "", None

    def fault(self) -> str:
        now, steady = self._node.now(), time.monotonic()
        if self._last is not None:
            moved = (now - self._last[0]) / 1e9
            surplus = 0 if self._node.simulated_time else moved - (steady - self._last[1])
            if moved < -_BACKLASH or abs(surplus) > self._tolerance:
                self._jump = (
                    f"the clock jumped by {surplus or moved:+.2f} s; call swarm/start again"
                )
        self._last = now, steady
        if not now:
            return "use_sim_time is set and no /clock has come"
        offset = min(self._offsets, key=abs, default=0)  # a late beat is no fault of the clock's
        if abs(offset) > self._tolerance and len(self._offsets) > 1:
            return (
                f"this host's clock is {offset:+.2f} s from the planner's; synchronise them, and "
                "set use_sim_time alike"
            )
        return self._jump
