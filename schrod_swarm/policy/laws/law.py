"""What a solver returns and a policy file stores."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError, brief
from schrod_swarm.numerics.table import Table
from schrod_swarm.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class ControlLaw(ABC):
    """Points are finite and have shape (n, d), in the world frame. Times are mission seconds."""

    problem: Problem

    can_forecast: ClassVar[bool] = False
    """Whether it has a `value_table`."""

    @abstractmethod
    def control(self, t: float, points: Array) -> Array:
        """Shape (n, d): u*, in each state's unit per second."""

    @abstractmethod
    def value(self, t: float, points: Array) -> Array:
        """Shape (n,): the expected cost to go."""

    @abstractmethod
    def covers(self, points: Array) -> Array:
        """Shape (n,): true where the law is the optimal one."""

    @abstractmethod
    def to_arrays(self) -> dict[str, Array]:
        """All that a policy file must hold beside the problem."""

    @classmethod
    @abstractmethod
    def from_arrays(cls, problem: Problem, arrays: Mapping[str, Array]) -> ControlLaw:
        """The inverse of `to_arrays`. Raises ValueError or KeyError if they do not fit."""

    def steer(self, t: float, points: Array, noise: float) -> Array:
        """The control for robots whose own σ is `noise`."""
        return self.control(t, points)

    def command(self, t: float, points: Array, noise: float, period: float) -> Array:
        """What such robots should hold from t for a period."""
        return self.steer(t, points, noise)

    def has_route(self, points: Array) -> Array:
        """Shape (n,): false where no control would help, as inside a wall."""
        return np.ones(len(points), dtype=bool)

    def for_team(self, name: str | None) -> ControlLaw:
        """The law of one team, or with None that of the robots in no team."""
        if name is not None:
            raise ProblemError(
                f"team: got {brief(name)}, but the problem has no 'teams'; leave it out"
            )
        return self

    def by_team(self, ids: Array | None) -> list[tuple[ControlLaw, Array | slice]]:
        """Each law that these robots follow, and the rows that follow it."""
        return [(self, slice(None))]

    def gain(self, points: Array) -> float:
        """In 1/s: how fast the control changes with position there. Commands must come faster."""
        return 0.0

    def fits(self, duration: float) -> bool:
        """Whether the law still does its job when the mission is cut to so many seconds."""
        return True

    @property
    def longest_trip(self) -> float:
        """Seconds that an agent may need to arrive, in a mission that ends on arrival."""
        return 0.0

    @property
    def value_table(self) -> Table:
        """The value as a smooth table, from which the swarm's density can be forecast."""
        raise ProblemError(
            f"a forecast needs a value table, and none is made for a "
            f"{self.problem.objective.kind} problem"
        )

    @property
    def surcharge(self) -> Table | None:
        """What agents pay for crowding, beyond the q of the problem's transform."""
        return None

    @property
    def average_cost(self) -> float | None:
        """The long-run cost per second, where the solver found it."""
        return None

    @property
    def error_region(self) -> str:
        """Where the estimated errors hold."""
        return "domain"

    @property
    def figures(self) -> dict[str, float]:
        """What else the solver has to report, by name."""
        return {}

    @property
    def holds_a_shape(self) -> bool:
        """Whether the value was made from a wanted density, and not from the problem's costs."""
        return False

    def stationary_density(self, points: Array) -> Array:
        """Shape (n,): p∞."""
        raise ProblemError(
            "only a 'cost' or a 'target_density' with 'horizon: stationary' has a stationary "
            "density; use forecast()"
        )
