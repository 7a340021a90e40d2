"""Cross a map to the nearest goal."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, Box, inside, padded
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem.floor_plan import FloorPlan
from schrod_swarm.problem.objectives.objective import Objective, Value
from schrod_swarm.problem.values import point_text

_LITTLE_REACHED = 0.2
"""A share of the free space. With less within reach of a goal, the goal is likely shut in."""


@dataclass(frozen=True, eq=False)
class Navigation(Objective):
    """Agents pay R·speed²/2 per second until they arrive, which makes `speed` their best pace."""

    floor: FloorPlan
    goals: Array
    goal_radius: float
    speed: float

    kind = "navigation"

    def __post_init__(self) -> None:
        on_map = self.floor.map.look_up(np.ones_like(self.floor.free), self.goals, outside=False)
        for index in np.flatnonzero(self.floor.in_wall(self.goals)):
            where = "in a wall or an unknown cell" if on_map[index] else "outside the map"
            raise ProblemError(f"goals: {self._name(int(index))} is {where}; move it to free space")

    @property
    def floor_plan(self) -> FloorPlan:
        return self.floor

    @property
    def goal_discs(self) -> Array:
        return np.column_stack([self.goals, np.full(len(self.goals), self.goal_radius)])

    def goal_distance(self, points: Array) -> Array:
        nearest = np.full(len(points), np.inf)
        for x, y in self.goals:
            nearest = np.minimum(nearest, np.hypot(points[:, 0] - x, points[:, 1] - y))
        return nearest

    def arrived(self, points: Array) -> Array:
        """Within `goal_radius` of a goal, with no wall between."""
        near = self.goal_distance(points) <= self.goal_radius
        if near.any():
            near[near] = self.floor.map.look_up(self._around_goals, points[near], outside=False)
        return near

    @cached_property
    def _around_goals(self) -> Array:
        around = np.zeros_like(self.floor.free)
        for goal in self.goals:
            around[tuple(self.floor.cells_around(goal, self.goal_radius).T)] = True
        return around

    def entries(self, has_clearance: Array) -> list[tuple[int, int]]:
        """For each goal, the nearest cell that has the clearance."""
        found = []
        for index, goal in enumerate(self.goals):
            cells = self.floor.cells_around(goal, self.goal_radius)
            cells = cells[has_clearance[tuple(cells.T)]]
            if not len(cells):
                raise ProblemError(
                    f"goals: {self._name(index)} has no spot with {self.floor.clearance:g} m of "
                    "clearance within 'goal_radius'; move it away from the wall, or lower "
                    "'clearance'"
                )
            found.append((cells[0, 0], cells[0, 1]))
        return found

    @cached_property
    def reachable(self) -> Array:
        """True on the cells that have the clearance, and from which a goal can be reached."""
        from scipy import ndimage  # problems without a map never load it

        labels = ndimage.label(self.floor.has_clearance)[0]
        return np.isin(labels, [labels[cell] for cell in self.entries(self.floor.has_clearance)])

    def running_cost(self, points: Array) -> Array:
        return self.transform.control_weight * self.speed**2 / 2 * ~self.arrived(points)

    def valid_starts(self, points: Array, radius: float) -> Array:
        grid = self.floor.map
        least = radius + grid.resolution * (radius > 0)
        cells = self.reachable if len(self.goals) else self.floor.has_clearance
        return grid.look_up(cells, points, outside=False) & (
            grid.look_up(self.floor.wall_distance, points, 0) >= least
        )

    def predicted_cost(
        self, value: Value, t: float, first: Array, last: Array, average: Callable[[], float]
    ) -> float | None:
        """An agent under way pays R·speed² a second, for its place and its effort together."""
        cost = value(0, first)
        cost = np.minimum(
            cost[np.isfinite(cost)], self.transform.control_weight * self.speed**2 * t
        )
        return float(cost.mean()) if len(cost) else None

    def outcome(self, value: Value, last: Array) -> dict[str, Any]:
        return {
            "arrived": int(self.arrived(last).sum()),
            "no_route": int(np.isinf(value(0, last)).sum()),
        }

    def describe(self) -> str:
        return "on a map"

    def facts(self) -> tuple[dict[str, Any], dict[str, str]]:
        free, reachable = int(self.floor.free.sum()), int(self.reachable.sum())
        return (
            {"free_cells": free, "reachable_cells": reachable},
            {"cells": f"{free} free; {reachable} have clearance and a route"},
        )

    def advise(self, fence: Box | None) -> Iterator[str]:
        if not len(self.goals):
            yield "there is no goal, so the robots stand still; send one on goal_pose"
        elif (share := self.reachable.sum() / self.floor.free.sum()) < _LITTLE_REACHED:
            yield (
                f"only {share:.0%} of the free space has the clearance and a route, and simulated "
                "agents start only there; see that no goal is shut in, or lower 'clearance'"
            )
        if fence is not None:
            for goal in self.goals[~inside(padded(fence, self.goal_radius), self.goals)]:
                yield f"the goal at {point_text(goal)} is outside the fence; move one of them"

    def how_to_slow_down(self, factor: float) -> str:
        return "lower 'speed'"

    def _name(self, index: int) -> str:
        return f"goal {index + 1} at {point_text(self.goals[index])}"
