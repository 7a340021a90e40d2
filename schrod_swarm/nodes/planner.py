"""swarm_planner: solves the problem, serves the plan, and starts the mission."""

import json
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import Header, String
from std_srvs.srv import Trigger

from schrod_swarm.background import in_background
from schrod_swarm.errors import ProblemError, RunError
from schrod_swarm.nodes import messages
from schrod_swarm.nodes.blobs import Shelf
from schrod_swarm.nodes.mission import RUNNING, WAITING, MissionBoard
from schrod_swarm.nodes.runtime import SwarmNode
from schrod_swarm.policy.policy import load_policy, policy_to_bytes
from schrod_swarm.problem import values
from schrod_swarm.problem.documents import parse_document, read_document
from schrod_swarm.problem.files import find_problem, load_problem, map_topic
from schrod_swarm.problem.model import MAX_AGENTS, Problem
from schrod_swarm.problem.occupancy import OccupancyMap
from schrod_swarm.solvers.local import has_local_control
from schrod_swarm.solvers.solve import solve
from schrod_swarm.swarm.advice import advise
from schrod_swarm.swarm.pilot import period_of
from schrod_swarm.swarm.simulation import duration_of

_BEAT = 0.1
_LEAD = 3
"""Periods between an automatic start and t = 0, so that everyone hears of it in time."""


@dataclass(frozen=True)
class _Solved:
    problem: Problem
    blobs: dict[str, bytes]
    duration: float
    restart: bool


class Planner(SwarmNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._fleet = self.read_fleet()
        self._autostart = self.setting("autostart", False, values.flag)
        self._wait_for = self.setting(
            "wait_for", 1, lambda k, v: values.integer(k, v, 0, 2 * MAX_AGENTS)
        )
        self._patience = self.setting("start_timeout", 0.0, values.non_negative)
        self._id = f"{time.time_ns():020d}-{uuid.uuid4().hex[:8]}"
        self._problem: Problem | None = None
        self._plan: dict[str, Any] = {}
        self._job: Future[_Solved] | None = None
        self._requests: dict[str, Callable[[], _Solved]] = {}
        self._ready: dict[str, tuple[str, int]] = {}
        self._planned_at = self._reported_at = time.monotonic()
        self._shelf = Shelf(self, lambda: None, origin=True)
        self._board = MissionBoard(self, self._reassert, member=True)
        self._status = self.create_publisher(String, "swarm/planner_status", messages.latched())
        self._heart = self.create_publisher(Header, messages.HEARTBEAT, messages.best_effort())
        self.create_subscription(Header, messages.HEARTBEAT, self._on_beat, messages.best_effort(8))
        self.create_subscription(String, messages.READY, self._on_ready, messages.latched(256))
        self.create_subscription(String, "swarm/problem", self._on_problem, messages.reliable(4))
        self.create_subscription(PoseStamped, "goal_pose", self._on_goal, messages.reliable(4))
        self.create_service(Trigger, "swarm/start", self._on_start)
        self.every(_BEAT, self._beat)
        self.every(0.02, self._poll)
        self._begin()

    def _begin(self) -> None:
        source, saved = (self.setting(key, "", values.text) for key in ("problem", "policy"))
        if not (source or saved):
            raise ProblemError("problem: missing; pass -p problem:=FILE or an example's name")
        self._folder = Path(saved).parent if saved else find_problem(source).parent
        if saved:
            policy = load_policy(saved)
            self._request("problem", lambda: self._package(policy.problem, policy, restart=True))
        elif topic := map_topic(keys := read_document(find_problem(source))):
            self._say(f"waiting for a map on '{topic}'")
            self.create_subscription(
                OccupancyGrid, topic, lambda m: self._on_map(keys, m), messages.latched()
            )
        else:
            problem = load_problem(source)
            self._request("problem", lambda: self._solve(problem))

    def _say(self, text: str) -> None:
        self.get_logger().info(text)
        self._status.publish(String(data=text))

    def _request(self, kind: str, work: Callable[[], _Solved]) -> None:
        """Of the requests that come during a solve, the last of each kind is kept, in order."""
        self._requests.pop(kind, None)
        self._requests[kind] = work
        self._poll()

    def _on_map(self, keys: dict[str, Any], message: OccupancyGrid) -> None:
        def work() -> _Solved:
            info, turn = message.info, message.info.origin.orientation
            if len(message.data) != info.width * info.height or not len(message.data):
                raise ProblemError("map: the message's size and data disagree; check its source")
            cells = np.frombuffer(message.data, np.int8).reshape(info.height, info.width).T
            origin = (
                info.origin.position.x,
                info.origin.position.y,
                messages.yaw_of(turn.x, turn.y, turn.z, turn.w),
            )
            grid = OccupancyMap(cells, float(f"{info.resolution:.7g}"), origin).to_source()
            latest = self._problem.to_dict() if self._problem and self._problem.course else keys
            return self._solve(
                Problem.from_dict({**latest, "map": grid}, self._folder), restart=False
            )

        self._request("map", work)

    def _on_problem(self, message: String) -> None:
        def work() -> _Solved:
            keys = parse_document(message.data)
            if map_topic(keys) and self._problem and self._problem.course:
                keys["map"] = self._problem.course.map.to_source()
            return self._solve(Problem.from_dict(keys, self._folder))

        self._request("problem", work)

    def _on_goal(self, message: PoseStamped) -> None:
        def work() -> _Solved:
            if self._problem is None or self._problem.course is None:
                raise ProblemError(
                    "goal_pose: only a map mission has goals; send a problem with a map"
                )
            if message.header.frame_id not in ("", messages.WORLD_FRAME):
                raise ProblemError(
                    "goal_pose: it is not in the frame 'map'; set RViz's Fixed Frame"
                )
            goal = message.pose.position
            return self._solve(self._problem.replace(goals=[[goal.x, goal.y]]))

        if self._plan:
            self._request("goal", work)

    def _solve(self, problem: Problem, *, restart: bool = True) -> _Solved:
        self._fleet.check(problem)
        if self._problem is not None and problem.dimension != self._problem.dimension:
            raise ProblemError("state: a running swarm cannot change dimension; restart its nodes")
        if self._fleet.mode != "local" or not has_local_control(problem):
            return self._package(problem, solve(problem, progress=self._progress), restart)
        if problem.stationary:
            from schrod_swarm.solvers.certificate import require_stability

            require_stability(problem)
        return self._package(problem, None, restart)

    def _package(self, problem: Problem, policy: Any, restart: bool) -> _Solved:
        blobs = {"problem": json.dumps(problem.to_dict()).encode()}
        if policy is not None:
            blobs["policy"] = policy_to_bytes(policy)
            for advice in advise(policy, self._fleet):
                self.get_logger().warning(advice)
        return _Solved(problem, blobs, duration_of(problem, policy), restart)

    def _progress(self, stage: str, done: int, total: int) -> None:
        if time.monotonic() - self._reported_at > 3:
            self._reported_at = time.monotonic()
            self._say(f"{stage}: step {done}" + (f" of {total}" if total else ""))

    def _poll(self) -> None:
        if self._job is not None and self._job.done():
            job, self._job = self._job, None
            try:
                self._publish(job.result())
            except Exception as error:  # whatever a request does, the plan in flight goes on
                if not self._plan:
                    raise
                self.get_logger().error(text := f"refused, and the old plan goes on: {error}")
                self._status.publish(String(data=text))
        if self._job is None and self._requests:
            self._began = self._reported_at = time.monotonic()
            self._job = in_background(self._requests.pop(next(iter(self._requests))))
        self._start_when_ready()

    def _publish(self, solved: _Solved) -> None:
        first, names = not self._plan, {key: self._shelf.put(b) for key, b in solved.blobs.items()}
        self._shelf.keep(names.values())
        self._problem, self._planned_at = solved.problem, time.monotonic()
        self._plan = {"policy": "", **names, "duration": solved.duration}
        if first:
            self._reassert()
        else:
            start = self.now() if solved.restart else self._board.mission.start
            self._board.post(**self._plan, start=start)
        size = sum(map(len, solved.blobs.values())) / 1e6
        self._say(f"planned in {time.monotonic() - self._began:.2f} s ({size:.1f} MB)")
        if first and not self._autostart:
            self._say("call swarm/start to begin")

    def _reassert(self) -> None:
        """Put this planner's plan in the mission. One left from another problem must not run on."""
        mission = self._board.mission
        if self._plan and (mission.problem, mission.policy) != (
            self._plan["problem"],
            self._plan["policy"],
        ):
            foreign = mission.problem != self._plan["problem"] and mission.state == RUNNING
            self._board.post(**self._plan, state=WAITING if foreign else mission.state)

    def _on_ready(self, message: String) -> None:
        try:
            ready = json.loads(message.data)
            self._ready[str(ready["name"])] = ready["problem"], int(ready["count"])
        except (ValueError, KeyError, TypeError, OverflowError):
            self.get_logger().warning(f"ignoring a malformed message on {messages.READY}")

    def _start_when_ready(self) -> None:
        if not self._autostart or self._problem is None:
            return
        if self._board.mission.state != WAITING:  # a restarted planner overrides nothing
            self._autostart = False
            return
        ready = sum(
            count for problem, count in self._ready.values() if problem == self._plan["problem"]
        )
        if ready >= self._wait_for and self.now():
            self._start(self.now() + round(_LEAD * period_of(self._problem) * 1e9))
        elif 0 < self._patience < time.monotonic() - self._planned_at:
            raise RunError(
                f"only {ready} of {self._wait_for} nodes were ready after {self._patience:g} s; "
                "see /diagnostics, and check that DDS discovery works on this machine"
            )

    def _start(self, when: int) -> None:
        self._autostart = False
        self._board.post(state=RUNNING, start=when)
        self._say("the mission has started")

    def _on_start(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = bool(self._plan and self.now())
        if response.success:
            self._start(self.now())
            response.message = "started"
        else:
            response.message = f"no {'/clock' if self._plan else 'plan'} yet; try again shortly"
        return response

    def _beat(self) -> None:
        self._heart.publish(Header(stamp=messages.to_stamp(self.now()), frame_id=self._id))

    def _on_beat(self, message: Header) -> None:
        if message.frame_id < self._id:
            raise RunError("another planner runs here; end it, or use another ROS_DOMAIN_ID")
