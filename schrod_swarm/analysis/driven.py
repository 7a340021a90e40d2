"""Quick signs that a problem with any drift has no solution, before a mesh chases its paths."""

import itertools

import numpy as np

from schrod_swarm.arrays import Array, scatter, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics.region import RUNAWAY
from schrod_swarm.problem.expressions.graph import ZERO, holds, variable
from schrod_swarm.problem.problem import Problem

_PUSHES = 8.0 ** np.arange(1, 5)
"""In widths of the domain for each horizon."""
_STEPS = 50
_SETTLING = 60
"""Time scales of the drift within which a state that is left alone shows that it runs off."""
_ESCAPED = 100
"""In widths of the domain."""


def require_floor(problem: Problem) -> None:
    """Raise ProblemError if ever harder pushes gain ever more, and faster than they grow."""
    coarse, fine = (_costs_of_pushes(problem, steps) for steps in (_STEPS, 2 * _STEPS))
    with np.errstate(all="ignore"):
        trusted = (np.abs(fine - coarse) < 0.3 * np.abs(fine)).all(axis=0)
        if (trusted & (fine[0] < 0) & (fine[1:] <= 16 * fine[:-1]).all(axis=0)).any():
            raise ProblemError(RUNAWAY)


def _costs_of_pushes(problem: Problem, steps: int) -> Array:
    """A row for each strength of push, from the middle of the domain and without noise."""
    transform, horizon, domain = problem.transform, problem.horizon, problem.domain
    signs = itertools.product(*((-1, 0, 1) if weight else (0,) for weight in transform.weights))
    pushes = np.multiply.outer(_PUSHES, np.array(list(signs)) * widths(domain) / horizon)
    pushes = pushes.reshape(-1, len(domain))
    points = np.tile(domain.mean(axis=1), (5 * len(pushes), 1))
    costs, dt = np.zeros(len(points)), horizon / steps
    with np.errstate(all="ignore"):
        for share in (np.arange(steps) + 0.5) / steps:
            paces = [1, 1 - share, (1 - share) ** 2, np.cos(np.pi * share), share]
            control, t = np.multiply.outer(paces, pushes).reshape(points.shape), share * horizon
            middle = points + (transform.drift(points, t) + control) * (dt / 2)
            points += (transform.drift(middle, t) + control) * dt
            costs += (transform.cost.scalar(middle, t) + control**2 @ transform.weights / 2) * dt
        costs += transform.terminal_cost.scalar(points)
    return costs.reshape(5, len(_PUSHES), -1).swapaxes(0, 1)


def unreachable_state(problem: Problem) -> str | None:
    """One that no control can affect, and that stands still or runs off."""
    dynamics, domain = problem.dynamics, problem.domain
    reached = dynamics.noise_shares > 0
    for _ in reached:
        driven = [variable(axis) for axis in np.flatnonzero(reached).tolist()]
        reached = reached | [any(holds(x, b) for x in driven) for b in dynamics.b]
    if reached.all():
        return None
    dt = 0.2 / max(dynamics.stiffness(domain, problem.horizon), 1e-3)
    points = scatter(domain, 50)
    with np.errstate(all="ignore"):
        for _ in range(5 * _SETTLING):
            middle = points + np.where(reached, 0, dynamics.drift(points)) * (dt / 2)
            points = dynamics.wrapped(points + np.where(reached, 0, dynamics.drift(middle)) * dt)
        held = (np.abs(points - domain.mean(axis=1)) < _ESCAPED * widths(domain)).all(axis=0)
    lost = ~reached & (~held | [b is ZERO for b in dynamics.b])
    return problem.state[int(lost.argmax())] if lost.any() else None
