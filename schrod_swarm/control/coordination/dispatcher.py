"""Keeps one plan for all robots with bodies, and makes a new one when the old will not do.

One controller process runs it for all. It needs only what every process hears, so any other can
take over.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable
from concurrent.futures import Future
from typing import Protocol

import numpy as np

from schrod_swarm.arrays import Array, norms, tree
from schrod_swarm.background import in_background
from schrod_swarm.control.coordination.adg import Schedule
from schrod_swarm.control.coordination.crowd import Crowd
from schrod_swarm.control.coordination.routes import Routes
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.robots import Discs
from schrod_swarm.control.status import Status, must_stop
from schrod_swarm.policy.feedback import Feedback


class TrafficPlanner(Protocol):
    def is_needed(self, t: float, count: int) -> bool: ...

    def plan(self, crowd: Crowd) -> Schedule | None: ...


PLANNERS = {
    "navigation": "schrod_swarm.control.coordination.traffic:MapTraffic",
    "teams": "schrod_swarm.control.coordination.traffic:MapTraffic",
    "formation": "schrod_swarm.control.coordination.formation:FormationTraffic",
}
"""By the kind of the objective. Each is imported when needed, as it loads much of SciPy."""

_STALL = 5.0
"""Seconds without headway: more than a half turn and a slow network's round trip together."""
_JOINING, _PAUSE = 0.5, 3.0
"""Seconds for which a robot must be able to move before it gets a route, or unable before others
are routed round it."""
_RETRY = 15.0
"""Seconds after which a plan that leaves some robot out is made again, with obstacles forgotten."""
_ASTRAY = 5.0
"""In body radii from its way: a robot has been carried off."""
_WHILE_PLANNING = 2.0
"""In body radii: how far robots go on while a new plan is made from where they were."""


def load_planner(policy: Feedback, fleet: Fleet) -> Callable[..., TrafficPlanner] | None:
    """The class that coordinates such robots, if any. Only the first call is slow."""
    objective = policy.problem.objective
    module, _, name = PLANNERS.get(objective.kind, "").partition(":")
    if not (module and policy.is_solved and fleet.radius > 0):
        return None
    if (floor := objective.floor_plan) is not None:
        _ = floor.wall_distance, floor.wall_tree  # which every step needs, and which are kept
    return getattr(importlib.import_module(module), name)


class Dispatcher:
    """With `wait` false it plans on a thread, and robots keep their old routes meanwhile."""

    def __init__(self, wait: bool) -> None:
        self._wait = wait
        self._planner: TrafficPlanner | None = None
        self._job: Future[Schedule | None] | None = None
        self._schedule: Schedule | None = None
        self._obstacles: list[Array] = []
        self._blocked: list[Array] = []
        self._planned_for, self._parked = np.empty(0), np.empty(0)
        self._plans, self._outdated = 0, True
        self._age = self._changed_for = 0.0

    def set_plan(self, policy: Feedback, fleet: Fleet) -> None:
        before, self._planner, self._fleet, self._policy = self._planner, None, fleet, policy
        if (planner := load_planner(policy, fleet)) is not None:
            self._planner = planner(policy, fleet.fence_box if fleet.fence else None, before)
        self._outdated = True

    def reset(self) -> None:
        """Forget the plan in hand, as when another process dispatches."""
        if self._schedule is not None:
            self._parked = self._schedule.ids[self._schedule.finished]
        self._schedule, self._job, self._outdated = None, None, True

    @property
    def coordinates(self) -> bool:
        return self._planner is not None

    @property
    def has_new_plan(self) -> bool:
        return self.coordinates and self._job is not None and self._job.done()

    def is_needed(self, t: float, count: int) -> bool:
        return self._planner is not None and self._planner.is_needed(t, count)

    def dispatch(
        self, t: float, dt: float, everyone: Discs, status: Array, hits: Array
    ) -> Routes | None:
        """The routes of the robots that have one.

        `status` is by row of `everyone`. `hits` are laser returns that hold some robot back.
        """
        # Once a lone robot has stalled, whatever held it back counts as a second body.
        has_stalled = self._plans > 0 or (status == Status.STALLED).any()
        if not self.is_needed(t, len(everyone.ids) + bool(has_stalled)):
            self.reset()
            return None
        movable = ~must_stop(status)
        ids = np.sort(everyone.ids[movable])
        self._age += dt
        self._changed_for = 0 if np.array_equal(ids, self._planned_for) else self._changed_for + dt
        if self._job is None and len(ids) and self._should_plan(ids, everyone, hits):
            self._begin(t, everyone, movable)
        if self._job is not None and self._job.done():
            self._schedule, self._job, self._age = self._job.result(), None, 0.0
        if self._schedule is None:
            return None
        order = np.argsort(everyone.ids)
        rows = order[np.searchsorted(everyone.ids, self._schedule.ids, sorter=order)]
        return self._schedule.advance(everyone.positions[rows], dt)

    def _should_plan(self, ids: Array, everyone: Discs, hits: Array) -> bool:
        schedule, joined = self._schedule, not np.isin(ids, self._planned_for).all()
        if self._outdated or self._changed_for > (_JOINING if joined else _PAUSE):
            self._note(hits, everyone)
            return True
        if schedule is None:
            return self._age > _PAUSE
        stalled = np.flatnonzero(schedule.idle > _STALL)
        if len(stalled):
            if not self._note(hits, everyone):
                self._blame(schedule, stalled, everyone)
            return True
        if (schedule.off_route > _ASTRAY * schedule.bodies).any() or (
            len(schedule.ids) < len(ids) and self._age > _STALL
        ):
            return True
        if self._age > _RETRY and schedule.finished.all() and not schedule.complete:
            self._obstacles.clear()
            self._blocked.clear()
            return True
        return False

    def _note(self, hits: Array, everyone: Discs) -> bool:
        """Remember the returns that are from neither a robot nor a known wall, if there are any."""
        least = everyone.bodies.min()
        if len(hits):
            distance, nearest = tree(everyone.positions).query(hits)
            extent = (everyone.radii + everyone.position_uncertainty)[nearest]
            hits = hits[distance > extent + everyone.bodies[nearest] / 2]
        if len(hits) and (floor := self._policy.problem.objective.floor_plan) is not None:
            hits = hits[
                floor.map.look_up(floor.wall_distance, hits, 0)
                > floor.map.resolution + self._fleet.pose_error
            ]
        self._obstacles += [np.append(hit, least / 4) for hit in hits]
        return bool(len(hits))

    def _blame(self, schedule: Schedule, stalled: Array, everyone: Discs) -> None:
        """A robot that stalls with nobody near it has met something unknown. Close the way
        ahead."""
        for robot in stalled.tolist():
            here = everyone.positions[everyone.ids == schedule.ids[robot]][0]
            near = norms(everyone.positions - here) < 1.5 * (
                everyone.bodies + schedule.bodies[robot]
            )
            if np.count_nonzero(near) == 1:
                self._blocked.append((here + schedule.heading_for(robot)) / 2)

    def _begin(self, t: float, everyone: Discs, movable: Array) -> None:
        assert self._planner is not None
        if self._schedule is not None:
            self._parked = self._schedule.ids[self._schedule.finished]
            self._schedule.hold(_WHILE_PLANNING * self._schedule.bodies)
        extent = everyone.bodies + everyone.position_uncertainty
        stopped = np.column_stack([everyone.positions, extent])[~movable]
        ids, planner = everyone.ids[movable], self._planner
        obstacles = np.vstack([stopped, *self._obstacles])
        crowd = Crowd(
            t,
            ids,
            everyone.positions[movable],
            np.isin(ids, self._parked),
            everyone.bodies[movable].round(9),
            everyone.top_speeds[movable],
            obstacles,
            np.reshape(self._blocked, (-1, everyone.positions.shape[1])),
            self._plans,
        )
        self._planned_for, self._outdated, self._changed_for = np.sort(ids), False, 0.0
        self._plans += 1
        if self._wait:
            self._job = Future()
            self._job.set_result(planner.plan(crowd))
        else:
            self._job = in_background(lambda: planner.plan(crowd))
