"""swarm_simulator: integrates every agent, and owns /clock.

The world stands still until the mission starts, and again once it has ended.
"""

import json
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray, String

from schrod_swarm.arrays import Array
from schrod_swarm.control.abilities import check_for_nodes
from schrod_swarm.control.inertia import Inertia
from schrod_swarm.control.supervision.mission import RUNNING
from schrod_swarm.errors import RunError
from schrod_swarm.problem import values
from schrod_swarm.problem.adapting import fenced
from schrod_swarm.problem.files import open_problem
from schrod_swarm.problem.problem import Problem
from schrod_swarm.ros import messages
from schrod_swarm.ros.messages import Rows
from schrod_swarm.ros.protocol.plans import PlanFollower
from schrod_swarm.ros.robots.simulated import SimulatedRobotTopics
from schrod_swarm.ros.runtime import SwarmNode
from schrod_swarm.simulation.simulate import is_over
from schrod_swarm.simulation.world import World

_LOCKSTEP_PATIENCE = 120.0


class Simulator(SwarmNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._lockstep = self.setting("lockstep", False, values.flag)
        self._batched = self.setting("batched", False, values.flag)
        self._endless = self.setting("endless", False, values.flag)
        self._timeout = self.setting("command_timeout", 0.5, values.positive)
        # The clock begins at the wall's, so nodes that lack use_sim_time agree until it lags.
        self._stamp = time.time_ns()
        self._world: World | None = None
        self._planned = ""
        self._start: int | None = None
        self._period = 0
        self._timer: Any = None
        self._over, self._missed, self._late, self._asked = False, 0, 0, 0
        self._clock_out = self.create_publisher(Clock, "/clock", messages.reliable())
        backlog = messages.reliable(8 if self._batched else 2000)
        self._states = self.create_publisher(Float64MultiArray, messages.STATES, backlog)
        self._result = self.create_publisher(String, messages.RESULT, messages.latched())
        self._plans = PlanFollower(
            self, lambda plan: plan.problem, self._on_mission, table=lambda _: False
        )
        source = self.setting("problem", "", values.text)
        if source and isinstance(problem := open_problem(source), Problem):
            self._build(problem)

    def _build(self, problem: Problem) -> None:
        fleet = self.read_fleet().named_for(problem, self.agent_count())
        count = fleet.count(self.agent_count(), problem.swarm.agents)
        seed = self.setting("seed", problem.swarm.seed, values.seed)
        check_for_nodes(fleet, problem)
        self._fleet, axes = fleet, len(problem.dynamics.position_axes)
        self._world = World(fenced(problem, fleet.fence), fleet, count, seed)
        self._commands = np.zeros((count, axes + 1))
        self._commanded_at, self._answered = np.full(count, -(2**62)), np.zeros(count, dtype=bool)
        self._bodies: list[tuple[SimulatedRobotTopics, Array]] = []
        if self._batched:
            self.create_subscription(
                Float64MultiArray, messages.COMMANDS, self._on_batch, messages.reliable(16)
            )
        else:
            names = np.array(fleet.roster(count))
            for own, rows in fleet.by_type(names.tolist()):
                own = replace(own, agents=tuple(names[rows].tolist()))
                self._bodies.append(
                    (SimulatedRobotTopics(self, own, axes, rows, self._on_command), rows)
                )
        self._shown_at = self._stepped_at = time.monotonic()
        self._epoch = self._stamp = time.time_ns()
        self._began = time.monotonic()
        self._keep_time(problem.period)

    def _keep_time(self, period: float) -> None:
        if round(period * 1e9) == self._period:
            return
        if self._timer is not None:
            self._timer.cancel()
        self._period = round(period * 1e9)
        self._timer = (
            self.every(0.1, self._remind) if self._lockstep else self.every(period, self._tick)
        )

    def _on_mission(self) -> None:
        mission, problem = self._plans.mission, self._plans.prepared
        if problem is None or not self._plans.current:
            return
        if self._world is None:
            self._build(problem)
        assert self._world is not None
        # The world may differ from the first plan's on purpose. It follows only a replan.
        replanned = self._planned not in ("", mission.problem)
        if replanned and problem.dynamics.is_laid_out_like(self._world.problem.dynamics):
            self._world.set_problem(problem)
            self._keep_time(problem.period)
        self._planned = mission.problem
        if mission.state == RUNNING and mission.start != self._start:
            self._start, self._over, self._stepped_at = mission.start, False, time.monotonic()
            if self._lockstep and self._stamp < mission.start:
                self._stamp, self._answered[:] = mission.start, False
                self._show()

    def _on_command(self, agents: Any, commands: Any) -> None:
        self._commands[agents], self._commanded_at[agents] = commands, self._stamp
        self._answered[agents] = True
        if self._lockstep and self._answered.all():
            self._advance()
            self._show()

    def _on_batch(self, message: Float64MultiArray) -> None:
        rows = Rows.from_message(message)
        if rows is not None:
            agents = slice(rows.first, rows.first + len(rows.values))
            if rows.values.shape == self._commands[agents].shape:
                if self._asked and rows.stamp < self._stamp:
                    self._late += len(rows.values)
                self._on_command(agents, rows.values)

    def _tick(self) -> None:
        """Real time. If a step took too long, the clock falls behind rather than skip one."""
        assert self._world is not None
        self._advance()
        self._show()
        self._world.prepare()  # while the controllers work

    def _remind(self) -> None:
        """Lockstep. Poses sent before a controller was discovered are lost, so repeat them."""
        if time.monotonic() - self._shown_at > 0.25:
            self._show()
        running = (
            self._start is not None and not self._over and self._plans.mission.state == RUNNING
        )
        if not running:
            self._stepped_at = time.monotonic()
        elif time.monotonic() - self._stepped_at > _LOCKSTEP_PATIENCE:
            raise RunError(
                f"{np.count_nonzero(~self._answered)} agents gave no command for "
                f"{_LOCKSTEP_PATIENCE:g} s; run their controllers with lockstep:=true"
            )

    def _advance(self) -> None:
        assert self._world is not None
        if self._start is not None and not self._over and self._stamp + self._period > self._start:
            duration = (
                math.inf
                if self._endless and math.isinf(self._world.problem.horizon)
                else self._plans.mission.duration
            )
            t, later = (
                (stamp - self._start) / 1e9 for stamp in (self._stamp, self._stamp + self._period)
            )
            held = (self._stamp - self._commanded_at) / 1e9 < self._timeout
            commands = self._commands.copy()
            if not (held.all() and math.isfinite(commands.sum())):
                commands[~np.isfinite(commands) | ~held[:, None]] = 0
            if (dt := min(later, duration) - max(t, 0)) > 0:
                self._world.step(self._controls(commands, t), dt, max(t, 0))
            self._missed += int(np.count_nonzero(~self._answered))
            self._asked += len(held)
            if math.isfinite(duration) and is_over(self._world, later, duration):
                self._finish(min(later, duration))
        self._stamp += self._period
        self._answered[:], self._stepped_at = False, time.monotonic()

    def _controls(self, commands: Array, t: float) -> Array:
        """Robots with inertia speed up to their commands. Until the first one, they coast."""
        world = self._world
        assert world is not None
        if not world.problem.dynamics.velocity_axes:
            return commands
        inertia = Inertia(world.problem, self._fleet)
        return inertia.from_velocities(commands, world.positions, world.headings) * (t >= 0)

    def _finish(self, t: float) -> None:
        assert self._world is not None
        self._over, costs = True, self._world.costs
        result = {
            "end": self._stamp + self._period,
            "duration": t,
            "mean_cost": costs.mean(),
            "cost_deviation": costs.std(),
            "wall_contacts": self._world.wall_contacts,
            "commands": self._asked,
            "missed_commands": self._missed,
            **({"late_commands": self._late} if self._batched else {}),
            "lag": 0.0
            if self._lockstep
            else time.monotonic() - self._began - (self._stamp + self._period - self._epoch) / 1e9,
        }
        self._result.publish(String(data=json.dumps(result)))
        self.get_logger().info(
            f"the mission ended after {t:g} s, at a mean cost of {costs.mean():.4g}"
        )

    def _show(self) -> None:
        assert self._world is not None
        self._shown_at = time.monotonic()
        self._clock_out.publish(Clock(clock=messages.to_stamp(self._stamp)))
        world, dynamics = self._world, self._world.problem.dynamics
        moving = world.positions[:, dynamics.velocity_axes] if dynamics.velocity_axes else None
        places = world.positions if moving is None else world.positions[:, dynamics.position_axes]
        states = np.column_stack([places, world.headings])
        self._states.publish(Rows(self._stamp, 0, states, moving).to_message())
        for bodies, rows in self._bodies:
            bodies.show(states[rows], self._stamp, None if moving is None else moving[rows])
