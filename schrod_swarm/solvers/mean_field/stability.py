"""A game whose cost falls with density may have several equilibria, and some are unstable.

Anderson's method converges on those too, and so does any iteration whose start shares their
symmetry. Plain rounds only ever lower the game's potential, so after a nudge they end at a
stable one.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.numerics.request import OutOfReach
from schrod_swarm.problem.values import point_text
from schrod_swarm.solvers.mean_field.game import Game, NoEquilibrium

_NUDGE, _SHOVE = 0.1, 3.0
"""E-folds by which a density is tilted, for each of its standard deviations."""
_DISTINCT = 0.05
"""The share of the swarm that must be elsewhere in another equilibrium."""
_SEARCH_AIM, _SEARCH_SHARE = 1e-3, 0.3
"""The residual that tells equilibria apart, and the share of the time that the search may take."""


def stable_equilibrium(
    first: Game, new_game: Callable[[], Game], wanted: float
) -> tuple[Game, str]:
    """The stable one that the swarm reaches from its start, and a warning if there are others."""

    def played(density: Array, aim: float) -> Game:
        game = new_game()
        game.play(first, aim, density)
        return game

    game = played(new_game().first_density(), wanted)
    slant = np.sqrt([1, 0.7, 0.3])[: len(first.grid.shape)]
    nudged = played(_tilted(game, game.density, _NUDGE * slant), wanted)
    game, others, searched = nudged, [first, game], False
    with suppress(OutOfReach, NoEquilibrium), game.request.budget.held_to(_SEARCH_SHARE):
        for density in _other_starts(game):
            others.append(played(density, _SEARCH_AIM))
        searched = True
    if _apart(game, rival := max(others, key=partial(_apart, game))) > _DISTINCT:
        return game, (
            "the game has several equilibria, since its cost falls with density. This one is "
            "stable, is the one reached from 'start_density', and has the swarm around "
            f"{_centre(game)}; another has it around {_centre(rival)}"
        )
    unfinished = (
        "the game's cost falls with density, so it may have other equilibria than this stable "
        "one, and the search for them did not finish; raise 'time_limit'"
    )
    return game, "" if searched else unfinished


def _other_starts(game: Game) -> list[Array]:
    """The swarm in each well, and shoved each way along each axis."""
    shoves = _SHOVE * np.vstack([np.eye(len(game.grid.shape)), -np.eye(len(game.grid.shape))])
    even = np.broadcast_to(game.within, game.density.shape) + 1e-9
    return [*game.well_densities(), *(_tilted(game, even, shove) for shove in shoves)]


def _tilted(game: Game, density: Array, e_folds: Array) -> Array:
    log_p = np.log(density + 1e-300)
    for x, tilt in zip(game.grid.mesh, e_folds, strict=True):
        offset = x - (density * x).sum() / density.sum()
        spread = np.sqrt((density * offset**2).sum() / density.sum())
        log_p = log_p + tilt * np.clip(offset / spread, -3, 3)
    return game.normalised(log_p)


def _apart(game: Game, other: Game) -> float:
    gaps = np.abs(game.density - other.density).reshape(len(game.times), -1)
    return float(gaps.sum(axis=1).max() * game.grid.spacing.prod() / 2)


def _centre(game: Game) -> str:
    """Where the swarm is on average, in the end."""
    masses = game.density[-1] * game.grid.spacing.prod()
    return point_text(np.array([(masses * x).sum() for x in game.grid.mesh]).round(2) + 0.0)
