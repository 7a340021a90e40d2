"""What one solve is asked for, and what it may spend."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from schrod_swarm.arrays import Box, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem.expressions.graph import walk
from schrod_swarm.problem.expressions.singularities import find_pole, is_kink
from schrod_swarm.problem.problem import Problem
from schrod_swarm.problem.transform import Transform
from schrod_swarm.progress import Progress, silent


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

    @classmethod
    def of(cls, problem: Problem, progress: Progress = silent) -> SolveRequest:
        limits = problem.tolerance, problem.memory_limit
        return cls(problem.transform, problem.domain, problem.horizon, *limits, progress)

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
            raise ProblemError(
                f"tolerance: reaching {self.tolerance:g} needs {need} ({what}), and memory_limit "
                f"is {self.memory_limit:g} GB; raise 'tolerance', 'sigma' or 'memory_limit', or "
                "shrink 'domain' or 'horizon'"
            )
