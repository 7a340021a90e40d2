"""Coordination as one controller does it: between the plan's velocities and the safety filter."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array, norms
from schrod_swarm.control.coordination.dispatcher import Dispatcher
from schrod_swarm.control.coordination.routes import Routes, Traffic, follow_routes
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.robots import Discs, Robots
from schrod_swarm.control.status import Status, must_stop
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.policy.policy import Policy

_PATIENCE = 3.0
"""Seconds for which robots wait for a dispatcher's word, before they follow the field alone."""
_HITS, _HIT_RANGE = 12, 6.0
"""The most laser returns that a robot which is held back reports, and their range in body radii."""


@dataclass(frozen=True)
class Guidance:
    """For each of a controller's robots."""

    routed: Array
    velocities: Array
    facing: Array
    """The way that a robot which waits should turn to, or zero."""
    status: Array


class Coordination:
    def __init__(self, count: int, wait: bool) -> None:
        self._dispatcher, self._unrouted_for = Dispatcher(wait), np.zeros(count)
        self._held_back = np.zeros(count)
        self.routes: Routes | None = None
        """What this process has dispatched, for all robots."""
        self.hits = np.empty((0, 2))

    def set_plan(self, policy: Feedback, fleet: Fleet, margin: float) -> None:
        self._policy, self._fleet, self._body = policy, fleet, fleet.radius + margin
        self._dispatcher.set_plan(policy, fleet)

    @property
    def has_new_plan(self) -> bool:
        return self._dispatcher.has_new_plan

    def pause(self) -> None:
        self._dispatcher.reset()
        self.routes, self._unrouted_for[:] = None, 0

    def note_progress(
        self, held_back: Array, positions: Array, returns: Array | None, dt: float
    ) -> None:
        """Robots that the filter holds back for a second report what their lasers see."""
        self._held_back = np.where(held_back, self._held_back + dt, 0)
        hits = []
        if returns is not None:
            for robot in np.flatnonzero(self._held_back > 1):
                ranges = norms(np.nan_to_num(returns[robot] - positions[robot], nan=1e9))
                near = returns[robot][ranges < _HIT_RANGE * self._body]
                hits.extend(near[:: max(1, math.ceil(len(near) / _HITS))])
        self.hits = np.reshape(hits, (-1, 2))

    def guide(
        self, t: float, dt: float, robots: Robots, status: Array, everyone: Discs, traffic: Traffic
    ) -> Guidance | None:
        """None if these robots just follow the plan. `everyone` begins with them."""
        if not self._dispatcher.coordinates:
            return None
        everyones = status if traffic.status is None else np.concatenate([status, traffic.status])
        if traffic.leads:
            hits = self.hits if traffic.hits is None else np.concatenate([self.hits, traffic.hits])
            routes = self.routes = self._dispatcher.dispatch(t, dt, everyone, everyones, hits)
        else:
            self._dispatcher.reset()
            routes, self.routes = traffic.routes, None
        velocities, facing = np.zeros((2, *robots.positions.shape))
        routed, told = np.zeros(len(robots), dtype=bool), np.full(len(robots), Status.QUEUED)
        if routes is not None:
            _, own, rows = np.intersect1d(
                robots.ids, routes.ids, assume_unique=True, return_indices=True
            )
            if len(own):
                routed[own], told[own] = True, np.clip(routes.status[rows], 0, Status.NO_GOAL)
                velocities[own], facing[own] = self._follow(
                    routes[rows], robots.positions[own], own, everyone
                )
        self._unrouted_for = np.where(routed | (must_stop(status)), 0, self._unrouted_for + dt)
        if self._dispatcher.is_needed(t, len(everyones)):
            routed |= self._unrouted_for < _PATIENCE
        if not (isinstance(self._policy, Policy) or routed.all()):  # with no field, the rest wait
            routed |= ~self._policy.control(t, robots.positions).any(axis=1)
        return Guidance(routed, velocities, facing, told)

    def _follow(
        self, routes: Routes, positions: Array, own: Array, everyone: Discs
    ) -> tuple[Array, Array]:
        fleet, problem = self._fleet, self._policy.problem
        heading, left, facing = follow_routes(
            routes, positions, own, everyone, problem.objective.floor_plan, self._body
        )
        gentle = np.minimum(
            left / (2 * problem.period + fleet.latency / 2),
            np.sqrt(min(fleet.max_acceleration, 1e9) * left),
        )
        return heading * np.minimum(routes.speeds, gentle)[:, None], facing
