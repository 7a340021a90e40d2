"""A mission without ROS, one command period at a time."""

import math
import os
import warnings
from collections.abc import Sequence

import numpy as np

from schrod_swarm.arrays import Array, inside
from schrod_swarm.control.advice import GoalWarning, on_goals
from schrod_swarm.control.drives import rotated, wrapped
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.fleet_files import load_fleet
from schrod_swarm.control.status import not_arrived
from schrod_swarm.errors import ProblemError, brief, suggest, warn
from schrod_swarm.policy.feedback import Controls, Feedback, UserPolicy
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem import values
from schrod_swarm.problem.adapting import fenced, own_goal
from schrod_swarm.problem.poses import read_pose
from schrod_swarm.problem.problem import Problem, require_problem
from schrod_swarm.simulation.pilots import PointPilot, RobotPilot
from schrod_swarm.simulation.world import World
from schrod_swarm.solvers.local import with_fallback, without_table
from schrod_swarm.solvers.solve import for_duration, solve

FleetSource = Fleet | str | os.PathLike[str] | None


class Simulation:
    """A swarm that you step yourself, and can give goals while it runs.

    Robots with bodies are flown by the control loop of the nodes, with its supervision.

    Args:
        problem: The world that the agents move and pay in.
        policy: From `solve`, `load_policy` or `local_policy`, or any object with such a
            `control(t, x)`. With None the problem is solved.
        fleet: The robots' bodies and limits: from `load_fleet`, a path, or a profile's name. The
            default is the paper's points.
        seed: Fixes the starts and the noise. The default is the problem's.
        agents: How many. The default is the fleet's named robots, or the problem's `swarm` key.
    """

    def __init__(
        self,
        problem: Problem,
        policy: Controls | None = None,
        *,
        fleet: FleetSource = None,
        seed: int | None = None,
        agents: int | None = None,
    ) -> None:
        require_problem(problem)
        self.fleet = fleet = as_fleet(fleet).named_for(problem, agents)
        self._count = count = fleet.count(agents, problem.swarm.agents)
        seed = values.seed("seed", problem.swarm.seed if seed is None else seed)
        fleet.check(problem)
        if fleet.types and problem.dimension > 3:
            raise ProblemError("types: robots with bodies have up to three states; remove 'types'")
        self.problem = fenced(problem, fleet.fence)
        self.policy = self._fitted(policy, problem)
        self._warn_of_goals()
        self._world = World(self.problem, fleet, count, seed)
        self._pilot: PointPilot | RobotPilot | None = None
        self._steps, self._holding = 0, False
        self._commands = np.zeros((count, problem.dimension + 1))
        self.time = 0.0
        """Seconds since the mission started."""
        self.controls = np.zeros_like(self.positions)
        """Shape (n, d): what each agent was told for the last step, in the world frame."""

    def _fitted(self, policy: Controls | None, unfenced: Problem) -> Feedback | None:
        if policy is None:
            policy = solve(self.problem)
        if not isinstance(policy, Policy):
            return policy if isinstance(policy, Feedback) else UserPolicy(unfenced, policy)
        own = (
            policy.problem if self.problem is unfenced else fenced(policy.problem, self.fleet.fence)
        )
        policy = policy if own is policy.problem else solve(own)
        return with_fallback(for_duration(policy, self.problem.end))

    def _warn_of_goals(self) -> None:
        named = self.fleet.radius or self.fleet.names
        for advice in on_goals(self.problem, self.fleet, self.agents if named else ()):
            warnings.warn(advice, GoalWarning, stacklevel=3)

    @property
    def agents(self) -> tuple[str, ...]:
        """The robots' names, in the order of the rows."""
        return self.fleet.roster(self._count)

    @property
    def positions(self) -> Array:
        """Shape (n, d), in the world frame."""
        return self._world.positions.copy()

    @property
    def headings(self) -> Array:
        """Shape (n,): the yaw in radians, from −π to π."""
        return wrapped(self._world.headings)

    @property
    def costs(self) -> Array:
        """Shape (n,): what each agent would have paid if the mission ended now."""
        return self._world.costs

    @property
    def wall_contacts(self) -> int:
        """How often a wall has stopped an agent's move."""
        return self._world.wall_contacts

    @property
    def arrived(self) -> Array:
        """Shape (n,): true for the agents that are at one of their goals on a map."""
        return self.problem.objective.arrived(self._world.positions, self._world.ids)

    @property
    def not_arrived(self) -> dict[str, str]:
        """By name: why a robot with a body is not at its goal or, off a map, has been stopped."""
        if not isinstance(self._pilot, RobotPilot):
            return {}
        faults = self._pilot.faults
        if not len(self.problem.objective.goal_discs):
            return faults
        reasons = not_arrived(self.agents, self.arrived, self._pilot.status)
        return {name: faults.get(name, reason) for name, reason in reasons.items()}

    def step(self, until: float = math.inf) -> None:
        """Let one command period pass, but stop at the time `until` and at the horizon."""
        world, period = self._world, self.problem.period
        later = min((self._steps + 1) * round(period * 1e9) / 1e9, until, self.problem.horizon)
        if later <= self.time:
            return
        if self._pilot is None and self.policy is not None:
            kind = RobotPilot if self.fleet.radius and self.problem.dimension <= 3 else PointPilot
            self._pilot = kind(self.problem, self.policy, self.fleet, world)
        if self._pilot is not None and not self._holding:
            self._commands = self._pilot.commands(self.time)
        self.controls = rotated(self._commands[:, :-1], world.headings)
        world.step(self._commands, later - self.time)
        self._holding = later <= self._steps * period + period - 1e-6 * period
        self._steps += not self._holding
        self.time = later

    def send(self, agent: str, pose: Sequence[float]) -> None:
        """Give one robot on a map a goal of its own. The others keep theirs.

        Raises:
            ProblemError: The robot has no way there. It then keeps the goal that it had.
        """
        if self.problem.objective.floor_plan is None:
            raise ProblemError("send: only a mission on a map has goals; give the problem a 'map'")
        if not (self.policy and self.policy.is_solved):
            raise ProblemError("send: a policy of your own knows no goals; use that of solve")
        if agent not in self.agents:
            raise ProblemError(f"agent: {brief(agent)} is unknown; {suggest(agent, self.agents)}")
        goal = list(read_pose("pose", pose, "[3.0, 1.5]"))
        if self.fleet.fence and not inside(self.fleet.fence_box, np.array([goal[:2]]))[0]:
            raise ProblemError("pose: it is outside the fence; send one within it")
        if len(goal) > 2:
            warn("pose: a goal's yaw is not used, so the robot arrives facing any way")
        problem = self.problem.replace(**own_goal(self.problem, agent, goal[:2]))
        policy = without_table(problem, bodies=self.fleet.radius > 0 and self._count > 1)
        if not policy.has_route(self.positions, self._world.ids)[self.agents.index(agent)]:
            raise ProblemError(f"pose: {agent} has no way there that keeps the 'clearance'")
        self.policy, self.problem = policy, problem
        self._world.set_problem(problem)
        if self._pilot is not None:
            self._pilot.set_plan(problem, policy)


def as_fleet(source: FleetSource) -> Fleet:
    if isinstance(source, Fleet):
        return source
    return Fleet() if source is None else load_fleet(source)
