"""Take up a shape by the horizon, or take it up and hold it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from schrod_swarm.arrays import Array
from schrod_swarm.problem.density import Density
from schrod_swarm.problem.objectives.objective import Objective, Value

_APPROACH = 5.0
"""Seconds in which a swarm takes up a shape that it will hold for ever: brisk, at room scale."""


@dataclass(frozen=True, eq=False)
class Formation(Objective):
    shape: Density
    duration: float | None

    kind = "formation"

    @property
    def target_density(self) -> Density:
        return self.shape

    @property
    def approach_time(self) -> float:
        """Seconds until the shape is reached. One that is held gets half of the mission for it."""
        if math.isfinite(self.horizon):
            return self.horizon
        return _APPROACH if self.duration is None else self.duration / 2

    def predicted_cost(
        self, value: Value, t: float, first: Array, last: Array, average: Callable[[], float]
    ) -> float | None:
        if math.isinf(self.horizon):  # the value is that of holding, and leaves out the approach
            return None
        return super().predicted_cost(value, t, first, last, average)

    def how_to_slow_down(self, factor: float) -> str:
        return "raise 'horizon'"
