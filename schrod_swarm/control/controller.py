"""Poses in, commands out. The controller nodes and `simulate` both fly with this."""

import enum

import numpy as np

from schrod_swarm.arrays import Array, capped, norms
from schrod_swarm.control import drives
from schrod_swarm.control.collision import (
    Cells,
    Discs,
    InFlight,
    SafetyFilter,
    slack,
    travel_bounds,
)
from schrod_swarm.control.coordination.unblocking import Stalls
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.robots import Robots
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.problem.problem import Problem

_WILD = 1e6
"""m/s. A drift is cut off here, so that one robot's cannot overflow in the others' cells."""


class Status(enum.IntEnum):
    """What a robot does, named as its `Reason` is. From NO_ROUTE on, it stands still."""

    MOVING = 0
    ARRIVED = 1
    QUEUED = 2
    STALLED = 3
    NO_ROUTE = 4
    NO_COMMAND = 5
    POSE_NOT_FINITE = 6


def _finite(rows: Array) -> Array:
    return np.asarray(np.abs(rows) @ np.ones(rows.shape[1]) < 1e100)


class SwarmController:
    """Flies `count` robots of one fleet, and lives as long as they do.

    A new plan changes only what the robots are asked to do. The commands still on their way, and
    how long each robot has been blocked, are facts about the robots, and are kept.
    """

    def __init__(self, problem: Problem, policy: Feedback, fleet: Fleet, count: int) -> None:
        self._fleet = fleet
        self._stalls = Stalls(count, fleet.radius)
        self._in_flight = InFlight(fleet.oldest_pose + fleet.latency)
        self.commands = np.zeros((count, problem.dimension + 1))
        """The latest commands."""
        self.status = np.zeros(count, dtype=np.int8)
        self.set_plan(problem, policy)

    def set_plan(self, problem: Problem, policy: Feedback) -> None:
        """Fly this plan from the next command on."""
        fleet = self._fleet
        fleet.check(problem)
        self.problem, self.policy = problem, policy
        self._noise, self._period = fleet.noise_in(problem), problem.period
        self._filter = None
        if fleet.radius > 0 or fleet.fence:
            floor = problem.objective.floor_plan
            self._filter = SafetyFilter(fleet, self._period, self._noise, floor)

    def velocity(self, t: float, positions: Array) -> Array:
        """What the plan asks of a robot: u*, less ∇ν where the drift is emulated."""
        control = self.policy.command(t, positions, self._noise, self._period)
        if self._fleet.drift == "emulated":
            control += self.problem.dynamics.drift(positions)
        return control

    def stop(self, dt: float) -> Array:
        """Zero commands, `dt` seconds after the last ones."""
        self._in_flight.add(np.zeros_like(self.commands[:, :-1]), dt)
        self.commands = np.zeros_like(self.commands)
        return self.commands

    def compute_commands(
        self, t: float, robots: Robots, dt: float, others: Discs | None = None
    ) -> Array:
        """The next command for each robot.

        Args:
            t: Seconds since the mission started.
            robots: This controller's robots, always in the same order.
            dt: Seconds since the last commands.
            others: The robots that other controllers fly.

        Returns:
            Shape (n, d + 1): the velocity along each body axis in m/s, then the turn rate in rad/s.
        """
        fleet, positions, headings, ages = (
            self._fleet,
            robots.positions,
            robots.headings,
            robots.ages,
        )
        seen = np.isfinite(positions @ np.ones(positions.shape[1]) + headings)
        trusted = robots.trusted & seen
        if trusted.all():
            wanted = self.velocity(t, positions)
        else:
            wanted = np.zeros_like(positions)
            wanted[trusted] = self.velocity(t, positions[trusted])
            headings = np.where(seen, headings, 0)
        self.status = self._classify(positions, wanted, trusted)
        halted = self.status >= Status.NO_ROUTE
        wanted[halted] = 0
        wanted = capped(wanted, fleet.max_speed)
        if self._filter is None:
            commands = drives.follow(fleet, wanted, headings, self._period)
            commands = drives.ramp(fleet, commands, self.commands, dt)
        else:
            # Robots that were never seen are parked far apart, out of everyone's way.
            nowhere = 1e6 + 1e3 * np.arange(len(positions))[:, None]
            placed = np.where(seen[:, None], positions, nowhere)
            commands = self._keep_apart(
                t, placed, headings, wanted, dt, np.where(seen, ages, 0), others
            )
        self.status[~(halted | _finite(commands))] = Status.NO_COMMAND
        commands[self.status >= Status.NO_ROUTE] = 0
        self.commands = commands
        return commands

    def _classify(self, positions: Array, wanted: Array, trusted: Array) -> Array:
        status = np.full(len(positions), Status.MOVING, dtype=np.int8)
        status[~self.policy.has_route(positions)] = Status.NO_ROUTE
        status[self.problem.objective.arrived(positions)] = Status.ARRIVED
        status[~_finite(wanted)] = Status.NO_COMMAND
        status[~trusted] = Status.POSE_NOT_FINITE
        return status

    def _keep_apart(
        self,
        t: float,
        positions: Array,
        headings: Array,
        wanted: Array,
        dt: float,
        ages: Array,
        others: Discs | None,
    ) -> Array:
        assert self._filter is not None
        fleet, stalls = self._fleet, self._stalls

        def carried(points: Array) -> Array:
            if fleet.drift != "physical":
                return np.zeros_like(points)
            return np.clip(np.nan_to_num(self.problem.dynamics.drift(points)), -_WILD, _WILD)

        drift = carried(positions)
        moving = drives.rotated(self.commands[:, :-1], headings) + drift
        speeds = norms(moving)
        doubt = slack(ages, speeds, *travel_bounds(fleet, self._period, speeds), self._period)
        everyone = Discs(positions, np.full(len(positions), fleet.radius), doubt)
        everyone = everyone if others is None else everyone + others
        self._in_flight.add(moving, dt)
        committed = self._in_flight.travel(np.minimum(ages, fleet.oldest_pose) + fleet.latency)
        cells = self._filter.cells(positions, committed, everyone)

        total = wanted + drift
        if fleet.radius > 0:
            # A fast robot that brakes for a neighbour still far off is not blocked.
            modest = (
                capped(total, self._filter.short_stop_speed)
                * (self.status < Status.NO_ROUTE)[:, None]
            )
            stalls.update(modest, cells.project(modest), moving, dt)
            spacing = 2 * (fleet.radius + self._filter.buffer)
            stalls.find_queues(
                positions, everyone, lambda x: self.velocity(t, x) + carried(x), spacing
            )
            self.status[stalls.queued & (self.status == Status.MOVING)] = Status.QUEUED
            self.status[stalls.stalled & (self.status == Status.MOVING)] = Status.STALLED
        safe = cells.project(stalls.detour(total))
        if fleet.drive == "holonomic":
            safe *= cells.allowed_share(safe)[:, None]
        change = safe - total  # exactly zero when nothing is near
        commands = drives.follow(
            fleet, capped(wanted + change, fleet.max_speed), headings, self._period
        )
        return self._confine(commands, cells, headings, drift, dt)

    def _confine(
        self, commands: Array, cells: Cells, headings: Array, drift: Array, dt: float
    ) -> Array:
        """Slow each command to what fits. A robot that cannot reach it in time brakes straight."""
        fleet, previous = self._fleet, self.commands

        def share(candidates: Array) -> Array:
            # The heading turns before the command acts, while it does, and while that turn dies.
            turned = previous[:, -1] * fleet.latency
            rate = candidates[:, -1]
            turning = self._period + np.abs(rate) / (2 * fleet.max_turn_acceleration)
            turns = 0 * turned, turned, turned + rate * turning
            velocities = (
                drives.rotated(candidates[:, :-1], headings + turn) + drift
                for turn in turns[: 1 if fleet.drive == "holonomic" else 3]
            )
            return np.min([cells.allowed_share(velocity) for velocity in velocities], axis=0)

        if fleet.drive == "differential":
            commands[:, :-1] *= share(commands)[:, None]
        ramped = drives.ramp(fleet, commands, previous, dt)
        lagging = np.abs(ramped - commands).max(axis=1) > 1e-9
        if lagging.any():
            brake = lagging & (share(ramped) < 1 - 1e-6)
            still = np.zeros_like(commands)
            if fleet.drive == "holonomic":  # standing still means cancelling the drift
                still[:, :-1] = capped(drives.rotated(-drift, -headings), fleet.max_speed)
            else:
                still[:, -1] = ramped[:, -1] * (
                    np.abs(previous[:, 0]) <= fleet.max_acceleration * dt
                )
            ramped[brake] = drives.ramp(fleet, still, previous, dt)[brake]
        return ramped
