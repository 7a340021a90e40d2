"""The control law of a formation, which also serves robots quieter than the plan's σ."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from schrod_swarm.arrays import Array, inside, scatter
from schrod_swarm.numerics.mesh_table import AnyTable, read_table
from schrod_swarm.policy.feedback import at_points
from schrod_swarm.policy.laws.table import TableLaw
from schrod_swarm.problem.problem import Problem

_FRINGE = (4.5, 6.5)
"""e-folds below the target's peak over which a quiet robot comes to count as outside it."""


@dataclass(frozen=True, eq=False)
class FormationLaw(TableLaw):
    """A robot with noise σᵣ keeps to the density p by moving at û − ((σ² − σᵣ²)/2) ∇log p."""

    approach: AnyTable
    """The value on the way to the shape. With a horizon this is `values` itself."""
    dual: AnyTable
    """−σ²R log γ − Rν on the way, which gives p = f·γ."""

    def steer(self, t: float, points: Array, noise: float) -> Array:
        problem, control = self.problem, self.control(t, points)
        missing = max(1 - (noise / problem.transform.sigma) ** 2, 0)
        holding = problem.stationary and t >= self.approach.times[-1] - 1e-9
        known = inside((self.values if holding else self.approach).grid.box, points)
        points, drift = points[known], problem.dynamics.drift(points[known])
        if holding:  # here σ²∇log p = 2û. A quiet robot outside the shape is still led in.
            share = np.interp(self._peak - self._log_target(points), _FRINGE, (1, 0))
            control[known] -= missing * share[:, None] * (control[known] + drift)
        else:
            onward = self.approach.gradient(t, points) / -problem.transform.control_weight
            backward = self.dual.gradient(t, points) / -problem.transform.control_weight
            control[known] = onward - missing / 2 * (onward + backward + 2 * drift)
        return control

    def command(self, t: float, points: Array, noise: float, period: float) -> Array:
        """On their way into the shape, quiet robots get the mean control along their paths.

        No noise would wash out the error of holding its first value, and a tight start spreads
        in far less than a period. The plan's own slices crowd where that happens.
        """
        slices, mean, drift = self.dual.times, np.zeros_like(points), self.problem.dynamics.drift
        if noise >= self.problem.transform.sigma or t >= slices[-1] - 1e-9:
            return self.steer(t, points, noise)

        def steer(when: float, where: Array) -> Array:  # a steep drift can make `where` overflow
            return at_points(partial(self.steer, noise=noise), points.shape[1], when, where)

        times = [t, *slices[(slices > t) & (slices < t + period)], t + period]
        with np.errstate(all="ignore"):
            for now, dt in zip(times, np.diff(times), strict=False):  # the midpoint rule
                middle = points + dt / 2 * (steer(now, points) + drift(points))
                control = steer(now + dt / 2, middle)
                points, mean = points + dt * (control + drift(middle)), mean + dt / period * control
        return mean

    def fits(self, duration: float) -> bool:
        return not self.holds_a_shape or self.approach.times[-1] <= duration / 2 + 1e-9

    @property
    def holds_a_shape(self) -> bool:
        return self.problem.stationary

    def _log_target(self, points: Array) -> Array:
        transform = self.problem.transform
        nu = transform.potential.scalar(points)
        return 2 * transform.log_f(self.value(0, points), nu)

    @cached_property
    def _peak(self) -> float:
        return float(self._log_target(scatter(self.problem.domain, 5000)).max())

    def to_arrays(self) -> dict[str, Array]:
        approach = {} if self.approach is self.values else self.approach.to_arrays("approach")
        return {**super().to_arrays(), **approach, **self.dual.to_arrays("dual")}

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Mapping[str, Array]) -> FormationLaw:
        law = TableLaw.from_arrays(problem, arrays)
        dual, approach = read_table("dual", arrays, problem.dimension), law.values
        if problem.stationary:
            approach = read_table("approach", arrays, problem.dimension)
        game, scope = law.equilibrium, law.checked_at_swarm
        return cls(problem, law.values, approach, dual, equilibrium=game, checked_at_swarm=scope)
