"""Turns what comes to the planner by topic, a map, a goal or a text, into the next problem."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid

from schrod_swarm.control.supervision.poses import yaw_of
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem.adapting import own_goal, within_reach, without_goals
from schrod_swarm.problem.documents import parse_document
from schrod_swarm.problem.files import ProblemAwaitingMap, map_topic
from schrod_swarm.problem.occupancy import OccupancyMap
from schrod_swarm.problem.problem import Problem
from schrod_swarm.ros.messages import WORLD_FRAME


@dataclass(frozen=True)
class Edit:
    problem: Problem
    restart: bool = True
    """Whether mission time begins again."""
    follows_map: bool = False
    """Whether its map is the topic's."""
    asked: Problem | None = None
    """The problem with all its goals, if a new map has covered some."""
    name: str = ""
    """What to call it, if it is no longer the problem that it was."""

    @property
    def note(self) -> str:
        """What the operator must know of its goals."""
        lost = len((self.asked or self.problem).objective.goal_discs) - len(
            self.problem.objective.goal_discs
        )
        return f"; {lost} of the goals cannot be reached on this map, or within the fence" * (
            lost > 0
        )


class Edits:
    """An edit builds on the last one that was accepted. Paths are relative to `folder`."""

    def __init__(self, folder: Path, first: Problem | ProblemAwaitingMap | None) -> None:
        self.problem: Problem | None = None
        self._asked: Problem | None = None
        self._folder = folder
        self._waiting = first.keys if isinstance(first, ProblemAwaitingMap) else None
        """The keys of a first problem that has had no map yet."""
        self._follows_map = self._waiting is not None
        self._map: dict[str, Any] | None = None

    def accept(self, edit: Edit) -> None:
        self.problem, self._follows_map, self._waiting = edit.problem, edit.follows_map, None
        self._asked = edit.asked or edit.problem

    def _changed(self, **keys: Any) -> Problem:
        """The problem in hand with these keys changed, and with the topic's latest map."""
        if self._follows_map:
            keys["map"] = self._map
        if self._asked is None:
            return Problem.from_dict({**(self._waiting or {}), **keys}, self._folder)
        return self._asked.replace(**keys)

    def with_map(self, message: OccupancyGrid) -> Iterator[Edit]:
        """Edits to try in turn, each asking less: the walls must reach the robots whatever it
        costs.

        There are none if the problem in hand has no use for the map.
        """
        self._map = _read_grid(message).to_source()
        if self._follows_map and self._asked is None:
            yield Edit(self._changed(), restart=False, follows_map=True)
        elif self._follows_map and self._asked is not None:
            for adapt in (Problem.replace, within_reach, without_goals):
                with contextlib.suppress(ProblemError):
                    yield Edit(adapt(self._asked, map=self._map), False, True, self._asked)

    def with_goal(self, message: PoseStamped, agent: str = "") -> Edit:
        """A goal for one robot, which leaves the mission's time alone, or else for everyone."""
        mapped = self.problem is not None and self.problem.objective.floor_plan is not None
        if not (mapped or (self._follows_map and self._map)):
            raise ProblemError("goal_pose: there is no map; send one, or a problem with one")
        if message.header.frame_id not in ("", WORLD_FRAME):
            raise ProblemError("goal_pose: it is not in the frame 'map'; set RViz's Fixed Frame")
        goal = message.pose.position
        if not np.isfinite([goal.x, goal.y]).all():
            raise ProblemError("goal_pose: its position is not finite; check its source")
        if not agent:
            return Edit(
                self._changed(goals=[[goal.x, goal.y]], teams=None), follows_map=self._follows_map
            )
        if self.problem is None:
            raise ProblemError(f"{agent}/goal_pose: there is no plan yet; send it again later")
        keys = own_goal(self.problem, agent, [goal.x, goal.y])
        return Edit(self._changed(**keys), restart=False, follows_map=self._follows_map)

    def from_text(self, text: str) -> Edit:
        keys = parse_document(text)
        if follows := bool(map_topic(keys)):
            if self._map is None:
                raise ProblemError("map: none has come on a topic; wait for one, or name a file")
            keys["map"] = self._map
        problem = Problem.from_dict(keys, self._folder, after=self.problem)
        if self.problem is not None and problem.dimension != self.problem.dimension:
            raise ProblemError("state: a running swarm cannot change dimension; restart its nodes")
        return Edit(problem, follows_map=follows, name="that was sent on swarm/problem")


def _read_grid(message: OccupancyGrid) -> OccupancyMap:
    info = message.info
    if len(message.data) != info.width * info.height or not len(message.data):
        raise ProblemError("map: the message's size and data disagree; check its source")
    cells = np.frombuffer(message.data, np.int8).reshape(info.height, info.width).T
    place, turn = info.origin.position, info.origin.orientation
    origin = place.x, place.y, yaw_of(turn.x, turn.y, turn.z, turn.w)
    return OccupancyMap(cells, float(f"{info.resolution:.7g}"), origin)
