"""swarm_controller: connects one `ControlLoop` to its robots' topics, and decides when it steps."""

import math
import time
from dataclasses import replace

import numpy as np
from std_msgs.msg import Header

from schrod_swarm.arrays import Array, norms
from schrod_swarm.control.collision import travel_bounds
from schrod_swarm.control.fleet import agent_names
from schrod_swarm.control.loop import ControlLoop
from schrod_swarm.control.supervision.clocks import ClockWatch
from schrod_swarm.control.supervision.mission import RUNNING
from schrod_swarm.control.supervision.poses import NEVER, PoseSnapshot
from schrod_swarm.control.supervision.reasons import Reason
from schrod_swarm.control.supervision.reboots import Reboots
from schrod_swarm.control.supervision.stop_rules import mission_halt, stale_poses
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.problem import values
from schrod_swarm.problem.problem import Problem
from schrod_swarm.problem.schema import MAX_AGENTS
from schrod_swarm.ros import messages
from schrod_swarm.ros.launching.graph import MOST_NODES_EVER
from schrod_swarm.ros.protocol.neighbours import Neighbours
from schrod_swarm.ros.protocol.plans import Plan, PlanFollower
from schrod_swarm.ros.robots.batched import BatchedIO
from schrod_swarm.ros.robots.diagnostics import Diagnostics
from schrod_swarm.ros.robots.per_robot import PerRobotIO
from schrod_swarm.ros.runtime import SwarmNode
from schrod_swarm.solvers.local import LocalPolicy, with_fallback

_WATCHDOG = 0.02
"""Seconds between two looks at whether a command is due although no pose has come."""


class Controller(SwarmNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._lockstep = self.setting("lockstep", False, values.flag)
        self._fleet = fleet = self.read_fleet()
        self._io = self._make_io()
        self._loop = ControlLoop(fleet, self._io.identities)
        self._plans = PlanFollower(
            self, self._prepare, self._on_mission, table=self._needs_table, member=True
        )
        self._clocks = ClockWatch(fleet.clock_tolerance, self.simulated_time)
        self.create_subscription(Header, messages.HEARTBEAT, self._on_beat, messages.best_effort())
        # A batch has no names, so it would take its own start poses for other robots.
        roster = fleet if self._io.names else replace(fleet, start_poses={})
        self._neighbours = Neighbours(self, roster, self._io.identities)
        self._reboots = Reboots(fleet, self._io.names, time.monotonic())
        self._neighbours.on_own = lambda who, at: self._reboots.recall(who, at, time.monotonic())
        self._diagnostics = Diagnostics(self, self._io)
        self._starts, self._answered, self._rhythmic = 0, -1, False
        self._ticked_at, self._ticked_stamp, self._expires_at = -math.inf, 0, math.inf
        self._planner_heard_at = -math.inf
        self.every(_WATCHDOG, self._consider)
        self.every(0.5, self._report)

    def _make_io(self) -> PerRobotIO | BatchedIO:
        fleet, count = self._fleet, self.agent_count() or 0
        if self.setting("batched", False, values.flag):
            first, count = self.setting("batch", (0, count), _batch)
            if not count:
                raise ProblemError("batch: missing; give [first agent, number of agents]")
            return BatchedIO(self, first, count, self._consider)
        names = fleet.agents or agent_names(count) or tuple(fleet.start_poses)
        if not 0 < len(names) <= MOST_NODES_EVER:
            raise ProblemError(
                f"agents: name 1 to {MOST_NODES_EVER}, as in -p agents:=[robot_0,robot_1]"
            )
        return PerRobotIO(self, replace(fleet, agents=names), self._consider, self._lockstep)

    def _needs_table(self, problem: Problem) -> bool:
        return self._fleet.mode == "table" or not problem.objective.allows_local_control

    def _prepare(self, plan: Plan) -> Feedback:
        self._fleet.check(plan.problem)
        if plan.policy is None:
            return LocalPolicy(plan.problem, wait=self._lockstep)
        return with_fallback(plan.policy, wait=self._lockstep)

    def _on_beat(self, message: Header) -> None:
        self._planner_heard_at = time.monotonic()
        self._clocks.hear_planner(self.now(), messages.from_stamp(message.stamp))

    def _on_mission(self) -> None:
        if self._plans.prepared is not None:
            self._loop.set_plan(self._plans.prepared)
        if self._plans.mission.starts != self._starts:
            if self._starts:  # not the start that was under way when this process joined
                self._reboots.clear_fault()
            self._starts = self._plans.mission.starts
            self._clocks.clear_fault()
        if self._lockstep:
            self._consider()
        else:
            self._tick()

    def _consider(self) -> None:
        """Called by the watchdog, and whenever every robot has a new pose."""
        if self._lockstep:
            if self._io.fresh:
                self._answer()
            return
        now = time.monotonic()
        waited = (now - self._ticked_at) / self._loop.period
        patience, late = self._io.pacing
        if not self._io.fresh:  # poses that come in rounds are worth a wait; others are not
            in_rounds = self._rhythmic or not self._io.names
            patience = late if in_rounds else 1 - _WATCHDOG / self._loop.period / 2
        if waited >= patience or now >= self._expires_at or self._io.alarmed:
            self._tick()

    def _answer(self) -> None:
        """In lockstep, each stamp gets exactly one command, and the stamp is the time."""
        seen = self._io.look()
        stamp, mission = int(seen.stamps[0]), self._plans.mission
        if (seen.stamps != stamp).any() or stamp == self._answered or not self._plans.current:
            return
        if self._answered < 0 and not self._io.heard_by_all():
            return
        self._announce(len(seen.poses))
        if mission.state == RUNNING and stamp >= mission.start:
            self._answered = stamp
            self._send(seen, stamp, np.zeros(len(seen.poses)), self._loop.period)

    def _tick(self) -> None:
        seen, now, stamp = self._io.look(), time.monotonic(), self.now()
        self._reboots.correct(seen)
        lead = (int(seen.stamps.max()) - stamp) / 1e9
        if self.simulated_time and stamp and 0 < lead <= self._fleet.clock_tolerance:
            stamp = int(seen.stamps.max())  # a pose may overtake its own tick of /clock
        # Slowed or paused, a simulation must still see no more than the allowed acceleration.
        dt = min(
            now - self._ticked_at, max(stamp - self._ticked_stamp, 0) / 1e9, 2 * self._loop.period
        )
        self._rhythmic = self._io.fresh
        self._ticked_at, self._ticked_stamp = now, stamp
        lag = np.where(seen.stamps > 0, (stamp - seen.stamps) / 1e9, 0)
        silence, fleet = now - seen.received, self._fleet
        seen = replace(seen, faults=stale_poses(fleet, silence, lag) | seen.faults)
        self._send(seen, stamp, np.clip(np.minimum(lag, fleet.oldest_pose), silence, NEVER), dt)
        # Neither a pose's timeout nor the mission's end waits for the next period.
        longest = float(silence[silence < fleet.pose_timeout].max(initial=-math.inf))
        left = fleet.pose_timeout - longest
        if self._loop.halt is None and (policy := self._plans.prepared) is not None:
            left = min(left, policy.problem.end - (stamp - self._plans.flown.start) / 1e9)
        self._expires_at = now + left

    def _send(self, seen: PoseSnapshot, stamp: int, ages: Array, dt: float) -> None:
        plan, loop, now = self._plans.state, self._loop, time.monotonic()
        t = (stamp - plan.flown.start) / 1e9
        clock_fault = None if self._lockstep else self._clocks.fault(self.now(), now)
        halt = mission_halt(plan, t, self._fleet, clock_fault)
        # Others take a silent robot to have stopped. So one that hears nobody must stop.
        silence = now - max(self._neighbours.heard_at or math.inf, self._planner_heard_at)
        if silence > max(self._fleet.pose_timeout, 3 * loop.period) and not self._lockstep:
            halt = halt or Reason.CUT_OFF()
        others = None
        if plan.problem is not None and self._fleet.radius:
            others = self._neighbours.discs(plan.problem.dimension, loop.period)
        self._io.send(loop.step(seen, ages, t, dt, halt, others), stamp)
        if plan.mission.state != RUNNING and not self._lockstep:
            self._announce(loop.count_ready(seen))
        if self._io.names or self._fleet.radius > 0:
            speeds = norms(loop.commands[:, :-1])
            radii = np.full(len(ages), self._fleet.radius)
            bounds = travel_bounds(self._fleet, loop.period, speeds)
            columns = self._io.identities, seen.poses[:, :3], radii, ages, speeds, *bounds
            # Others may remember more of a robot than a process that has never seen it.
            self._neighbours.tell(np.column_stack(columns)[ages < NEVER])

    def _announce(self, count: int) -> None:
        self._plans.announce(f"controller {self._io.identities[0]}", count)

    def _report(self) -> None:
        self._diagnostics.report(self._loop.halt, self._loop.status, self._loop.faults)

    def before_shutdown(self) -> None:
        """Some bases drive on with their last command. Repeat the zero, and let it leave."""
        for _ in range(0 if self._lockstep else 3):
            self._io.send(np.zeros_like(self._loop.commands), self.now())
            self._diagnostics.report(Reason.SHUT_DOWN(), self._loop.status, {})
            time.sleep(0.04)


def _batch(key: str, value: object) -> tuple[int, int]:
    numbers = [
        values.integer(key, n, 0, MAX_AGENTS) for n in values.sequence(key, value, "[0, 1000]")
    ]
    if len(numbers) != 2:
        raise ProblemError(f"{key}: give [first agent, number of agents]")
    return numbers[0], numbers[1]
