"""The Schrödinger transform of Bakshi, Fan and Theodorou: from a control problem to H and f."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.problem.dynamics import Dynamics
from schrod_swarm.problem.expressions.graph import (
    TIME,
    ZERO,
    Expr,
    Function,
    constant,
    derivative,
    gradient,
    holds,
    substitute,
    total,
)


@dataclass(frozen=True, eq=False)
class Transform:
    """Dynamics and costs as formulas, and what the transform derives from them when first asked.

    Agents pay q + R|u|²/2 per second and g at the horizon, where R is `control_weight`.
    Where σ differs between the states, that is R on the noisiest, and σ²R is the same on all.
    """

    dynamics: Dynamics
    control_weight: float
    q: Expr = ZERO
    g: Expr = ZERO

    @property
    def dimension(self) -> int:
        return self.dynamics.dimension

    @property
    def sigma(self) -> float:
        return self.dynamics.sigma

    @property
    def potential(self) -> Function:
        return self.dynamics.potential

    @property
    def drift(self) -> Function:
        return self.dynamics.drift

    @property
    def temperature(self) -> float:
        """σ²R: the cost that one e-fold of the desirability f stands for."""
        return self.sigma**2 * self.control_weight

    @cached_property
    def weights(self) -> Array:
        """Shape (d,): R on each state, and 0 where no control acts."""
        shares = self.dynamics.noise_shares
        return self.control_weight / np.where(shares > 0, shares, np.inf) ** 2

    @cached_property
    def is_timed(self) -> bool:
        """Whether the cost or the drift changes with time."""
        return holds(TIME, self.q, *self.dynamics.flow)

    def with_time(self, time: Expr) -> "Transform":
        """The transform with this formula in place of the time, such as a constant."""
        if not self.is_timed:
            return self
        q, *flow = (substitute(part, TIME, time) for part in (self.q, *self.dynamics.flow))
        return replace(self, dynamics=replace(self.dynamics, flow=tuple(flow)), q=q)

    def log_f(self, value: Array, nu: Array) -> Array:
        """The transform, from v and ν at the same points."""
        return (value + self.control_weight * nu) * (-1 / self.temperature)

    def value(self, log_f: Array, nu: Array) -> Array:
        """The inverse of `log_f`."""
        return log_f * -self.temperature - self.control_weight * nu

    @cached_property
    def modified_cost(self) -> Expr:
        """V = q + (R/2)|∇ν|² − (σ²R/2) Δν. A `drift` that has no curl stands for −∇ν."""
        slopes = [-b for b in self.dynamics.flow] or gradient(self.dynamics.nu, self.dimension)
        laplacian = total(derivative(slope, axis) for axis, slope in enumerate(slopes))
        drift_term = total(slope**2 for slope in slopes) - laplacian * constant(self.sigma) ** 2
        return self.q + drift_term * (constant(self.control_weight) / constant(2))

    @cached_property
    def cost(self) -> Function:
        return Function(self.q)

    @cached_property
    def terminal_cost(self) -> Function:
        return Function(self.g)

    @cached_property
    def energy(self) -> Function:
        """U = V/(σ²R), the potential of the operator H = U − (σ²/2) Δ."""
        return Function(self.modified_cost * (1 / self.temperature))

    @cached_property
    def energy_and_slope(self) -> Function:
        """U, then the components of ∇U."""
        energy = self.modified_cost * (1 / self.temperature)
        return Function(energy, *gradient(energy, self.dimension))
