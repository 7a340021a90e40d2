"""What one solve is asked for, and what it may spend."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from schrod_swarm.arrays import Box, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem.expression import walk
from schrod_swarm.problem.landscape import Landscape
from schrod_swarm.problem.model import Problem
from schrod_swarm.problem.singularities import find_pole, is_kink
from schrod_swarm.solvers.progress import Progress, silent


@dataclass(frozen=True, eq=False)
class Task:
    landscape: Landscape
    domain: Box
    horizon: float
    tolerance: float
    memory_limit: float
    progress: Progress = silent

    @classmethod
    def of(cls, problem: Problem, progress: Progress = silent) -> Task:
        limits = problem.tolerance, problem.memory_limit
        return cls(problem.landscape, problem.domain, problem.horizon, *limits, progress)

    def quadrature_error(self, value_range: float, dt: float) -> float:
        """What a step may have, when the value spans this range over the domain.

        Too few nodes leave a ripple in log f, about a kernel wide. Its slope is what counts.
        """
        landscape = self.landscape
        slope = value_range / landscape.temperature / self._diameter
        return min(
            max(0.02 * self.tolerance * slope * landscape.sigma * math.sqrt(dt), 1e-15),
            0.1 * self.tolerance,
            1e-4,
        )

    @cached_property
    def _diameter(self) -> float:
        return math.hypot(*widths(self.domain))

    @cached_property
    def kinked(self) -> bool:
        """Whether a cost may have corners, which lower the order of convergence."""
        costs = self.landscape.q, self.landscape.g
        return any(map(is_kink, walk(*costs))) and any(
            find_pole(cost, self.domain, kinks=True) is not None for cost in costs
        )

    def afford(self, numbers: float, what: str) -> None:
        """Refuse, before allocating, work that holds this many floating-point numbers."""
        gigabytes = 8e-9 * numbers
        if not gigabytes <= self.memory_limit:
            need = f"about {gigabytes:.2g} GB" if math.isfinite(gigabytes) else "endless memory"
            raise ProblemError(
                f"tolerance: reaching {self.tolerance:g} needs {need} ({what}), and memory_limit "
                f"is {self.memory_limit:g} GB; raise 'tolerance', 'sigma' or 'memory_limit', or "
                "shrink 'domain' or 'horizon'"
            )
