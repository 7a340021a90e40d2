"""The planner's ears: goals, maps and problems that come by topic, as requests for a new plan."""

import json
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import String

from schrod_swarm.arrays import inside
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.errors import ProblemError, brief, suggest
from schrod_swarm.problem import values
from schrod_swarm.problem.names import read_names
from schrod_swarm.ros import messages
from schrod_swarm.ros.latches import Latches
from schrod_swarm.ros.launching.graph import MOST_NODES_EVER
from schrod_swarm.ros.nodes.answers import Answers
from schrod_swarm.ros.nodes.edits import Edits, Goal
from schrod_swarm.ros.nodes.planning import Planning, Solved
from schrod_swarm.ros.runtime import SwarmNode
from schrod_swarm.ros.topics import qualified

_LATCHED_WAIT = 1.5
"""Seconds that a latched goal waits, in case the volatile subscription hears it too."""


class Requests:
    def __init__(self, node: SwarmNode, fleet: Fleet, edits: Edits, planning: Planning) -> None:
        self.agents: dict[str, None] = {}
        """The robots whose goals it listens for."""
        self.commanded = False
        """Whether a goal or a problem has been passed on."""
        self._commands: dict[str, Callable[[], Solved]] = {}
        self._node, self._fleet, self._edits, self._planning = node, fleet, edits, planning
        self.answers, self._latches = Answers(node), Latches(node)
        self._latched: deque[tuple[float, PoseStamped, str]] = deque(maxlen=MOST_NODES_EVER)
        self._heard: dict[str, int] = {}
        """By robot: the checksum of its latest goal, which may have been refused or overtaken."""
        node.create_subscription(String, "swarm/problem", self._on_problem, messages.reliable(4))
        node.create_subscription(String, "swarm/goal", self._on_order, messages.reliable(1024))
        self._listen("goal_pose", "")
        self.listen_for_goals(fleet.names)

    def listen_for_goals(self, agents: Iterable[str]) -> None:
        for agent in agents:
            if agent not in self.agents and len(self.agents) < MOST_NODES_EVER:
                [agent] = read_names("agents", agent)
                self.agents[agent] = None
                self._listen(f"{agent}/goal_pose", agent)

    def _listen(self, topic: str, agent: str) -> None:
        volatile = self._node.create_subscription(
            PoseStamped, topic, partial(self._on_pose, agent=agent), messages.reliable(4)
        )
        self._latches.add(
            self._node, volatile, lambda goal: self._latched.append((time.monotonic(), goal, agent))
        )

    def listen_for_maps(self, topic: str) -> None:
        volatile = self._node.create_subscription(
            OccupancyGrid, topic, self._on_map, messages.reliable()
        )
        self._latches.add(self._node, volatile, self._on_map)

    def _on_map(self, message: OccupancyGrid) -> None:
        self._planning.request(
            "map", lambda: self._planning.solve_any(self._edits.with_map(message))
        )

    def _on_problem(self, message: String) -> None:
        self._command("problem", lambda: self._planning.solve(self._edits.from_text(message.data)))

    def _command(self, kind: str, work: Callable[[], Solved]) -> None:
        self._commands.pop(kind, None)
        self._commands[kind] = work

    def pass_on(self) -> None:
        """Goals and problems wait for this call, so that they build on the running plan."""
        self._take_latched()
        for kind in list(self._commands):
            self.commanded = True
            self._planning.request(kind, self._commands.pop(kind))

    def _take_latched(self) -> None:
        while self._latched and self._planning.idle and not self._commands:
            came_at, message, agent = self._latched[0]
            if time.monotonic() - came_at < _LATCHED_WAIT:
                return
            if self._edits.last is None:  # a map is still to come
                return
            self._latched.popleft()
            overtaken = any(agent == later for _, _, later in self._latched)
            known = self._heard.get(agent), *self._edits.goals_heard
            if not overtaken and _checksum(message, agent) not in known:
                self._on_pose(message, agent)

    def _on_pose(self, message: PoseStamped, agent: str) -> None:
        self._heard[agent] = checksum = _checksum(message, agent)
        place = message.pose.position.x, message.pose.position.y

        def work() -> Solved:
            self._check_frame(message.header.frame_id.strip("/"), agent)
            return self._solve(Goal(place, agent, checksum=checksum))

        self._command(f"goal {agent}", work)

    def _check_frame(self, frame: str, agent: str) -> None:
        """A map from a topic names its own frame. A file's may have a robot's prefix."""
        own, robots = self._edits.map_frame, [agent] if agent else [*self.agents]
        fit = {"", messages.WORLD_FRAME, own}
        fit |= {self._fleet.pose_frame.replace("{agent}", a).strip("/") for a in ("", *robots)}
        for prefixed in () if own else ("map", *(f"{a}/map" for a in robots)):
            fit |= {prefixed, qualified(self._node.get_namespace(), prefixed)}
        if frame not in fit:
            raise ProblemError(
                f"goal_pose: it is in the frame {brief(frame)}, and not in the frame "
                f"'{own or messages.WORLD_FRAME}'; set RViz's Fixed Frame to that"
            )

    def _on_order(self, message: String) -> None:
        """Every goal with an id is answered, so none gives way to a later one unseen."""
        goal, kind = None, "bad goal"
        with suppress(ProblemError):  # it is read again below, and refused as any request is
            goal = _read_order(message.data)
            kind = f"team {goal.team}" if goal.team else f"goal {goal.agent}"
        given = _id_of(message.data)
        if name := kind if given is None else self.answers.admit(given, goal):
            queue = self._command if goal else self._planning.request
            queue(name, lambda: self._obey(message.data))

    def _obey(self, text: str) -> Solved:
        goal, known = _read_order(text), self._planning.names()
        if _id_of(text) is not None and goal.agent and goal.agent not in known:
            hint = suggest(goal.agent, known) if known else "no robot has been heard yet"
            raise ProblemError(f"swarm/goal: agent: {brief(goal.agent)} is unknown; {hint}")
        return self._solve(goal)

    def _solve(self, goal: Goal) -> Solved:
        if not np.isfinite(goal.place).all():
            raise ProblemError("goal_pose: its position is not finite; check its source")
        edit = self._edits.with_goal(goal)
        if self._fleet.fence and not inside(self._fleet.fence_box, np.array([goal.place]))[0]:
            raise ProblemError("goal_pose: it is outside the fence; send one within it")
        solved = self._planning.solve(edit)
        if list(goal.place) not in solved.edit.problem.objective.goal_discs[:, :2].tolist():
            raise ProblemError("goal_pose: it is too near a wall or the fence; move it away")
        return solved


def _checksum(goal: PoseStamped, agent: str) -> int:
    return zlib.crc32(f"{agent} {goal}".encode())


def _id_of(text: str) -> str | int | None:
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        if isinstance(given := json.loads(text)["id"], str | int) and len(str(given)) <= 256:
            return given
    return None


def _read_order(text: str) -> Goal:
    """A message on swarm/goal."""
    try:
        given = values.mapping("swarm/goal", json.loads(text), ("goal", "agent", "team", "id"))
    except (json.JSONDecodeError, RecursionError):
        raise ProblemError('swarm/goal: not JSON; write {"goal": [1, 2], "team": "a"}') from None
    if "id" in given and _id_of(text) is None:
        raise ProblemError(f"swarm/goal: id: got {brief(given['id'])}; give a short text")
    if "agent" in given and "team" in given:
        raise ProblemError("swarm/goal: it names an agent and a team; name one, or neither")
    x, y = values.rows("swarm/goal: goal", [given.get("goal")], 2, "[1, 2]")[0].tolist()
    [agent] = read_names("swarm/goal: agent", [given["agent"]]) if "agent" in given else [""]
    return Goal((x, y), agent, values.text("swarm/goal: team", given.get("team", "")))
