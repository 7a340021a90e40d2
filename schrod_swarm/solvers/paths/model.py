"""A problem as sampled paths see it: steps in time, costs in e-folds of f, and their slopes.

Points have shape (..., d, samples). A path is driven by one standard normal `kick` for each state
and step, which stands for the noise and the control together.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schrod_swarm.arrays import Array, Box, norms, scatter
from schrod_swarm.problem.expressions.field import Field
from schrod_swarm.problem.expressions.graph import (
    ONE,
    TIME,
    ZERO,
    Expr,
    Function,
    axes_of,
    call,
    derivative,
    gradient,
    pullback,
    rebuild,
    variable,
    walk,
)
from schrod_swarm.problem.expressions.singularities import may_jump
from schrod_swarm.problem.problem import Problem

TIMED_STEPS = 32
"""The fewest steps in a horizon, where formulas jump or change with time."""
_SOFTNESS = 0.2
"""The width of a softened comparison, as a share of how far the noise spreads in a second."""


class Formulas:
    """The drift, and the two costs over σ²R. Periodic states are wrapped on the way in."""

    def __init__(self, problem: Problem, q: Expr, g: Expr, b: Sequence[Expr]) -> None:
        self.problem, self._parts = problem, (q, g, *b)
        self.dimension = dimension = problem.dimension
        self.sigmas = problem.dynamics.sigma * problem.dynamics.noise_shares[:, None]
        costs = [cost * (1 / problem.transform.temperature) for cost in (q, g)]
        self._running, self._terminal = map(Function, costs)
        self._running_slope, self._terminal_slope = (
            Field(gradient(cost, dimension), dimension, slopes=True) for cost in costs
        )
        self._drift = Field(b, dimension)
        pulls = [variable(dimension + axis) for axis in range(dimension)]
        self._pullback = Field(pullback(b, pulls, dimension), 2 * dimension, slopes=True)
        self.is_free = all(part.is_constant for part in (q, *b))
        """Whether only the end of a path counts, so that one step is exact."""
        self.has_drift = any(part is not ZERO for part in b)
        self.has_linear_drift = self._drift.is_affine
        self.jumps = may_jump(*self._parts) or self._has_seam(Function(q, g))
        self.is_quadratic = not (self.jumps or problem.dynamics.periods) and all(
            field.is_affine for field in (self._drift, self._running_slope, self._terminal_slope)
        )

    @classmethod
    def of(cls, problem: Problem) -> Formulas:
        parts = problem.transform.q, problem.transform.g, *problem.dynamics.b
        q, g, *b = _with_steps(parts, lambda gap: _ramp(gap, problem.horizon / TIMED_STEPS))
        return cls(problem, q, g, b)

    @cached_property
    def soft(self) -> Formulas:
        """The same with each comparison rounded off, so that it has a slope to follow."""
        if not may_jump(*self._parts):
            return self
        problem = self.problem
        width = _SOFTNESS * problem.dynamics.sigma * math.sqrt(min(problem.horizon, 1))
        q, g, *b = _with_steps(self._parts, lambda gap: _sigmoid(gap, problem.domain, width))
        return Formulas(problem, q, g, b)

    @cached_property
    def stiffness(self) -> float:
        return self.problem.dynamics.stiffness(self.problem.domain)

    def running(self, points: Array, t: Array | float) -> Array:
        return self._running.on(list(np.moveaxis(self._wrapped(points), -2, 0)), t)[0]

    def terminal(self, points: Array) -> Array:
        return self._terminal.on(list(np.moveaxis(self._wrapped(points), -2, 0)))[0]

    def running_slope(self, points: Array, t: Array | float) -> Array:
        return self._running_slope(self._wrapped(points), t)

    def terminal_slope(self, points: Array) -> Array:
        return self._terminal_slope(self._wrapped(points), 0)

    def drift(self, points: Array, t: Array | float) -> Array:
        return self._drift(self._wrapped(points), t)

    def drift_pullback(self, points: Array, t: float, pull: Array) -> Array:
        """The gradient of pull · b."""
        together = np.broadcast_arrays(self._wrapped(points), pull)
        return self._pullback(np.concatenate(together, axis=-2), t)

    def _wrapped(self, points: Array) -> Array:
        periods = self.problem.dynamics.periods
        points = points.copy() if periods else points
        for axis, (low, high) in periods.items():
            turns = np.floor((points[..., axis, :] - low) / (high - low))
            points[..., axis, :] -= turns * (high - low)
        return points

    def _has_seam(self, costs: Function) -> bool:
        """Whether a cost jumps where a state wraps around."""
        points, axes = scatter(self.problem.domain, 50), np.arange(self.dimension)
        for axis, ends in self.problem.dynamics.periods.items():
            low, high = (costs(np.where(axes == axis, end, points)) for end in ends)
            if not np.allclose(low, high, rtol=1e-3, atol=1e-3):
                return True
        return False


def _with_steps(roots: Sequence[Expr], step: Callable[[Expr], Expr]) -> list[Expr]:
    """The formulas with each comparison replaced by a function of the gap between its sides."""
    new: dict[Expr, Expr] = {}
    for node in walk(*roots):
        args = [new[arg] for arg in node.args]
        new[node] = step(args[0]) if node.op == "step" else rebuild(node, args)
    return [new[root] for root in roots]


def _ramp(gap: Expr, seconds: float) -> Expr:
    """A switch in time takes one step, so that it counts rightly wherever it falls in the step."""
    if axes_of(gap):
        return call("step", gap)
    rise = call("abs", derivative(gap, int(TIME.value))) * seconds + 1e-12
    return call("max", ZERO, -call("max", -ONE, -(gap / rise + 0.5)))


def _sigmoid(gap: Expr, domain: Box, width: float) -> Expr:
    rise = width * _steepness(gap, domain)
    return (ONE + call("tanh", gap * (1 / rise))) * 0.5 if rise > 0 else call("step", gap)


def _steepness(gap: Expr, domain: Box) -> float:
    """The usual slope of the gap between the two sides of a comparison, where that is small."""
    values = Function(gap, *gradient(gap, len(domain)))(scatter(domain, 500))
    values = values[np.isfinite(values).all(axis=1)]
    nearest = np.argsort(np.abs(values[:, 0]))[:15]
    return float(np.median(norms(values[nearest, 1:]))) if len(nearest) else 0.0


@dataclass(frozen=True, eq=False)
class Steps:
    """Stochastic Heun steps, with the trapezoid rule for the cost. The error in f goes as dt²."""

    formulas: Formulas
    start: float
    duration: float
    count: int

    @property
    def dt(self) -> float:
        return self.duration / self.count

    @cached_property
    def times(self) -> Array:
        """Shape (count + 1, 1, 1), which suits paths of shape (count + 1, n, d, samples)."""
        return self.start + self.dt * np.arange(self.count + 1.0)[:, None, None]

    @cached_property
    def shares(self) -> Array:
        """The seconds for which each of those times pays."""
        return self.dt * np.r_[0.5, np.ones(self.count - 1), 0.5][:, None, None]

    @cached_property
    def reach(self) -> Array:
        """Shape (d, 1): how far a kick of 1 moves each state."""
        return self.formulas.sigmas * math.sqrt(self.dt)

    @cached_property
    def soft(self) -> Steps:
        return Steps(self.formulas.soft, self.start, self.duration, self.count)

    def halved(self) -> Steps:
        return Steps(self.formulas, self.start, self.duration, 2 * self.count)

    def advance(self, step: int, points: Array, kicks: Array) -> tuple[Array, Array]:
        """The points after a step, and Euler's prediction of them."""
        t, drift = self.start + step * self.dt, self.formulas.drift
        if not self.formulas.has_drift:
            return (points + self.reach * kicks,) * 2
        carried = drift(points, t) * self.dt
        predicted = points + self.reach * kicks + carried
        return predicted + (drift(predicted, t + self.dt) * self.dt - carried) / 2, predicted

    def pull_back(
        self, step: int, points: Array, predicted: Array, pull: Array
    ) -> tuple[Array, Array]:
        """From a gradient in the points after a step to those in the points and in the kicks."""
        t, pulled = self.start + step * self.dt, self.formulas.drift_pullback
        if not self.formulas.has_drift:
            return pull, self.reach * pull
        late = pulled(predicted, t + self.dt, pull) * (self.dt / 2)
        moved = pull + late
        return moved + pulled(points, t, pull / 2 + late) * self.dt, self.reach * moved

    def cost(self, paths: Array) -> Array:
        """Shape (n, samples)."""
        running = (self.formulas.running(paths, self.times) * self.shares).sum(axis=0)
        return running + self.formulas.terminal(paths[-1])

    def cost_slopes(self, paths: Array) -> Array:
        """The gradient of `cost` in each point of the paths."""
        slopes = self.formulas.running_slope(paths, self.times) * self.shares[..., None]
        slopes[-1] += self.formulas.terminal_slope(paths[-1])
        return slopes
