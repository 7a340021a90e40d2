"""Turns what comes to the planner by topic, a map, a goal or a text, into the next problem."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nav_msgs.msg import OccupancyGrid

from schrod_swarm.errors import ProblemError
from schrod_swarm.problem.adapting import own_goal, team_goal, within_reach, without_goals
from schrod_swarm.problem.documents import parse_document
from schrod_swarm.problem.files import ProblemAwaitingMap, map_topic
from schrod_swarm.problem.occupancy import OccupancyMap
from schrod_swarm.problem.problem import Problem
from schrod_swarm.ros.grids import Thresholds, read_grid

_MOST_REMEMBERED = 1024


@dataclass(frozen=True)
class Goal:
    """For one robot, for one team or, with neither, for everyone."""

    place: tuple[float, float]
    agent: str = ""
    team: str = ""
    checksum: int = 0
    """Of the message that it came in."""


@dataclass(frozen=True)
class Edit:
    problem: Problem
    restart: bool = True
    """Whether mission time begins again."""
    thresholds: Thresholds | None = None
    """How to read the topic's map, if its map is the topic's."""
    asked: Problem | None = None
    """The problem with all its goals, if a new map has covered some."""
    name: str = ""
    """What to call it, if it is no longer the problem that the planner was started with."""
    goals_heard: tuple[int, ...] = ()
    """The checksums of the latest goals that led to it, so that a latched one counts only once."""
    frame: str = ""
    """That of its map, if that is the topic's."""
    goals_sent: bool = False
    """Whether some goal came apart from the problem. A crowd of bodies then gets no table."""

    @property
    def note(self) -> str:
        """What the operator must know of its goals."""
        lost = len((self.asked or self.problem).objective.goal_discs) - len(
            self.problem.objective.goal_discs
        )
        return (
            f"; {lost} of the goals cannot be reached on this map, or within the fence"
            if lost > 0
            else ""
        )

    def to_notes(self) -> dict[str, Any]:
        """What a planner needs, besides the problem, to go on from here."""
        asked = None if self.asked in (None, self.problem) else self.asked
        return {
            "thresholds": self.thresholds,
            "asked": asked and asked.to_header(),
            "name": self.name,
            "goals_heard": self.goals_heard,
            "frame": self.frame,
            "goals_sent": self.goals_sent,
        }

    @classmethod
    def from_notes(cls, problem: Problem, notes: Mapping[str, Any]) -> "Edit":
        thresholds = notes["thresholds"] and Thresholds(*notes["thresholds"])
        asked = notes["asked"] and Problem.from_header(notes["asked"])
        heard, name, frame = tuple(notes["goals_heard"]), notes["name"], notes["frame"]
        return cls(problem, False, thresholds, asked, name, heard, frame, notes["goals_sent"])


class Edits:
    """An edit builds on the last one that was accepted. Paths are relative to `folder`."""

    def __init__(self, folder: Path, first: Problem | ProblemAwaitingMap | None) -> None:
        self.last: Edit | None = None
        self._folder = folder
        self._waiting = first.keys if isinstance(first, ProblemAwaitingMap) else {}
        """The keys of a first problem that has had no map yet."""
        self._first = Thresholds.read(self._waiting["map"]) if self._waiting else None
        self._map: OccupancyMap | None = None
        """The topic's latest, as it came."""
        self._frame = ""

    @property
    def map_frame(self) -> str:
        """Empty unless the map in hand came by topic."""
        if self.last is None:
            return self._frame
        return (self._frame or self.last.frame) if self.last.thresholds else ""

    @property
    def problem(self) -> Problem | None:
        return self.last.problem if self.last else None

    @property
    def goals_heard(self) -> tuple[int, ...]:
        return self.last.goals_heard if self.last else ()

    def _map_key(self) -> dict[str, Any]:
        """The topic's latest map, if there is one and the problem in hand follows it."""
        thresholds = self.last.thresholds if self.last else self._first
        if thresholds is None or self._map is None:
            return {}
        return {"map": thresholds.apply(self._map).to_source()}

    def _changed(self, *, restart: bool, **keys: Any) -> Edit:
        """The problem in hand with these keys changed, and with the topic's latest map."""
        keys |= self._map_key()
        if (last := self.last) is None:
            problem = Problem.from_dict(self._waiting | keys, self._folder)
            return Edit(problem, restart, self._first, frame=self._frame)
        problem = (last.asked or last.problem).replace(**keys)
        return replace(last, problem=problem, restart=restart, asked=None)

    def with_map(self, message: OccupancyGrid | None = None) -> Iterator[Edit]:
        """Edits to try in turn, each asking less: the walls must reach the robots whatever it
        costs.

        There are none if the problem in hand has no use for the map, or has these walls already.
        With no `message`, the latest is taken.
        """
        if message is not None:
            self._map, self._frame = read_grid(message), message.header.frame_id.strip("/")
        last, key = self.last, self._map_key()
        if key and last is None:
            yield self._changed(restart=False)
        elif key and last is not None and key["map"] != last.problem.to_dict()["map"]:
            asked = last.asked or last.problem
            for adapt in (Problem.replace, within_reach, without_goals):
                with contextlib.suppress(ProblemError):
                    yield replace(last, problem=adapt(asked, **key), restart=False, asked=asked)

    def with_goal(self, goal: Goal) -> Edit:
        """Only a goal for everyone starts the mission's time again."""
        problem, place = self.problem, list(goal.place)
        if not ((problem and problem.objective.floor_plan) or self._map_key()):
            raise ProblemError("goal_pose: there is no map; send one, or a problem with one")
        if not (goal.agent or goal.team):
            edit = self._changed(restart=True, goals=[place], teams=None)
        elif problem is None:
            whose = goal.agent or goal.team
            raise ProblemError(f"{whose}/goal_pose: there is no plan yet; send it again later")
        elif goal.agent:
            edit = self._changed(restart=False, **own_goal(problem, goal.agent, place))
        else:
            edit = self._changed(restart=False, **team_goal(problem, goal.team, place))
        heard = tuple(dict.fromkeys((*self.goals_heard, goal.checksum)))[-_MOST_REMEMBERED:]
        return replace(edit, goals_heard=heard, goals_sent=True)

    def from_text(self, text: str) -> Edit:
        keys, thresholds = parse_document(text), None
        if map_topic(keys):
            if self._map is None:
                raise ProblemError("map: none has come on a topic; wait for one, or name a file")
            thresholds = Thresholds.read(keys["map"])
            keys["map"] = thresholds.apply(self._map).to_source()
        problem = Problem.from_dict(keys, self._folder, after=self.problem)
        if self.problem is not None and not problem.dynamics.is_laid_out_like(
            self.problem.dynamics
        ):
            raise ProblemError("state: a running swarm cannot change dimension; restart its nodes")
        name = "that was sent on swarm/problem"
        return Edit(problem, True, thresholds, None, name, self.goals_heard, self._frame)
