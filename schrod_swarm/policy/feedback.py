"""What every kind of policy shares: the calls, and the checks on their arguments."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError, brief
from schrod_swarm.problem.problem import Problem


class Feedback(ABC):
    """A control law for `problem`."""

    problem: Problem
    is_solved = False
    """Whether it is this package's own plan for the problem, which coordination may build on."""

    def control(self, t: float, x: ArrayLike, team: str | None = None) -> Array:
        """The optimal control u*.

        Args:
            t: Seconds since the mission started. It is clamped to the horizon.
            x: Positions in metres in the world frame, of shape (n, d) or (d,).
            team: One of the problem's `teams`. The default is for robots in no team.

        Returns:
            Velocities in m/s in the world frame, shaped like `x`, to add to the drift. With
            inertia they are accelerations, in the velocity's columns. A position that is not finite
            gives NaN.
        """
        return at_points(self._for_team(team)._control, self.problem.dimension, t, x)

    def value(self, t: float, x: ArrayLike, team: str | None = None) -> Array:
        """The expected cost to go, from the time, positions and team that `control` takes.

        Returns:
            Shape (n,), or a scalar for one position. With no horizon it is relative to its least
            value in the domain. On a map it is infinite where there is no route.
        """
        return at_points(self._for_team(team)._value, self.problem.dimension, t, x)

    def steer(self, t: float, points: Array, noise: float) -> Array:
        """The control for robots whose own noise is `noise`; NaN where there is none yet."""
        return self.control(t, points)

    def command(
        self, t: float, points: Array, noise: float, period: float, ids: Array | None = None
    ) -> Array:
        """What such robots should hold from t for a period. `ids` tell their teams."""
        return self.steer(t, points, noise)

    def robot_values(self, t: float, points: Array, ids: Array | None) -> Array:
        """Each robot's value, by its own team's goals."""
        return self.value(t, points)

    def _for_team(self, team: str | None) -> "Feedback":
        if team is not None:
            raise ProblemError(f"team: got {brief(team)}, but this policy has none; leave it out")
        return self

    def has_route(self, points: Array, ids: Array | None = None) -> Array:
        """Shape (n,): false where no control would help, as inside a wall."""
        return np.ones(len(points), dtype=bool)

    @property
    def longest_trip(self) -> float:
        """Seconds that an agent may need to arrive, in a mission that ends on arrival."""
        return 0.0

    @abstractmethod
    def _control(self, t: float, points: Array) -> Array: ...

    @abstractmethod
    def _value(self, t: float, points: Array) -> Array: ...


class Controls(Protocol):
    """All that `simulate` needs of a policy of the user's own."""

    def control(self, t: float, x: Array) -> ArrayLike: ...


class UserPolicy(Feedback):
    """Makes a `Feedback` of anything that has `control(t, x)`."""

    def __init__(self, problem: Problem, policy: Controls) -> None:
        if not callable(getattr(policy, "control", None)):
            raise ProblemError(
                f"policy: got {brief(policy)}; give solve(problem), None, or what has control(t, x)"
            )
        self.problem, self._policy = problem, policy

    def _control(self, t: float, points: Array) -> Array:
        control = np.array(self._policy.control(t, points), dtype=float)
        if control.shape != points.shape:
            raise ProblemError(
                f"policy: its control has shape {control.shape}; return {points.shape}, a row for "
                "each position"
            )
        return control

    def _value(self, t: float, points: Array) -> Array:
        return np.full(len(points), np.nan)


def at_points(
    function: Callable[[float, Array], Array], dimension: int, t: float, x: ArrayLike
) -> Array:
    """Call a function of finite (n, d) points with whatever shape the user has."""
    try:
        points, t = np.asarray(x, dtype=float), 0.0 if t is None else float(t)
    except (TypeError, ValueError):
        raise ProblemError("t must be one number, and x an array of numbers") from None
    if math.isnan(t):
        raise ProblemError("t is NaN; give the seconds since the start")
    if points.ndim > 2 or (points.shape or (1,))[-1] != dimension:
        raise ProblemError(f"x has shape {points.shape}; use (n, {dimension}) or ({dimension},)")
    rows = points.reshape(-1, dimension)
    if np.isfinite(rows).all():
        result = function(t, rows)
    else:
        finite = np.isfinite(rows).all(axis=1)
        known = function(t, rows[finite])
        result = np.full((len(rows), *known.shape[1:]), np.nan)
        result[finite] = known
    return result if points.ndim == 2 else result[0]
