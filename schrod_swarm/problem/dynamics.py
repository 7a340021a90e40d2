"""How agents move when nobody steers them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from schrod_swarm.arrays import Array, Box, scatter
from schrod_swarm.problem.expressions.graph import ZERO, Expr, Function, gradient

MOST_LANGEVIN_STATES = 3


@dataclass(frozen=True, eq=False)
class Dynamics:
    """dx = (b + u) dt + σ dw, in `dimension` states. The drift b is `flow`, or else −∇ν.

    The control acts on the states with noise. `sigma` is the largest σ, in metres per √second.
    """

    dimension: int
    sigma: float
    nu: Expr = ZERO
    flow: tuple[Expr, ...] = ()
    """A formula for each state, which may hold the time."""
    shares: tuple[float, ...] = ()
    """Each state's σ over `sigma`. Empty if they are all alike."""
    periods: dict[int, tuple[float, float]] = field(default_factory=dict)
    """By axis: the two ends of a state that wraps around."""

    @property
    def is_langevin(self) -> bool:
        """Whether these are the paper's agents, for which H = U − (σ²/2) Δ is symmetric."""
        plain = not (self.flow or self.shares or self.periods)
        return plain and self.dimension <= MOST_LANGEVIN_STATES

    @cached_property
    def noise_shares(self) -> Array:
        """Shape (d,): `shares`, in full."""
        return np.array(self.shares or (1.0,) * self.dimension)

    @cached_property
    def potential(self) -> Function:
        """ν."""
        return Function(self.nu)

    @cached_property
    def b(self) -> tuple[Expr, ...]:
        return self.flow or tuple(gradient(-self.nu, self.dimension))

    @cached_property
    def drift(self) -> Function:
        """b, in m/s: shape (n, d) at points of shape (n, d)."""
        return Function(*self.b)

    def stiffness(self, box: Box) -> float:
        """A large slope of the drift within the box, in 1/s. It limits an integrator's step."""
        slopes = Function(*(slope for part in self.b for slope in gradient(part, self.dimension)))
        return float(np.quantile(np.abs(slopes(scatter(box, 500))).max(axis=1), 0.95))

    def wrapped(self, points: Array) -> Array:
        """The same states, with each periodic one between its ends."""
        points = points.copy() if self.periods else points
        for axis, (low, high) in self.periods.items():
            points[:, axis] = low + (points[:, axis] - low) % (high - low)
        return points
