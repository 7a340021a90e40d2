"""The plan for robots with bodies whose goals were sent: no table, as the roadmap leads them."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from schrod_swarm.arrays import Array, norms, widths
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.policy.laws.navigation import STEPS
from schrod_swarm.problem.floor_plan import Area
from schrod_swarm.problem.objectives.navigation import Navigation
from schrod_swarm.problem.problem import Problem
from schrod_swarm.solvers.lattice import ways_out


class Tableless(Feedback):
    """Its control only leads a robot that lacks the clearance out to where the roadmap is.

    Raises:
        ProblemError: Some goal has no spot with the clearance.
    """

    is_solved = True

    def __init__(self, problem: Problem) -> None:
        navigation = problem.objective
        assert isinstance(navigation, Navigation)
        self.problem, self._navigation = problem, navigation
        self._area = navigation.floor.everywhere
        self._rooms, self._exits = _rooms_and_exits(self._area)
        area = navigation.area if len(navigation.goal_discs) else self._area
        cells = [
            c for team in navigation.teams for c in navigation.entries(team, area.has_clearance)
        ]
        entries = area.map.to_world(np.reshape(cells, (-1, 2)) + area.corner)
        self._goal_rooms = self._area.look_up(self._rooms, entries, 0)

    def _open_goals(self, points: Array, ids: Array | None) -> Array:
        """Shape (n, goals): true where a goal is a robot's own, and it has a way there."""
        navigation = self._navigation
        teams = np.zeros(len(points), dtype=int) if ids is None else navigation.team_of(ids)
        rooms = self._area.look_up(self._rooms, points, 0)
        own = teams[:, None] == navigation.goal_teams
        return np.asarray(own & (rooms[:, None] == self._goal_rooms))

    def has_route(self, points: Array, ids: Array | None = None) -> Array:
        return np.asarray(self._open_goals(points, ids).any(axis=1))

    def robot_values(self, t: float, points: Array, ids: Array | None) -> Array:
        """As if each robot could drive straight to its nearest goal."""
        navigation, discs = self._navigation, self._navigation.goal_discs
        ways = np.maximum(norms(points[:, None] - discs[:, :2]) - discs[:, 2], 0)
        least = ways.min(axis=1, where=self._open_goals(points, ids), initial=np.inf)
        return np.asarray(self.problem.transform.control_weight * navigation.speed * least)

    def command(
        self, t: float, points: Array, noise: float, period: float, ids: Array | None = None
    ) -> Array:
        return self.control(t, points) * self.has_route(points, ids)[:, None]

    @property
    def longest_trip(self) -> float:
        return float(2 * widths(self._area.bounds).sum() / self._navigation.speed)

    def _control(self, t: float, points: Array) -> Array:
        steps = STEPS[self._area.look_up(self._exits, points, 0)] @ self._area.map.rotation
        return np.asarray(self._navigation.speed * steps / np.maximum(norms(steps), 1)[:, None])

    def _value(self, t: float, points: Array) -> Array:
        return self.robot_values(t, points, None)


@lru_cache(maxsize=1)
def _rooms_and_exits(area: Area) -> tuple[Array, Array]:
    """Per cell: a number for the cells that routes can join, or 0, and the step out of the band."""
    rooms, exits = ndimage.label(area.has_clearance)[0], np.zeros(area.free.shape, np.uint8)
    band, steps, homes = ways_out(area, area.has_clearance)
    rooms[tuple(band.T)], exits[tuple(band.T)] = rooms[tuple(homes.T)], steps
    return rooms, exits
