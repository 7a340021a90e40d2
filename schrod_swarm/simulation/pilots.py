"""What stands for the controller nodes in a simulation without ROS."""

from dataclasses import replace

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.control.controller import SwarmController
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.loop import ControlLoop
from schrod_swarm.control.robots import Robots
from schrod_swarm.control.supervision.poses import PoseSnapshot
from schrod_swarm.control.supervision.reasons import Diagnostic, Reason
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.problem.problem import Problem
from schrod_swarm.simulation.world import World

_EPOCH = 10**15
"""The stamp of the mission's start, in nanoseconds."""
_GREETINGS = 4
"""Rounds of messages before the start, in which the loops come to know each other."""


class PointPilot:
    """Agents without a body. Their states need not be poses, so there is nothing to supervise."""

    def __init__(self, problem: Problem, policy: Feedback, fleet: Fleet, world: World) -> None:
        self._controller, self._world = (
            SwarmController(problem, policy, fleet, len(world.ids)),
            world,
        )
        self.set_plan = self._controller.set_plan

    def commands(self, t: float) -> Array:
        world = self._world
        robots = Robots.at(world.positions, world.headings, world.ids)
        return self._controller.compute_commands(t, robots, world.problem.period)


class RobotPilot:
    """A control loop for each type of robot. They hear each other one period late."""

    def __init__(self, problem: Problem, policy: Feedback, fleet: Fleet, world: World) -> None:
        self._world, names = world, np.array(fleet.roster(len(world.ids)))
        fleet = replace(fleet, require_link=False)  # there is no planner to lose
        self._rows = [rows for _, rows in fleet.by_type(names.tolist())]
        self._loops = [
            ControlLoop(fleet, tuple(names[rows].tolist()), -1e6, wait=True) for rows in self._rows
        ]
        self.set_plan(problem, policy)
        for before in range(_GREETINGS, 0, -1):
            self.commands(-before * problem.period, Reason.NOT_STARTED())

    def set_plan(self, problem: Problem, policy: Feedback) -> None:
        for loop in self._loops:
            loop.set_plan(policy, problem)

    def commands(self, t: float, halt: Diagnostic | None = None) -> Array:
        world, stamp = self._world, _EPOCH + round(t * 1e9)
        count, dimension = world.positions.shape
        poses, commands = np.zeros((count, 4)), np.zeros((count, dimension + 1))
        poses[:, :dimension], poses[:, 3] = world.positions, world.headings
        for loop, rows in zip(self._loops, self._rows, strict=True):
            seen = PoseSnapshot(poses[rows], np.full(len(rows), t), np.full(len(rows), stamp))
            commands[rows] = loop.step(seen, t, halt, stamp, t)
        if len(self._loops) > 1:
            for message in [loop.message(t) for loop in self._loops]:
                for loop in self._loops:
                    loop.link.hear(message, t)
        return commands

    @property
    def status(self) -> Array:
        status = np.empty(len(self._world.ids), dtype=int)
        for loop, rows in zip(self._loops, self._rows, strict=True):
            status[rows] = loop.status
        return status

    @property
    def faults(self) -> dict[str, str]:
        """By name: why supervision has stopped a robot."""
        halts = {name: loop.halt for loop in self._loops for name in loop.names}
        own = {loop.names[k]: fault for loop in self._loops for k, fault in loop.faults.items()}
        return {name: fault.text for name, fault in (halts | own).items() if fault}
