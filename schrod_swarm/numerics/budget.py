"""The time that a solve may take."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

OVERTIME = 0.45
"""The share of `time_limit` that a solve may take beyond it, for a second method."""
_GRACE = 1.0
"""Seconds by the clock. Loading a library can take as long."""


class Budget:
    """Seconds of work. They are predicted from its size, so that results repeat on any machine.

    A prediction can be far too low, so a clock also ends the work at the limit, or after `clocked`
    seconds if that is sooner.
    """

    def __init__(self, limit: float = math.inf, clocked: float = math.inf) -> None:
        self.limit, self.spent = limit, 0.0
        self._clocked = min(limit + _GRACE, clocked)
        self._began = time.monotonic(), time.process_time()

    @property
    def left_by_clock(self) -> float:
        """Time in which other programs had the processor does not count."""
        wall, busy = self._began
        return self._clocked - min(time.monotonic() - wall, time.process_time() - busy)

    @contextmanager
    def held_to(self, share: float) -> Iterator[None]:
        """For work that may take only this share of what is left."""
        whole, self.limit = self.limit, self.spent + share * (self.limit - self.spent)
        try:
            yield
        finally:
            self.limit = whole

    def overtime(self) -> Budget:
        """For a second method. It is fixed, so that the result does not depend on the first."""
        return Budget(OVERTIME * self.limit, OVERTIME * self._clocked + _GRACE)

    def part(self, seconds: float) -> Budget:
        """For a stage that starts now. By the clock it cannot outlast the whole."""
        return Budget(seconds, self.left_by_clock)
