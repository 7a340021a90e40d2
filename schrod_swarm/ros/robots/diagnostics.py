"""A controller's part of /diagnostics: what each robot does, or why it stands still."""

import inspect
import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from std_msgs.msg import Header

from schrod_swarm.arrays import Array
from schrod_swarm.control.loop import ControlLoop
from schrod_swarm.control.reports import (
    DISCOVERY,
    MOST_LISTED,
    SILENCE,
    Report,
    left_to_go,
    teams_of,
)
from schrod_swarm.control.status import Status
from schrod_swarm.control.supervision.reasons import ERROR, OK, Diagnostic, Reason
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.ros import messages
from schrod_swarm.ros.protocol.plans import PlanFollower
from schrod_swarm.ros.protocol.reports import ReportPublisher
from schrod_swarm.ros.robots.batched import BatchedIO
from schrod_swarm.ros.robots.per_robot import PerRobotIO
from schrod_swarm.ros.runtime import SwarmNode

_PEER_CHECKS = 10
"""Robots whose peers are looked up in each report, since that takes a while."""


class Diagnostics:
    def __init__(
        self,
        node: SwarmNode,
        io: PerRobotIO | BatchedIO,
        loop: ControlLoop,
        plans: PlanFollower[Feedback],
    ) -> None:
        self._node, self._io, self._loop, self._plans = node, io, loop, plans
        self._publisher = ReportPublisher(node)
        self._planner = _PlannerWatch(node, self._publisher)
        self._mismatches: dict[int, Diagnostic | None] = {}
        self._errors: set[str] = set()
        self._next_check, self._logged_at = 0, 0.0
        # To name the caller of a process's first log line, rclpy has `inspect` index every module,
        # which takes some 30 ms. Done here, it does not hold up the mission's first command.
        inspect.stack()

    def report(
        self,
        halt: Diagnostic | None,
        status: Array,
        faults: Mapping[int, Diagnostic],
        warnings: Mapping[int, Diagnostic],
    ) -> None:
        """One entry for each named robot, or for each diagnostic among a batch.

        A `halt` holds for all. Without one, `status` is the controller's. `faults` stop a robot.
        """
        usual = [halt or code.diagnostic for code in Status]
        trouble = halt if halt and halt.level != OK else None
        faulty = {index: fault.besides(trouble) for index, fault in faults.items()}
        names, members = self._listed(), []
        doings = [faulty.get(k, usual[status[k]]) for k in range(len(names))]
        listed = enumerate(zip(names, doings, self._progress(len(names), halt), strict=True))
        if isinstance(io := self._io, PerRobotIO):
            self._check_peers(io)
            reports = [
                Report.of(name, doing, _both(self._mismatches.get(k), warnings.get(k)), **values)
                for k, (name, doing, values) in listed
            ]
        else:
            members = [
                Report.of(name, doing, row=io.first + k, **values)
                for k, (name, doing, values) in listed
            ]
            counts = Counter(faulty.values())
            for code, count in enumerate(np.bincount(np.delete(status, list(faulty))).tolist()):
                counts[usual[code]] += count
            reports = [
                Report.of(f"{count} agents", doing, count=count, batch=str(io.identities[0]))
                for doing, count in counts.items()
                if count
            ]
        self._publisher.publish(reports, members)
        self._log({report.name: report.reason for report in reports if report.level == ERROR})
        self._planner.report()

    def _listed(self) -> Sequence[str]:
        """The names of this process's first robots, as far as they are reported one by one."""
        if isinstance(self._io, PerRobotIO):
            return self._io.names
        first = self._io.first
        return self._loop.fleet.roster(MOST_LISTED)[first:MOST_LISTED][: len(self._io.identities)]

    def _progress(self, count: int, halt: Diagnostic | None) -> list[dict[str, Any]]:
        """For each of the first robots, its team, what it has left to go, and its pose's age."""
        seen, ids, stamp = self._io.look(), self._io.identities[:count], self._node.now()
        lag = np.where(seen.stamps[:count] > 0, (stamp - seen.stamps[:count]) / 1e9, 0)
        numbers = {"pose_age": np.maximum(time.monotonic() - seen.received[:count], lag)}
        teams = [""] * count
        if count and (policy := self._plans.prepared) is not None:
            problem, t = policy.problem, None if halt else (stamp - self._plans.flown.start) / 1e9
            numbers["distance_to_go"], numbers["time_to_go"] = left_to_go(
                policy, t, seen.poses[:count, :2], ids, self._loop.fleet.top_speed
            )
            if known := teams_of(problem):
                teams = [known[k].name for k in problem.objective.team_of(ids)]
        rows = np.column_stack(list(numbers.values())).round(2).tolist()
        return [
            {"team": team} | {k: n for k, n in zip(numbers, row, strict=True) if math.isfinite(n)}
            for team, row in zip(teams, rows, strict=True)
        ]

    def _check_peers(self, io: PerRobotIO) -> None:
        for _ in range(min(_PEER_CHECKS, len(io.names))):
            self._next_check = index = (self._next_check + 1) % len(io.names)
            self._mismatches[index] = io.mismatch(index)

    def _log(self, errors: dict[str, str]) -> None:
        """A few of the new ones, at most once a second."""
        new, self._errors = sorted(errors.keys() - self._errors), set(errors)
        if new and time.monotonic() > self._logged_at + 1:
            self._logged_at = time.monotonic()
            for name in new[:3]:
                self._node.get_logger().warning(f"{name} stands still: {errors[name]}")


def _both(first: Diagnostic | None, second: Diagnostic | None) -> Diagnostic | None:
    return second if first is None else first.besides(second)


class _PlannerWatch:
    """The planner has an entry only while it is silent, and once more when it is back."""

    def __init__(self, node: SwarmNode, publisher: ReportPublisher) -> None:
        self._publisher, self._was_silent = publisher, False
        self._heard_at, self._patience = time.monotonic(), DISCOVERY
        node.create_subscription(Header, messages.HEARTBEAT, self._hear, messages.best_effort())

    def _hear(self, _: Header) -> None:
        self._heard_at, self._patience = time.monotonic(), SILENCE

    def report(self) -> None:
        silence = time.monotonic() - self._heard_at
        silent = silence > self._patience
        if silent or self._was_silent:
            said = Reason.PLANNER_SILENT(seconds=silence) if silent else Reason.PLANNER_BACK()
            self._publisher.publish([Report.of("swarm_planner", said)])
        self._was_silent = silent
