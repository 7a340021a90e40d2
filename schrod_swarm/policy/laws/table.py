"""The control law of a problem given by formulas: u* = −∇v/R, from a table of the value v."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from schrod_swarm.arrays import Array, capped, inside, norms, rms, scatter, widths
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.mesh_table import AnyTable, MeshTable, read_table
from schrod_swarm.numerics.table import Table
from schrod_swarm.policy.laws.equilibrium import Equilibrium
from schrod_swarm.policy.laws.law import ControlLaw
from schrod_swarm.problem.problem import Problem

_DRIFT_RESERVE = 10
"""Far outside, drift is cancelled up to this many times the largest in the domain."""


@dataclass(frozen=True, eq=False)
class TableLaw(ControlLaw):
    values: AnyTable
    equilibrium: Equilibrium | None = field(default=None, kw_only=True)
    checked_at_swarm: bool = field(default=False, kw_only=True)

    can_forecast = True

    def __post_init__(self) -> None:
        if not self.covers(self.problem.domain.T).all():
            raise ValueError("the table does not cover the domain")

    def covers(self, points: Array) -> Array:
        return inside(self.values.grid.box, points)

    def control(self, t: float, points: Array) -> Array:
        control = self.values.gradient(t, points) / -self.problem.transform.control_weight
        outside = ~self.covers(points)
        if outside.any():
            control[outside] = self._lead_back(t, points[outside])
        return control

    def value(self, t: float, points: Array) -> Array:
        return self.values.value(t, points)

    def gain(self, points: Array) -> float:
        problem = self.problem
        nudge = 1e-3 * widths(problem.domain) * np.random.default_rng(1).normal(size=points.shape)
        return max(
            rms(self.control(t, points + nudge) - self.control(t, points)) / rms(nudge)
            for t in (0, min(problem.horizon, 1e9) - problem.period)
        )

    @property
    def value_table(self) -> Table:
        return self.values if isinstance(self.values, Table) else super().value_table

    @property
    def surcharge(self) -> Table | None:
        return None if self.equilibrium is None else self.equilibrium.surcharge

    @property
    def average_cost(self) -> float | None:
        swept = self.values if isinstance(self.values, MeshTable) else None
        known = self.equilibrium or swept if self.problem.stationary else None
        return None if known is None else known.average_cost

    @property
    def error_region(self) -> str:
        return "swarm" if self.checked_at_swarm else "domain"

    @property
    def figures(self) -> dict[str, float]:
        if (found := self.equilibrium) is None:
            return {}
        return {"residual": found.residual, "exploitability": found.exploitability}

    def stationary_density(self, points: Array) -> Array:
        if not self.problem.stationary:
            return super().stationary_density(points)
        within, result = self.covers(points), np.zeros(len(points))
        nu = self.problem.dynamics.potential.scalar(points[within])
        result[within] = np.exp(
            self._log_stationary(self.value(0, points[within]), nu) - self._log_mass
        )
        return result

    def _log_stationary(self, value: Array, nu: Array) -> Array:
        return np.asarray(2 * np.nan_to_num(self.problem.transform.log_f(value, nu), nan=-1e9))

    @cached_property
    def _log_mass(self) -> float:
        """Sums on a grid that closes in on the mass, which at low noise is narrower than a cell."""
        table = self.values
        box = table.grid.box
        for _ in range(3):
            grid = Grid(box, ((20_001, 601, 101)[len(box) - 1],) * len(box))
            nu = self.problem.transform.potential.on(grid.mesh)[0]
            log_p = self._log_stationary(table.resample(0, grid), nu)
            box = grid.around(log_p > log_p.max() - 40, cells=2)
        total = np.exp(log_p - log_p.max()).sum() * grid.spacing.prod()
        return float(log_p.max() + math.log(total))

    def _lead_back(self, t: float, points: Array) -> Array:
        """Head for the nearest point of the domain, and cancel what drift carries outward."""
        speed, reserve = self._return_speeds
        offset = capped(np.clip(np.clip(points, *self.problem.domain.T) - points, -1e99, 1e99), 1e9)
        inward = offset / norms(offset)[:, None]
        with np.errstate(all="ignore"):
            outward_drift = -(self.problem.dynamics.drift(points, t) * inward).sum(axis=1)
        extra = np.clip(np.nan_to_num(outward_drift), 0, reserve)
        return np.asarray(inward * (speed + extra)[:, None])

    @cached_property
    def _return_speeds(self) -> tuple[float, float]:
        problem = self.problem
        points = scatter(problem.domain, 200)
        typical = rms(self.values.gradient(0, points)) / problem.transform.control_weight
        speed = max(typical, 0.1 * widths(problem.domain).min() / min(problem.horizon, 10))
        drift = norms(problem.dynamics.drift(np.concatenate([points, problem.domain.T])))
        return speed, _DRIFT_RESERVE * max(speed, float(drift.max()))

    def to_arrays(self) -> dict[str, Array]:
        game = {} if self.equilibrium is None else self.equilibrium.to_arrays()
        scope = {"checked_at_swarm": np.ones(1)} if self.checked_at_swarm else {}
        return {**self.values.to_arrays("values"), **game, **scope}

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Mapping[str, Array]) -> TableLaw:
        values = read_table("values", arrays, problem.dimension)
        game, scope = Equilibrium.from_arrays(arrays, problem.dimension), "checked_at_swarm"
        return cls(problem, values, equilibrium=game, checked_at_swarm=scope in arrays)
