"""A whole mission without ROS."""

import math
import os
import warnings
from dataclasses import dataclass, field, replace

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.control.advice import GoalWarning, on_goals
from schrod_swarm.control.controller import SwarmController
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.fleet_files import load_fleet
from schrod_swarm.control.robots import Robots
from schrod_swarm.control.status import not_arrived
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy.feedback import Controls, Feedback, UserPolicy
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem import values
from schrod_swarm.problem.adapting import fenced
from schrod_swarm.problem.problem import Problem, require_problem
from schrod_swarm.progress import reporting
from schrod_swarm.simulation.audit import audit
from schrod_swarm.simulation.world import World
from schrod_swarm.solvers.local import with_fallback
from schrod_swarm.solvers.paths.policy import PathPolicy
from schrod_swarm.solvers.solve import for_duration, solve

_OPEN_ENDED = 10.0
"""Seconds to fly a mission that has no end of its own, beside any time for travel."""
_TURN = 10.0
"""Seconds more for each robot with a body, since they may have to take turns at a door."""


@dataclass(frozen=True, eq=False)
class Trajectories:
    times: Array
    """Shape (steps,), from 0."""
    positions: Array
    """Shape (steps, n, d)."""
    costs: Array
    """Shape (n,): the realised cost of each agent."""
    wall_contacts: int = 0
    """How often a wall stopped an agent's move."""
    not_arrived: dict[str, str] = field(default_factory=dict)
    """By name: why each robot with a body that has a goal is not there at the end."""


def duration_of(problem: Problem, policy: Feedback | None, bodies: int = 0) -> float:
    """How long a simulated mission lasts at most, with so many robots that have a radius."""
    if math.isfinite(problem.end):
        return problem.end
    trip = 0 if policy is None else policy.longest_trip
    return _OPEN_ENDED + 2 * trip + (bodies * _TURN if trip else 0)


def is_over(world: World, t: float, duration: float) -> bool:
    """A mission with no duration of its own ends once everyone has arrived."""
    problem = world.problem
    early = (
        problem.swarm.duration is None
        and problem.objective.arrived(world.positions, world.ids).all()
    )
    return bool(t >= duration - 1e-9 or early)


def simulate(
    problem: Problem,
    policy: Controls | None,
    agents: int | None = None,
    seed: int | None = None,
    *,
    fleet: Fleet | str | os.PathLike[str] | None = None,
    duration: float | None = None,
    rate: float | None = None,
    noise: float | None = None,
) -> Trajectories:
    """Fly a swarm, without ROS.

    Args:
        problem: The world that the agents move and pay in.
        policy: From `solve`, `load_policy` or `local_policy`, or any object with such a
            `control(t, x)`. None leaves the swarm alone.
        agents: How many. The default is the fleet's named robots, or the problem's `swarm` key.
        seed: Fixes the starts and the noise. The default is the problem's.
        fleet: The robots' bodies and limits: from `load_fleet`, a path, or a profile's name. The
            default is the paper's points. A `latency` that it declares is applied, and on a map a
            `fence` makes the routes be planned again within it.
        duration: Seconds to fly. A run never outlasts the horizon. A formation that is held is
            planned again if its approach would take more than half of this.
        rate: Commands per second. Each is held until the next.
        noise: The agents' own σ, in m/√s.

    Returns:
        The times, the positions in the world frame, and each agent's realised cost.
    """
    require_problem(problem)
    flown = (
        policy if policy is None or isinstance(policy, Feedback) else UserPolicy(problem, policy)
    )
    if not isinstance(fleet, Fleet):
        fleet = Fleet() if fleet is None else load_fleet(fleet)
    if noise is not None:
        fleet = replace(fleet, noise=values.non_negative("noise", noise))
    changes = {key: x for key, x in {"rate": rate, "duration": duration}.items() if x is not None}
    if changes:
        problem = problem.replace(swarm={**vars(problem.swarm), **changes})
    fleet = fleet.named_for(problem, agents)
    agents = fleet.count(agents, problem.swarm.agents)
    seed = values.seed("seed", problem.swarm.seed if seed is None else seed)
    fleet.check(problem)
    planned, problem = problem, fenced(problem, fleet.fence)
    if isinstance(flown, Policy):
        if (
            problem is not planned
            and (own := fenced(flown.problem, fleet.fence)) is not flown.problem
        ):
            flown = solve(own)
        flown = with_fallback(for_duration(flown, problem.end))
    period, duration = problem.period, duration_of(problem, flown, agents * (fleet.radius > 0))
    steps = math.ceil(duration / period - 1e-9)
    if 8e-9 * steps * agents * problem.dimension > problem.memory_limit or steps > 1e7:
        raise ProblemError(
            f"agents: {agents} paths of {steps} steps are too large to keep; use fewer agents, a "
            "shorter duration or a lower rate, or raise 'memory_limit'"
        )
    for advice in on_goals(
        problem, fleet, fleet.roster(agents) if fleet.radius or fleet.names else ()
    ):
        warnings.warn(advice, GoalWarning, stacklevel=2)
    world = World(problem, fleet, agents, seed)
    controller = None if flown is None else SwarmController(problem, flown, fleet, agents)
    commands = np.zeros((agents, problem.dimension + 1))
    times = np.minimum(np.arange(steps + 1) * round(period * 1e9) / 1e9, duration)
    positions = np.empty((steps + 1, *world.positions.shape))
    positions[0], step = world.positions, 0
    with reporting() as progress:
        while step < steps and not is_over(world, times[step], duration):
            if controller is not None:
                robots = Robots.at(world.positions, world.headings, world.ids)
                commands = controller.compute_commands(times[step], robots, period)
            world.step(commands, times[step + 1] - times[step])
            step += 1
            positions[step] = world.positions
            if isinstance(flown, PathPolicy):  # it solves anew for every command
                progress("flying", step, steps)
    reasons = {}
    if controller is not None and fleet.radius and len(problem.objective.goal_discs):
        arrived = problem.objective.arrived(world.positions, world.ids)
        reasons = not_arrived(fleet.roster(agents), arrived, controller.status)
    flight = times[: step + 1], positions[: step + 1]
    costs = world.costs
    if isinstance(policy, Policy):
        audit(problem, policy, fleet, flight, (float(costs.mean()), float(costs.std())))
    return Trajectories(*flight, costs, world.wall_contacts, reasons)
