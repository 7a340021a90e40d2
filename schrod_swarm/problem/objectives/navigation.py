"""Cross a map to the nearest goal."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, Box, inside, norms, padded
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem.floor_plan import Area, FloorPlan
from schrod_swarm.problem.names import identity
from schrod_swarm.problem.objectives.objective import Objective, Value
from schrod_swarm.problem.units import doubt_unit
from schrod_swarm.problem.values import point_text

_LITTLE_REACHED = 0.2
"""A share of the free space. With less within reach of a goal, the goal is likely shut in."""
_NEARLY_ALL = 0.95
"""A share of the free space. A goal that covers more leaves nowhere to come from."""


class GoalError(ProblemError):
    """A goal that no robot can reach. Its mission comes along, so that it can be drawn."""

    def __init__(self, message: str, mission: "Navigation | None" = None) -> None:
        super().__init__(message)
        self.mission = mission


@dataclass(frozen=True, eq=False)
class Team:
    """Robots that share their goals. The team of all that are in no other has an empty name."""

    name: str
    agents: tuple[str, ...]
    goals: Array
    goal_radius: float

    def describe_goal(self, index: int) -> str:
        key = f"teams: {self.name}: goals" if self.name else "goals"
        return f"{key}: goal {index + 1} at {point_text(self.goals[index])}"


@dataclass(frozen=True, eq=False)
class Navigation(Objective):
    """Agents pay R·speed²/2 per second until they arrive, which makes `speed` their best pace."""

    floor: FloorPlan
    teams: tuple[Team, ...]
    """The first is that of the robots in no other."""
    speed: float

    kind = "navigation"

    def __post_init__(self) -> None:
        for team in self.teams:
            for index in np.flatnonzero(self.floor.in_wall(team.goals)).tolist():
                fault = f"{team.describe_goal(index)} is {self._where(team.goals[index])}"
                raise GoalError(f"{fault}; move it to free space", self)

    def _where(self, goal: Array) -> str:
        grid = self.floor.map
        if grid.look_up(np.ones_like(self.floor.free), goal[None], outside=False)[0]:
            return "in a wall or an unknown cell"
        low, high = map(point_text, grid.bounds.T)
        return f"outside the map, which reaches from {low} to {high} in metres"

    @property
    def floor_plan(self) -> FloorPlan:
        return self.floor

    @property
    def goals(self) -> Array:
        return self.teams[0].goals

    @property
    def goal_radius(self) -> float:
        return self.teams[0].goal_radius

    @cached_property
    def goal_discs(self) -> Array:
        return np.reshape(
            [(*g, team.goal_radius) for team in self.teams for g in team.goals], (-1, 3)
        )

    @cached_property
    def goal_teams(self) -> Array:
        return np.repeat(np.arange(len(self.teams)), [len(team.goals) for team in self.teams])

    @property
    def members(self) -> tuple[str, ...]:
        return tuple(name for team in self.teams for name in team.agents)

    def team_of(self, ids: Array) -> Array:
        if len(self.teams) == 1:
            return super().team_of(ids)
        return np.array([self._teams_by_id.get(robot, 0) for robot in ids.tolist()], dtype=int)

    @cached_property
    def _teams_by_id(self) -> dict[int, int]:
        return {identity(name): k for k, team in enumerate(self.teams) for name in team.agents}

    def arrived(self, points: Array, ids: Array | None = None) -> Array:
        """Within the radius of one of its team's goals, with no wall between."""
        teams = np.zeros(len(points), dtype=int) if ids is None else self.team_of(ids)
        x, y, radii = self.goal_discs.T[..., None]
        within = np.hypot(points[:, 0] - x, points[:, 1] - y) <= radii
        goals, robots = np.nonzero(within & (teams == self.goal_teams[:, None]))
        arrived = np.zeros(len(points), dtype=bool)
        if len(self.goal_discs):
            known, wanted = (
                self._around_goals,
                self._keys(goals, self.floor.map.to_cells(points[robots])),
            )
            arrived[robots[known[known.searchsorted(wanted) % len(known)] == wanted]] = True
        return arrived

    @cached_property
    def _around_goals(self) -> Array:
        """Sorted keys of the cells that join each goal within its disc."""
        cells = (self.floor.cells_around(disc[:2], disc[2]) for disc in self.goal_discs)
        return np.sort(np.concatenate([self._keys(k, own) for k, own in enumerate(cells)]))

    def _keys(self, goals: Array | int, cells: Array) -> Array:
        """One number for a goal and a cell. All cells off the map count as its rim."""
        shape = np.array(self.floor.free.shape) + 2
        x, y = np.clip(np.floor(cells + 1.5), 0, shape - 1).astype(np.int64).T
        return np.asarray((goals * shape[0] + x) * shape[1] + y)

    @cached_property
    def area(self) -> Area:
        """The free space that is joined to some goal. No route leaves it."""
        return self.floor.area_around(self.goal_discs[:, :2])

    @property
    def extent(self) -> Box:
        return self.area.bounds if len(self.goal_discs) else self.domain

    def entries(self, team: Team, has_clearance: Array) -> list[tuple[int, int]]:
        """For each of a team's goals, the nearest cell of the `area` that has the clearance."""
        found = []
        for index, goal in enumerate(team.goals):
            cells = self.floor.cells_around(goal, team.goal_radius)
            clear = self.area.look_up(has_clearance, self.floor.map.to_world(cells), outside=False)
            cells = cells[clear] - self.area.corner
            if not len(cells):
                raise GoalError(
                    f"{team.describe_goal(index)} has no spot with {self.floor.clearance:g} m of "
                    "clearance within 'goal_radius'; move it away from the wall, or lower "
                    "'clearance'",
                    self,
                )
            found.append((cells[0, 0], cells[0, 1]))
        return found

    @cached_property
    def reachable(self) -> Array:
        """True on the cells that have the clearance, and from which some goal can be reached."""
        return self.area.on_whole_map(self._routed)

    @cached_property
    def _routed(self) -> Array:
        from scipy import ndimage  # problems without a map never load it

        clear = self.area.has_clearance
        labels = ndimage.label(clear)[0]
        return np.isin(
            labels, [labels[c] for team in self.teams for c in self.entries(team, clear)]
        )

    def running_cost(self, points: Array, ids: Array | None = None, t: float = 0.0) -> Array:
        return self.transform.control_weight * self.speed**2 / 2 * ~self.arrived(points, ids)

    def is_idle(self, points: Array, ids: Array) -> Array:
        return ~np.isin(self.team_of(ids), self.goal_teams) & ~self.floor.in_wall(points)

    def valid_starts(self, points: Array, radius: float) -> Array:
        grid = self.floor.map
        least = radius + grid.resolution * (radius > 0)
        if len(self.goal_discs):
            roomy = self._routed & (self.area.wall_distance >= least)
            return self.area.look_up(roomy, points, outside=False)
        roomy = self.floor.has_clearance & (self.floor.wall_distance >= least)
        return grid.look_up(roomy, points, outside=False)

    def predicted_cost(
        self, value: Value, t: float, first: Array, last: Array, average: Callable[[], float]
    ) -> float | None:
        """An agent under way pays R·speed² a second, for its place and its effort together."""
        cost = value(0, first)
        cost = np.minimum(
            cost[np.isfinite(cost)], self.transform.control_weight * self.speed**2 * t
        )
        return float(cost.mean()) if len(cost) else None

    def outcome(self, value: Value, last: Array, ids: Array | None = None) -> dict[str, Any]:
        return {
            "arrived": int(self.arrived(last, ids).sum()),
            "no_route": int(np.isinf(value(0, last)).sum()),
        }

    def describe(self) -> str:
        return "on a map"

    def facts(self) -> tuple[dict[str, Any], dict[str, str]]:
        free, reachable = int(self.floor.free.sum()), int(self._routed.sum())
        return (
            {"free_cells": free, "reachable_cells": reachable},
            {"cells": f"{free} free; {reachable} have clearance and a route"},
        )

    def doubts(self) -> Iterator[str]:
        yield from doubt_unit("speed", self.speed)
        for team in self.teams:
            if any(self._covers_all(goal, team.goal_radius) for goal in team.goals):
                key = f"teams: {team.name}: goal_radius" if team.name else "goal_radius"
                yield (
                    f"{key}: a goal of {team.goal_radius:g} m covers the whole map, so robots "
                    "have arrived wherever they are; give it, and the map's resolution, in metres"
                )

    def _covers_all(self, goal: Array, radius: float) -> bool:
        grid, area = self.floor.map, self.area
        covered = math.pi * (radius / grid.resolution) ** 2
        if covered < _NEARLY_ALL * np.count_nonzero(area.free):
            return False
        if covered < _NEARLY_ALL * self.floor.count_free_cells(area):  # it is only shut in
            return False
        cells = np.argwhere(area.free) + area.corner
        return bool((norms(grid.to_world(cells) - goal) <= radius).mean() > _NEARLY_ALL)

    def advise(self, fence: Box | None) -> Iterator[str]:
        if not len(self.goal_discs):
            yield "there is no goal, so the robots stand still; send one on goal_pose"
        elif (share := self._reached_share()) < _LITTLE_REACHED:
            yield (
                f"only {share:.0%} of the free space has the clearance and a route, and simulated "
                "agents start only there; see that no goal is shut in, or lower 'clearance'"
            )
        if fence is not None:
            for disc in self.goal_discs:
                if not inside(padded(fence, disc[2]), disc[None, :2])[0]:
                    yield f"the goal at {point_text(disc[:2])} is outside the fence; move either"

    def _reached_share(self) -> float:
        return float(self._routed.sum() / self.floor.count_free_cells(self.area))

    def how_to_slow_down(self, factor: float) -> str:
        return "lower 'speed'"


class Teams(Navigation):
    """A map mission in which some robots have goals of their own."""

    kind = "teams"
