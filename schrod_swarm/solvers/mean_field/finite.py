"""The game with a horizon: f backward, γ forward, and the cost from p = f·γ, in turn.

A swarm that avoids the crowd it expects makes one elsewhere, so plain rounds swing ever wider.
They are damped, and Anderson's method wins back the speed.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from schrod_swarm.arrays import Array
from schrod_swarm.numerics import anderson
from schrod_swarm.numerics.fields import cell_averages, fill_non_finite, to_log_f, to_value
from schrod_swarm.numerics.propagator import Propagator
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.numerics.table import Table
from schrod_swarm.problem.expressions.graph import Function
from schrod_swarm.solvers.mean_field.game import Game, Level, NoEquilibrium
from schrod_swarm.solvers.shapes import Shape

_PATIENCE, _MOST_PATIENCE = 30, 100
"""Rounds with no gain after which the iteration has failed, and how many more a stiff one gets."""
_DAMPING = 0.08
"""Measured: a round can bear a step of 1/(1 + this × stiffness × horizon)."""
_STIFF = 0.05
"""If a round can bear only a smaller step than this, the iteration needs a guess."""
_SETBACK = 10.0
"""A round whose residual is this many times the best so far is taken back."""
_MOST_PLAIN, _NEARLY = 1000, 1e-3
"""Plain rounds, and the residual from which Anderson's method may take over."""
_FIELDS = 2 * anderson.MEMORY + 16
"""Copies of the unknowns that are in memory at once."""


class FiniteGame(Game):
    """With a `target` it is a bridge, and the terminal cost is one more slice of the unknowns."""

    _unknowns: Array
    _answer: Array
    """The unknowns, extrapolated to steps of no length."""

    def __init__(
        self,
        request: SolveRequest,
        crowded_cost: Function,
        level: Level,
        start: Shape,
        target: Shape | None,
    ) -> None:
        smooth = start.smooth and (target is None or target.smooth)
        super().__init__(request, crowded_cost, level, exact_tails=smooth and not request.jumps)
        grid, steps = self.grid, round(request.horizon / level.dt)
        request.check_memory(_FIELDS * steps * grid.size, f"{grid} at {steps + 1} times")
        self.times = np.linspace(0, request.horizon, steps + 1)
        self.value_is_relative = target is not None
        self._cut_start = target is None and not start.smooth
        self._log_target = None if target is None else self._log_of(target)
        self._log_start = (
            np.log(cell_averages(start.density, grid) + 1e-250)
            if self._cut_start
            else self._log_of(start)
        )
        self._propagator = Propagator(self.transform, grid)
        self._terminal = fill_non_finite(self.transform.terminal_cost.on(grid.mesh)[0])

    def _log_of(self, shape: Shape) -> Array:
        softness = max(shape.softness, float(self.grid.spacing.max()))
        return (shape if shape.smooth else replace(shape, softness=softness)).log_on(self.grid)

    def play(self, guess: Game | None, wanted: float, density: Array | None = None) -> None:
        """The error is of second order in the step, so Richardson's extrapolation removes it."""
        first = self._no_crowding()
        if isinstance(guess, FiniteGame):
            first, answer = (self._adopted(guess, x) for x in (guess._unknowns, guess._answer))
            self.guessed = self.values(self._backward(answer))
        if density is not None:
            first[: len(self.times)] = self.caused_by(density)
            first = self._descend(first, wanted, _NEARLY)
        try:
            self._unknowns = self._answer = self._iterate(first, wanted)
        except NoEquilibrium as failure:
            if not failure.attracts:
                raise
            self._unknowns = self._answer = self._descend(first, wanted, 0)
            if not self.residual <= wanted:
                raise
        if guess is not None and guess.level.dt > self.level.dt and not self.request.jumps:
            self._answer = self._unknowns + (self._unknowns - first) / 3
        self.found = self.values(self._backward(self._answer))

    def first_density(self) -> Array:
        self._round(self._no_crowding())
        return self.density

    def needs_a_guess(self) -> bool:
        return self._round(self._no_crowding())[1] < _STIFF

    def _no_crowding(self) -> Array:
        return np.zeros((len(self.times) + self.value_is_relative, *self.grid.shape))

    def _descend(self, unknowns: Array, wanted: float, nearly: float) -> Array:
        """Plain rounds, down to the residual `wanted` or, if they gain steadily, to `nearly`."""
        falling = 0
        for _ in range(_MOST_PLAIN):
            before = self.residual
            change, damping = self._round(unknowns)
            falling = falling + 1 if self.residual < before else 0
            if self.residual < wanted or (falling > _PATIENCE and self.residual < nearly):
                break
            unknowns = unknowns + damping * change
        return unknowns

    def _iterate(self, unknowns: Array, wanted: float) -> Array:
        weights, mixer = self._weights(), anderson.Anderson(unknowns.shape)
        least, since, caution, damping = math.inf, 0, 1.0, 1.0
        best = unknowns, np.zeros_like(unknowns), math.inf
        while since < _PATIENCE + min(1 / damping, _MOST_PATIENCE):
            change, damping = self._round(unknowns)
            if self.residual <= wanted:
                return unknowns
            least, since = (self.residual, 0) if self.residual < 0.9 * least else (least, since + 1)
            size = float(np.linalg.norm(change * weights))
            if size < best[2]:
                best, caution = (unknowns, change, size), min(1.5 * caution, 1)
            elif not size < _SETBACK * best[2]:
                (unknowns, change, _), caution = best, caution / 2
                mixer.forget()
            unknowns = mixer.mix(unknowns + caution * damping * change, change * weights)
        raise NoEquilibrium(least, self)

    def _adopted(self, other: "FiniteGame", unknowns: Array) -> Array:
        """Another game's unknowns, on this grid and at these times."""
        count = len(other.times)
        surcharge, final = other.tabulated(unknowns[:count]), unknowns[count:]
        slices = [surcharge.resample(t, self.grid) for t in self.times]
        slices += [Table.constant_in_time(other.grid, x).resample(0, self.grid) for x in final]
        return np.array(slices)

    def _weights(self) -> Array:
        """What a change of each unknown does to the value."""
        weights = [np.where(self.within, 1, 0.1) * self.level.dt] * len(self.times)
        if self._log_target is not None:
            weights.append(np.exp((self._log_target - self._log_target.max()) / 2))
        return np.array(weights)

    def _round(self, unknowns: Array) -> tuple[Array, float]:
        """How the unknowns would change, and the share of that which a plain round can bear."""
        request, temperature = self.request, self.transform.temperature
        self.rounds += 1
        request.report(f"seeking the equilibrium on {self.grid}", self.rounds, 0)
        self.surcharge = unknowns[: len(self.times)]
        self.log_f = self._backward(unknowns)
        self._log_gamma = self._sweep(self._log_start - self.log_f[0], self.times, self.surcharge)
        log_p = self.log_f + self._log_gamma
        self.density = self.normalised(log_p)
        if self._cut_start:  # its edge is gone after an instant, and no table could hold it
            self.density[0] = ndimage.gaussian_filter(self.density[0], 1)
        caused = self.caused_by(self.density)
        change, self.residual = caused - self.surcharge, self.residual_from(caused)
        if self._log_target is not None:
            astray = np.abs(np.exp(log_p[-1]) - np.exp(self._log_target)).sum() / 2
            self.residual = max(self.residual, float(astray))
            change = np.append(change, temperature * (log_p[-1:] - self._log_target), axis=0)
        return change, 1 / (1 + self.stiffness(caused) * request.horizon * _DAMPING)

    def _backward(self, unknowns: Array) -> Array:
        final = self._terminal if self._log_target is None else unknowns[-1]
        final, surcharge = to_log_f(self.transform, self.grid, final), unknowns[: len(self.times)]
        return self._sweep(final, self.times[::-1], surcharge[::-1])[::-1]

    def _sweep(self, first: Array, times: Array, surcharge: Array) -> Array:
        """The surcharge is paid only at the times at which the density is known.

        The steps are then those of a convex problem. With the fourth order's middle factor they
        are not, and at low noise the iteration stalls.
        """
        self.request.spend(len(times) * self.step_seconds, self.grid)
        fields = np.empty((len(times), *first.shape))
        fields[0], tolls = first, surcharge * (self.level.dt / 2 / self.transform.temperature)
        for k in range(1, len(times)):
            carried = self._propagator.carry(fields[k - 1] - tolls[k - 1], times[k - 1], times[k])
            fields[k] = carried - tolls[k]
        return fields

    def best_response(self) -> Array:
        caused, final = self.caused_by(self.density), self._unknowns[len(self.times) :]
        return self._backward(np.concatenate([caused, final]))

    def crowding(self) -> Table:
        return self.tabulated(self._answer[: len(self.times)])

    def final(self) -> Table:
        """For a bridge: the terminal cost that leads to the target. It averages to nothing."""
        mean = np.average(self._answer[-1], weights=self.density[-1])
        return Table.constant_in_time(self.grid, self._answer[-1] - mean)

    def dual(self) -> Table:
        """γ, in the form of a value."""
        return self.tabulated(to_value(self.transform, self.grid, self._log_gamma))
