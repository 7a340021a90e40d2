"""Tells, on `swarm/job_events`, what becomes of each goal that has an id."""

import json
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from std_msgs.msg import String

from schrod_swarm.arrays import Array
from schrod_swarm.control.safety.sightings import ID
from schrod_swarm.problem.names import identities
from schrod_swarm.problem.objectives.navigation import Navigation
from schrod_swarm.problem.objectives.objective import Objective
from schrod_swarm.ros import messages
from schrod_swarm.ros.nodes.edits import Goal
from schrod_swarm.ros.runtime import SwarmNode

_MOST_REMEMBERED = 4096
_OVERTAKEN = "a later goal, problem or map has taken its place"


class Answers:
    def __init__(self, node: SwarmNode) -> None:
        self._node = node
        self._events = node.create_publisher(String, "swarm/job_events", messages.reliable(1024))
        self._known: deque[str] = deque(maxlen=_MOST_REMEMBERED)
        self._open: dict[str, tuple[Goal | None, dict[str, Any]]] = {}

    def admit(self, given: str | int, goal: Goal | None) -> str | None:
        """The name of its request. None if the id is known, so that a goal may be sent twice."""
        if (name := f"id {given!r}") in self._known:
            return None
        self._known.append(name)
        record = {"id": given, "stops": [goal.place] if goal else [], "agent": goal and goal.agent}
        self._open[name] = goal, record | {"started": None, "finished": None}
        self._tell(name, "queued", "submitted")
        return name

    def settle(self, name: str, refusal: BaseException | None) -> None:
        """The planner has dealt with the request of this name, which need not be a goal's."""
        if name in self._open and refusal is None:
            self._tell(name, "active", "started")
        elif name in self._open:
            self._tell(name, "refused", "finished", str(refusal))

    def watch(
        self, objective: Objective, robots: Callable[[], Sequence[str]], sightings: Array
    ) -> None:
        """A goal is done once all of the `robots` that it is for are seen there."""
        active = [
            (n, g) for n, (g, record) in self._open.items() if g and record["state"] == "active"
        ]
        if not (active and isinstance(objective, Navigation)):
            for name, _ in active:
                self._tell(name, "cancelled", "finished", _OVERTAKEN)
            return
        ids, seen = identities(robots() if len(sightings) else ()), sightings[:, ID]
        arrived = np.isin(ids, seen[objective.arrived(sightings[:, ID + 1 : ID + 3], seen)])
        teams, names = objective.team_of(ids), [team.name for team in objective.teams]
        for name, goal in active:
            team = names.index(goal.team) if goal.team in names else None
            if goal.agent:
                team = int(objective.team_of(identities([goal.agent]))[0])
            deserted = not (goal.agent or goal.team) and len(teams) and teams.all()
            if (
                team is None
                or deserted
                or objective.teams[team].goals.tolist() != [list(goal.place)]
            ):
                self._tell(name, "cancelled", "finished", _OVERTAKEN)
            elif (teams == team).any() and arrived[teams == team].all():
                self._tell(name, "done", "finished")

    def _tell(self, name: str, state: str, moment: str, reason: str = "") -> None:
        record = self._open[name][1]
        record.update({"state": state, "reason": reason, moment: self._node.now() / 1e9})
        self._events.publish(String(data=json.dumps(record)))
        if moment == "finished":
            del self._open[name]
