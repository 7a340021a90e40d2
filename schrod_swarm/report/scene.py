"""What there is to see of a plan, for figures and for RViz alike."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, Box, hull, padded, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.policy.feedback import at_points
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem.problem import Problem

_FORECAST_GIGABYTES = 0.25


def map_view(problem: Problem, robots: Array) -> Box:
    """A map's walls, less any blank canvas that is far from its routes and from these points."""
    floor, extent = problem.objective.floor_plan, problem.objective.extent
    assert floor is not None
    near = padded(hull(extent.T, robots), 0.25 * widths(extent).max())
    return np.asarray(np.clip(hull(floor.wall_surface), near[:, :1], near[:, 1:]))


class Scene:
    """With no table (local control) the running cost stands in for the value, except on a map.

    With teams, the value and the control are those for the nearest goal of any team.
    """

    def __init__(self, problem: Problem, policy: Policy | None, agents: int | None = None) -> None:
        self.problem, self.policy, self._agents = problem, policy, agents

    @property
    def changes(self) -> bool:
        """Whether there is anything new to see as time goes on."""
        return self.policy is None or self.policy.law.can_forecast

    def lattice(self, count: int) -> Grid:
        """A grid on the domain of the position, with `count` points on its longest axis."""
        box = self.problem.domain[self.problem.dynamics.position_axes]
        return Grid.covering(box, widths(box).max() / (count - 1), 2)

    def value(self, t: float, points: Array) -> Array:
        if self.policy is None and self.problem.objective.floor_plan is not None:
            return np.full(len(points), np.nan)
        if self.policy is None:
            return self.problem.transform.cost.scalar(points, t)
        return at_points(self.policy.law.value, self.problem.dimension, t, points)

    def control(self, t: float, points: Array) -> Array:
        if self.policy is None:
            return np.zeros_like(points)
        return at_points(self.policy.law.control, self.problem.dimension, t, points)

    @cached_property
    def _forecast(self) -> Any:
        from schrod_swarm.analysis.forecast import forecast_for  # SciPy's image filters load slowly

        if self.policy is None or self.policy.law.holds_a_shape:
            return None
        try:
            return forecast_for(self._agents, self.problem, self.policy, _FORECAST_GIGABYTES)
        except ProblemError:  # a map has none
            return None

    def density(self, t: float, points: Array) -> Array | None:
        """The forecast, if there is one. Beyond its reach a stationary swarm has settled."""
        if self._forecast is None:
            return None
        try:
            return self._forecast.density(t, points)
        except ProblemError:
            known = self.problem.stationary and self.problem.dynamics.is_langevin
            return self._forecast.density(math.inf, points) if known else None

    def marginal(self, t: float, axes: list[int], points: Array) -> Array | None:
        """The forecast of these states alone, whatever the others are."""
        if len(axes) == self.problem.dimension:
            return self.density(t, points)
        try:
            return None if self._forecast is None else self._forecast.marginal(t, axes, points)
        except ProblemError:
            return None

    def distance(self, t: float, positions: Array) -> float | None:
        """How far agents are from the forecast, if there is one."""
        try:
            return None if self._forecast is None else self._forecast.distance(t, positions)
        except ProblemError:
            return None
