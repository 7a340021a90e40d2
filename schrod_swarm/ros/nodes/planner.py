"""swarm_planner: solves the problem, serves the plan, and starts the mission."""

import json
import time
import uuid
from typing import Any

import numpy as np
from std_msgs.msg import Header, String

from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.safety.link import Link
from schrod_swarm.control.supervision.mission import RUNNING, WAITING
from schrod_swarm.control.supervision.roster import Readiness, Roster
from schrod_swarm.errors import ProblemError, RunError
from schrod_swarm.policy.policy import Policy, load_policy
from schrod_swarm.problem import values
from schrod_swarm.problem.adapting import fenced
from schrod_swarm.problem.files import ProblemAwaitingMap, find_problem, open_problem
from schrod_swarm.problem.paths import resolve_path
from schrod_swarm.problem.problem import Problem
from schrod_swarm.ros import messages
from schrod_swarm.ros.nodes.edits import Edit, Edits
from schrod_swarm.ros.nodes.handover import Handover
from schrod_swarm.ros.nodes.planning import Planning, Solved
from schrod_swarm.ros.nodes.requests import Requests
from schrod_swarm.ros.nodes.roll_call import RollCall
from schrod_swarm.ros.nodes.starter import Offer, Starter
from schrod_swarm.ros.protocol.blob_transfer import BlobStore
from schrod_swarm.ros.protocol.mission_state import MissionStateSync
from schrod_swarm.ros.protocol.neighbours import Neighbours
from schrod_swarm.ros.runtime import SwarmNode

_BEAT = 0.1
_FELL_BACK = (
    "WARNING: no problem was given, so the robots get the default example two_goals, which has no "
    "walls; launch with problem:=FILE, and check its spelling"
)


class Planner(SwarmNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._fleet = self.read_fleet()
        self._id = f"{time.time_ns():020d}-{uuid.uuid4().hex[:8]}"
        self._may_refuse = False
        """False until the problem that the planner was started with is done: that one is fatal."""
        self._plan: dict[str, Any] = {}
        self._roster = Roster(self._fleet.names)
        self._roll_call = RollCall(self, () if self.simulated_time else self._fleet.names)
        self._simulated = bool(self.setting("simulated_by", "", values.text))
        self._default_problem = self.setting("default_problem", False, values.flag)
        self._blobs = BlobStore(self, lambda: None, origin=True)
        self._sync = MissionStateSync(self, self._reassert, member=True)
        self._link = Link(Fleet(), np.empty(0), time.monotonic())  # a witness, with no robots
        self._neighbours = Neighbours(self, self._link)
        self._status = self.create_publisher(String, "swarm/planner_status", messages.latched())
        self._heart = self.create_publisher(Header, messages.HEARTBEAT, messages.best_effort())
        self.create_subscription(Header, messages.HEARTBEAT, self._on_beat, messages.best_effort(8))
        self.create_subscription(String, messages.READY, self._on_ready, messages.latched(256))
        self._starter = Starter(self, self._sync, self._roster, self._on_start, self._warn)
        self.every(_BEAT, self._beat)
        self.every(0.01, self._poll)
        count = len(self._fleet.names) or self.agent_count() or 0
        self._planning = Planning(
            self._fleet,
            lambda: self._fleet.roster(count) if count else tuple(self._requests.agents),
            self._say,
            self._warn,
        )
        self._begin()

    def _begin(self) -> None:
        source, saved = (self.setting(key, "", values.text) for key in ("problem", "policy"))
        if not (source or saved):
            raise ProblemError("problem: missing; pass -p problem:=FILE or an example's name")
        opened = open_problem(source) if source else None
        self._edits = Edits(
            (find_problem(source) if source else resolve_path(saved)).parent, opened
        )
        self._requests: Requests = Requests(self, self._fleet, self._edits, self._planning)
        self._source = source or saved
        self.get_logger().info(f"the problem is {self._source}")
        if self._default_problem:
            self.get_logger().warning(_FELL_BACK)
        policy = self._load(saved, opened) if saved else None
        first = policy.problem if policy else opened
        assert first is not None
        keys = first.to_dict() if isinstance(first, Problem) else first.keys
        self._handover = Handover(self, [keys, self._fleet.fence, self._simulated])
        if isinstance(first, Problem):
            self._planning.request("problem", lambda: self._planning.solve(Edit(first), policy))
        else:
            self._may_refuse = True
            self._say(f"waiting for a map on '{first.topic}'")
            self._requests.listen_for_maps(first.topic)

    def _load(self, saved: str, opened: Problem | ProblemAwaitingMap | None) -> Policy:
        policy = load_policy(saved)
        if isinstance(opened, Problem) and opened != policy.problem:
            opened = fenced(opened, self._fleet.fence)
        if opened not in (None, policy.problem):
            raise ProblemError(
                f"policy: {saved} was not planned for {self._source}; plan it again, or pass only "
                "one"
            )
        return policy

    def _say(self, text: str) -> None:
        self.get_logger().info(text)
        self._status.publish(String(data=text))

    def _warn(self, text: str) -> None:
        self.get_logger().warning(text)
        self._status.publish(String(data=f"warning: {text}"))

    def _poll(self) -> None:
        informed = self._handover.informed
        if informed and self._may_refuse:  # any handover has begun by now, and so comes first
            self._requests.pass_on()
        if (job := self._planning.poll()) is not None:
            fatal, self._may_refuse = not self._may_refuse, True
            if taking_over := self._planning.kind == "handover":
                self._handover.end(taken_over=job.exception() is None)
            try:
                self._requests.answers.settle(self._planning.kind, job.exception())
                if (solved := job.result()) is not None:
                    self._publish(solved, taking_over)
            except Exception as error:  # whatever a request does, the plan in flight goes on
                if fatal:
                    raise
                self._refuse(error, taking_over)
        self._starter.poll(informed=informed)

    def _refuse(self, error: Exception, taking_over: bool) -> None:
        outcome = "the old plan goes on" if self._plan else "there is still no plan"
        if taking_over:
            outcome = "the goals that were sent before the restart are lost"
            self._reassert()
        self.get_logger().error(text := f"refused, and {outcome}: {error}")
        self._status.publish(String(data=text))

    def _publish(self, solved: Solved, taking_over: bool) -> None:
        names = {key: self._blobs.put(blob) for key, blob in solved.blobs.items()}
        self._blobs.keep(names.values())
        self._handover.own.append(names["problem"])
        old, self._edits.last = self._edits.problem, solved.edit
        self._plan = {
            "policy": "",
            "map": "",
            **names,
            "duration": solved.duration,
            "simulated": self._simulated,
            "origin": self._handover.origin,
        }
        self._link.period = period = solved.edit.problem.period
        name = solved.edit.name or self._source
        alarm = _FELL_BACK if self._default_problem and name == self._source else ""
        self._starter.offer = Offer(
            names["problem"], period, name, solved.advice, alarm, time.monotonic()
        )
        if old is None or taking_over or self._handover.under_way:
            self._reassert()
        else:
            self._replan(old, solved.edit.restart)
        if self._handover.under_way:
            return
        size = sum(map(len, solved.blobs.values())) / 1e6
        self._say(
            f"planned in {time.monotonic() - self._planning.began:.2f} s ({size:.1f} MB)"
            + (", going on from where the last planner left off" if taking_over else "")
            + solved.edit.note
        )
        if self._sync.mission.state != RUNNING:
            automatic = "the mission starts once the swarm is ready for it"
            self._say(automatic if self._starter.is_due else "call swarm/start to begin")

    def _replan(self, old: Problem, restart: bool) -> None:
        mission, now = self._sync.mission, self.now()
        ended = mission.state == RUNNING and now - mission.start >= old.end * 1e9
        if ended and not self._starter.automatic:
            self._sync.post(**self._plan, state=WAITING)  # robots that are done wait for a start
        else:
            self._sync.post(**self._plan, start=now if restart else mission.start)

    def _reassert(self) -> None:
        """Put this planner's plan in the mission. One left from another problem must not run on."""
        mission, planning, handover = self._sync.mission, self._planning, self._handover
        if self._may_refuse and not self._requests.commanded and handover.begin(mission):
            self._say("fetching the goals that were sent before this planner started")
            planning.request_first("news", lambda: planning.solve_any(self._edits.with_map()))
            planning.request_first("handover", lambda: planning.solve(handover.wait()))
        if handover.under_way or all(getattr(mission, k) == v for k, v in self._plan.items()):
            return
        same = mission.problem in handover.own and mission.simulated == self._simulated
        foreign = not same and mission.state == RUNNING
        self._sync.post(**self._plan, state=WAITING if foreign else mission.state)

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
            self._handover.hear(report, self._sync.mission)
            self._requests.listen_for_goals(report.hosted)
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
            self.get_logger().warning(f"ignoring a malformed message on {messages.READY}")

    def _on_start(self, offer: Offer) -> None:
        self._link.write_off_silent(time.monotonic())
        self._say(f"the mission has started, on the problem {offer.name}")

    def _beat(self) -> None:
        self._heart.publish(Header(stamp=messages.to_stamp(self.now()), frame_id=self._id))
        self._neighbours.tell(self._link.speak(now := time.monotonic()))
        if (problem := self._edits.problem) is not None:
            seen = self._link.sightings.heard_since(now - self._link.timeout)
            self._requests.answers.watch(problem.objective, self._planning.names, seen)

    def _on_beat(self, message: Header) -> None:
        if len(message.frame_id) == len(self._id) and message.frame_id < self._id:
            self.fail(RunError("another planner runs here; end it, or use another ROS_DOMAIN_ID"))
