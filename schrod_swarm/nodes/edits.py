"""Turns what comes to the planner by topic, a map, a goal or a text, into the next problem."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid

from schrod_swarm.errors import ProblemError
from schrod_swarm.nodes.messages import WORLD_FRAME, yaw_of
from schrod_swarm.problem.documents import parse_document
from schrod_swarm.problem.files import Draft, map_topic
from schrod_swarm.problem.model import Problem
from schrod_swarm.problem.occupancy import OccupancyMap


@dataclass(frozen=True)
class Edit:
    problem: Problem
    restart: bool = True
    """Whether mission time begins again."""
    follows_map: bool = False
    """Whether its map is the topic's."""


class Edits:
    """An edit builds on the last one that was accepted. Paths are relative to `folder`."""

    def __init__(self, folder: Path, first: Problem | Draft | None) -> None:
        self.problem: Problem | None = None
        self._folder = folder
        self._keys = first.keys if isinstance(first, Draft) else None
        """Those of the problem in hand, while its map is the topic's."""
        self._map: dict[str, Any] | None = None

    def accept(self, edit: Edit) -> None:
        self.problem = edit.problem
        self._keys = edit.problem.to_dict() if edit.follows_map else None

    def with_map(self, message: OccupancyGrid) -> Edit | None:
        """None if the problem in hand has no use for it."""
        self._map = _read_grid(message).to_source()
        if self._keys is None:
            return None
        problem = Problem.from_dict({**self._keys, "map": self._map}, self._folder)
        return Edit(problem, restart=False, follows_map=True)

    def with_goal(self, message: PoseStamped) -> Edit:
        if self._keys is not None and self._map is not None:
            keys = {**self._keys, "map": self._map}
        elif self.problem is not None and self.problem.course is not None:
            keys = self.problem.to_dict()
        else:
            raise ProblemError("goal_pose: there is no map; send one, or a problem with one")
        if message.header.frame_id not in ("", WORLD_FRAME):
            raise ProblemError("goal_pose: it is not in the frame 'map'; set RViz's Fixed Frame")
        goal = message.pose.position
        if not np.isfinite([goal.x, goal.y]).all():
            raise ProblemError("goal_pose: its position is not finite; check its source")
        problem = Problem.from_dict({**keys, "goals": [[goal.x, goal.y]]}, self._folder)
        return Edit(problem, follows_map=self._keys is not None)

    def from_text(self, text: str) -> Edit:
        keys = parse_document(text)
        if follows := bool(map_topic(keys)):
            if self._map is None:
                raise ProblemError("map: none has come on a topic; wait for one, or name a file")
            keys["map"] = self._map
        problem = Problem.from_dict(keys, self._folder)
        if self.problem is not None and problem.dimension != self.problem.dimension:
            raise ProblemError("state: a running swarm cannot change dimension; restart its nodes")
        return Edit(problem, follows_map=follows)


def _read_grid(message: OccupancyGrid) -> OccupancyMap:
    info = message.info
    if len(message.data) != info.width * info.height or not len(message.data):
        raise ProblemError("map: the message's size and data disagree; check its source")
    cells = np.frombuffer(message.data, np.int8).reshape(info.height, info.width).T
    place, turn = info.origin.position, info.origin.orientation
    origin = place.x, place.y, yaw_of(turn.x, turn.y, turn.z, turn.w)
    return OccupancyMap(cells, float(f"{info.resolution:.7g}"), origin)
