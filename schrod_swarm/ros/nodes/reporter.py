"""swarm_reporter: keeps a run's history, and writes a simulated mission's summary and pictures."""

import json
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray, String

from schrod_swarm.arrays import Array
from schrod_swarm.background import in_background
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.safety.link import Link
from schrod_swarm.control.safety.sightings import ID, STATUS
from schrod_swarm.control.status import Status, not_arrived
from schrod_swarm.control.supervision.mission import WAITING
from schrod_swarm.errors import ProblemError, RunError, brief
from schrod_swarm.problem import values
from schrod_swarm.problem.names import identities
from schrod_swarm.problem.paths import resolve_path
from schrod_swarm.report.folder import write_report
from schrod_swarm.report.history import PATTERN, history_name
from schrod_swarm.report.run import Run
from schrod_swarm.report.summary import summarise
from schrod_swarm.ros import messages
from schrod_swarm.ros.messages import Rows
from schrod_swarm.ros.nodes.recorder import Recorder
from schrod_swarm.ros.protocol.neighbours import Neighbours
from schrod_swarm.ros.protocol.plans import Plan, PlanFollower
from schrod_swarm.ros.runtime import SwarmNode
from schrod_swarm.simulation.audit import audit

_MOST_FRAMES, _MOST_NUMBERS = 1024, 16_000_000
_RESULT_KEYS = ("end", "duration", "mean_cost", "cost_deviation")


class Reporter(SwarmNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._out = resolve_path(self.setting("out", "out", values.text))
        self._pictures = self.setting("pictures", True, values.flag)
        self._frames: list[tuple[int, Array]] = []
        self._latest: tuple[int, Array] | None = None
        self._stride, self._seen = 1, 0
        self._result: dict[str, Any] | None = None
        self._job: Any = None
        self._status: dict[int, int] = {}
        self._endless = self.setting("endless", False, values.flag)
        self._summarises = self.setting("summary", True, values.flag)
        self._plans: PlanFollower[Plan] = PlanFollower(
            self, lambda plan: plan, self._on_mission, table=lambda _: self._summarises
        )
        self._fleet, self._link = self.read_fleet(), Link(Fleet(), np.empty(0), time.monotonic())
        self._recorder = None
        usual = history_name(self.get_namespace())
        if history := self.setting("history", usual, partial(_file_name, usual)):
            self._recorder = Recorder(self, self._out.absolute() / history, self._fleet, self._link)
        if self._fleet.radius or history:  # for real poses, and why a robot has not arrived
            Neighbours(self, self._link)
        batched = self.setting("batched", False, values.flag)
        self.create_subscription(
            Float64MultiArray,
            messages.STATES,
            self._on_states,
            messages.reliable(8 if batched else 2000),
        )
        self.create_subscription(String, messages.RESULT, self._on_result, messages.latched())
        self.every(0.05, self._poll)

    def _on_mission(self) -> None:
        if self._recorder is not None:
            plan = self._plans.prepared
            self._recorder.on_mission(self._plans.mission, plan.problem if plan else None)

    def before_shutdown(self) -> None:
        if self._recorder is not None:
            self._recorder.close()

    def _on_states(self, message: Float64MultiArray) -> None:
        rows = Rows.from_message(message)
        if rows is None or (self._latest is not None and rows.stamp <= self._latest[0]):
            return
        over = self._result and self._latest and self._latest[0] >= self._result["end"]
        if self._recorder is not None and (self._endless or not over):
            self._recorder.on_states(rows)
        if not over:
            self._keep(rows)

    def _keep(self, rows: Rows) -> None:
        """Frames for the summary, fewer as they grow in number."""
        mission = self._plans.mission
        places = rows.values[:, :-1]
        kept = places if rows.velocities is None else np.hstack([places, rows.velocities])
        self._latest = frame = rows.stamp, kept
        if (
            mission.state == WAITING
            and self._frames
            and np.array_equal(frame[1], self._frames[0][1])
        ):
            self._frames, self._seen = [], 0  # still standing at the start
        if self._seen % self._stride == 0:
            self._frames.append(frame)
        self._seen += 1
        if len(self._frames) > max(min(_MOST_FRAMES, _MOST_NUMBERS // (frame[1].size or 1)), 4):
            self._frames, self._stride = self._frames[::2], 2 * self._stride  # memory stays flat

    def _on_result(self, message: String) -> None:
        try:
            result = json.loads(message.data)
            if all(isinstance(result[key], int | float) for key in _RESULT_KEYS):
                self._result = result
        except (ValueError, KeyError, TypeError, RecursionError):
            self.get_logger().warning(f"ignoring a malformed message on {messages.RESULT}")

    def _poll(self) -> None:
        if not self._summarises:
            return
        if self._plans.failure:
            raise RunError(self._plans.failure)
        for row in self._link.sightings.heard_since(0) if self._result is None else ():
            if 0 <= row[STATUS] < Status.HELD:  # the mission's end holds them all
                self._status[int(row[ID])] = int(row[STATUS])
        if self._job is not None:
            if self._job.done():
                self._job.result()
                self._summarises, self.finished = False, not self._endless
                if self._pictures:
                    self.get_logger().info(f"the report is in {self._out.absolute()}")
        elif self._latest is not None and self._plans.current:
            self._plans.announce("reporter", 1)
            if self._result is not None and self._latest[0] >= self._result["end"]:
                run = self._run(self._result, self._latest)
                self._job = in_background(lambda: self._report(run))

    def _report(self, run: Run) -> None:
        if run.policy is not None:
            paid = run.figures["mean_cost"], run.figures["cost_deviation"]
            audit(run.problem, run.policy, run.fleet, (run.times, run.positions), paid)
        write_report(self._out, run, summarise(run, forecast=True), self._pictures)

    def _run(self, result: dict[str, Any], last: tuple[int, Array]) -> Run:
        plan, start = self._plans.prepared, self._plans.flown.start
        assert plan is not None
        before = [positions for stamp, positions in self._frames if stamp <= start]
        during = [frame for frame in self._frames if start < frame[0] < result["end"]]
        times = [0, *((stamp - start) / 1e9 for stamp, _ in during), result["duration"]]
        positions = [before[-1] if before else self._frames[0][1], *(p for _, p in during), last[1]]
        figures = {key: value for key, value in result.items() if key not in ("end", "duration")}
        fleet, objective = self._fleet, plan.problem.objective
        if fleet.radius and len(objective.goal_discs):
            names = fleet.roster(len(last[1]))
            status = np.array(
                [self._status.get(robot, Status.HELD) for robot in identities(names).tolist()]
            )
            if reasons := not_arrived(names, objective.arrived(last[1], identities(names)), status):
                figures["not_arrived"] = reasons
        dynamics = plan.problem.dynamics
        states = np.array(positions)[
            ..., np.argsort(dynamics.position_axes + dynamics.velocity_axes)
        ]
        return Run(plan.problem, plan.policy, fleet, np.array(times), states, figures)


def _file_name(usual: str, key: str, value: object) -> str:
    """True stands for the usual name, and false for no file."""
    if isinstance(value, bool):
        return usual if value else ""
    if not Path(name := str(value)).match(PATTERN) or "/" in name:
        raise ProblemError(f"{key}: got {brief(value)}; write true, false or history_NAME.jsonl")
    return name
