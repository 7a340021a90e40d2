"""One controller process without its ROS: every command passes here, and any doubt gives zero."""

import math
from dataclasses import replace

import numpy as np

from schrod_swarm.arrays import Array, tree
from schrod_swarm.control.controller import Surroundings, SwarmController
from schrod_swarm.control.coordination.dispatcher import load_planner
from schrod_swarm.control.coordination.routes import Traffic
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.robots import Robots
from schrod_swarm.control.safety.collision import margin
from schrod_swarm.control.safety.link import Link
from schrod_swarm.control.safety.sightings import PLACEMENT
from schrod_swarm.control.status import Status, must_stop
from schrod_swarm.control.supervision import stop_rules
from schrod_swarm.control.supervision.poses import NEVER, PoseSnapshot
from schrod_swarm.control.supervision.reasons import Diagnostic, Reason
from schrod_swarm.control.supervision.reboots import Reboots
from schrod_swarm.control.supervision.response import ResponseMonitor
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.problem.expressions.graph import ZERO
from schrod_swarm.problem.names import identity
from schrod_swarm.problem.problem import Problem

_ONE_SPOT = 0.05
"""Metres within which robots with no radius, whose frames differ, are taken to share an origin."""
_NO_LIMIT = 1e6
"""m/s. A message holds only finite numbers."""
_BY_HAND = 0.5
"""Others leave a released robot the room that it covers in so many seconds, at up to 1 m/s."""


class ControlLoop:
    """Flies the named robots, which are of one type, or, with no names, a batch with these `ids`.

    `now` is always seconds on this process's steady clock, and `stamp` nanoseconds on its ROS
    clock. In `lockstep` the simulator waits for every answer, so nothing is ever late. With
    `wait`, a step blocks while traffic is planned, which suits a clock that is simulated.
    """

    def __init__(
        self,
        fleet: Fleet,
        names: tuple[str, ...],
        now: float,
        ids: Array | None = None,
        *,
        lockstep: bool = False,
        wait: bool = False,
    ) -> None:
        self.fleet, self.names, self._lockstep = fleet.of(names), names, lockstep
        """`fleet` has the parameters of these robots' type."""
        self._wait = wait or lockstep
        self.ids = np.array([identity(name) for name in names]) if ids is None else ids
        self.commands = np.zeros((len(self.ids), 3))
        self.halt: Diagnostic | None = Reason.NO_PLAN()
        """Why all of its robots stand still."""
        self.faults: dict[int, Diagnostic] = {}
        """By index: why one of them does."""
        self.holds: dict[int, Diagnostic] = {}
        """By index: the robots that an operator has held, or released to be driven by hand."""
        # A batch has no names, so it would take its own start poses for other robots.
        self.link = Link(fleet if names else replace(fleet, start_poses={}), self.ids, now)
        self._reboots = Reboots(self.fleet, names, now)
        self._response = ResponseMonitor(self.fleet, len(names))
        self._controller: SwarmController | None = None
        self._seen: PoseSnapshot | None = None
        self._stepped_at, self._stepped_stamp = -math.inf, 0

    @property
    def period(self) -> float:
        return self.link.period

    @property
    def status(self) -> Array:
        idle = np.full(len(self.ids), Status.MOVING)
        return idle if self._controller is None else self._controller.status

    @property
    def warnings(self) -> dict[int, Diagnostic]:
        """By index: what the user should know of a robot that moves all the same."""
        found = self._response.warnings()
        for index, warning in self._seen.warnings.items() if self._seen else ():
            found[index] = warning.besides(found.get(index))
        return found

    @property
    def has_new_routes(self) -> bool:
        """Whether the next step will hand out a plan that has just been finished."""
        return self._controller is not None and self._controller.coordination.has_new_plan

    @property
    def released(self) -> list[int]:
        return [k for k, hold in self.holds.items() if hold.reason is Reason.RELEASED]

    def warm_up(self, policy: Feedback) -> None:
        """Do, on any thread, what is slow the first time. Loading SciPy within a step would leave
        robots to drive on with their last commands for up to a second."""
        load_planner(policy, self.fleet)
        policy.problem.objective.arrived(np.empty((0, policy.problem.dimension)))
        if self.names or self.fleet.radius:
            tree(np.zeros((1, 1)))

    def set_plan(self, policy: Feedback, problem: Problem | None = None) -> None:
        """`problem` is the world that the robots are in, if that is not the policy's."""
        old, problem = self._controller, problem or policy.problem
        self.link.period = problem.period
        if old is None or old.problem.dimension != problem.dimension:
            self._controller = SwarmController(
                problem, policy, self.fleet, len(self.ids), wait=self._wait
            )
        elif old.policy is not policy:
            old.set_plan(problem, policy)

    def set_limits(self, **limits: float) -> None:
        """Change the fleet's speed limits. Raises `ProblemError` if they do not fit it."""
        self.fleet = replace(self.fleet, **limits)  # type: ignore[arg-type]
        if self._controller is not None:
            self._controller.set_limits(**limits)

    def clear_fault(self, now: float) -> None:
        """Whoever starts the mission anew vouches for the robots, and for where they stand."""
        self._reboots.clear_fault()
        self._response.clear_fault()
        self.link.write_off_silent(now)

    def hear_relayed(self, rows: Array, now: float) -> None:
        """Sightings of silent robots that another process passed on."""
        for row in self.link.sightings.add_hearsay(rows):
            self._reboots.recall(int(row[0]), row[1:4], now)

    def ready(self, *, waiting: bool) -> Array:
        """The indices of the robots that could fly. Asking while `waiting` for the start also lets
        a local policy solve in time."""
        if self._seen is None:
            return np.empty(0, dtype=int)
        lasting = [k for k, f in self._seen.faults.items() if f.reason is not Reason.REBOOTED]
        sound = np.delete(np.arange(len(self.ids)), lasting)
        if self._controller is None or not waiting:
            return sound
        positions = _states(self._controller.problem, self._seen)[sound]
        return sound[np.isfinite(self._controller.velocity(0, positions)).all(axis=1)]

    def step(
        self, seen: PoseSnapshot, t: float, halt: Diagnostic | None, stamp: int, now: float
    ) -> Array:
        """The commands at mission time t. `halt` is the mission's reason to stand still, if any."""
        ages, dt = np.zeros(len(self.ids)), self.period
        if not self._lockstep:
            # Slowed or paused, a simulation must still see no more than the allowed acceleration.
            dt = min(now - self._stepped_at, max(stamp - self._stepped_stamp, 0) / 1e9, 2 * dt)
            dt = max(dt, 1e-9)  # no time at all, times no limit, would be NaN
            seen, ages = self._aged(seen, stamp, now)
            halt = halt or self.link.halt(now)
        self._stepped_at, self._stepped_stamp = now, stamp
        self._seen, self.halt, self.faults = seen, halt, seen.faults | self.holds
        if (controller := self._controller) is None:
            return self.commands
        positions = _states(controller.problem, seen)
        if self.names and not self._lockstep:
            found = self._implausible(controller, seen, ages, dt, now) | seen.faults
            self.faults = found | {k: hold.besides(found.get(k)) for k, hold in self.holds.items()}
        robots = Robots(self.ids, positions, seen.poses[:, 3], ages, self._without(self.faults))
        unmeasured = np.isinf(seen.received) * PLACEMENT * self.fleet.radius
        unmeasured[self.released] += min(self.fleet.top_speed, 1.0) * _BY_HAND
        controller.add_position_uncertainty(
            unmeasured + (self._response.lost_travel if self.names else 0)
        )
        if halt is not None:
            self.commands = _for_robots(
                controller, controller.stop(robots, dt), robots, moving=False
            )
            return self.commands
        others = self.link.sightings.discs(now, positions.shape[1]) if self.fleet.radius else None
        traffic = self.link.traffic(now, positions.shape[1])
        around = Surroundings(others, seen.returns, self.link.allowed_speeds(now), traffic)
        commands = controller.compute_commands(t, robots, dt, around)
        self.commands = _for_robots(controller, commands, robots, moving=True)
        return self.commands

    def message(self, now: float, *, leaving: bool = False) -> Array:
        """What to tell the other processes after a step."""
        controller, seen, fleet = self._controller, self._seen, self.fleet
        if seen is None:
            return self.link.speak(now, leaving=leaving)
        poses, none = seen.poses.copy(), np.zeros(len(self.ids))
        doubt = speeds = reach = none
        flying, said = self.halt is None and not leaving, None
        if controller is not None and flying:
            said = Traffic(routes=controller.coordination.routes, hits=controller.coordination.hits)
        if controller is not None:
            axes = controller.problem.dynamics.position_axes
            poses[:, : len(axes)] = controller.positions[:, axes]
            top = fleet.top_speed if fleet.drift == "emulated" else math.inf
            speeds = self.link.announce(now, controller.possible_speeds, controller.speeds, top)
            doubt = controller.uncertainty
            reach = (
                none if controller.filter is None else controller.filter.stopping_distance(speeds)
            )
        blind = none + (0 if leaving else self.link.timeout) + self.period
        status = np.where(self._without(self.faults) & flying, self.status, Status.HELD)
        spare = margin(fleet) if controller is None else controller.margin
        traits = none + spare, none + min(fleet.top_speed, _NO_LIMIT)
        rows = np.column_stack(
            [self.ids, poses, none + fleet.radius, status, doubt, speeds, reach, blind, *traits]
        )
        # Others may remember more of a robot than a process that has never seen it.
        return self.link.speak(now, rows[np.isfinite(seen.received)], said, leaving=leaving)

    def _without(self, faults: dict[int, Diagnostic]) -> Array:
        sound = np.ones(len(self.ids), dtype=bool)
        sound[list(faults)] = False
        return sound

    def _aged(self, seen: PoseSnapshot, stamp: int, now: float) -> tuple[PoseSnapshot, Array]:
        self._reboots.correct(seen)
        silence = now - seen.received
        lag = np.where(seen.stamps > 0, (stamp - seen.stamps) / 1e9, 0)
        faults = stop_rules.stale_poses(self.fleet, silence, lag) | seen.faults
        ages = np.clip(np.minimum(lag, self.fleet.oldest_pose), silence, NEVER)
        return replace(seen, faults=faults), ages

    def _implausible(
        self, controller: SwarmController, seen: PoseSnapshot, ages: Array, dt: float, now: float
    ) -> dict[int, Diagnostic]:
        """The faults that show only beside the plan, the commands or the other robots."""
        fleet, problem, sound = self.fleet, controller.problem, self._without(seen.faults)
        axes = len(problem.dynamics.position_axes)
        positions = np.where(sound[:, None], seen.poses[:, :axes], np.nan)
        faults = stop_rules.far_outside(fleet, problem, positions)
        if fleet.radius or seen.frames_differ:  # bodies cannot overlap by so much
            others = self.link.sightings.heard_since(now - self.link.timeout)[:, 1 : 1 + axes]
            faults = stop_rules.on_one_spot(positions, others, fleet.radius or _ONE_SPOT) | faults
        carried = fleet.drift == "physical" and any(b is not ZERO for b in problem.dynamics.b)
        if fleet.is_physical and not (carried or controller.inertia or fleet.noise_in(problem)):
            sound[self.released] = False  # they follow somebody else's commands
            self._response.update(seen.poses, ages, sound, controller.commands, dt)
        return self._response.faults | faults


def _states(problem: Problem, seen: PoseSnapshot) -> Array:
    """A velocity that is not known is NaN, so that the robot is not trusted."""
    known = seen.poses * np.nan if seen.velocities is None else seen.velocities
    return problem.dynamics.states(seen.poses, known)


def _for_robots(
    controller: SwarmController, commands: Array, robots: Robots, *, moving: bool
) -> Array:
    """The controller's commands as velocities, which they are already without inertia."""
    if controller.inertia is None:
        return commands
    flying = moving & (~must_stop(controller.status))
    with np.errstate(invalid="ignore"):
        wanted = controller.inertia.to_velocities(commands, robots)
    return np.where(flying[:, None], wanted, 0.0)
