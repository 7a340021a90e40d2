"""Sample paths under a feedback, for agents with any drift."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.problem.dynamics import Dynamics


def drifted(
    drift: Callable[[Array, float], Array], points: Array, push: Array, t: float, dt: float
) -> Array:
    """The points after dt of the drift, with a displacement `push` spread evenly over that time.

    This is the classical Runge–Kutta step. Heun's would feed energy into a drift that swings.
    """
    early, late = just_within(t, dt)
    first = push + dt * drift(points, early)
    second = push + dt * drift(points + first / 2, t + dt / 2)
    third = push + dt * drift(points + second / 2, t + dt / 2)
    fourth = push + dt * drift(points + third, late)
    return np.asarray(points + (first + 2 * (second + third) + fourth) / 6)


def just_within(t: float, dt: float) -> tuple[float, float]:
    """The two ends of a step, moved in so that a switch at either counts as on the right side."""
    inset = min(1e-7, dt / 2)
    return t + inset, t + dt - inset


@dataclass(frozen=True, eq=False)
class TransportPaths:
    """Where paths are at time `t`, after `count` steps. Equal starts give equal paths."""

    dynamics: Dynamics
    control: Callable[[float, Array], Array]
    dt: float
    points: Array
    switches: tuple[float, ...] = ()
    """Times that no step crosses."""
    t: float = 0.0
    count: int = 0

    def step(self, until: float = math.inf) -> TransportPaths:
        """One step on, or less if that would pass the time `until`."""
        dynamics = self.dynamics
        t = min(self.t + self.dt, until, *(time for time in self.switches if time > self.t))
        dt, kicks = t - self.t, np.random.default_rng(self.count).standard_normal(self.points.shape)
        first = self.control(self.t, self.points)
        push = first * dt + kicks * (dynamics.sigma * math.sqrt(dt) * dynamics.noise_shares)
        moved = drifted(self._drift, self.points, push, self.t, dt)
        moved += (self.control(t, moved) - first) * (dt / 2)
        return replace(self, points=dynamics.wrapped(moved), t=t, count=self.count + 1)

    def _drift(self, points: Array, t: float) -> Array:
        return np.asarray(np.clip(np.nan_to_num(self.dynamics.drift(points, t)), -1e30, 1e30))
