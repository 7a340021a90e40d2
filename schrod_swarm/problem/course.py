"""The part of a problem that sends agents across a map: walls, goals and speed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, norms
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem import values
from schrod_swarm.problem.occupancy import FREE, UNKNOWN, OccupancyMap, read_map

KEYS = ("map", "goals", "goal_radius", "clearance", "speed", "unknown")
_REQUIRED = {"goals": "[[3.0, 1.5]]", "goal_radius": "0.5", "clearance": "0.2", "speed": "0.3"}


@dataclass(frozen=True, eq=False)
class Course:
    map: OccupancyMap
    goals: Array
    goal_radius: float
    clearance: float
    speed: float
    unknown: str
    """What unknown cells are: `wall` or `free`."""

    @cached_property
    def free(self) -> Array:
        """True on the cells that are no wall."""
        cells = self.map.cells
        return np.asarray((cells == FREE) | ((cells == UNKNOWN) & (self.unknown == "free")))

    def in_wall(self, points: Array) -> Array:
        """Everything outside the map counts as wall."""
        return ~self.map.look_up(self.free, points, outside=False)

    def goal_distance(self, points: Array) -> Array:
        nearest = np.full(len(points), np.inf)
        for x, y in self.goals:
            nearest = np.minimum(nearest, np.hypot(points[:, 0] - x, points[:, 1] - y))
        return nearest

    def arrived(self, points: Array) -> Array:
        """Within `goal_radius` of a goal, with no wall between."""
        near = self.goal_distance(points) <= self.goal_radius
        if near.any():
            near[near] = self.map.look_up(self._around_goals, points[near], outside=False)
        return near

    @cached_property
    def _around_goals(self) -> Array:
        around = np.zeros_like(self.free)
        for goal in self.goals:
            around[tuple(self.cells_around(goal).T)] = True
        return around

    def cells_around(self, goal: Array) -> Array:
        """The cells that touch a goal's disc and join the goal within it, nearest first."""
        from scipy import ndimage  # as below: problems without a map never load it

        centre, reach = self.map.to_cells(goal), self.goal_radius / self.map.resolution + 0.71
        low = np.maximum(centre - reach, 0).astype(int)
        cells = low + np.argwhere(
            self.free[tuple(map(slice, low, (centre + reach + 1).astype(int)))]
        )
        distance = norms(cells - centre)
        cells = cells[np.argsort(distance)[: np.count_nonzero(distance <= reach)]]
        patch = np.zeros(cells.max(axis=0) - low + 1, dtype=bool)
        patch[tuple((cells - low).T)] = True
        labels = ndimage.label(patch)[0][tuple((cells - low).T)]
        return cells[labels == labels[0]]

    @cached_property
    def wall_distance(self) -> Array:
        """Metres from each cell's centre to the nearest wall cell's."""
        from scipy import ndimage

        return (
            ndimage.distance_transform_edt(np.pad(self.free, 1))[1:-1, 1:-1] * self.map.resolution
        )

    @cached_property
    def roomy(self) -> Array:
        """True on the cells that have the clearance, and on those that join two by a corner."""
        roomy = self.free & (self.wall_distance >= self.clearance - 1e-9)
        if self.clearance >= 2 * self.map.resolution:
            a, b, c, d = roomy[:-1, :-1], roomy[1:, 1:], roomy[1:, :-1], roomy[:-1, 1:]
            rising, falling = a & b & ~c & ~d, c & d & ~a & ~b
            c |= rising
            a |= falling
        return roomy

    @cached_property
    def reachable(self) -> Array:
        """True on the roomy cells from which a goal can be reached."""
        from scipy import ndimage

        labels = ndimage.label(self.roomy)[0]
        cells = [self.entry(index, self.roomy) for index in range(len(self.goals))]
        return np.isin(labels, [labels[cell] for cell in cells])

    def entry(self, index: int, roomy: Array) -> tuple[int, int]:
        """The roomy cell nearest to a goal."""
        cells = self.cells_around(self.goals[index])
        cells = cells[roomy[tuple(cells.T)]]
        if not len(cells):
            raise ProblemError(
                f"goals: {_name(self.goals, index)} has no spot with {self.clearance:g} m of "
                "clearance within 'goal_radius'; move it away from the wall, or lower 'clearance'"
            )
        return cells[0, 0], cells[0, 1]

    @cached_property
    def wall_surface(self) -> Array:
        """World positions of the wall cells that touch free space, the map's rim included."""
        free = np.pad(self.free, 2)
        touching = free[2:, 1:-1] | free[:-2, 1:-1] | free[1:-1, 2:] | free[1:-1, :-2]
        return self.map.to_world(np.argwhere(touching & ~free[1:-1, 1:-1]) - 1)

    def to_source(self) -> dict[str, Any]:
        plain = {key: getattr(self, key) for key in KEYS}
        return {**plain, "map": self.map.to_source(), "goals": self.goals.tolist()}


def read_course(entries: Mapping[str, Any], folder: Path) -> Course:
    values.require(entries, _REQUIRED)
    course = Course(
        goals=values.rows("goals", entries["goals"], 2, "[[3.0, 1.5]]"),
        goal_radius=values.positive("goal_radius", entries["goal_radius"]),
        clearance=values.non_negative("clearance", entries["clearance"]),
        speed=values.positive("speed", entries["speed"]),
        unknown=values.choice("unknown", entries.get("unknown", "wall"), ("wall", "free")),
        map=read_map(entries["map"], folder),
    )
    on_map = course.map.look_up(np.ones_like(course.free), course.goals, outside=False)
    for index in np.flatnonzero(course.in_wall(course.goals)):
        where = "in a wall or an unknown cell" if on_map[index] else "outside the map"
        raise ProblemError(
            f"goals: {_name(course.goals, int(index))} is {where}; move it to free space"
        )
    return course


def _name(goals: Array, index: int) -> str:
    return f"goal {index + 1} at {values.point_text(goals[index])}"
