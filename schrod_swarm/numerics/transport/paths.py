"""Sample paths under a feedback, for agents with any drift."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.problem.dynamics import Dynamics


@dataclass(frozen=True, eq=False)
class TransportPaths:
    """Where paths are at time `t`, after `count` of Heun's steps. Equal starts give equal paths."""

    dynamics: Dynamics
    control: Callable[[float, Array], Array]
    dt: float
    points: Array
    t: float = 0.0
    count: int = 0

    def step(self, until: float = math.inf) -> TransportPaths:
        """One step on, or less if that would pass the time `until`."""
        dynamics, t = self.dynamics, min(self.t + self.dt, until)
        dt, kicks = t - self.t, np.random.default_rng(self.count).standard_normal(self.points.shape)
        kicked = self.points + kicks * (dynamics.sigma * math.sqrt(dt) * dynamics.noise_shares)
        first = self._velocity(self.t, self.points)
        moved = kicked + (first + self._velocity(t, kicked + first * dt)) * (dt / 2)
        return replace(self, points=dynamics.wrapped(moved), t=t, count=self.count + 1)

    def _velocity(self, t: float, points: Array) -> Array:
        drift = np.clip(np.nan_to_num(self.dynamics.drift(points, t)), -1e30, 1e30)
        return np.asarray(self.control(t, points) + drift)
