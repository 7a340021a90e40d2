"""What an operator is told of each robot: on /diagnostics, in the console and by `status`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.control.supervision.reasons import ERROR, Diagnostic, Reason
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.problem.objectives.navigation import Navigation, Team
from schrod_swarm.problem.problem import Problem

SILENCE = 1.5
"""Seconds after which a node counts as silent. Each speaks at least twice a second."""
DISCOVERY = 10.0
"""Seconds that a node which has never been heard may take to appear."""
MOST_LISTED = 1000
"""Robots that are shown one by one. The rest of a larger swarm is only counted."""
_STATES = {
    Reason.MOVING: "moving",
    Reason.ARRIVED: "arrived",
    Reason.STALLED: "stalled",
    Reason.BLOCKED: "stalled",
    Reason.GOALS_FULL: "stalled",
    Reason.ON_HOLD: "held",
    Reason.RELEASED: "released",
    Reason.STOPPED: "stopped",
    Reason.SHUT_DOWN: "stopped",
    Reason.ENDED: "ended",
    Reason.CONTROLLER_SILENT: "silent",
    Reason.NO_CONTROLLER: "silent",
    Reason.PLANNER_SILENT: "silent",
    Reason.PLANNER_BACK: "alive",
}


@dataclass(frozen=True)
class Report:
    """Metres and seconds are None where they are not known, or do not apply."""

    name: str
    state: str
    code: str
    """The name of its `Reason`."""
    level: int
    reason: str
    team: str = ""
    distance_to_go: float | None = None
    time_to_go: float | None = None
    pose_age: float | None = None
    count: int = 1
    """How many robots it stands for."""
    batch: str = ""
    """For agents with no topics of their own: what tells their controller from the others."""
    row: int | None = None
    """Such an agent's row in `swarm/states`."""

    @classmethod
    def of(
        cls, name: str, doing: Diagnostic, also: Diagnostic | None = None, **values: Any
    ) -> Report:
        """A warning in `also` adds to the reason, but only an error changes the state."""
        said = doing.besides(also)
        state = _STATES.get(said.reason, "fault") if said.level == ERROR else _state(doing)
        return cls(name, state, said.reason.name, int(said.level), said.text, **values)


def _state(doing: Diagnostic) -> str:
    return _STATES.get(doing.reason, "waiting")


def teams_of(problem: Problem) -> tuple[Team, ...]:
    """A map mission's teams, first that of the robots in no other. Other missions have none."""
    return problem.objective.teams if isinstance(problem.objective, Navigation) else ()


def left_to_go(
    policy: Feedback, t: float | None, positions: Array, ids: Array, top_speed: float
) -> tuple[Array, Array]:
    """Metres and seconds for each robot, not finite where there is no answer.

    On a map they are those of the plan's route, with no waiting for others. Other missions have no
    distance, and end for all at once. `t` is None unless the mission runs.
    """
    problem, unknown = policy.problem, np.full(len(ids), math.nan)
    if not isinstance(objective := problem.objective, Navigation):
        return unknown, unknown if t is None else np.full(len(ids), max(problem.end - t, 0))
    cost_per_metre = objective.transform.control_weight * objective.speed
    metres = policy.robot_values(0, positions, ids) / cost_per_metre
    seen = np.isfinite(positions).all(axis=1)
    metres[seen] = np.where(objective.arrived(positions[seen], ids[seen]), 0, metres[seen])
    return metres, metres / min(objective.speed, top_speed)
