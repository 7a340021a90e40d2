"""The latest that has been heard of a swarm, and how old it is."""

import math
import re
import threading
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.control.reports import MOST_LISTED, SILENCE, Report
from schrod_swarm.control.supervision.mission import RUNNING, Mission
from schrod_swarm.control.supervision.reasons import ERROR, Reason
from schrod_swarm.problem.names import identity
from schrod_swarm.problem.problem import Problem
from schrod_swarm.report.scene import Scene

_ABOUT_THE_PLANNER = (Reason.PLANNER_SILENT.name, Reason.PLANNER_BACK.name)
_HEARSAY = (Reason.CONTROLLER_SILENT.name, Reason.NO_CONTROLLER.name)
"""What the planner says of robots. It counts only for those that have never spoken here."""
_MOST_NOTES, _MOST_NAMED, _LONGEST_NOTE = 8, 4, 2000


class Swarm:
    """One thread may tell it things while another asks. `now` is seconds on the steady clock.

    Ages are worked out when it is asked, so if the telling stops, everything falls silent.
    """

    def __init__(self, namespace: str) -> None:
        self.namespace = namespace
        self.others: set[str] = set()
        """The namespaces in which other swarms have been heard."""
        self.plan: tuple[str, Scene] | None = None
        """The plan to draw, and a name that changes with it."""
        self.moves = 0
        """How often poses have come."""
        self._mission, self._end, self._period = Mission(), math.inf, 0.0
        self._lock = threading.Lock()
        self._reports: dict[str, tuple[list[Report], float]] = {}
        """By robot, or by batch."""
        self._poses: dict[int, tuple[list[float], float]] = {}
        self._states: tuple[list[list[float]], float] = [], -math.inf
        self._planner_at, self._stamp = -math.inf, 0
        self._notes: deque[tuple[int, str, float]] = deque(maxlen=_MOST_NOTES)

    def follow(self, mission: Mission, problem: Problem | None) -> None:
        if mission.rank < self._mission.rank:  # another swarm has taken the place of the last
            with self._lock:
                self._reports.clear()
        self._mission = mission
        self._end, self._period = (problem.end, problem.period) if problem else (math.inf, 0.0)

    def hear_reports(self, reports: Iterable[Report], stamp: int, now: float) -> None:
        sources: dict[str, list[Report]] = {}
        for report in reports:
            if report.code not in _ABOUT_THE_PLANNER:
                sources.setdefault(report.batch or report.name, []).append(report)
        with self._lock:
            for source, heard in sources.items():
                known = self._reports.get(source)
                if heard[0].code not in _HEARSAY or not known or known[0][0].code in _HEARSAY:
                    self._reports[source] = heard, now
            self._stamp = stamp

    def hear_poses(self, rows: Array, now: float) -> None:
        """Of named robots: the identity, x, y, z, yaw and radius."""
        poses = {int(row[0]): (row[1:], now) for row in rows.round(3).tolist()}
        with self._lock:
            self._poses.update(poses)
        self.moves += bool(poses)

    def hear_states(self, rows: Array, radius: float, now: float) -> None:
        """Of a simulator's agents, in order: the state and then the yaw."""
        rows = rows[:MOST_LISTED]
        poses, shown = np.zeros((len(rows), 5)), min(rows.shape[1] - 1, 3)
        poses[:, :shown], poses[:, 3], poses[:, 4] = rows[:, :shown], rows[:, -1], radius
        self._states = poses.round(3).tolist(), now
        self.moves += not self._poses  # named robots are drawn where their controllers say

    def hear_planner(self, stamp: int, now: float) -> None:
        self._planner_at, self._stamp = now, stamp

    def hear_note(self, text: str, now: float) -> None:
        """The planner's progress, or its reason to refuse a request."""
        with self._lock:
            number = self._notes[-1][0] + 1 if self._notes else 1
            self._notes.append((number, text[:_LONGEST_NOTE], now))

    def planner_is_heard(self, now: float) -> bool:
        return now - self._planner_at <= SILENCE

    def reports(self, now: float) -> list[Report]:
        """Those with errors first, and then by name."""
        with self._lock:
            heard = list(self._reports.values())
        reports = [
            report if now - when <= SILENCE else _silenced(report, now - when)
            for group, when in heard
            for report in group
        ]
        return sorted(reports, key=lambda r: (r.level < ERROR, r.count > 1, _natural(r.name)))

    def overview(self, now: float) -> dict[str, Any]:
        """All that the page and `status` show, as plain data. A large swarm's rows are thinned."""
        reports, counts = self.reports(now), Counter[str]()
        for report in reports:
            counts[report.state] += report.count
        single = [report for report in reports if report.count == 1][:MOST_LISTED]
        planner, heard = self.planner_is_heard(now), counts.total() > counts["silent"]
        with self._lock:
            notes = list(self._notes)
        return {
            "namespace": self.namespace,
            "mission": self._progress() if planner or heard else {"state": "unknown", "time": None},
            "planner": planner,
            "alarms": self._alarms(reports, now),
            "notes": [{"number": k, "text": text, "age": now - when} for k, text, when in notes],
            "counts": dict(counts),
            "robots": [dict(vars(report)) for report in single],
        }

    def frame(self, now: float) -> dict[str, Any]:
        """The overview, with each robot's pose and the name of the plan."""
        moves, plan, frame = self.moves, self.plan, self.overview(now)
        patience = max(SILENCE, 2.5 * self._period)
        lost = []
        for robot in frame["robots"]:
            robot["pose"], when = self._pose(robot["name"], robot["row"])
            silent, age = robot["state"] == "silent", max(now - when, robot["pose_age"] or 0)
            robot["frozen"] = robot["pose"] is not None and (silent or age > patience)
            if robot["frozen"] and not silent and robot["level"] < ERROR:
                lost.append(robot["name"])
        if lost:
            names = _some(lost, len(lost))
            frame["alarms"].append(f"No position is reaching the console from {names}.")
        return frame | {"plan": plan[0] if plan else "", "moves": moves, "made": now}

    def _pose(self, name: str, row: int | None) -> tuple[list[float] | None, float]:
        if row is None:
            return self._poses.get(identity(name), (None, -math.inf))
        poses, when = self._states
        known = 0 <= row < len(poses) and math.isfinite(sum(poses[row]))
        return (poses[row], when) if known else (None, -math.inf)

    def _progress(self) -> dict[str, Any]:
        mission = self._mission
        if mission.state != RUNNING:
            return {"state": mission.state, "time": None}
        t = max((self._stamp - mission.start) / 1e9, 0)
        return {"state": RUNNING if t < self._end else "ended", "time": round(min(t, self._end), 1)}

    def _alarms(self, reports: Sequence[Report], now: float) -> list[str]:
        """A sentence for each kind of trouble."""
        alarms, silence = [], now - self._planner_at
        if math.isinf(silence) and not reports:
            others = " or ".join(sorted(self.others.copy()))
            remedy = f"Try --namespace {others}" if others else "Start one, or check ROS_DOMAIN_ID"
            alarms.append(f"No swarm has been heard in the namespace {self.namespace}. {remedy}.")
        elif math.isinf(silence):
            alarms.append(
                "No planner has been heard, so the robots cannot be started, and any whose "
                "controller has died may be missing here."
            )
        elif silence > SILENCE:
            text = Reason.PLANNER_SILENT(seconds=silence).text
            alarms.append(f"{text[0].upper()}{text[1:]}.")
        groups: dict[str, list[Report]] = {}
        for report in reports:
            if report.level >= ERROR or report.state == "silent":
                groups.setdefault(report.code, []).append(report)
        for group in groups.values():
            names = _some([r.name for r in group if r.count == 1], sum(r.count for r in group))
            alarms.append(f"{names}: {group[0].reason}.")
        return alarms


def _silenced(report: Report, seconds: float) -> Report:
    """What is left of a report when no other has followed it for so long."""
    if report.code in _HEARSAY:
        return report
    age = None if report.pose_age is None else round(report.pose_age + seconds, 1)
    if report.code == Reason.SHUT_DOWN.name:  # it sent a stop before it went
        return replace(report, state="silent", pose_age=age)
    said = Reason.CONTROLLER_SILENT(seconds=seconds)
    kept = {key: getattr(report, key) for key in ("team", "count", "batch", "row")}
    return Report.of(report.name, said, pose_age=age, **kept)


def _some(names: Sequence[str], count: int) -> str:
    named = names[:_MOST_NAMED]
    if not named:
        return f"{count:,} agents"
    return ", ".join(named) + (f" and {count - len(named):,} more" if count > len(named) else "")


@lru_cache(4 * MOST_LISTED)
def _natural(name: str) -> str:
    """A key that puts robot_2 before robot_10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)
