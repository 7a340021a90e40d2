"""What every kind of policy shares: the calls, and the checks on their arguments."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem.model import Problem


class Feedback(ABC):
    """A control law for `problem`."""

    problem: Problem

    def control(self, t: float, x: ArrayLike) -> Array:
        """u* at time t: shape (n, d) for x of shape (n, d), and (d,) for (d,).

        Time is clamped to the horizon. A position that is not finite gives NaN.
        """
        return at_points(self._control, self.problem.dimension, t, x)

    def value(self, t: float, x: ArrayLike) -> Array:
        """The expected cost to go: shape (n,), or a scalar for one position."""
        return at_points(self._value, self.problem.dimension, t, x)

    def steer(self, t: float, points: Array, noise: float) -> Array:
        """The control for robots whose own noise is `noise`; NaN where there is none yet."""
        return self.control(t, points)

    def command(self, t: float, points: Array, noise: float, period: float) -> Array:
        """What such robots should hold from t for a period."""
        return self.steer(t, points, noise)

    @abstractmethod
    def _control(self, t: float, points: Array) -> Array: ...

    @abstractmethod
    def _value(self, t: float, points: Array) -> Array: ...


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
