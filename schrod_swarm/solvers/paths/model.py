"""A problem as sampled paths see it: steps in time, costs in e-folds of f, and their slopes.

Points have shape (..., d, samples). A path is driven by one standard normal `kick` for each state
and step, which stands for the noise and the control together.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schrod_swarm.arrays import Array, Box, norms, scatter
from schrod_swarm.numerics.switches import jumps_in_space, switching_times
from schrod_swarm.problem.expressions.field import Field
from schrod_swarm.problem.expressions.graph import (
    ONE,
    ZERO,
    Expr,
    Function,
    call,
    gradient,
    pullback,
    rebuild,
    variable,
    walk,
)
from schrod_swarm.problem.problem import Problem
from schrod_swarm.solvers.paths.narrow_wells import NarrowWell, narrow_wells

_BLINK = 1e-10
"""Of the horizon: the step that holds a switch. Paths also start and end this far from one."""
_DEPTH_RISES = 5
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
        self.is_timed = problem.transform.is_timed
        self.jumps = jumps_in_space(*self._parts) or self._has_seam(Function(q, g))
        self.is_quadratic = not (self.jumps or problem.dynamics.periods) and all(
            field.is_affine for field in (self._drift, self._running_slope, self._terminal_slope)
        )

    @classmethod
    def of(cls, problem: Problem) -> Formulas:
        return cls(problem, problem.transform.q, problem.transform.g, problem.dynamics.b)

    @cached_property
    def switches(self) -> Array:
        """The times at which a formula jumps."""
        return switching_times(self.problem.horizon, *self._parts) if self.is_timed else np.empty(0)

    @cached_property
    def narrow_wells(self) -> list[NarrowWell]:
        return [] if self.is_quadratic else narrow_wells(self.problem)

    @cached_property
    def soft(self) -> Formulas:
        """The same with each jump in space rounded off, so that it has a slope to follow."""
        if not jumps_in_space(*self._parts):
            return self
        problem = self.problem
        width = _SOFTNESS * problem.dynamics.sigma * math.sqrt(min(problem.horizon, 1))
        wells = np.reshape([well.place for well in self.narrow_wells], (-1, self.dimension))
        q, g, *b = _with_steps(self._parts, lambda gap: _sigmoid(gap, problem.domain, width, wells))
        return Formulas(problem, q, g, b)

    @cached_property
    def stiffness(self) -> float:
        return self.problem.dynamics.stiffness(self.problem.domain, self.problem.horizon)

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


def _sigmoid(gap: Expr, domain: Box, width: float, wells: Array) -> Expr:
    """It is steep enough to leave the narrow `wells` their depth."""
    depths = np.abs(Function(gap).scalar(wells))
    rise = float(
        np.min(depths[depths > 1e-9] / _DEPTH_RISES, initial=width * _steepness(gap, domain))
    )
    return (ONE + call("tanh", gap * (1 / rise))) * 0.5 if rise > 0 else call("step", gap)


def _steepness(gap: Expr, domain: Box) -> float:
    """The usual slope of the gap between the two sides of a comparison, where that is small."""
    values = Function(gap, *gradient(gap, len(domain)))(scatter(domain, 500))
    values = values[np.isfinite(values).all(axis=1)]
    nearest = np.argsort(np.abs(values[:, 0]))[:15]
    return float(np.median(norms(values[nearest, 1:]))) if len(nearest) else 0.0


def with_midpoints(rows: Array) -> Array:
    doubled = np.repeat(rows, 2, axis=0)
    return (doubled[1:] + doubled[:-1]) / 2


@dataclass(frozen=True, eq=False)
class Steps:
    """Stochastic Heun steps, with the trapezoid rule for the cost. The error in f goes as dt².

    A switch in time falls within a step of its own, which is too short to count.
    """

    formulas: Formulas
    start: float
    edges: Array
    """Shape (count + 1,): the seconds after `start` at which the steps begin and end."""

    @classmethod
    def spanning(cls, formulas: Formulas, start: float, duration: float, dt: float) -> Steps:
        """Steps of at most dt, which are equal between one switch and the next."""
        blink = min(_BLINK * (start + duration), duration / 4) * formulas.is_timed
        switches = formulas.switches - start
        switches = switches[(switches > 2 * blink) & (switches < duration - 2 * blink)]
        ends = np.unique(
            [blink, *(switches - blink / 2), *(switches + blink / 2), duration - blink]
        )
        pieces = [
            np.linspace(low, high, max(math.ceil((high - low) / dt - 1e-6), 1) + 1)[1:]
            for low, high in itertools.pairwise(ends)
        ]
        return cls(formulas, start, np.concatenate([ends[:1], *pieces]))

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    @property
    def duration(self) -> float:
        return float(self.edges[-1])

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def dt(self) -> float:
        """The longest step."""
        return float(self.lengths.max())

    @cached_property
    def times(self) -> Array:
        """Shape (count + 1, 1, 1), which suits paths of shape (count + 1, n, d, samples)."""
        return self.start + self.edges[:, None, None]

    @cached_property
    def shares(self) -> Array:
        """The seconds for which each of those times pays."""
        return np.convolve(self.lengths, [0.5, 0.5])[:, None, None]

    @cached_property
    def reach(self) -> Array:
        """Shape (count, 1, d, 1): how far a kick of 1 moves each state."""
        return self.formulas.sigmas * np.sqrt(self.lengths)[:, None, None, None]

    @cached_property
    def soft(self) -> Steps:
        return Steps(self.formulas.soft, self.start, self.edges)

    def halved(self) -> Steps:
        return Steps(self.formulas, self.start, with_midpoints(self.edges))

    def advance(self, step: int, points: Array, kicks: Array) -> tuple[Array, Array]:
        """The points after a step, and Euler's prediction of them."""
        t, dt, drift = self.start + self.edges[step], self.lengths[step], self.formulas.drift
        kicked = points + self.reach[step] * kicks
        if not self.formulas.has_drift:
            return kicked, kicked
        carried = drift(points, t) * dt
        predicted = kicked + carried
        return predicted + (drift(predicted, t + dt) * dt - carried) / 2, predicted

    def pull_back(
        self, step: int, points: Array, predicted: Array, pull: Array
    ) -> tuple[Array, Array]:
        """From a gradient in the points after a step to those in the points and in the kicks."""
        t, dt, reach = self.start + self.edges[step], self.lengths[step], self.reach[step]
        if not self.formulas.has_drift:
            return pull, reach * pull
        late = self.formulas.drift_pullback(predicted, t + dt, pull) * (dt / 2)
        moved = pull + late
        return moved + self.formulas.drift_pullback(points, t, pull / 2 + late) * dt, reach * moved

    def cost(self, paths: Array) -> Array:
        """Shape (n, samples)."""
        running = (self.formulas.running(paths, self.times) * self.shares).sum(axis=0)
        return running + self.formulas.terminal(paths[-1])

    def cost_slopes(self, paths: Array) -> Array:
        """The gradient of `cost` in each point of the paths."""
        slopes = self.formulas.running_slope(paths, self.times) * self.shares[..., None]
        slopes[-1] += self.formulas.terminal_slope(paths[-1])
        return slopes
