"""Writes a run's history as it goes: a line of JSON for each event. docs/history.md has the format.

The file only grows, and each line is handed to the system at once. So a writer that is killed loses
at most the line that it was writing, and the next one goes on in the same file.
"""

import json
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, norms
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.reports import MOST_LISTED, teams_of
from schrod_swarm.control.status import OUT_OF_TIME
from schrod_swarm.problem.problem import Problem
from schrod_swarm.report.run import Run

FORMAT = 1
PATTERN = "history*.jsonl"
_SHORTEST_GAP, _POSES_A_SECOND = 0.099, 2000
_GAP_AT_REST = 1.0
_CREEP = 0.01
"""Metres a second, under which a simulated robot is waiting."""


def history_name(namespace: str = "") -> str:
    """For a run that begins now. Such names sort by time, so no run overwrites an earlier one."""
    parts = "history", time.strftime("%Y%m%d-%H%M%S"), *namespace.split("/")
    return "_".join(filter(None, parts)) + ".jsonl"


class HistoryWriter:
    """Times are seconds on one clock. It keeps the first `MOST_LISTED` robots."""

    def __init__(self, path: Path, t: float, fleet: Fleet) -> None:
        self._file = path.open("a+b", buffering=0)
        self._rows: dict[str, int] = {}
        self._codes: dict[str, str] = {}
        self._written_at, self._written = -np.inf, np.empty((0, 4))
        self._file.seek(max(self._file.tell() - 1, 0))
        self._torn = self._file.read(1) not in (b"", b"\n")
        typed = fleet.typed_names
        radii = (
            {"radii": dict(zip(typed, fleet.radii(typed).tolist(), strict=True))} if typed else {}
        )
        date = time.strftime("%F %T")
        self.event(t, "begin", format=FORMAT, date=date, radius=fleet.radius, **radii)

    def event(self, t: float, kind: str, **details: Any) -> None:
        line = json.dumps({"time": round(t, 3), "event": kind, **details}, separators=(",", ":"))
        data, self._torn = b"\n" * self._torn + line.encode() + b"\n", True
        self._torn = self._file.write(data) < len(data)

    def plan(self, t: float, problem: Problem) -> None:
        goals = [[*goal, team.name] for team in teams_of(problem) for goal in team.goals.tolist()]
        self.event(t, "plan", goals=goals, problem=problem.to_dict())

    def state(self, t: float, robot: str, state: str, code: str = "", reason: str = "") -> None:
        """It is written only if its code has changed or, with no code, its state."""
        self.enrol(t, [robot])
        if robot in self._rows and self._codes.get(robot) != (code or state):
            self.event(t, "state", robot=robot, state=state, code=code, reason=reason)
            self._codes[robot] = code or state
            self._written = np.empty((0, 4))  # so that poses follow, even if all are at rest

    def wants_poses(self, t: float) -> bool:
        gap = max(_SHORTEST_GAP, len(self._rows) / _POSES_A_SECOND)
        return not 0 <= t - self._written_at < gap

    def poses(self, t: float, poses: Mapping[str, Array], *, last: bool = False) -> None:
        """x, y, z and yaw of the robots that are heard. Robots at rest are written less often."""
        self.enrol(t, list(poses))
        rows = np.full((len(self._rows), 4), np.nan)
        for name in poses.keys() & self._rows.keys():
            rows[self._rows[name]] = np.round(poses[name], 4)
        resting = np.array_equal(rows, self._written, equal_nan=True)
        if last or not (resting and 0 <= t - self._written_at < _GAP_AT_REST):
            known = zip(rows.tolist(), np.isfinite(rows).all(axis=1), strict=True)
            self._written_at, self._written = t, rows
            self.event(t, "poses", poses=[row if finite else None for row, finite in known])

    def enrol(self, t: float, names: list[str]) -> None:
        room = MOST_LISTED - len(self._rows)
        if new := [name for name in dict.fromkeys(names) if name not in self._rows][:room]:
            self.event(t, "robots", names=new)
            self._rows |= {name: k for k, name in enumerate(new, len(self._rows))}

    def close(self) -> None:
        with self._file:
            os.fsync(self._file)


def as_poses(states: Array, headings: Array | float = 0.0) -> Array:
    """Rows of x, y, z and yaw. The first three states stand for the position."""
    poses = np.zeros((len(states), 4))
    poses[:, : min(states.shape[1], 3)], poses[:, 3] = states[:, :3], headings
    return poses


def write_history(folder: Path, run: Run) -> None:
    """The history of a run that was flown without ROS."""
    path = folder / history_name()
    while path.exists():  # two such runs can end within a second
        path = path.with_stem(path.stem + "_")
    writer, last = HistoryWriter(path, 0, run.fleet), len(run.times) - 1
    writer.plan(0, run.problem)
    writer.event(0, "start", number=1)
    names = run.fleet.roster(run.positions.shape[1])[:MOST_LISTED]
    writer.enrol(0, list(names))
    reasons = run.figures.get("not_arrived", {})
    states = _states(run, [reasons.get(name, OUT_OF_TIME) != OUT_OF_TIME for name in names])
    for k, t in enumerate(run.times.tolist()):
        if k == last or writer.wants_poses(t):
            for name, state in zip(names, states[k].tolist(), strict=True):
                writer.state(t, name, state, reason=reasons[name] if state == "stalled" else "")
            poses = as_poses(run.positions[k, :MOST_LISTED][:, run.problem.dynamics.position_axes])
            writer.poses(t, dict(zip(names, poses, strict=True)), last=k == last)
    writer.close()


def _states(run: Run, failed: list[bool]) -> Array:
    """Shape (times, robots). A robot that `failed` to arrive is stalled from its last move on."""
    paths, objective = run.positions[:, :MOST_LISTED], run.problem.objective
    moved = np.ones(paths.shape[:2], dtype=bool)
    if objective.floor_plan is not None:
        moved[1:] = norms(np.diff(paths, axis=0)) > _CREEP * np.diff(run.times)[:, None]
    states = np.where(moved, "moving", "waiting")
    states[-1] = "ended"
    steps = np.arange(len(paths))[:, None]
    states[(steps >= (steps * moved).max(axis=0)) & failed] = "stalled"
    states[np.array([objective.arrived(here, run.ids[:MOST_LISTED]) for here in paths])] = "arrived"
    return states
