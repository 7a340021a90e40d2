"""What one solve is asked for, and what it may spend."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, Box, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics.budget import Budget
from schrod_swarm.numerics.features import Features, find_features
from schrod_swarm.numerics.switches import jumps_in_space, switching_times
from schrod_swarm.numerics.table import Table
from schrod_swarm.problem.expressions.graph import (
    TIME,
    constant,
    variable,
    walk,
)
from schrod_swarm.problem.expressions.singularities import find_pole, is_kink
from schrod_swarm.problem.problem import Problem
from schrod_swarm.problem.transform import Transform
from schrod_swarm.progress import Progress, silent

_MOMENTS = (0.0, 0.23, 0.49, 0.76, 1.0)
"""Shares of the horizon. They are uneven, so that no rhythm of the cost hides between them."""


class OutOfReach(ProblemError):
    """A method cannot reach its accuracy within the limits. Another one may.

    The message says why. `remedy` is the change of a limit that would help, if one would.
    """

    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(f"{reason}; {remedy}" if remedy else reason)
        self.reason, self.remedy = reason, remedy


@dataclass(frozen=True, eq=False)
class SolveRequest:
    transform: Transform
    domain: Box
    horizon: float
    tolerance: float
    memory_limit: float
    progress: Progress = silent
    cache: dict[Any, Any] = field(default_factory=dict)
    """What one solve leaves for the next, such as a map's factors. The caller owns it."""
    budget: Budget = field(default_factory=Budget)
    surcharge: Table | None = None
    """A cost that is paid on top of q, such as that of crowding."""

    @classmethod
    def of(cls, problem: Problem, progress: Progress = silent) -> SolveRequest:
        limits = problem.tolerance, problem.memory_limit, progress
        budget = Budget(problem.time_limit)
        return cls(problem.transform, problem.domain, problem.horizon, *limits, budget=budget)

    @cached_property
    def features(self) -> Features:
        """The narrow features of the formulas within the domain and just outside it."""
        transform = self.transform
        drift = {"drift" if transform.dynamics.flow else "potential": transform.dynamics.b}
        formulas = {"cost": [transform.q], "terminal_cost": [transform.g], **drift}
        return find_features(
            formulas, self.domain, self.horizon, 0, self.noise_reach, self.check_clock
        )

    @property
    def noise_reach(self) -> float:
        """How far noise alone may carry an agent past the domain."""
        if math.isinf(self.horizon):
            return float(widths(self.domain).min()) / 4
        return 3 * self.transform.sigma * math.sqrt(self.horizon)

    @cached_property
    def moments(self) -> list[Transform]:
        """The transform as it stands at a few times. First guesses must hold for all of them."""
        if not self.transform.is_timed:
            return [self.transform]
        return [self.transform.with_time(constant(share * self.horizon)) for share in _MOMENTS]

    @cached_property
    def switches(self) -> Array:
        """The times at which the cost or the drift jumps."""
        if not self.transform.is_timed:
            return np.empty(0)
        return switching_times(self.horizon, self.transform.q, *self.transform.dynamics.flow)

    def quadrature_error(self, value_range: float, dt: float) -> float:
        """What a step may have, when the value spans this range over the domain.

        Too few nodes leave a ripple in log f, about a kernel wide. Its slope is what counts.
        """
        transform = self.transform
        slope = value_range / transform.temperature / self._diameter
        return min(
            max(0.02 * self.tolerance * slope * transform.sigma * math.sqrt(dt), 1e-15),
            0.1 * self.tolerance,
            1e-4,
        )

    @cached_property
    def _diameter(self) -> float:
        return math.hypot(*widths(self.domain))

    @cached_property
    def kinked(self) -> bool:
        """Whether a cost may have corners, which lower the order of convergence."""
        costs, box = (self.transform.q, self.transform.g), self.domain
        if self.transform.is_timed:
            costs = self.transform.with_time(variable(len(box))).q, self.transform.g
            box = np.vstack([box, [0, self.horizon]])
        return any(map(is_kink, walk(*costs))) and any(
            find_pole(cost, box, kinks=True) is not None for cost in costs
        )

    def check_memory(self, numbers: float, what: str) -> None:
        """Refuse, before allocating, work that holds this many floating-point numbers."""
        gigabytes = 8e-9 * numbers
        if not gigabytes <= self.memory_limit:
            need = f"about {gigabytes:.2g} GB" if math.isfinite(gigabytes) else "endless memory"
            raise OutOfReach(
                f"{what} needs {need}, and memory_limit is {self.memory_limit:g} GB",
                "raise 'memory_limit'",
            )

    @cached_property
    def jumps(self) -> bool:
        """Whether a cost or the drift has a wall, where a state is compared with something."""
        return jumps_in_space(self.transform.q, self.transform.g, *self.transform.dynamics.flow)

    def require_continuity(self) -> None:
        """Quadrature converges too slowly across a jump to be worth trying."""
        if self.jumps:
            raise OutOfReach("a comparison makes a cost jump")

    def with_budget(self, budget: Budget) -> SolveRequest:
        """The same request with other time to spend. Its features are not searched for again."""
        other = replace(self, budget=budget)
        vars(other)["features"] = self.features
        return other

    def mirrored(self) -> SolveRequest:
        """The same request with time running the other way, as it does for γ."""
        if not self.transform.is_timed:
            return self
        return replace(self, transform=self.transform.with_time(-TIME + self.horizon))

    def check_time(self, seconds: float, what: object) -> None:
        """Refuse, before it starts, work that is predicted to take this long."""
        if not self.budget.spent + seconds <= self.budget.limit:
            raise OutOfReach(f"a solve on {what} would outlast time_limit", "raise 'time_limit'")

    def spend(self, seconds: float, what: object) -> None:
        """The same for work that starts now."""
        self.check_time(seconds, what)
        self.budget.spent += seconds

    def report(self, stage: str, done: int, total: int) -> None:
        """Every long loop shows its progress through this, and so keeps to the time limit."""
        self.check_clock(stage)
        self.progress(stage, done, total)

    def check_clock(self, stage: str) -> None:
        if self.budget.left_by_clock < 0:
            raise OutOfReach(f"time_limit ran out while {stage}", "raise 'time_limit'")
