"""Plays the game on wider and then on finer grids, until its equilibrium stops changing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from schrod_swarm.arrays import Array, Box, rms, scatter, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics import accuracy
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.propagator import kernel_width
from schrod_swarm.numerics.request import OutOfReach, SolveRequest
from schrod_swarm.solvers.mean_field.game import KERNEL_CELLS, Game, Level
from schrod_swarm.solvers.mean_field.stability import stable_equilibrium
from schrod_swarm.solvers.upwind import JUMP_AIM, VALUE_AIM

_FIRST_POINTS = (400, 2000, 12_000)
"""In the first grid, by dimension, unless a feature needs more."""
_QUIETER = 1.6
"""Each level divides the spacing by this, until the grid resolves the problem's own noise."""
_FINER = 1.2
"""From then on, each divides it by at least this."""
_WIDENINGS, _WIDER = 6, 0.6
"""How often the margin may grow, and by what share."""
_ROUGH = 1e-2
"""The residual that will do for a game that is played with more noise than the problem has."""
_RESIDUAL, _MARGIN, _ACCEPTED = 0.03, 0.3, 0.6
"""Shares of the tolerance: for the iteration, the margin, and the grid with its steps."""
_SMOOTH_GAIN, _KINKED_GAIN, _JUMP_GAIN = 8.0, 2.8, 1.5
"""By how much half the step lowers the error, as measured. In theory the first is 16."""
_CHEAP = 0.03
"""A level that takes less than this share of the time limit is always played."""
_PATIENCE = 0.1
"""Once the value is good, refinement stops if the level that meets the tolerance would take more
than this share of the time limit. It goes on if the user wrote the tolerance."""
_WARM_SHARE = 0.7
"""A level starts from the last one's result, and so needs this share of its rounds."""
_NOISE_CAUTION = 4
"""The `sigma` that a refusal suggests should take so many times less than the time limit."""
_WARMINGS, _NOISIER = 4, 1.7
"""How often the first game may be given more noise, and by what factor."""
_PROBES = 2000


@dataclass(frozen=True, eq=False)
class Settled:
    """The last game, the estimated errors of its control and value, and why none came after it."""

    game: Game
    control_error: float = math.inf
    value_error: float = math.inf
    reason: str = ""


class Levels:
    """`spacing` shows the problem's features, and `box` is a first guess at the room it needs."""

    def __init__(
        self,
        request: SolveRequest,
        new_game: Callable[[Level], Game],
        box: Box,
        spacing: Array,
        dt: float,
    ) -> None:
        self._request, self._new_game = request, new_game
        self.doubt = ""
        """What the user must know of other equilibria."""
        cheap = (widths(box).prod() / _FIRST_POINTS[len(box) - 1]) ** (1 / len(box))
        spacing = np.minimum(spacing, max(cheap, self._true_spacing(dt)))
        self._first = Level(Grid.covering(box, spacing), dt)

    def settle(self, *, strict: bool) -> Settled:
        """Raises OutOfReach if the limits do not allow the two levels that an estimate needs."""
        request = self._request
        game, spent = self._wide_enough()
        game = self._stable(game)
        settled, control, gain = Settled(game), 0.0, 4.0
        while settled.control_error > _ACCEPTED * request.tolerance:
            level, before = self._after(game.level), game
            seconds = _WARM_SHARE * spent * level.work / game.level.work
            if not game.has_true_noise:
                self._require_time_for_true_noise(game.level, spent)
            try:
                if not strict and self._will_do(settled, seconds):
                    raise OutOfReach("the equilibrium on finer grids would take long")
                request.check_time(seconds, level.grid)
                game, spent = self._play(level, game)
                game = game if before.has_true_noise else self._stable(game)
            except OutOfReach as failure:
                if math.isinf(settled.value_error):
                    raise
                return Settled(game, settled.control_error, settled.value_error, failure.reason)
            if before.has_true_noise:
                (control, value), earlier = _changes(game), control
                seen = earlier / control if earlier and control else gain
                gain = max(min(_gain(game), seen), _JUMP_GAIN)
                settled = Settled(game, control / (gain - 1), value / (gain - 1))
        return settled

    def _stable(self, game: Game) -> Game:
        """A cost that only rises with density has one equilibrium (Lasry and Lions, 2007).

        More noise than the problem has could hide the others.
        """
        if not (game.has_true_noise and game.attracts()):
            return game
        wanted = _RESIDUAL * min(self._request.tolerance, 1e-2)
        game, self.doubt = stable_equilibrium(game, partial(self._new_game, game.level), wanted)
        return game

    def _will_do(self, settled: Settled, seconds: float) -> bool:
        """Whether the value is good, and the levels down to the tolerance would take long."""
        request = self._request
        gain, aim = _gain(settled.game), JUMP_AIM if request.jumps else VALUE_AIM
        if settled.value_error > aim or seconds < _CHEAP * request.budget.limit:
            return False
        levels = math.ceil(math.log(settled.control_error / request.tolerance, gain))
        growth = 2 ** (1 + len(request.domain) / 2)
        return bool(seconds * growth ** min(levels - 1, 20) > _PATIENCE * request.budget.limit)

    def _play(self, level: Level, guess: Game | None) -> tuple[Game, float]:
        """The game at its equilibrium, and the seconds that this was predicted to take."""
        game, request = self._new_game(level), self._request
        began = request.budget.spent
        game.play(
            guess, _RESIDUAL * min(request.tolerance, 1e-2) if game.has_true_noise else _ROUGH
        )
        return game, request.budget.spent - began

    def _from_cold(self, level: Level, tries: int = _WARMINGS) -> tuple[Game, float]:
        """Play with no guess. A game too stiff for that starts from a noisier one's result."""
        if not (tries and self._new_game(level).needs_a_guess()):
            return self._play(level, None)
        noisier = replace(level, least_sigma=_NOISIER * level.sigma(self._request.transform.sigma))
        return self._play(level, self._from_cold(noisier, tries - 1)[0])

    def _wide_enough(self) -> tuple[Game, float]:
        """The first level, on the least margin that a wider one does not improve on."""
        request, (narrow, spent) = self._request, self._from_cold(self._first)
        for _ in range(_WIDENINGS):
            grid = narrow.grid
            cells = np.ceil(_WIDER * np.abs(grid.box - request.domain) / grid.spacing[:, None])
            box = grid.box + cells * grid.spacing[:, None] * [-1, 1]
            wide, _ = self._play(Level(Grid.covering(box, grid.spacing), self._first.dt), narrow)
            change = _changes(wide)[0]
            if change < (_MARGIN * request.tolerance if wide.has_true_noise else 2 * _ROUGH):
                return narrow, spent
            narrow = wide
        raise ProblemError(
            "cost: the swarm spreads beyond every grid, so no equilibrium was found; add a cost "
            "that grows outward, weaken the term with 'density', or widen 'domain'"
        )

    def _require_time_for_true_noise(self, level: Level, spent: float) -> None:
        """Refuse now if the second level with the true noise is plainly beyond the limit."""
        request, dt = self._request, level.dt / 2
        needed = Level(Grid.covering(level.grid.box, self._true_spacing(dt)), dt)
        excess = spent * needed.work / level.work / request.budget.limit
        if excess > 1:
            factor = (_NOISE_CAUTION * excess) ** (1 / len(level.grid.box))
            raise OutOfReach(
                f"the noise needs {needed.grid}, which would outlast time_limit",
                f"try 'sigma: {request.transform.sigma * factor:.2g}'",
            )

    def _after(self, level: Level) -> Level:
        spacing, true = level.grid.spacing, self._request.transform.sigma
        if level.sigma(true) > true:
            needed, dt = self._true_spacing(level.dt), level.dt
            near = spacing.max() < _QUIETER**1.5 * needed
            spacing = np.minimum(spacing, needed if near else spacing.max() / _QUIETER)
        else:
            dt = level.dt / 2
            spacing = np.minimum(spacing / _FINER, self._true_spacing(dt))
        return Level(Grid.covering(level.grid.box, spacing), dt)

    def _true_spacing(self, dt: float) -> float:
        return KERNEL_CELLS * kernel_width(self._request.transform.sigma, dt)


def _gain(game: Game) -> float:
    """The factor by which half the step is expected to lower the error."""
    if game.request.jumps or not np.isin(game.request.switches.round(9), game.times.round(9)).all():
        return _JUMP_GAIN
    return _SMOOTH_GAIN if game.exact_tails and not game.request.kinked else _KINKED_GAIN


def _changes(game: Game) -> tuple[float, float]:
    """What the game changed of its guess's control and value: relative RMS, at the worst time.

    They are taken over the domain or, if the density's tails are not exact, where the swarm is.
    """
    request, rng, table, other = game.request, np.random.default_rng(0), game.found, game.guessed
    points, errors, sizes, values = scatter(request.domain, _PROBES), [], [], []
    for k in game.checked:
        t, masses = game.times[k], game.density[k].ravel()
        if not game.exact_tails:
            points = game.grid.points[rng.choice(len(masses), _PROBES, p=masses / masses.sum())]
        slope, value = table.gradient(t, points), table.value(t, points)
        errors.append(rms(slope - other.gradient(t, points)))
        sizes.append(rms(slope))
        change = value - other.value(t, points)
        if game.value_is_relative:
            change, value = change - change.mean(), value - value.min()
        values.append(rms(change) / (rms(value) + game.transform.temperature))
    return float(accuracy.shares(request, errors, sizes).max()), max(values)
