"""Refuses at once a finite problem whose cost has no floor, before any grid chases its paths."""

import itertools

import numpy as np

from schrod_swarm.arrays import widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics.region import RUNAWAY
from schrod_swarm.problem.problem import Problem

_DISTANCES = 8.0 ** np.arange(1, 5)
"""In widths of the domain. A formula that turns down only further out is taken at its word here."""
_PIECES = 24


def require_floor(problem: Problem) -> None:
    """Raise ProblemError if trips straight out gain ever more, and faster than their length."""
    transform, dimension, dt = problem.transform, problem.dimension, problem.horizon / _PIECES
    directions = np.array([d for d in itertools.product((-1, 0, 1), repeat=dimension) if any(d)])
    shares = np.linspace(0, 1, _PIECES + 1)
    # The best way to a reward at the end, to one that accrues, there and back, and a quick dash.
    waves = np.sin(np.pi * np.outer([0.5, 1], shares))
    paces = np.array([shares, *waves, np.minimum(4 * shares, 1)])
    trips = np.einsum("r,kd,pt->drkpt", _DISTANCES, directions * widths(problem.domain), paces)
    places = trips + problem.domain.mean(axis=1).reshape(-1, 1, 1, 1, 1)
    middles = list((places[..., 1:] + places[..., :-1]) / 2)
    times = (np.arange(_PIECES) + 0.5) * dt
    with np.errstate(all="ignore"):
        control = np.diff(places) / dt - transform.drift.on(middles, times)
        effort = transform.control_weight / 2 * (control**2).sum(0)
        running = transform.cost.on(middles, times)[0] + effort
        costs = running.sum(axis=-1) * dt + transform.terminal_cost.on(list(places[..., -1]))[0]
        if ((costs[0] < 0) & (costs[1:] <= 16 * costs[:-1]).all(axis=0)).any():
            raise ProblemError(RUNAWAY)
