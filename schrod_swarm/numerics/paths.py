"""Sample paths under a table's control, by Euler–Maruyama steps (Kloeden and Platen, 1992)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from schrod_swarm.arrays import Array, norms
from schrod_swarm.numerics.mesh_table import AnyTable
from schrod_swarm.problem.transform import Transform

_LEAST_STEPS, _MOST_STEPS = 300, 5000
"""Over a horizon."""
_ENDLESS_SPAN = 60.0
"""Seconds that stand for the horizon where there is none."""
_STEP = 0.1
"""In units of the closed loop's time scale. A settled swarm is then 2.5% too wide."""
_WATCHED = 500
"""Paths from which that time scale is read."""


@dataclass(frozen=True, eq=False)
class Paths:
    """Where sample paths are at time `t`, after `count` steps. Equal starts give equal paths."""

    transform: Transform
    table: AnyTable
    points: Array
    t: float = 0.0
    count: int = 0
    least_steps: int = _LEAST_STEPS

    def step(self, until: float = math.inf) -> "Paths":
        """One step on, or less if that would pass the time `until`."""
        span, points = self.table.times[-1] or _ENDLESS_SPAN, self.points
        kicks = np.random.default_rng(self.count).standard_normal(points.shape)
        kicks *= self.transform.sigma
        velocity, dt = self._velocity(points), span / self.least_steps
        trial = velocity[:_WATCHED] * dt + kicks[:_WATCHED] * math.sqrt(dt)
        change = self._velocity(points[:_WATCHED] + trial) - velocity[:_WATCHED]
        gain = np.quantile(norms(change) / norms(trial), 0.9)
        dt = max(dt / max(gain * dt / _STEP, 1), span / _MOST_STEPS)
        t = min(self.t + dt, until)
        moved = points + velocity * (t - self.t) + kicks * math.sqrt(t - self.t)
        moved = np.clip(moved, *self.table.grid.box.T)
        return replace(self, points=moved, t=t, count=self.count + 1)

    def _velocity(self, points: Array) -> Array:
        control = self.table.gradient(self.t, points) / -self.transform.control_weight
        return np.asarray(control + np.nan_to_num(self.transform.drift(points, self.t)))
