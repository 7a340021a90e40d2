"""swarm_reporter: listens to a simulated run, writes its summary and pictures, and exits."""

import json
import time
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
from schrod_swarm.errors import RunError
from schrod_swarm.problem import values
from schrod_swarm.problem.names import identities
from schrod_swarm.report.folder import write_report
from schrod_swarm.report.run import Run
from schrod_swarm.report.summary import summarise
from schrod_swarm.ros import messages
from schrod_swarm.ros.messages import Rows
from schrod_swarm.ros.protocol.neighbours import Neighbours
from schrod_swarm.ros.protocol.plans import PlanFollower
from schrod_swarm.ros.runtime import SwarmNode

_MOST_FRAMES, _MOST_NUMBERS = 1024, 16_000_000
_RESULT_KEYS = ("end", "duration", "mean_cost", "cost_deviation")


class Reporter(SwarmNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._out = Path(self.setting("out", "out", values.text))
        self._pictures = self.setting("pictures", True, values.flag)
        self._frames: list[tuple[int, Array]] = []
        self._latest: tuple[int, Array] | None = None
        self._stride, self._seen = 1, 0
        self._result: dict[str, Any] | None = None
        self._job: Any = None
        self._status: dict[int, int] = {}
        self._plans = PlanFollower(self, lambda plan: plan, lambda: None)
        self._fleet, self._link = self.read_fleet(), Link(Fleet(), np.empty(0), time.monotonic())
        if self._fleet.radius:  # then the controllers say why a robot has not arrived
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

    def _on_states(self, message: Float64MultiArray) -> None:
        rows, mission = Rows.from_message(message), self._plans.mission
        if rows is None or (self._latest is not None and rows.stamp <= self._latest[0]):
            return
        if (
            self._result is not None
            and self._latest is not None
            and self._latest[0] >= self._result["end"]
        ):
            return
        self._latest = frame = rows.stamp, rows.values[:, :-1]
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
        if self._plans.failure:
            raise RunError(self._plans.failure)
        for row in self._link.sightings.heard_since(0) if self._result is None else ():
            if 0 <= row[STATUS] < Status.HELD:  # the mission's end holds them all
                self._status[int(row[ID])] = int(row[STATUS])
        if self._job is not None:
            if self._job.done():
                self._job.result()
                self.finished = True
        elif self._latest is not None and self._plans.current:
            self._plans.announce("reporter", 1)
            if self._result is not None and self._latest[0] >= self._result["end"]:
                run = self._run(self._result, self._latest)
                self._job = in_background(
                    lambda: write_report(
                        self._out, run, summarise(run, forecast=True), self._pictures
                    )
                )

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
        return Run(plan.problem, plan.policy, fleet, np.array(times), np.array(positions), figures)
