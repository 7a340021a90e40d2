"""swarm_controller: connects one `ControlLoop` to its robots' topics, and decides when it steps."""

import math
import time
from dataclasses import replace

import numpy as np
from std_msgs.msg import Header

from schrod_swarm.arrays import Array
from schrod_swarm.background import RIGHT_OF_WAY
from schrod_swarm.control.abilities import check_for_nodes
from schrod_swarm.control.fleet import SPEED_LIMITS, Fleet, agent_names, read_limit
from schrod_swarm.control.loop import ControlLoop
from schrod_swarm.control.supervision.clocks import ClockWatch
from schrod_swarm.control.supervision.mission import RUNNING
from schrod_swarm.control.supervision.poses import PoseSnapshot
from schrod_swarm.control.supervision.reasons import Diagnostic, Reason
from schrod_swarm.control.supervision.stop_rules import mission_halt
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.problem import values
from schrod_swarm.problem.names import identities
from schrod_swarm.problem.problem import Problem
from schrod_swarm.problem.schema import MAX_AGENTS
from schrod_swarm.ros import messages
from schrod_swarm.ros.launching.graph import MOST_NODES_EVER
from schrod_swarm.ros.nodes.naming import named_after_its_robots
from schrod_swarm.ros.protocol.neighbours import Neighbours
from schrod_swarm.ros.protocol.plans import Plan, PlanFollower
from schrod_swarm.ros.robots.batched import BatchedIO
from schrod_swarm.ros.robots.diagnostics import Diagnostics
from schrod_swarm.ros.robots.per_robot import PerRobotIO
from schrod_swarm.ros.runtime import SwarmNode
from schrod_swarm.solvers.local import with_fallback, without_table

_WATCHDOG = 0.02
"""Seconds between two looks at whether a command is due although no pose has come."""
_BEHIND = 0.1
"""Seconds without such a look, which show that work is piling up in the executor's queue."""


class Controller(SwarmNode):
    def __init__(self, name: str) -> None:
        with named_after_its_robots(name) as (own_name, parameters):
            super().__init__(own_name, parameters)
        self._lockstep = self.setting("lockstep", False, values.flag)
        whole = self.read_fleet()
        self._io = self._make_io(whole)
        self._fleet = fleet = whole.of(self._io.names)
        self._loop = ControlLoop(
            whole, self._io.names, time.monotonic(), self._io.identities, lockstep=self._lockstep
        )
        self._plans = PlanFollower(
            self, self._prepare, self._on_mission, table=self._needs_table, member=True
        )
        self._clocks = ClockWatch(fleet.clock_tolerance, self.simulated_time)
        self.create_subscription(Header, messages.HEARTBEAT, self._on_beat, messages.best_effort())
        self._neighbours = Neighbours(
            self, self._loop.link, lambda rows: self._loop.hear_relayed(rows, time.monotonic())
        )
        self._diagnostics = Diagnostics(self, self._io, self._loop, self._plans)
        self._starts, self._answered, self._rhythmic, self._waited = 0, -1, False, False
        self._ticked_at, self._expires_at = -math.inf, math.inf
        self._stops = 0
        served = self.setting("robot_services", True, values.flag) and not self._lockstep
        if served and isinstance(self._io, PerRobotIO):
            self._io.serve_orders(self._order)
        self.allow_changes({key: getattr(fleet, key) for key in SPEED_LIMITS}, self._set_limits)
        self._watched_at, self._gave_way_at = math.inf, -math.inf
        self.every(_WATCHDOG, self._watch)
        self.every(0.5, self._report)

    def _make_io(self, fleet: Fleet) -> PerRobotIO | BatchedIO:
        count = self.agent_count() or 0
        if self.setting("batched", False, values.flag):
            first, count = self.setting("batch", (0, count), _batch)
            if fleet.types:
                raise ProblemError("batched: robots with types need their names; leave it off")
            if not count:
                raise ProblemError("batch: missing; give [first agent, number of agents]")
            return BatchedIO(
                self,
                first,
                identities(fleet.roster(first + count)[first : first + count]),
                self._consider,
            )
        names = fleet.agents or agent_names(count) or tuple(fleet.start_poses)
        if not 0 < len(names) <= MOST_NODES_EVER:
            raise ProblemError(
                f"agents: name 1 to {MOST_NODES_EVER}, as in -p agents:=[robot_0,robot_1]"
            )
        simulator = self.setting("simulated_by", "", values.text)
        return PerRobotIO(
            self, replace(fleet.of(names), agents=names), self._consider, self._lockstep, simulator
        )

    def _needs_table(self, problem: Problem) -> bool:
        return self._fleet.mode == "table" or not problem.objective.allows_local_control

    def _prepare(self, plan: Plan) -> Feedback:
        check_for_nodes(self._fleet, plan.problem)
        if plan.policy is not None:
            policy = with_fallback(plan.policy, wait=self._lockstep)
        else:
            policy = without_table(plan.problem, bodies=self._fleet.radius > 0, wait=self._lockstep)
        self._loop.warm_up(policy)
        return policy

    def _on_beat(self, message: Header) -> None:
        self._clocks.hear_planner(self.now(), messages.from_stamp(message.stamp))

    def _set_limits(self, **given: object) -> None:
        self._loop.set_limits(**{key: read_limit(key, value) for key, value in given.items()})

    def _order(self, name: str, order: str) -> None:
        self._plans.sync.order(name, order)
        self.get_logger().info(f"{name}/{order} was called")

    def _on_mission(self) -> None:
        mission, policy = self._plans.mission, self._plans.prepared
        if isinstance(self._io, PerRobotIO):
            self._loop.holds = self._plans.sync.holds.among(self._io.names)
            self._io.release(self._loop.released, stop=mission.stops != self._stops)
            self._stops = mission.stops
        if policy is not None:
            self._loop.set_plan(policy)
            self._io.set_mission(
                len(policy.problem.dynamics.position_axes),
                mission.starts > 0,
                mission.state == RUNNING,
            )
        if mission.starts != self._starts:
            if (
                self._starts or self._waited
            ):  # not a start that was under way when this process joined
                self._loop.clear_fault(time.monotonic())
            self._starts = mission.starts
            self._clocks.clear_fault()
            if mission.state == RUNNING:
                self.get_logger().info("starting its robots on the mission")
        self._waited |= mission.state != RUNNING
        if self._lockstep:
            self._consider()
        else:
            self._tick()

    def _watch(self) -> None:
        self._watched_at = time.monotonic()
        self._consider()

    def _consider(self) -> None:
        """Called by the watchdog, and whenever every robot has a new pose.

        The events executor works in order of arrival. If slow steps answered every round of poses,
        its queue would grow for ever, and a stop would wait at the end of it while robots drove on.
        So when it is behind, the next step is left to the watchdog, which waits there too.
        """
        if self._lockstep:
            if self._io.fresh:
                self._answer()
            return
        if (now := time.monotonic()) > self._watched_at + _BEHIND:
            if self._io.names and now > self._watched_at + self._fleet.pose_timeout:
                self._give_way()
            return
        waited = (now - self._ticked_at) / self._loop.period
        patience, late = self._io.pacing
        if not self._io.fresh:  # poses that come in rounds are worth a wait; others are not
            in_rounds = self._rhythmic or not self._io.names
            patience = late if in_rounds else 1 - _WATCHDOG / self._loop.period / 2
        urgent = self._io.alarmed or self._loop.has_new_routes
        if waited >= patience or now >= self._expires_at or urgent:
            self._tick()

    def _give_way(self) -> None:
        """Poses come faster than they can be read, so the next step may be long in coming."""
        if self._gave_way_at < self._watched_at:
            self._gave_way_at = time.monotonic()
            self._tick(busy := Reason.TOO_BUSY())
            self.get_logger().warning(
                f"its robots stand still: {busy.text}", throttle_duration_sec=10
            )

    def _answer(self) -> None:
        """In lockstep, each stamp gets exactly one command, and the stamp is the time."""
        seen = self._io.look()
        stamp, mission = int(seen.stamps[0]), self._plans.mission
        if (seen.stamps != stamp).any() or stamp == self._answered or not self._plans.current:
            return
        if not self._io.can_send():
            return
        self._announce(np.arange(len(seen.poses)))
        if mission.state == RUNNING and stamp >= mission.start:
            self._answered = stamp
            self._step(seen, stamp)

    def _tick(self, halt: Diagnostic | None = None) -> None:
        seen, now, stamp, fleet = self._io.look(), time.monotonic(), self.now(), self._fleet
        lead = (int(seen.stamps.max()) - stamp) / 1e9
        if self.simulated_time and stamp and 0 < lead <= fleet.clock_tolerance:
            stamp = int(seen.stamps.max())  # a pose may overtake its own tick of /clock
        self._rhythmic, self._ticked_at = self._io.fresh, now
        t = self._step(seen, stamp, halt)
        self._announce(self._loop.ready(waiting=self._plans.mission.state != RUNNING))
        # Neither a pose's timeout nor the mission's end waits for the next period.
        silence = now - seen.received
        left = fleet.pose_timeout - float(
            silence[silence < fleet.pose_timeout].max(initial=-math.inf)
        )
        if self._loop.halt is None and (policy := self._plans.prepared) is not None:
            left = min(left, policy.problem.end - t)
        self._expires_at = now + left

    def _step(self, seen: PoseSnapshot, stamp: int, halt: Diagnostic | None = None) -> float:
        """Send the next commands. Returns the mission's time."""
        plan, now = self._plans.state, time.monotonic()
        t = (stamp - plan.flown.start) / 1e9
        clock_fault = None if self._lockstep else self._clocks.fault(self.now(), now)
        real = not (self.simulated_time or self._lockstep)
        halt = mission_halt(plan, t, self._fleet, clock_fault, real=real) or halt
        with RIGHT_OF_WAY:
            self._io.send(self._loop.step(seen, t, halt, stamp, now), stamp)
            if self._io.names or self._fleet.radius > 0:
                self._neighbours.tell(self._loop.message(now))
        return t

    def _announce(self, ready: Array) -> None:
        names = self._io.names
        self._plans.announce(
            f"controller {self._io.identities[0]}",
            len(ready),
            agents=[names[k] for k in ready] if names else [],
            hosted=list(names),
            warnings=[f"{names[k]}: {warning.text}" for k, warning in self._loop.warnings.items()],
        )

    def _report(self) -> None:
        loop = self._loop
        self._diagnostics.report(loop.halt, loop.status, loop.faults, loop.warnings)

    def before_shutdown(self) -> None:
        """Some bases drive on with their last command. Repeat the zero, and let it leave."""
        for _ in range(0 if self._lockstep else 3):
            self._io.send(np.zeros_like(self._loop.commands), self.now())
            if self._io.names:
                self._neighbours.tell(self._loop.message(time.monotonic(), leaving=True))
            self._announce(np.empty(0, dtype=int))
            self._diagnostics.report(Reason.SHUT_DOWN(), self._loop.status, {}, {})
            time.sleep(0.04)


def _batch(key: str, value: object) -> tuple[int, int]:
    numbers = [
        values.integer(key, n, 0, MAX_AGENTS) for n in values.sequence(key, value, "[0, 1000]")
    ]
    if len(numbers) != 2:
        raise ProblemError(f"{key}: give [first agent, number of agents]")
    return numbers[0], numbers[1]
