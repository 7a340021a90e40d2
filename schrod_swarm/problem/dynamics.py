"""How agents move when nobody steers them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from schrod_swarm.arrays import Array, Box, norms, scatter, widths
from schrod_swarm.problem.expressions.graph import (
    TIME,
    ZERO,
    Expr,
    Function,
    gradient,
    holds,
    variable,
)

MOST_LANGEVIN_STATES = 3
MOST_TABLE_STATES = 4
"""With more, control can only be computed locally."""
_FEW_STATES = 4
"""Up to here every slope of the drift is worked out."""
_MOMENTS = 17
"""At which a drift that changes with time is examined."""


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

    def has_curl(self, box: Box) -> bool:
        """Whether the drift is the gradient of no potential, as far as samples show."""
        jacobians = self._jacobians(box)
        return not np.allclose(jacobians, jacobians.swapaxes(1, 2), rtol=1e-9, atol=1e-12)

    def growth_rate(self, box: Box) -> float:
        """In 1/s: how fast the drift at t = 0 parts two states in the box, at most."""
        return float(np.linalg.eigvals(np.nan_to_num(self._jacobians(box))).real.max().round(6))

    def _jacobians(self, box: Box, t: float = 0.0) -> Array:
        slopes = Function(*(slope for part in self.b for slope in gradient(part, self.dimension)))
        return slopes(scatter(box, 500), t).reshape(-1, self.dimension, self.dimension)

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

    @cached_property
    def _pairs(self) -> dict[int, int]:
        """By position: its velocity, which is its whole drift. Empty unless all states pair up."""
        noisy = {variable(axis): axis for axis in np.flatnonzero(self.noise_shares).tolist()}
        still = np.flatnonzero(self.noise_shares == 0).tolist()
        pairs = {axis: noisy[self.b[axis]] for axis in still if self.b[axis] in noisy}
        return pairs if len({*pairs, *pairs.values()}) == 2 * len(pairs) == self.dimension else {}

    @property
    def position_axes(self) -> list[int]:
        """The states that say where an agent is: x, y and z in this order. Without inertia, all."""
        return list(self._pairs or range(self.dimension))

    @property
    def velocity_axes(self) -> list[int]:
        """For agents with inertia, the velocity of each of those. Otherwise it is empty."""
        return list(self._pairs.values())

    def is_laid_out_like(self, other: "Dynamics") -> bool:
        """Whether both have their positions and velocities in the same states."""
        return (self.dimension, self._pairs) == (other.dimension, other._pairs)

    def states(self, positions: Array, velocities: Array | None = None) -> Array:
        """Shape (n, d), from rows that may have columns to spare. The default is at rest."""
        count = len(self.position_axes)
        if not self._pairs:
            return positions[:, :count]
        states = np.zeros((len(positions), self.dimension))
        states[:, self.position_axes] = positions[:, :count]
        if velocities is not None:
            states[:, self.velocity_axes] = velocities[:, :count]
        return states

    def stiffness(self, box: Box, horizon: float) -> float:
        """A large slope of the drift within the box, in 1/s. It limits an integrator's step."""
        times = np.linspace(0, horizon, _MOMENTS) if holds(TIME, *self.flow) else [0.0]
        if self.dimension > _FEW_STATES:
            return max(self._stretching(box, t) for t in times)
        steepest = (np.abs(self._jacobians(box, t)).max(axis=(1, 2)) for t in times)
        return max(float(np.quantile(slopes, 0.95)) for slopes in steepest)

    def _stretching(self, box: Box, t: float) -> float:
        """By power iteration on differences, since many small slopes can add up to a large one."""
        points, nudge = scatter(box, 50), 1e-6 * widths(box).min()
        drift, rates = self.drift(points, t), []
        along = np.random.default_rng(0).standard_normal(points.shape)
        for _ in range(8):
            along /= norms(along)[:, None] + 1e-300
            along = np.nan_to_num(self.drift(points + nudge * along, t) - drift) / nudge
            rates.append(norms(along))
        return float(np.quantile(np.max(rates, axis=0), 0.95))

    def wrapped(self, points: Array) -> Array:
        """The same states, with each periodic one between its ends."""
        points = points.copy() if self.periods else points
        for axis, (low, high) in self.periods.items():
            points[:, axis] = low + (points[:, axis] - low) % (high - low)
        return points
