"""swarm_controller: hosts a node for each of its robots, and flies them all with one Pilot.

Every command passes `_decide`, where any doubt gives zero velocity.
"""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, norms
from schrod_swarm.errors import ProblemError
from schrod_swarm.nodes.clocks import ClockWatch
from schrod_swarm.nodes.crews import AgentCrew, BatchCrew, Sighting
from schrod_swarm.nodes.diagnostics import Diagnostics
from schrod_swarm.nodes.graph import MOST_NODES_EVER
from schrod_swarm.nodes.mission import RUNNING, STOPPED
from schrod_swarm.nodes.neighbours import NEVER, Neighbours
from schrod_swarm.nodes.plans import Plan, PlanFollower
from schrod_swarm.nodes.reboots import Reboots
from schrod_swarm.nodes.runtime import SwarmNode
from schrod_swarm.nodes.verdicts import ERROR, NO_PLAN, OK, WARN, Verdict, too_old
from schrod_swarm.problem import values
from schrod_swarm.problem.model import MAX_AGENTS
from schrod_swarm.solvers.local import LocalPolicy, has_local_control, with_fallback
from schrod_swarm.swarm.fleet import agent_names
from schrod_swarm.swarm.pilot import Pilot, period_of
from schrod_swarm.swarm.safety import travel_bounds

_WATCHDOG = 0.02


class Controller(SwarmNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._lockstep = self.setting("lockstep", False, values.flag)
        self._fleet = self.read_fleet()
        self._crew = self._make_crew()
        fleet, count = self._fleet, len(self._crew.identities)
        self._rhythmic = False
        self._plans = PlanFollower(
            self, self._prepare, self._on_mission, table=self._needs_table, member=True
        )
        self._clocks = ClockWatch(self, fleet.clock_tolerance)
        # A batch has no names, so it would take its own start poses for other robots.
        roster = fleet if self._crew.names else replace(fleet, start_poses={})
        self._neighbours = Neighbours(self, roster, self._crew.identities)
        self._reboots = Reboots(fleet, self._crew.names)
        self._neighbours.on_own = self._reboots.recall
        self._diagnostics = Diagnostics(self, self._crew)
        self._commands = np.zeros((count, 3))
        self._period, self._starts, self._answered = 0.1, 0, -1
        self._ticked_at, self._ticked_stamp, self._expires_at = -math.inf, 0, math.inf
        self._halt: Verdict | None = NO_PLAN
        self._faults: dict[int, Verdict] = {}
        self.every(_WATCHDOG, self._consider)
        self.every(0.5, self._report)

    def _make_crew(self) -> AgentCrew | BatchCrew:
        fleet, count = self._fleet, self.agent_count() or 0
        if self.setting("batched", False, values.flag):
            first, count = self.setting("batch", (0, count), _batch)
            if not count:
                raise ProblemError("batch: missing; give [first agent, number of agents]")
            return BatchCrew(self, first, count, self._consider)
        names = fleet.agents or agent_names(count) or tuple(fleet.start_poses)
        if not 0 < len(names) <= MOST_NODES_EVER:
            raise ProblemError(
                f"agents: name 1 to {MOST_NODES_EVER}, as in -p agents:=[robot_0,robot_1]"
            )
        return AgentCrew(self, replace(fleet, agents=names), self._consider, self._lockstep)

    def _needs_table(self, problem: Any) -> bool:
        return self._fleet.mode == "table" or not has_local_control(problem)

    def _prepare(self, plan: Plan) -> Pilot:
        if plan.policy is None:
            policy: Any = LocalPolicy(plan.problem, wait=self._lockstep)
        else:
            policy = with_fallback(plan.policy, wait=self._lockstep)
        return Pilot(plan.problem, policy, self._fleet, len(self._crew.identities))

    def _on_mission(self) -> None:
        if (pilot := self._plans.prepared) is not None:
            self._period = period_of(pilot.problem)
        if self._plans.mission.starts != self._starts:
            if self._starts:  # not the start that was under way when this process joined
                self._reboots.forgive()
            self._starts = self._plans.mission.starts
            self._clocks.forgive()
        if self._lockstep:
            self._consider()
        else:
            self._tick()

    def _consider(self) -> None:
        """Called by the watchdog, and whenever every robot has a new pose."""
        if self._lockstep:
            if self._crew.fresh:
                self._answer()
            return
        now = time.monotonic()
        waited = (now - self._ticked_at) / self._period
        patience, late = self._crew.pacing
        if not self._crew.fresh:  # poses that come in rounds are worth a wait; others are not
            in_rounds = self._rhythmic or not self._crew.names
            patience = late if in_rounds else 1 - _WATCHDOG / self._period / 2
        if waited >= patience or now >= self._expires_at or self._crew.alarmed:
            self._tick()

    def _answer(self) -> None:
        """In lockstep, each stamp gets exactly one command, and the stamp is the time."""
        seen = self._crew.look()
        stamp, mission = int(seen.stamps[0]), self._plans.mission
        if (seen.stamps != stamp).any() or stamp == self._answered or not self._plans.current:
            return
        if self._answered < 0 and not self._crew.heard_by_all():
            return
        self._announce(len(seen.poses))
        if mission.state == RUNNING and stamp >= mission.start:
            self._answered, self._faults = stamp, seen.faults
            self._send(seen, stamp, np.zeros(len(seen.poses)), self._period)

    def _tick(self) -> None:
        seen, now, stamp = self._crew.look(), time.monotonic(), self.now()
        self._reboots.correct(seen)
        lead = (int(seen.stamps.max()) - stamp) / 1e9
        if self.simulated_time and stamp and 0 < lead <= self._fleet.clock_tolerance:
            stamp = int(seen.stamps.max())  # a pose may overtake its own tick of /clock
        # Slowed or paused, a simulation must still see no more than the allowed acceleration.
        dt = min(now - self._ticked_at, max(stamp - self._ticked_stamp, 0) / 1e9, 2 * self._period)
        self._rhythmic = self._crew.fresh
        self._ticked_at, self._ticked_stamp = now, stamp
        lag = np.where(seen.stamps > 0, (stamp - seen.stamps) / 1e9, 0)
        silence, fleet = now - seen.received, self._fleet
        self._faults = too_old(fleet, silence, lag) | seen.faults
        self._send(seen, stamp, np.clip(np.minimum(lag, fleet.oldest_pose), silence, NEVER), dt)
        # Neither a pose's timeout nor the mission's end waits for the next period.
        longest = float(silence[silence < fleet.pose_timeout].max(initial=-math.inf))
        left = fleet.pose_timeout - longest
        if self._halt is None and (pilot := self._plans.prepared) is not None:
            left = min(left, pilot.problem.end - (stamp - self._plans.flown.start) / 1e9)
        self._expires_at = now + left

    def _send(self, seen: Sighting, stamp: int, ages: Array, dt: float) -> None:
        self._commands = self._decide(seen, (stamp - self._plans.flown.start) / 1e9, ages, dt)
        self._crew.send(self._commands, stamp)
        if self._crew.names or self._fleet.radius > 0:
            speeds = norms(self._commands[:, :-1])
            radii = np.full(len(ages), self._fleet.radius)
            bounds = travel_bounds(self._fleet, self._period, speeds)
            columns = self._crew.identities, seen.poses[:, :3], radii, ages, speeds, *bounds
            # Others may remember more of a robot than a process that has never seen it.
            self._neighbours.tell(np.column_stack(columns)[ages < NEVER])

    def _decide(self, seen: Sighting, t: float, ages: Array, dt: float) -> Array:
        pilot, trusted = self._plans.prepared, np.ones(len(ages), dtype=bool)
        trusted[list(self._faults)] = False
        self._halt = self._reason_to_halt(t)
        if pilot is None:
            return np.zeros_like(self._commands)
        dimension = pilot.problem.dimension
        positions, headings = seen.poses[:, :dimension], seen.poses[:, 3]
        if self._halt is not None:
            if self._plans.mission.state != RUNNING and not self._lockstep:
                # Asking early lets a local policy solve before the start.
                usable = np.isfinite(pilot.velocity(0, positions[trusted])).all(axis=1)
                self._announce(int(usable.sum()))
            return np.zeros((len(ages), dimension + 1))
        if self._commands.shape == pilot.commands.shape:
            pilot.commands = self._commands  # also across a change of plan
        others = self._neighbours.discs(dimension, self._period) if self._fleet.radius else None
        return pilot.fly(t, positions, headings, dt, trusted=trusted, ages=ages, others=others)

    def _announce(self, count: int) -> None:
        self._plans.announce(f"controller {self._crew.identities[0]}", count)

    def _reason_to_halt(self, t: float) -> Verdict | None:
        plans, fleet = self._plans, self._fleet
        clock_fault = "" if self._lockstep else self._clocks.fault()
        if plans.mission.state == STOPPED:
            return Verdict(WARN, "stopped by swarm/stop, until the next swarm/start")
        if plans.prepared is None:
            return Verdict(ERROR, f"no valid plan: {plans.failure}") if plans.failure else NO_PLAN
        if plans.mission.state != RUNNING:
            return Verdict(OK, "waiting for swarm/start")
        if plans.mission.starts != plans.flown.starts:
            return Verdict(WARN, "no valid plan yet: the one that was started is on its way")
        if clock_fault:
            return Verdict(ERROR, clock_fault)
        if t < -fleet.clock_tolerance - 3 * self._period:
            text = f"the start time is {-t:.1f} s ahead of this host's clock; synchronise them"
            return Verdict(ERROR, text)
        if t < 0:
            return Verdict(OK, "about to start")
        if t >= plans.prepared.problem.end:
            return Verdict(OK, "the mission has ended")
        # Others take a silent robot to have stopped. So one that hears nobody must stop.
        heard_at = self._neighbours.heard_at or math.inf
        silence = time.monotonic() - max(heard_at, self._clocks.planner_heard_at)
        if silence > max(fleet.pose_timeout, 3 * self._period) and not self._lockstep:
            return Verdict(ERROR, "cut off: neither the planner nor any other controller is heard")
        return None

    def _report(self) -> None:
        pilot = self._plans.prepared
        if pilot is None:
            self._diagnostics.report(
                self._halt or NO_PLAN, np.zeros(len(self._commands), int), self._faults
            )
        else:
            self._diagnostics.report(self._halt, pilot.status, self._faults)

    def before_shutdown(self) -> None:
        """Some bases drive on with their last command. Repeat the zero, and let it leave."""
        self._halt, self._faults = Verdict(WARN, "its controller has shut down"), {}
        for _ in range(0 if self._lockstep else 3):
            self._crew.send(np.zeros_like(self._commands), self.now())
            self._report()
            time.sleep(0.04)


def _batch(key: str, value: object) -> tuple[int, int]:
    numbers = [
        values.integer(key, n, 0, MAX_AGENTS) for n in values.sequence(key, value, "[0, 1000]")
    ]
    if len(numbers) != 2:
        raise ProblemError(f"{key}: give [first agent, number of agents]")
    return numbers[0], numbers[1]
