"""The control law of agents beyond the paper's: a table of the value and of the control."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schrod_swarm.arrays import Array, inside, rms, scatter, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics.hjb.table import TransportTable
from schrod_swarm.policy.laws.law import ControlLaw
from schrod_swarm.policy.laws.table import TableLaw
from schrod_swarm.problem.problem import Problem

_DRIFT_RESERVE = 10
"""Far outside, drift is cancelled up to this many times the largest in the domain."""
_RETURN_SHARE = 0.25
"""Of a state's usual speed in the domain: the least at which it comes back from outside."""


@dataclass(frozen=True, eq=False)
class TransportLaw(ControlLaw):
    table: TransportTable
    average: float | None = None

    can_forecast = True

    def __post_init__(self) -> None:
        if not inside(self.table.grid.box, self.problem.domain.T).all():
            raise ValueError("the table does not cover the domain")

    @property
    def average_cost(self) -> float | None:
        return self.average

    def covers(self, points: Array) -> Array:
        return np.asarray(~self._sides(points).any(axis=1))

    def control(self, t: float, points: Array) -> Array:
        control, outside = self.table.control(t, points), ~self.covers(points)
        if outside.any():
            t = min(max(t, 0), self.table.times[-1])
            with np.errstate(all="ignore"):
                control[outside] = self._lead_back(t, points[outside], control[outside])
        return control

    def value(self, t: float, points: Array) -> Array:
        return self.table.value(t, points)

    def gain(self, points: Array) -> float:
        """Only a state with noise answers to the control within one period."""
        problem = self.problem
        nudge = 1e-3 * widths(problem.domain) * np.random.default_rng(1).normal(size=points.shape)
        nudge *= problem.dynamics.noise_shares > 0
        return max(
            rms(self.control(t, points + nudge) - self.control(t, points)) / rms(nudge)
            for t in (0, min(problem.horizon, 1e9) - problem.period)
        )

    def stationary_density(self, points: Array) -> Array:
        if not self.problem.stationary:
            return super().stationary_density(points)
        raise ProblemError(
            "the stationary density follows from the value only for the paper's agents; for these, "
            "use forecast(problem, policy).density(t, x) at a time by which the swarm has settled"
        )

    def _sides(self, points: Array) -> Array:
        """Shape (n, d): +1 above the table, −1 below it, and 0 within."""
        low, high = self.table.grid.box.T
        sides = (points > high).astype(float) - (points < low)
        sides[:, list(self.problem.dynamics.periods)] = 0
        return sides

    def _lead_back(self, t: float, points: Array, control: Array) -> Array:
        """The control at the table's edge, but pushing each state that is outside back in.

        A state without noise is pushed through those that its drift depends on.
        """
        dynamics, (push, speeds) = self.problem.dynamics, self._scales
        noisy, sides = dynamics.noise_shares > 0, self._sides(points)
        reserve = _DRIFT_RESERVE * np.maximum(speeds, push)
        drift = np.clip(np.nan_to_num(dynamics.drift(points, t)), -reserve, reserve)
        hurry = sides * np.clip(sides * drift / (_RETURN_SHARE * speeds) + 1, 0, 1) * ~noisy
        urge = np.zeros_like(points)
        for axis in np.flatnonzero(noisy):
            nudged = points + 1e-3 * widths(self.problem.domain) * (np.arange(len(noisy)) == axis)
            effect = np.sign(np.nan_to_num(dynamics.drift(nudged, t) - dynamics.drift(points, t)))
            urge[:, axis] = np.clip((hurry * effect).sum(axis=1), -1, 1)
        urge = np.where(sides * noisy != 0, sides, urge)
        way = np.sign(urge)
        least = push * np.abs(urge) + np.maximum(way * drift, 0)
        return np.where(way != 0, -way * np.maximum(-way * control, least), control)

    @cached_property
    def _scales(self) -> tuple[Array, Array]:
        """For each state: a control that is usual in the domain, and such a drift."""
        problem = self.problem
        points = scatter(problem.domain, 200)
        slowest = 0.1 * widths(problem.domain) / min(problem.horizon, 10)
        usual = self.table.control(0, points), problem.dynamics.drift(points)
        push, speeds = (np.maximum(np.sqrt(np.mean(x**2, axis=0)), slowest) for x in usual)
        return push, speeds

    def to_arrays(self) -> dict[str, Array]:
        average = {} if self.average is None else {"average_cost": np.array([self.average])}
        return {**self.table.to_arrays(), **average}

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Mapping[str, Array]) -> ControlLaw:
        if "slices" not in arrays:  # walls in a wind are left to the upwind sweeps
            return TableLaw.from_arrays(problem, arrays)
        average = float(arrays["average_cost"].flat[0]) if problem.stationary else None
        return cls(problem, TransportTable.from_arrays(problem.dynamics, arrays), average)
