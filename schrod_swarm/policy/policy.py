"""A solved problem."""

from __future__ import annotations

import os
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy import storage
from schrod_swarm.policy.feedback import Feedback, at_points
from schrod_swarm.policy.laws.formation import FormationLaw
from schrod_swarm.policy.laws.law import ControlLaw
from schrod_swarm.policy.laws.navigation import NavigationLaw
from schrod_swarm.policy.laws.table import TableLaw
from schrod_swarm.policy.laws.teams import TeamsLaw
from schrod_swarm.policy.laws.transport import TransportLaw
from schrod_swarm.problem.paths import read_bytes, resolve_path
from schrod_swarm.problem.problem import Problem

LAWS: dict[str, type[ControlLaw]] = {
    "cost": TableLaw,
    "formation": FormationLaw,
    "mean_field": TableLaw,
    "mean_field_bridge": FormationLaw,
    "navigation": NavigationLaw,
    "teams": TeamsLaw,
    "transport": TransportLaw,
}
"""The class that reads a policy file's arrays, by the kind of its objective."""


class Policy(Feedback):
    """The optimal control of `problem`, precomputed. Get one from `solve` or `load_policy`.

    Outside its table the control is bounded and leads back to the domain, and the value is that
    at the table's edge.
    """

    is_solved = True
    error_estimate: float
    """The estimated relative RMS error of the control over `error_region`, at the worst time."""
    value_error_estimate: float
    """The same for the value. Where a solver gives none, the control's stands in."""

    def __init__(
        self, law: ControlLaw, error_estimate: float, value_error_estimate: float | None = None
    ) -> None:
        self.law = law
        self.problem = law.problem
        self.error_estimate = error_estimate
        self.value_error_estimate = (
            error_estimate if value_error_estimate is None else value_error_estimate
        )

    def _control(self, t: float, points: Array) -> Array:
        return self.law.control(t, points)

    def _value(self, t: float, points: Array) -> Array:
        return self.law.value(t, points)

    def steer(self, t: float, points: Array, noise: float) -> Array:
        return at_points(partial(self.law.steer, noise=noise), self.problem.dimension, t, points)

    def _for_team(self, team: str | None) -> Feedback:
        law = self.law.for_team(team)
        return self if law is self.law else Policy(law, self.error_estimate)

    def command(
        self, t: float, points: Array, noise: float, period: float, ids: Array | None = None
    ) -> Array:
        result = np.empty_like(points, dtype=float)
        for law, rows in self.law.by_team(ids):
            command = partial(law.command, noise=noise, period=period)
            result[rows] = at_points(command, self.problem.dimension, t, points[rows])
        return result

    def robot_values(self, t: float, points: Array, ids: Array | None) -> Array:
        result = np.empty(len(points))
        for law, rows in self.law.by_team(ids):
            result[rows] = at_points(law.value, self.problem.dimension, t, points[rows])
        return result

    def covers(self, points: Array) -> Array:
        """Shape (n,): true at those of the (n, d) points where the table gives the control."""
        return self.law.covers(points)

    def has_route(self, points: Array, ids: Array | None = None) -> Array:
        result = np.empty(len(points), dtype=bool)
        for law, rows in self.law.by_team(ids):
            result[rows] = law.has_route(points[rows])
        return result

    @property
    def longest_trip(self) -> float:
        return self.law.longest_trip

    @property
    def error_region(self) -> str:
        """Where the estimated errors hold: "domain", or "swarm" if only where the swarm is."""
        return self.law.error_region

    @property
    def residual(self) -> float | None:
        """With `density` in the cost: the fixed point's relative RMS residual."""
        return self.law.figures.get("residual")

    @property
    def exploitability(self) -> float | None:
        """With `density` in the cost: the share of its cost that one agent could save alone."""
        return self.law.figures.get("exploitability")

    @property
    def average_cost(self) -> float | None:
        """With no horizon: the long-run cost per second, or None if only `certify` gives it."""
        return self.law.average_cost

    def stationary_density(self, x: ArrayLike) -> Array:
        """p∞: the density on which a policy with `horizon: stationary` settles the swarm.

        Args:
            x: Positions in the world frame, of shape (n, d) or (d,).

        Returns:
            Shape (n,), or a scalar for one position. It integrates to 1.
        """
        return at_points(
            lambda _, at: self.law.stationary_density(at), self.problem.dimension, 0, x
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy and its problem to `path`. A failed write leaves any old file whole."""
        storage.write_atomically(resolve_path(path), _encode(self))


def _encode(policy: Policy) -> list[bytes | memoryview]:
    header = {**policy.problem.to_header(), "error_estimate": policy.error_estimate}
    header["value_error_estimate"] = policy.value_error_estimate
    return storage.encode(header, policy.law.to_arrays())


def policy_to_bytes(policy: Policy) -> bytes:
    return b"".join(_encode(policy))


def policy_from_bytes(data: bytes | memoryview) -> Policy:
    try:
        header, arrays = storage.decode(data)
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("numbers that are not finite")
        problem = Problem.from_header(header)
        law = LAWS[problem.objective.kind].from_arrays(problem, arrays)
        error = float(header["error_estimate"])
        return Policy(law, error, float(header.get("value_error_estimate", error)))
    except ProblemError:
        raise
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise ProblemError(f"the policy is malformed ({error}); plan it again") from None


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read a policy, with its problem.

    Args:
        path: A file that `Policy.save` or `schrod-swarm plan` wrote, in this release or before.

    Raises:
        ProblemError: The file is missing, damaged, or from a newer release.
    """
    data = read_bytes(path, storage.MAX_BYTES)
    try:
        return policy_from_bytes(data)
    except ProblemError as error:
        raise ProblemError(f"{path}: {error}") from None
