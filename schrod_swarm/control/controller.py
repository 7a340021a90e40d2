"""Poses in, commands out. The controller nodes and `simulate` both fly with this."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from schrod_swarm.arrays import Array, capped, norms
from schrod_swarm.control import drives
from schrod_swarm.control.coordination.routes import Traffic
from schrod_swarm.control.coordination.stage import Coordination, Guidance
from schrod_swarm.control.coordination.unblocking import Stalls
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.inertia import Inertia
from schrod_swarm.control.robots import Discs, Robots
from schrod_swarm.control.safety.cells import Cells
from schrod_swarm.control.safety.collision import SafetyFilter, margin
from schrod_swarm.control.safety.in_flight import InFlight
from schrod_swarm.control.status import Status, must_stop
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.problem.problem import Problem

_WILD = 1e6
"""m/s. A drift is cut off here, so that one robot's cannot overflow in the others' cells."""
_LATENCY_MARGIN = 0.3
"""The filter allows for twice the declared latency, but for no more than so many seconds extra."""
_FORECAST_STEP = 0.2
"""Seconds between the latencies that it tries. A robot's path is nearly straight for so long."""


@dataclass(frozen=True)
class Surroundings:
    """What a controller knows beside its own robots' poses."""

    others: Discs | None = None
    """The robots that other controllers fly."""
    returns: Array | None = None
    """Shape (n, k, d): where each robot's laser hit something, in the world. NaN pads the rows."""
    allowed_speeds: Array | float = math.inf
    """What those other controllers believe that each robot keeps to."""
    traffic: Traffic = field(default_factory=Traffic)


_NOTHING = Surroundings()


def _finite(rows: Array) -> Array:
    return np.asarray(np.abs(rows) @ np.ones(rows.shape[1]) < 1e100)


class SwarmController:
    """Flies `count` robots of one fleet, and lives as long as they do.

    A new plan changes only what the robots are asked to do. The commands still on their way, and
    how long each robot has been blocked, are facts about the robots, and are kept.

    With `wait` false no call blocks for a traffic plan.
    """

    def __init__(
        self, problem: Problem, policy: Feedback, fleet: Fleet, count: int, *, wait: bool = True
    ) -> None:
        self.fleet = fleet
        self._stalls = Stalls(count, fleet.radius)
        self.coordination = Coordination(count, wait)
        longest = fleet.latency + min(fleet.latency, _LATENCY_MARGIN)
        self._latencies = np.linspace(0, longest, 1 + math.ceil(longest / _FORECAST_STEP - 1e-9))
        self._in_flight = InFlight(fleet.oldest_pose + longest)
        self.commands = np.zeros((count, problem.dimension + 1))
        """The latest commands."""
        self.status = np.zeros(count, dtype=np.int8)
        self.positions = np.full((count, problem.dimension), np.nan)
        """Where each robot is by now."""
        self.uncertainty = np.zeros(count)
        """How far from there the commands in flight can take it."""
        self.speeds, self.possible_speeds = np.zeros(count), np.zeros(count)
        """As commanded, and as the filter would allow if the other controllers did."""
        self._unseen_travel, self._t = np.zeros(count), 0.0
        self._futures: list[Robots] = []
        """The robots as they will be when the next command acts, for each of the latencies."""
        self.set_plan(problem, policy)

    def set_plan(self, problem: Problem, policy: Feedback) -> None:
        """Fly this plan from the next command on."""
        self.fleet.check(problem)
        self.problem, self.policy = problem, policy
        self._noise, self._period = self.fleet.noise_in(problem), problem.period
        self.margin = margin(self.fleet, self._noise, self._period)
        """Metres that each robot keeps free beyond its radius."""
        self.set_limits()
        if self.filter is not None:
            self.coordination.set_plan(policy, self.fleet, self.margin)

    def set_limits(self, **limits: float) -> None:
        """Change the fleet's speed limits. Routes are kept, since each robot obeys its own."""
        self.fleet = fleet = replace(self.fleet, **limits)  # type: ignore[arg-type]
        problem = self.problem
        self.inertia = Inertia(problem, fleet) if problem.dynamics.velocity_axes else None
        self.filter = None
        if fleet.radius > 0 or fleet.fence:
            self.filter = SafetyFilter(
                fleet, self._period, self._noise, problem.objective.floor_plan
            )

    def velocity(self, t: float, positions: Array, ids: Array | None = None) -> Array:
        """What the plan asks of a robot: u*, with the drift where that is emulated."""
        control = self.policy.command(t, positions, self._noise, self._period, ids)
        if self.fleet.drift == "emulated":
            dynamics = self.problem.dynamics
            control += dynamics.drift(positions, t) * (dynamics.noise_shares > 0)
        return control

    def add_position_uncertainty(self, metres: Array | float) -> None:
        """Robots that are not trusted may be at least this far from their poses."""
        self._unseen_travel = np.maximum(self._unseen_travel, metres)

    def stop(self, robots: Robots, dt: float) -> Array:
        """Zero commands, `dt` seconds after the last ones."""
        self._catch_up(robots, dt)
        self.coordination.pause()
        self.commands = np.zeros_like(self.commands)
        self.speeds = self.possible_speeds = np.zeros(len(robots))
        return self.commands

    def compute_commands(
        self, t: float, robots: Robots, dt: float, around: Surroundings = _NOTHING
    ) -> Array:
        """The next command for each robot.

        Args:
            t: Seconds since the mission started.
            robots: This controller's robots, always in the same order.
            dt: Seconds since the last commands.
            around: Other robots and obstacles.

        Returns:
            Shape (n, d + 1): the velocity along each body axis in m/s, then the turn rate in rad/s.
        """
        self._t = t
        fleet, robots = self.fleet, self._catch_up(robots, dt)
        ahead = self._after(robots, fleet.declared_latency) if fleet.is_physical else robots
        stalled, self.status = self.status == Status.STALLED, self._classify(robots)
        forecasts, guidance = [], None
        if self.filter is not None:
            forecasts = self._forecasts(robots, ahead, around.others)
            status = np.where(stalled & (self.status == Status.MOVING), Status.STALLED, self.status)
            guidance = self.coordination.guide(t, dt, ahead, status, forecasts[0], around.traffic)
        wanted = self._wanted(t, ahead, guidance)
        halted = must_stop(self.status)
        wanted[halted] = 0
        if self.inertia is not None:
            wanted = self.inertia.limited(wanted, ahead.positions)
            commands = drives.follow(fleet, wanted, ahead.headings, self._period)
        elif self.filter is None:
            wanted = capped(wanted, fleet.top_speed)
            commands = drives.follow(fleet, wanted, ahead.headings, self._period)
            commands = drives.ramp(fleet, commands, self.commands, dt)
        else:
            wanted = capped(wanted, fleet.top_speed)
            commands = self._keep_apart(t, ahead, wanted, guidance, forecasts, dt, around)
        self.status[~(halted | _finite(commands))] = Status.NO_COMMAND
        commands[must_stop(self.status)] = 0
        self.commands = commands
        return commands

    def _catch_up(self, robots: Robots, dt: float) -> Robots:
        """Note the commands that were just held. Returns the robots with poses that are finite."""
        fleet, positions = self.fleet, robots.positions
        seen = np.isfinite(positions @ np.ones(positions.shape[1]) + robots.headings)
        if not seen.all():  # robots that were never seen are parked far apart, out of the way
            nowhere = 1e6 + 1e3 * np.arange(len(positions))[:, None]
            positions, headings = (
                np.where(seen[:, None], positions, nowhere),
                np.where(seen, robots.headings, 0),
            )
            robots = Robots(robots.ids, positions, headings, robots.ages, robots.trusted & seen)
        if not (fleet.is_physical or fleet.fence):
            self.positions = np.where(seen[:, None], positions, np.nan)
            return robots
        self._in_flight.add(self.commands, dt)
        # Of a robot whose pose is in doubt, only how far it was told to go since is known.
        window = np.minimum(robots.ages, fleet.oldest_pose) + self._latencies[-1]
        unseen = self._in_flight.travel(robots.headings, window).length
        grown = self._unseen_travel + norms(self.commands[:, :-1]) * dt
        self._unseen_travel = np.where(robots.trusted, unseen, np.maximum(unseen, grown))
        self._futures = [self._after(robots, latency) for latency in self._latencies]
        soonest, latest = self._futures[0], self._futures[-1]
        self.positions = np.where(seen[:, None], soonest.positions, np.nan)
        ahead = norms(latest.positions - soonest.positions)
        self.uncertainty = np.where(robots.trusted, ahead, self._unseen_travel)
        return robots

    def _after(self, robots: Robots, latency: float) -> Robots:
        """Where trusted robots will be when the next command acts, if it takes so long."""
        seconds = (np.minimum(robots.ages, self.fleet.oldest_pose) + latency) * robots.trusted
        if not seconds.any():
            return robots
        travel = self._in_flight.travel(robots.headings, seconds)
        shift = travel.shift + self._drift(robots.positions) * seconds[:, None]
        return replace(
            robots, positions=robots.positions + shift, headings=robots.headings + travel.turn
        )

    def _drift(self, points: Array) -> Array:
        """What the world adds to a command."""
        dynamics = self.problem.dynamics
        carried = (dynamics.noise_shares == 0) | (self.fleet.drift == "physical")
        if not carried.any():
            return np.zeros_like(points)
        return np.asarray(
            np.clip(np.nan_to_num(dynamics.drift(points, self._t)), -_WILD, _WILD) * carried
        )

    def _classify(self, robots: Robots) -> Array:
        objective = self.problem.objective
        status = np.full(len(robots), Status.MOVING, dtype=np.int8)
        lost = ~self.policy.has_route(robots.positions, robots.ids)
        status[lost] = Status.NO_ROUTE
        if lost.any():
            status[lost] = np.where(
                objective.is_idle(robots.positions[lost], robots.ids[lost]),
                Status.NO_GOAL,
                Status.NO_ROUTE,
            )
        status[objective.arrived(robots.positions, robots.ids)] = Status.ARRIVED
        status[~robots.trusted] = Status.POSE_NOT_FINITE
        return status

    def _wanted(self, t: float, robots: Robots, guidance: Guidance | None) -> Array:
        """Each robot's velocity by its route if it has one, and otherwise by the plan."""
        free = robots.trusted if guidance is None else robots.trusted & ~guidance.routed
        if free.all():
            wanted = self.velocity(t, robots.positions, robots.ids)
        else:
            wanted = np.zeros_like(robots.positions)
            if free.any():
                wanted[free] = self.velocity(t, robots.positions[free], robots.ids[free])
        if guidance is not None:
            routed = guidance.routed
            wanted[routed] = (guidance.velocities - self._drift(robots.positions))[routed]
            told = routed & (self.status == Status.MOVING)
            self.status[told] = guidance.status[told]
        self.status[robots.trusted & ~_finite(wanted)] = Status.NO_COMMAND
        return wanted

    def _forecasts(self, robots: Robots, ahead: Robots, others: Discs | None) -> list[Discs]:
        moving = drives.rotated(self.commands[:, :-1], ahead.headings) + self._drift(
            robots.positions
        )
        radii, doubt = np.full(len(robots), self.fleet.radius), self.uncertainty * ~robots.trusted
        traits = (
            0 * radii,
            np.full_like(radii, self.margin),
            np.full_like(radii, self.fleet.top_speed),
        )
        forecasts = [
            Discs(robots.ids, f.positions, radii, doubt, moving, *traits) for f in self._futures
        ]
        return forecasts if others is None else [own + others for own in forecasts]

    def _keep_apart(
        self,
        t: float,
        robots: Robots,
        wanted: Array,
        guidance: Guidance | None,
        forecasts: list[Discs],
        dt: float,
        around: Surroundings,
    ) -> Array:
        assert self.filter is not None
        fleet, drift = self.fleet, self._drift(self._futures[0].positions)
        cells = self.filter.cells(forecasts, len(robots), around.returns)
        total, free_to_move = wanted + drift, ~must_stop(self.status)
        unrouted = free_to_move if guidance is None else free_to_move & ~guidance.routed
        if fleet.radius > 0:
            self._watch_for_stalls(t, total * unrouted[:, None], cells, forecasts[0], dt)
        safe = cells.project(np.where(unrouted[:, None], self._stalls.detour(total), total))
        self.possible_speeds = norms(safe) * cells.allowed_share(safe) * free_to_move
        held_back = ((safe * total).sum(axis=1) < 0.5 * norms(total) ** 2) & free_to_move
        self.coordination.note_progress(held_back, robots.positions, around.returns, dt)
        cells = replace(cells, top_speed=np.minimum(cells.top_speed, around.allowed_speeds))
        if fleet.drive == "holonomic":
            safe *= cells.allowed_share(safe)[:, None]
        change = safe - total  # exactly zero when nothing is near
        facing = None if guidance is None else guidance.facing
        commands = drives.follow(
            fleet, capped(wanted + change, fleet.top_speed), robots.headings, self._period, facing
        )
        headings = [future.headings for future in self._futures]
        commands = self.filter.confine(commands, self.commands, cells, headings, drift, dt)
        self.speeds = (
            norms(drives.rotated(commands[:, :-1], robots.headings) + drift) * free_to_move
        )
        return commands

    def _watch_for_stalls(
        self, t: float, wanted: Array, cells: Cells, everyone: Discs, dt: float
    ) -> None:
        """For the robots that follow the plan alone, and so must get past others by themselves."""
        assert self.filter is not None
        stalls, count = self._stalls, len(wanted)
        # A fast robot that brakes for a neighbour still far off is not blocked.
        modest = capped(wanted, self.filter.short_stop_speed)
        stalls.update(
            modest,
            cells.project(modest) if modest.any() else modest,
            everyone.velocities[:count],
            dt,
        )
        spacing = 2 * (self.fleet.radius + self.filter.buffer)
        stalls.find_queues(
            everyone.positions[:count],
            everyone,
            lambda x: self.velocity(t, x) + self._drift(x),
            spacing,
        )
        self.status[stalls.queued & (self.status == Status.MOVING)] = Status.QUEUED
        self.status[stalls.stalled & (self.status == Status.MOVING)] = Status.STALLED
