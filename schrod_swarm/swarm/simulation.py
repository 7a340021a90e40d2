"""A whole mission without ROS."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError, brief
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem import values
from schrod_swarm.problem.model import Problem, require_problem
from schrod_swarm.solvers.local import with_fallback
from schrod_swarm.swarm.fleet import Fleet
from schrod_swarm.swarm.fleet_files import load_fleet
from schrod_swarm.swarm.pilot import Pilot, period_of
from schrod_swarm.swarm.world import World

_OPEN_ENDED = 10.0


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


def duration_of(problem: Problem, policy: Any) -> float:
    """How long a simulated mission lasts at most."""
    if math.isfinite(problem.end):
        return problem.end
    return _OPEN_ENDED + 2 * getattr(getattr(policy, "law", None), "longest_trip", 0)


def is_over(world: World, t: float, duration: float) -> bool:
    """A map mission with no duration of its own ends once everyone is at a goal."""
    course, open_ended = world.problem.course, world.problem.swarm.duration is None
    early = course is not None and open_ended and course.arrived(world.positions).all()
    return bool(t >= duration - 1e-9 or early)


def simulate(
    problem: Problem,
    policy: Any,
    agents: int | None = None,
    seed: int | None = None,
    *,
    fleet: Fleet | str | os.PathLike[str] | None = None,
    duration: float | None = None,
    rate: float | None = None,
    noise: float | None = None,
) -> Trajectories:
    """Fly a swarm under `policy`, or with no control if that is None.

    Commands are held for 1/`rate` seconds. `noise` is the agents' own σ. What is not given comes
    from the fleet, and then from the problem's `swarm` key.
    """
    require_problem(problem)
    if policy is not None and not callable(getattr(policy, "control", None)):
        raise ProblemError(
            f"policy: got {brief(policy)}; give solve(problem), None, or what has control(t, x)"
        )
    if not isinstance(fleet, Fleet):
        fleet = Fleet() if fleet is None else load_fleet(fleet)
    if noise is not None:
        fleet = replace(fleet, noise=values.non_negative("noise", noise))
    changes = {key: x for key, x in {"rate": rate, "duration": duration}.items() if x is not None}
    if changes:
        problem = problem.replace(swarm={**vars(problem.swarm), **changes})
    agents = fleet.count(agents, problem.swarm.agents)
    seed = values.seed("seed", problem.swarm.seed if seed is None else seed)
    period, duration = period_of(problem), duration_of(problem, policy)
    steps = math.ceil(duration / period - 1e-9)
    if 8e-9 * steps * agents * problem.dimension > problem.memory_limit or steps > 1e7:
        raise ProblemError(
            f"agents: {agents} paths of {steps} steps are too large to keep; use fewer agents, a "
            "shorter duration or a lower rate, or raise 'memory_limit'"
        )
    world = World(problem, fleet, agents, seed)
    flown = with_fallback(policy) if isinstance(policy, Policy) else policy
    pilot = Pilot(problem, flown, fleet, agents)
    times = np.minimum(np.arange(steps + 1) * round(period * 1e9) / 1e9, duration)
    positions = np.empty((steps + 1, *world.positions.shape))
    positions[0], step = world.positions, 0
    while step < steps and not is_over(world, times[step], duration):
        if policy is not None:
            pilot.fly(times[step], world.positions, world.headings, period)
        world.step(pilot.commands, times[step + 1] - times[step])
        step += 1
        positions[step] = world.positions
    return Trajectories(times[: step + 1], positions[: step + 1], world.costs, world.wall_contacts)
