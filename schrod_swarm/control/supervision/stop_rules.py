"""When robots must stand still. Each rule is a function of plain data and a given time."""

from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array, inside, padded, tree
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.supervision.mission import RUNNING, STOPPED, Mission
from schrod_swarm.control.supervision.reasons import Diagnostic, Reason
from schrod_swarm.problem.problem import Problem
from schrod_swarm.problem.values import point_text

START_LEAD = 3
"""Periods between an automatic start and t = 0, so that everyone hears of it in time."""
_FAR_OUTSIDE = 1.0
"""Metres. A robot that has only strayed over the fence is led back, but none strays this far."""


@dataclass(frozen=True)
class PlanState:
    """What a process knows of the mission, and how much of it it has in hand."""

    mission: Mission
    flown: Mission
    """The mission as it last named `problem`. It lags while a new plan is on its way."""
    problem: Problem | None
    failure: str = ""
    """Why the latest plan could not be opened."""


def mission_halt(
    plan: PlanState,
    t: float,
    fleet: Fleet,
    clock_fault: Diagnostic | None = None,
    *,
    real: bool = False,
) -> Diagnostic | None:
    """Why no robot may move at mission time t, or None if they may.

    `real` says that nothing shows these robots to be simulated.
    """
    if plan.mission.state == STOPPED:
        return Reason.STOPPED()
    if plan.mission.simulated and real:
        return Reason.SIMULATED_MISSION()
    if plan.problem is None:
        return Reason.BAD_PLAN(failure=plan.failure) if plan.failure else Reason.NO_PLAN()
    if plan.mission.state != RUNNING:
        return Reason.NOT_STARTED()
    if plan.mission.starts != plan.flown.starts:
        return Reason.PLAN_ON_ITS_WAY()
    if clock_fault:
        return clock_fault
    if t < -fleet.clock_tolerance - START_LEAD * plan.problem.period:
        return Reason.START_AHEAD(seconds=-t)
    if t < 0:
        return Reason.ABOUT_TO_START()
    return Reason.ENDED() if t >= plan.problem.end else None


def stale_poses(fleet: Fleet, silence: Array, lag: Array) -> dict[int, Diagnostic]:
    """By index, from the seconds since each pose came and by which its stamp is behind."""
    stale = silence >= fleet.pose_timeout
    off = (lag > fleet.oldest_pose) | (lag < -fleet.clock_tolerance)
    faults = {k: Reason.POSE_STAMP(seconds=-lag[k]) for k in np.flatnonzero(off & ~stale).tolist()}
    silent = Reason.POSE_SILENT(seconds=fleet.pose_timeout)
    return faults | dict.fromkeys(np.flatnonzero(stale).tolist(), silent)


def far_outside(fleet: Fleet, problem: Problem, positions: Array) -> dict[int, Diagnostic]:
    """By index: the robots whose position cannot be right, as when it is in millimetres."""
    faults = {}
    fence = fleet.fence_box if fleet.fence else None
    walls = problem.domain if problem.objective.floor_plan else None
    for name, box in (("map", walls), ("fence", fence)):
        if box is not None:
            far = ~inside(padded(box, _FAR_OUTSIDE), positions) & np.isfinite(positions).all(axis=1)
            for k in np.flatnonzero(far).tolist():
                faults[k] = Reason.FAR_OUTSIDE(place=point_text(positions[k]), bounds=name)
    return faults


def on_one_spot(positions: Array, others: Array, distance: float) -> dict[int, Diagnostic]:
    """By index: the robots that are within `distance` of one another, or of any of `others`."""
    known = np.flatnonzero(np.isfinite(positions).all(axis=1))
    if not len(known):
        return {}
    nearest = tree(np.concatenate([positions[known], others])).query(positions[known], 2)[0][:, 1]
    return dict.fromkeys(known[nearest < distance].tolist(), Reason.SAME_SPOT())
