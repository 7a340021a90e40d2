"""swarm_planner: solves the problem, serves the plan, and starts the mission."""

import json
import time
import uuid
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import Header, String
from std_srvs.srv import Trigger

from schrod_swarm.arrays import inside
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.safety.link import Link
from schrod_swarm.control.supervision.mission import RUNNING, WAITING
from schrod_swarm.control.supervision.roster import Readiness, Roster
from schrod_swarm.control.supervision.stop_rules import START_LEAD
from schrod_swarm.errors import ProblemError, RunError
from schrod_swarm.policy.policy import load_policy
from schrod_swarm.problem import values
from schrod_swarm.problem.adapting import fenced
from schrod_swarm.problem.files import find_problem, open_problem
from schrod_swarm.problem.names import read_names
from schrod_swarm.problem.problem import Problem
from schrod_swarm.problem.schema import MAX_AGENTS
from schrod_swarm.ros import messages
from schrod_swarm.ros.launching.graph import MOST_NODES_EVER
from schrod_swarm.ros.nodes.edits import Edit, Edits
from schrod_swarm.ros.nodes.planning import Planning, Solved
from schrod_swarm.ros.nodes.roll_call import RollCall
from schrod_swarm.ros.protocol.blob_transfer import BlobStore
from schrod_swarm.ros.protocol.mission_state import MissionStateSync
from schrod_swarm.ros.protocol.neighbours import Neighbours
from schrod_swarm.ros.runtime import SwarmNode

_BEAT = 0.1
_FELL_BACK = (
    "no problem was given, so the robots get the default example two_goals, which has no walls; "
    "launch with problem:=FILE, and check its spelling"
)


class Planner(SwarmNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._fleet = self.read_fleet()
        self._autostart = self._start_is_due = self.setting("autostart", False, values.flag)
        self._wait_for = self.setting(
            "wait_for", 1, lambda k, v: values.integer(k, v, 0, 2 * MAX_AGENTS)
        )
        self._patience = self.setting("start_timeout", 0.0, values.non_negative)
        self._id = f"{time.time_ns():020d}-{uuid.uuid4().hex[:8]}"
        self._may_refuse = False
        """False until the problem that the planner was started with is done: that one is fatal."""
        self._advice: list[str] = []
        self._plan: dict[str, Any] = {}
        self._roster = Roster(self._fleet.names)
        self._roll_call = RollCall(self, () if self.simulated_time else self._fleet.names)
        self._simulated = bool(self.setting("simulated_by", "", values.text))
        self._name, self._fell_back = "", self.setting("default_problem", False, values.flag)
        self._planned_at = time.monotonic()
        self._blobs = BlobStore(self, lambda: None, origin=True)
        self._sync = MissionStateSync(self, self._reassert, member=True)
        self._link = Link(Fleet(), np.empty(0), time.monotonic())  # a witness, with no robots
        self._neighbours = Neighbours(self, self._link)
        self._status = self.create_publisher(String, "swarm/planner_status", messages.latched())
        self._heart = self.create_publisher(Header, messages.HEARTBEAT, messages.best_effort())
        self.create_subscription(Header, messages.HEARTBEAT, self._on_beat, messages.best_effort(8))
        self.create_subscription(String, messages.READY, self._on_ready, messages.latched(256))
        self.create_subscription(String, "swarm/problem", self._on_problem, messages.reliable(4))
        self.create_subscription(PoseStamped, "goal_pose", self._on_goal, messages.reliable(4))
        self.create_service(Trigger, "swarm/start", self._on_start)
        self.every(_BEAT, self._beat)
        self.every(0.02, self._poll)
        self._goal_topics: set[str] = set()
        count = len(self._fleet.names) or self.agent_count() or 0
        self._planning = Planning(
            self._fleet,
            lambda: self._fleet.roster(count) if count else tuple(self._goal_topics),
            self._say,
            lambda text: self.get_logger().warning(text),
        )
        self._listen_for_goals(self._fleet.names)
        self._begin()

    def _begin(self) -> None:
        source, saved = (self.setting(key, "", values.text) for key in ("problem", "policy"))
        if not (source or saved):
            raise ProblemError("problem: missing; pass -p problem:=FILE or an example's name")
        opened = open_problem(source) if source else None
        self._edits = Edits(find_problem(source).parent if source else Path(saved).parent, opened)
        self._name = source or saved
        self.get_logger().info(f"the problem is {self._name}")
        if self._fell_back:
            self.get_logger().warning(f"WARNING: {_FELL_BACK}")
        if saved:
            policy = load_policy(saved)
            if isinstance(opened, Problem) and opened != policy.problem:
                opened = fenced(opened, self._fleet.fence)
            if opened not in (None, policy.problem):
                raise ProblemError(
                    f"policy: {saved} was not planned for {source}; plan it again, or pass only one"
                )
            self._planning.request(
                "problem", lambda: self._planning.solve(Edit(policy.problem), policy)
            )
        elif isinstance(opened, Problem):
            self._planning.request("problem", lambda: self._planning.solve(Edit(opened)))
        elif opened is not None:
            self._may_refuse = True
            self._say(f"waiting for a map on '{opened.topic}'")
            self.create_subscription(OccupancyGrid, opened.topic, self._on_map, messages.latched())

    def _say(self, text: str) -> None:
        self.get_logger().info(text)
        self._status.publish(String(data=text))

    def _on_map(self, message: OccupancyGrid) -> None:
        self._planning.request(
            "map", lambda: self._planning.solve_any(self._edits.with_map(message))
        )

    def _on_problem(self, message: String) -> None:
        self._planning.request(
            "problem", lambda: self._planning.solve(self._edits.from_text(message.data))
        )

    def _on_goal(self, message: PoseStamped, agent: str = "") -> None:
        def work() -> Solved:
            edit, place = self._edits.with_goal(message, agent), message.pose.position
            if (
                self._fleet.fence
                and not inside(self._fleet.fence_box, np.array([[place.x, place.y]]))[0]
            ):
                raise ProblemError("goal_pose: it is outside the fence; send one within it")
            return self._planning.solve(edit)

        self._planning.request(f"goal {agent}", work)

    def _poll(self) -> None:
        if (job := self._planning.poll()) is not None:
            try:
                if (solved := job.result()) is not None:
                    self._publish(solved)
            except Exception as error:  # whatever a request does, the plan in flight goes on
                if not self._may_refuse:
                    raise
                outcome = "the old plan goes on" if self._plan else "there is still no plan"
                self.get_logger().error(text := f"refused, and {outcome}: {error}")
                self._status.publish(String(data=text))
            self._may_refuse = True
        self._start_when_ready()

    def _publish(self, solved: Solved) -> None:
        names = {key: self._blobs.put(blob) for key, blob in solved.blobs.items()}
        self._blobs.keep(names.values())
        mission, old = self._sync.mission, self._edits.problem
        self._edits.accept(solved.edit)
        self._plan = {
            "policy": "",
            **names,
            "duration": solved.duration,
            "simulated": self._simulated,
        }
        self._link.period = solved.edit.problem.period
        self._planned_at, self._advice = time.monotonic(), solved.advice
        now = self.now()
        if old is None:
            self._reassert()
        elif (
            mission.state == RUNNING
            and now - mission.start >= old.end * 1e9
            and not self._autostart
        ):
            self._sync.post(**self._plan, state=WAITING)  # robots that are done wait for a start
        else:
            self._sync.post(**self._plan, start=now if solved.edit.restart else mission.start)
        size = sum(map(len, solved.blobs.values())) / 1e6
        if solved.edit.name:
            self._name, self._fell_back = solved.edit.name, False
        self._say(
            f"planned in {time.monotonic() - self._planning.began:.2f} s ({size:.1f} MB)"
            + solved.edit.note
        )
        if self._sync.mission.state != RUNNING:
            automatic = "the mission starts once the swarm is ready for it"
            self._say(automatic if self._start_is_due else "call swarm/start to begin")

    def _reassert(self) -> None:
        """Put this planner's plan in the mission. One left from another problem must not run on."""
        mission = self._sync.mission
        if any(getattr(mission, key) != value for key, value in self._plan.items()):
            same = (mission.problem, mission.simulated) == (self._plan["problem"], self._simulated)
            foreign = not same and mission.state == RUNNING
            self._sync.post(**self._plan, state=WAITING if foreign else mission.state)

    def _listen_for_goals(self, agents: Iterable[str]) -> None:
        for agent in agents:
            if agent not in self._goal_topics and len(self._goal_topics) < MOST_NODES_EVER:
                [agent] = read_names("agents", agent)
                self._goal_topics.add(agent)
                self.create_subscription(
                    PoseStamped,
                    f"{agent}/goal_pose",
                    partial(self._on_goal, agent=agent),
                    messages.reliable(4),
                )

    def _on_ready(self, message: String) -> None:
        try:
            given = json.loads(message.data)
            lists = (
                [str(item) for item in given.get(key, ())]
                for key in ("agents", "hosted", "warnings")
            )
            report = Readiness(
                str(given["name"]), str(given["problem"]), int(given["count"]), *lists
            )
            self._roster.hear(report, time.monotonic())
            self._roll_call.hear(report)
            self._listen_for_goals(report.hosted)
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
            self.get_logger().warning(f"ignoring a malformed message on {messages.READY}")

    def _start_when_ready(self) -> None:
        problem = self._edits.problem
        if not self._start_is_due or problem is None:
            return
        if self._sync.mission.state != WAITING:  # a restarted planner overrides nothing
            self._start_is_due = False
            return
        ready = self._roster.count_ready(self._plan["problem"], time.monotonic())
        if ready >= self._wait_for and self.now():
            self._start(self.now() + round(START_LEAD * problem.period * 1e9))
        elif 0 < self._patience < time.monotonic() - self._planned_at:
            raise RunError(
                f"only {ready} of {self._wait_for} nodes were ready after {self._patience:g} s; "
                "see /diagnostics, and check that DDS discovery works on this machine"
            )

    def _start(self, when: int) -> None:
        self._start_is_due = False
        self._sync.start(when)
        self._link.write_off_silent(time.monotonic())
        self._say(f"the mission has started, on the problem {self._name}")

    def _on_start(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if not (self._plan and self.now()):
            response.message = f"no {'/clock' if self._plan else 'plan'} yet; try again shortly"
            return response
        now = time.monotonic()
        robots = self._roster.describe(self._plan["problem"], now)
        response.success = not self._roster.all_gone(now)
        if response.success:
            self._start(self.now())
            warning = f"WARNING: {_FELL_BACK}; " * self._fell_back
            response.message = f"{warning}started the problem {self._name}; {robots}"
            response.message += "".join(f"; warning: {advice}" for advice in self._advice)
        else:
            response.message = f"not started, as every robot is gone; see /diagnostics; {robots}"
        self.get_logger().info(response.message)
        return response

    def _beat(self) -> None:
        self._heart.publish(Header(stamp=messages.to_stamp(self.now()), frame_id=self._id))
        self._neighbours.tell(self._link.speak(time.monotonic()))

    def _on_beat(self, message: Header) -> None:
        if len(message.frame_id) == len(self._id) and message.frame_id < self._id:
            raise RunError("another planner runs here; end it, or use another ROS_DOMAIN_ID")
