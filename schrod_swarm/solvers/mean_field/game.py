"""The game on one grid.

Its steps are closed, which means that f is zero outside the grid. So they keep the swarm's mass
to rounding.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.numerics import spline
from schrod_swarm.numerics.fields import fill_non_finite, to_value
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.propagator import kernel_width, step_seconds
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.numerics.table import Table
from schrod_swarm.problem.expressions.graph import Function

KERNEL_CELLS = 1.2
"""The spacing, in kernel widths, up to which a closed step's sums are right to 2e-6."""
CHECKED_PARTS = 8
"""Two games are compared at the start of each of so many parts of the horizon."""
_STEP_SHARE = 0.35
"""Measured: the time of a closed step, as a share of that of the ordinary solver's open one."""
_FAINT = 1e-9
"""This share of the peak is added to a density, since its far tails cannot be trusted."""
_FAINTEST = 1e-250
"""The same where the tails are exact. It only keeps a logarithm finite."""


class NoEquilibrium(Exception):
    """The iteration has stopped gaining."""

    def __init__(self, residual: float, game: Game) -> None:
        self.residual, self.attracts = residual, game.attracts()


@dataclass(frozen=True, eq=False)
class Level:
    """How finely the game is played. A grid too coarse for the true noise gets more of it."""

    grid: Grid
    dt: float
    least_sigma: float = 0.0

    @property
    def work(self) -> float:
        """What the time of a round is proportional to."""
        return self.grid.size / self.dt

    def sigma(self, true: float) -> float:
        resolved = float(self.grid.spacing.max()) / (KERNEL_CELLS * kernel_width(1, self.dt))
        least = max(resolved, self.least_sigma)
        return true if least <= true * (1 + 1e-9) else least


class Game(ABC):
    """Fields have a first axis for the `times`. Those below hold the equilibrium after `play`."""

    times: Array
    surcharge: Array
    """The cost that the agents planned for, less the transform's q."""
    log_f: Array
    density: Array
    found: Table
    """The value at the `checked` times."""
    guessed: Table
    """The same, if the game that this one started from had been right."""
    residual = math.inf
    """How far the surcharge is from the one that the density causes, as a relative RMS."""
    value_is_relative = True
    """Whether the value is known only up to a constant."""
    average_cost = math.nan
    """Per second, if there is no horizon."""

    def __init__(
        self, request: SolveRequest, crowded_cost: Function, level: Level, *, exact_tails: bool
    ) -> None:
        true = request.transform
        self.request, self.level, self.grid = request, level, level.grid
        self.transform = replace(
            true, dynamics=replace(true.dynamics, sigma=level.sigma(true.sigma))
        )
        self.exact_tails, self._crowded_cost, self.rounds = exact_tails, crowded_cost, 0
        self.within = np.zeros(self.grid.shape, dtype=bool)
        self.within[self.grid.slices(request.domain)] = True
        self.step_seconds = _STEP_SHARE * step_seconds(self.grid, self.grid.spacing.max())

    @abstractmethod
    def play(self, guess: Game | None, wanted: float, density: Array | None = None) -> None:
        """Iterate from another game's result until the residual is as small as wanted.

        Given a `density`, plain rounds start from that, and the guess is only compared with.
        """

    @abstractmethod
    def first_density(self) -> Array:
        """That from which the swarm finds its equilibrium. Ask before the game is played."""

    def well_densities(self) -> list[Array]:
        """The swarm in each of the cost's wells, if those are known."""
        return []

    def attracts(self) -> bool:
        """Whether the cost falls with the density anywhere."""
        lower, upper = (self.caused_by(share * self.density) for share in (1, 1.01))
        return bool((upper < lower - 1e-9 * np.abs(lower).max()).any())

    @abstractmethod
    def best_response(self) -> Array:
        """log f for one agent alone, against the swarm's density as it is."""

    def needs_a_guess(self) -> bool:
        """Whether it is too stiff to be played from nothing."""
        return False

    def crowding(self) -> Table:
        """The best estimate of the true surcharge."""
        return self.tabulated(self.surcharge)

    @property
    def has_true_noise(self) -> bool:
        return self.transform.sigma == self.request.transform.sigma

    def caused_by(self, density: Array) -> Array:
        """The surcharge of a swarm with this density."""
        mesh, times = self.grid.mesh, self._along_time(self.times)
        floor = (_FAINTEST if self.exact_tails else _FAINT) * density.max()
        with np.errstate(all="ignore"):
            crowded = self._crowded_cost.on([*mesh, density + floor], times)[0]
            return fill_non_finite(crowded - self.transform.cost.on(mesh, times)[0])

    def stiffness(self, caused: Array) -> float:
        """p·∂q/∂p over σ²R where the swarm is, in 1/s: how hard it reacts to its own density."""
        rise = np.abs(self.caused_by(1.01 * self.density) - caused) / 0.01
        return float(np.average(rise, weights=self.density**2)) / self.transform.temperature

    def residual_from(self, caused: Array) -> float:
        """The surcharge's gap to this one. It is the worse of the domain's and the swarm's RMS."""
        level = np.mean(caused[:, self.within], axis=1)
        squares = (caused - self.surcharge) ** 2, (caused - self._along_time(level)) ** 2
        floor = (1e-3 * self.transform.temperature / self.level.dt) ** 2
        return max(
            math.sqrt(np.sum(squares[0] * weight) / np.sum((squares[1] + floor) * weight))
            for weight in (self.within, self.density)
        )

    def normalised(self, log_p: Array) -> Array:
        space = tuple(range(1, log_p.ndim))
        density = np.exp(np.maximum(log_p - log_p.max(axis=space, keepdims=True), -700))
        return np.asarray(density / (density.sum(space, keepdims=True) * self.grid.spacing.prod()))

    def without_jumps(self, log_f: Array, t: float) -> Array:
        """A step ends on a weight that jumps where the cost does, though the true f does not."""
        if not self.request.jumps:
            return log_f
        energy = fill_non_finite(self.transform.energy.on(self.grid.mesh, t)[0])
        return log_f + energy * (self.level.dt / 6)

    @property
    def checked(self) -> Array:
        """The indices of the times at which two games are compared."""
        return np.unique(np.arange(CHECKED_PARTS) * (len(self.times) - 1) // CHECKED_PARTS)

    def values(self, log_f: Array) -> Table:
        slices = self.checked
        logs = (self.without_jumps(log_f[k], self.times[k]) for k in slices)
        fields = [to_value(self.transform, self.grid, log) for log in logs]
        return Table(self.grid, self.times[slices], np.array(list(map(spline.fit, fields))))

    def tabulated(self, fields: Array) -> Table:
        return Table(self.grid, self.times, np.array(list(map(spline.fit, fields))))

    def _along_time(self, numbers: Array) -> Array:
        return numbers.reshape(-1, *(1,) * len(self.grid.shape))
