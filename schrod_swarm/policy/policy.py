"""A solved problem."""

from __future__ import annotations

import math
import os
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy import storage
from schrod_swarm.policy.feedback import Feedback, at_points
from schrod_swarm.policy.formation_law import FormationLaw
from schrod_swarm.policy.grid import Grid
from schrod_swarm.policy.route_law import RouteLaw
from schrod_swarm.policy.table_law import TableLaw
from schrod_swarm.problem.documents import read_bytes
from schrod_swarm.problem.model import Problem


class Policy(Feedback):
    """The optimal control of `problem`, precomputed. Get one from `solve` or `load_policy`.

    Outside its table the control is bounded and leads back to the domain, and the value is that
    at the table's edge.
    """

    error_estimate: float
    """The estimated relative RMS error of the control over the domain, at the worst time."""

    def __init__(self, law: TableLaw | RouteLaw, error_estimate: float) -> None:
        self.law = law
        self.problem = law.problem
        self.error_estimate = error_estimate

    def _control(self, t: float, points: Array) -> Array:
        return self.law.control(t, points)

    def _value(self, t: float, points: Array) -> Array:
        return self.law.value(t, points)

    def steer(self, t: float, points: Array, noise: float) -> Array:
        return at_points(
            lambda t, x: self.law.steer(t, x, noise), self.problem.dimension, t, points
        )

    def command(self, t: float, points: Array, noise: float, period: float) -> Array:
        """On their way into a formation, quiet robots get the mean control along their paths.

        No noise would wash out the error of holding its first value, and a tight start spreads
        in far less than a period. The plan's own slices crowd where that happens.
        """
        law, drift = self.law, self.problem.landscape.drift
        if not isinstance(law, FormationLaw) or noise >= self.problem.sigma:
            return self.steer(t, points, noise)
        slices, mean = law.dual.times, np.zeros_like(points)
        if t >= slices[-1] - 1e-9:
            return self.steer(t, points, noise)
        times = [t, *slices[(slices > t) & (slices < t + period)], t + period]
        with np.errstate(all="ignore"):
            for now, dt in zip(times, np.diff(times), strict=False):  # the midpoint rule
                middle = points + dt / 2 * (self.steer(now, points, noise) + drift(points))
                control = self.steer(now + dt / 2, middle, noise)
                points, mean = points + dt * (control + drift(middle)), mean + dt / period * control
        return mean

    def stationary_density(self, x: ArrayLike) -> Array:
        """p∞, where a stationary policy leads the swarm. It integrates to 1."""
        if not self.problem.stationary or self.problem.course:
            raise ProblemError(
                "only 'horizon: stationary' has a stationary density; use forecast()"
            )

        def density(_: float, points: Array) -> Array:
            within, result = self.law.covers(points), np.zeros(len(points))
            nu = self.problem.landscape.potential.scalar(points[within])
            log_p = self._log_stationary(self.law.value(0, points[within]), nu)
            result[within] = np.exp(log_p - self._log_mass)
            return result

        return at_points(density, self.problem.dimension, 0, x)

    def _log_stationary(self, value: Array, nu: Array) -> Array:
        return np.asarray(2 * np.nan_to_num(self.problem.landscape.log_f(value, nu), nan=-1e9))

    @cached_property
    def _log_mass(self) -> float:
        """Sums on a grid that closes in on the mass, which at low noise is narrower than a cell."""
        assert isinstance(self.law, TableLaw)
        table = self.law.values
        box = table.grid.box
        for _ in range(3):
            grid = Grid(box, ((20_001, 601, 101)[len(box) - 1],) * len(box))
            nu = self.problem.landscape.potential.on(grid.mesh)[0]
            log_p = self._log_stationary(table.resample(0, grid), nu)
            box = grid.around(log_p > log_p.max() - 40, cells=2)
        total = np.exp(log_p - log_p.max()).sum() * grid.spacing.prod()
        return float(log_p.max() + math.log(total))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned, checksummed file that holds the problem too, atomically."""
        storage.write_atomically(path, _encode(self))


def _encode(policy: Policy) -> list[bytes | memoryview]:
    header = {"problem": policy.problem.to_dict(), "error_estimate": policy.error_estimate}
    return storage.encode(header, policy.law.to_arrays())


def policy_to_bytes(policy: Policy) -> bytes:
    return b"".join(_encode(policy))


def policy_from_bytes(data: bytes | memoryview) -> Policy:
    try:
        header, arrays = storage.decode(data)
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("numbers that are not finite")
        problem = Problem.from_dict(header["problem"])
        kind = RouteLaw if problem.course else FormationLaw if problem.target_density else TableLaw
        law = kind.from_arrays(problem, arrays)
        return Policy(law, float(header["error_estimate"]))
    except ProblemError:
        raise
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise ProblemError(f"the policy is malformed ({error}); plan it again") from None


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read a file that `Policy.save` wrote. A damaged one raises `ProblemError`."""
    data = read_bytes(path, storage.MAX_BYTES)
    try:
        return policy_from_bytes(data)
    except ProblemError as error:
        raise ProblemError(f"{path}: {error}") from None
