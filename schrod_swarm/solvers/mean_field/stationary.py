"""The game with no horizon, in which p = f² makes Hf = λf a Gross–Pitaevskii equation.

Its ground state is found by steps in imaginary time, with the cost following the density (Bao and
Du, SIAM J. Sci. Comput. 25, 2004).
"""

import math

import numpy as np

from schrod_swarm.analysis.wells import Wells
from schrod_swarm.arrays import Array
from schrod_swarm.numerics.fields import cell_averages, to_log_f
from schrod_swarm.numerics.propagator import Propagator
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.problem.density import Density
from schrod_swarm.problem.expressions.graph import Function
from schrod_swarm.solvers.mean_field.game import Game, Level, NoEquilibrium

_PATIENCE = 100
"""Rounds with no gain after which the iteration has failed."""
_SLOWEST = 0.98
"""The most of a change that is assumed to come again in the next round."""
_IF_ATTRACTED = 2000, 0.998
"""Those two, for a cost that falls with density. Near the strength at which a second equilibrium
appears all is slow, and on the way from an unstable one the residual rises."""
_FIELDS = 30
"""Arrays of the grid's size that are in memory at once."""
_RESPONSE_ROUNDS = 4
"""Rounds in which one agent's best response settles."""
_MOST_STEPS = 1000
"""In one round."""


class StationaryGame(Game):
    """A round lasts as long as the best of the `wells` takes to settle by one e-fold."""

    def __init__(
        self,
        request: SolveRequest,
        crowded_cost: Function,
        level: Level,
        wells: Wells,
        start: Density,
    ) -> None:
        super().__init__(request, crowded_cost, level, exact_tails=not request.jumps)
        request.check_memory(_FIELDS * self.grid.size, str(self.grid))
        self.times, self._wells, self._start = np.zeros(1), wells, start
        self._steps = min(math.ceil(1 / (wells.frequency * level.dt)), _MOST_STEPS)
        self._propagator = Propagator(self.transform, self.grid, surcharge=self._surcharge_at)

    def _surcharge_at(self, t: float) -> Array:
        return np.asarray(self._planned[0])

    def play(self, guess: Game | None, wanted: float, density: Array | None = None) -> None:
        self.log_f = self._first_guess(guess)[None]
        if density is not None:
            self.log_f = np.log(density + 1e-300) / 2
        self.density = self.normalised(2 * self.log_f)
        self.surcharge = self.caused_by(self.density)
        least, since, moved = math.inf, 0, math.inf
        patience, slowest = _IF_ATTRACTED if self.attracts() else (_PATIENCE, _SLOWEST)
        while since < patience:
            self.rounds += 1
            self.request.report(f"seeking the equilibrium on {self.grid}", self.rounds, 0)
            before, moved_before = self.log_f, moved
            self._round()
            moved = float(np.std((self.log_f - before)[:, self.within]))
            to_come = moved / (1 - min(moved / (moved_before + 1e-300), slowest))
            left = max(self.residual, 10 * to_come / float(np.std(self.log_f[:, self.within])))
            if left <= wanted:
                self.found = self.values(self.log_f)
                return
            least, since = (left, 0) if left < 0.9 * least else (least, since + 1)
        raise NoEquilibrium(least, self)

    def _first_guess(self, guess: Game | None) -> Array:
        if guess is not None:
            self.guessed = guess.found
            return to_log_f(self.transform, self.grid, self.guessed.resample(0, self.grid))
        return np.asarray(np.logaddexp.reduce(np.array(self._bells()) / 4))

    def _bells(self) -> list[Array]:
        """log f for each well alone."""
        return [
            np.asarray(
                sum(((x - c) / s) ** 2 / -4 for x, c, s in zip(self.grid.mesh, *well, strict=True))
            )
            for well in zip(self._wells.centres, self._wells.spreads, strict=True)
        ]

    def first_density(self) -> Array:
        return cell_averages(self._start, self.grid)[None] + 1e-9 * sum(self.well_densities())

    def well_densities(self) -> list[Array]:
        return [self.normalised(2 * bell[None]) for bell in self._bells()]

    def _round(self) -> None:
        """Where one step would overshoot, the cost follows the density only part of the way."""
        caused = self.caused_by(self.density)
        share = 1 / (1 + 2 * self.stiffness(caused) * self.level.dt)
        for _ in range(max(self._steps, math.ceil(min(1 / share, _MOST_STEPS)))):
            self.surcharge = self.surcharge + share * (caused - self.surcharge)
            stepped = self._step(self.log_f, self.surcharge)
            fall = np.average(self.log_f - stepped, weights=self.density)
            self.log_f = stepped - stepped.max()
            self.density = self.normalised(2 * self.log_f)
            caused = self.caused_by(self.density)
        self.average_cost = float(fall) * self.transform.temperature / self.level.dt
        self.residual = self.residual_from(caused)

    def _step(self, log_f: Array, surcharge: Array) -> Array:
        self.request.spend(self.step_seconds, self.grid)
        self._planned = surcharge
        return self._propagator.carry(log_f[0], self.level.dt, 0)[None]

    def best_response(self) -> Array:
        log_f, surcharge = self.log_f, self.caused_by(self.density)
        for _ in range(_RESPONSE_ROUNDS * self._steps):
            log_f = self._step(log_f, surcharge)
        return log_f
