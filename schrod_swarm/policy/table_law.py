"""The control law of a problem given by formulas: u* = −∇v/R, from a table of the value v."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schrod_swarm.arrays import Array, capped, inside, norms, rms, scatter, widths
from schrod_swarm.policy.table import Table
from schrod_swarm.problem.model import Problem

_DRIFT_RESERVE = 10


@dataclass(frozen=True, eq=False)
class TableLaw:
    problem: Problem
    values: Table

    def __post_init__(self) -> None:
        if not self.covers(self.problem.domain.T).all():
            raise ValueError("the table does not cover the domain")

    def covers(self, points: Array) -> Array:
        return inside(self.values.grid.box, points)

    def control(self, t: float, points: Array) -> Array:
        control = self.values.gradient(t, points) / -self.problem.control_weight
        outside = ~self.covers(points)
        if outside.any():
            control[outside] = self._lead_back(points[outside])
        return control

    def value(self, t: float, points: Array) -> Array:
        return self.values.value(t, points)

    def steer(self, t: float, points: Array, noise: float) -> Array:
        return self.control(t, points)

    def _lead_back(self, points: Array) -> Array:
        """Head for the nearest point of the domain, and cancel what drift carries outward."""
        speed, reserve = self._return_speeds
        offset = capped(np.clip(np.clip(points, *self.problem.domain.T) - points, -1e99, 1e99), 1e9)
        inward = offset / norms(offset)[:, None]
        with np.errstate(all="ignore"):
            outward_drift = -(self.problem.landscape.drift(points) * inward).sum(axis=1)
        extra = np.clip(np.nan_to_num(outward_drift), 0, reserve)
        return np.asarray(inward * (speed + extra)[:, None])

    @cached_property
    def _return_speeds(self) -> tuple[float, float]:
        problem = self.problem
        points = scatter(problem.domain, 200)
        typical = rms(self.values.gradient(0, points)) / problem.control_weight
        speed = max(typical, 0.1 * widths(problem.domain).min() / min(problem.horizon, 10))
        drift = norms(problem.landscape.drift(np.concatenate([points, problem.domain.T])))
        return speed, _DRIFT_RESERVE * max(speed, float(drift.max()))

    def to_arrays(self) -> dict[str, Array]:
        return self.values.to_arrays("values")

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Mapping[str, Array]) -> TableLaw:
        return cls(problem, Table.from_arrays("values", arrays, problem.dimension))
