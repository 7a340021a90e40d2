"""Poses in, commands out. The controller nodes and `simulate` both fly with this."""

import enum
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, capped, norms
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.problem.model import Problem
from schrod_swarm.swarm import drives
from schrod_swarm.swarm.fleet import Fleet
from schrod_swarm.swarm.safety import Cells, Discs, InFlight, SafetyFilter, slack, travel_bounds
from schrod_swarm.swarm.stalls import Stalls

_WILD = 1e6
"""m/s. A drift is cut off here, so that one robot's cannot overflow in the others' cells."""


class Status(enum.IntEnum):
    MOVING = 0
    ARRIVED = 1
    QUEUED = 2
    STALLED = 3
    NO_ROUTE = 4
    NO_COMMAND = 5
    NO_POSE = 6


def period_of(problem: Problem) -> float:
    """The control period, a whole number of nanoseconds as on a ROS clock."""
    return round(1e9 / problem.swarm.rate) / 1e9


def _finite(rows: Array) -> Array:
    return np.asarray(np.abs(rows) @ np.ones(rows.shape[1]) < 1e100)


class Pilot:
    """Flies `count` robots of one fleet. `policy` needs only a `control(t, x)`."""

    def __init__(self, problem: Problem, policy: Any, fleet: Fleet, count: int) -> None:
        fleet.check(problem)
        self.problem, self.policy, self._fleet = problem, policy, fleet
        self._noise, self._period = fleet.noise_in(problem), period_of(problem)
        self._filter = None
        if fleet.radius > 0 or fleet.fence:
            self._filter = SafetyFilter(fleet, self._period, self._noise, problem.course)
        self._stalls = Stalls(count, fleet.radius)
        self._in_flight = InFlight(fleet.oldest_pose + fleet.latency)
        self.commands = np.zeros((count, problem.dimension + 1))
        """The latest commands. Whoever sends others in their place writes them here."""
        self.status = np.zeros(count, dtype=np.int8)

    def velocity(self, t: float, positions: Array) -> Array:
        """What the plan asks of a robot: u*, less ∇ν where the drift is emulated."""
        if isinstance(self.policy, Feedback):
            control = self.policy.command(t, positions, self._noise, self._period)
        else:
            control = np.array(self.policy.control(t, positions), dtype=float)
            if control.shape != positions.shape:
                raise ProblemError(
                    f"policy: its control has shape {control.shape}; return {positions.shape}, "
                    "a row for each position"
                )
        if self._fleet.drift == "emulated":
            control += self.problem.landscape.drift(positions)
        return control

    def fly(
        self,
        t: float,
        positions: Array,
        headings: Array,
        dt: float,
        *,
        trusted: Array | None = None,
        ages: Array | float = 0.0,
        others: Discs | None = None,
    ) -> Array:
        """The commands at mission time t, `dt` after the last ones.

        A robot whose pose is not `trusted` is stopped, and is an obstacle where it was last seen
        (NaN if nowhere). `ages` is how old the poses are. `others` are robots flown elsewhere.
        """
        fleet = self._fleet
        seen = np.isfinite(positions @ np.ones(positions.shape[1]) + headings)
        trusted = seen if trusted is None else trusted & seen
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
        if self.problem.course is not None:
            status[~wanted.any(axis=1)] = Status.NO_ROUTE
            status[self.problem.course.arrived(positions)] = Status.ARRIVED
        status[~_finite(wanted)] = Status.NO_COMMAND
        status[~trusted] = Status.NO_POSE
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
            return np.clip(np.nan_to_num(self.problem.landscape.drift(points)), -_WILD, _WILD)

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
            modest = capped(total, self._filter.nimble) * (self.status < Status.NO_ROUTE)[:, None]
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
