"""One controller process without its ROS: every command passes here, and any doubt gives zero."""

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.control.collision import Discs
from schrod_swarm.control.controller import Status, SwarmController
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.robots import Robots
from schrod_swarm.control.supervision.poses import PoseSnapshot
from schrod_swarm.control.supervision.reasons import Diagnostic, Reason
from schrod_swarm.policy.feedback import Feedback


class ControlLoop:
    def __init__(self, fleet: Fleet, ids: Array) -> None:
        self.fleet, self.ids = fleet, ids
        self.commands = np.zeros((len(ids), 3))
        self.halt: Diagnostic | None = Reason.NO_PLAN()
        """Why all of its robots stand still."""
        self.faults: dict[int, Diagnostic] = {}
        """By index: why one of them does."""
        self._controller: SwarmController | None = None

    @property
    def period(self) -> float:
        return 0.1 if self._controller is None else self._controller.problem.period

    @property
    def status(self) -> Array:
        idle = np.full(len(self.ids), Status.MOVING)
        return idle if self._controller is None else self._controller.status

    def set_plan(self, policy: Feedback) -> None:
        old, problem = self._controller, policy.problem
        if old is None or old.problem.dimension != problem.dimension:
            self._controller = SwarmController(problem, policy, self.fleet, len(self.ids))
        elif old.policy is not policy:
            old.set_plan(problem, policy)

    def count_ready(self, seen: PoseSnapshot) -> int:
        """Robots that could start now. Asking early lets a local policy solve before the start."""
        if (controller := self._controller) is None:
            return 0
        positions = np.delete(seen.poses, list(self.faults), axis=0)[
            :, : controller.problem.dimension
        ]
        return int(np.isfinite(controller.velocity(0, positions)).all(axis=1).sum())

    def step(
        self,
        seen: PoseSnapshot,
        ages: Array,
        t: float,
        dt: float,
        halt: Diagnostic | None,
        others: Discs | None,
    ) -> Array:
        """The commands at mission time t, `dt` seconds after the last ones."""
        self.halt, self.faults, controller = halt, seen.faults, self._controller
        if controller is None:
            return self.commands
        if halt is not None:
            self.commands = controller.stop(dt)
            return self.commands
        trusted = np.ones(len(ages), dtype=bool)
        trusted[list(self.faults)] = False
        positions = seen.poses[:, : controller.problem.dimension]
        robots = Robots(self.ids, positions, seen.poses[:, 3], ages, trusted)
        self.commands = controller.compute_commands(t, robots, dt, others)
        return self.commands
