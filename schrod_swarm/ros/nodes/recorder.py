"""The reporter's part that keeps a run's history, for simulated and real robots alike."""

import shlex
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from schrod_swarm.arrays import Array
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.reports import MOST_LISTED, SILENCE, Report
from schrod_swarm.control.safety.link import Link
from schrod_swarm.control.safety.sightings import ID, YAW
from schrod_swarm.control.supervision.mission import Mission
from schrod_swarm.problem.names import identity
from schrod_swarm.problem.problem import Problem
from schrod_swarm.report.history import HistoryWriter, as_poses
from schrod_swarm.ros.messages import Rows
from schrod_swarm.ros.protocol import reports
from schrod_swarm.ros.runtime import SwarmNode

_POLL = 0.05
_PLANNER = "swarm_planner"


class Recorder:
    """Poses are the simulator's if there is one, and otherwise those that `link` hears.

    A disk that fails is logged, and ends nothing: the robots matter more than their history.
    """

    def __init__(self, node: SwarmNode, path: Path, fleet: Fleet, link: Link) -> None:
        self._node, self._path, self._fleet, self._link = node, path, fleet, link
        self._writer: HistoryWriter | None = None
        self._names = {identity(name): name for name in fleet.names}
        self._states: Rows | None = None
        self._roster: Sequence[str] = ()
        self._mission, self._noted = Mission(), Mission()
        self._problem: Problem | None = None
        self._noted_problem: Problem | None = None
        self._epoch = time.time() - time.monotonic()
        reports.listen(node, self._on_reports)
        node.every(_POLL, self._poll)

    def _time(self) -> float:
        """Simulated time if there is any, or else the wall's without its jumps. 0 if unknown."""
        if self._states is not None:
            return self._states.stamp / 1e9
        return (
            self._node.now() / 1e9 if self._node.simulated_time else self._epoch + time.monotonic()
        )

    def _write(self, work: Callable[[HistoryWriter, float], None]) -> None:
        if not (t := self._time()):
            return
        try:
            if self._writer is None:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._writer = HistoryWriter(self._path, t, self._fleet)
                self._tell("keeping the history")
            work(self._writer, t)
        except OSError as error:
            self._node.get_logger().error(
                f"cannot keep the history in {self._path} ({error.strerror}); give 'out' a folder "
                "that can be written, with room in it",
                throttle_duration_sec=60,
            )

    def _tell(self, doing: str) -> None:
        command = shlex.join(["schrod-swarm", "report", str(self._path.parent)])
        self._node.get_logger().info(f"{doing} in {self._path}; draw it with: {command}")

    def on_mission(self, mission: Mission, problem: Problem | None) -> None:
        self._mission, self._problem = mission, problem or self._problem
        self._write(self._note_mission)

    def _note_mission(self, writer: HistoryWriter, t: float) -> None:
        if self._problem is not None and self._problem is not self._noted_problem:
            writer.plan(t, self._problem)
            self._noted_problem = self._problem
        if self._mission.starts > self._noted.starts:
            writer.event(t, "start", number=self._mission.starts)
        if self._mission.stops > self._noted.stops:
            writer.event(t, "stop", number=self._mission.stops)
        self._noted = self._mission

    def on_states(self, rows: Rows) -> None:
        if len(self._roster) != (count := min(len(rows.values), MOST_LISTED)):
            self._roster = self._fleet.roster(count)[:count]
        self._states = rows
        self._write(self._note_poses)

    def _poll(self) -> None:
        self._write(self._note_mission)
        if self._states is None:
            self._write(self._note_poses)

    def _note_poses(self, writer: HistoryWriter, t: float, last: bool = False) -> None:
        if last or writer.wants_poses(t):
            writer.poses(t, self._poses(), last=last)

    def _poses(self) -> dict[str, Array]:
        if self._states is not None:
            rows = self._states.values[:MOST_LISTED]
            return dict(zip(self._roster, as_poses(rows[:, :-1], rows[:, -1]), strict=False))
        silence = max(SILENCE, self._link.timeout)
        rows = self._link.sightings.heard_since(time.monotonic() - silence)
        return {self._names[r[ID]]: r[ID + 1 : YAW + 1] for r in rows if r[ID] in self._names}

    def _on_reports(self, heard: list[Report], _: int) -> None:
        robots = [r for r in heard if r.name != _PLANNER and (not r.batch or r.row is not None)]
        self._names |= {identity(report.name): report.name for report in robots}

        def note(writer: HistoryWriter, t: float) -> None:
            writer.enrol(t, [report.name for report in robots])
            for report in robots:
                writer.state(t, report.name, report.state, report.code, report.reason)

        self._write(note)

    def close(self) -> None:
        def finish(writer: HistoryWriter, t: float) -> None:
            self._note_poses(writer, t, last=True)
            self._tell("the history is")
            writer.close()  # last, as a slow disk may take longer than a node has to shut down

        if self._writer is not None:
            self._write(finish)
