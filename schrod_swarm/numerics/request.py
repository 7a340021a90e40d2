"""What one solve is asked for, and what it may spend."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from schrod_swarm.arrays import Box, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics.features import Features, find_features
from schrod_swarm.problem.expressions.graph import gradient, walk
from schrod_swarm.problem.expressions.singularities import find_pole, is_kink, may_jump
from schrod_swarm.problem.problem import Problem
from schrod_swarm.problem.transform import Transform
from schrod_swarm.progress import Progress, silent


class OutOfReach(ProblemError):
    """A method cannot reach its accuracy within the limits. Another one may.

    The message says why. `remedy` is the change of a limit that would help, if one would.
    """

    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(f"{reason}; {remedy}" if remedy else reason)
        self.reason, self.remedy = reason, remedy


@dataclass
class Budget:
    """Seconds of work. They are predicted from its size and never clocked, so results repeat."""

    limit: float = math.inf
    spent: float = 0.0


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

    @classmethod
    def of(cls, problem: Problem, progress: Progress = silent) -> SolveRequest:
        limits = problem.tolerance, problem.memory_limit, progress
        budget = Budget(problem.time_limit)
        return cls(problem.transform, problem.domain, problem.horizon, *limits, budget=budget)

    @cached_property
    def features(self) -> Features:
        """The narrow features of the formulas within the domain."""
        transform = self.transform
        slopes = gradient(transform.dynamics.nu, transform.dimension)
        formulas = {"cost": [transform.q], "terminal_cost": [transform.g], "potential": slopes}
        return find_features(formulas, self.domain)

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
        costs = self.transform.q, self.transform.g
        return any(map(is_kink, walk(*costs))) and any(
            find_pole(cost, self.domain, kinks=True) is not None for cost in costs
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
        """Whether a cost holds a comparison."""
        return may_jump(self.transform.q, self.transform.g)

    def require_continuity(self) -> None:
        """Quadrature converges too slowly across a jump to be worth trying."""
        if self.jumps:
            raise OutOfReach("a comparison makes a cost jump")

    def with_budget(self, budget: Budget) -> SolveRequest:
        """The same request with other time to spend. Its features are not searched for again."""
        other = replace(self, budget=budget)
        vars(other)["features"] = self.features
        return other

    def check_time(self, seconds: float, what: object) -> None:
        """Refuse, before it starts, work that is predicted to take this long."""
        if not self.budget.spent + seconds <= self.budget.limit:
            raise OutOfReach(f"a solve on {what} would outlast time_limit", "raise 'time_limit'")

    def spend(self, seconds: float, what: object) -> None:
        """The same for work that starts now."""
        self.check_time(seconds, what)
        self.budget.spent += seconds
