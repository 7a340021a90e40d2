"""A whole mission without ROS."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy.feedback import Controls, Feedback
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem import values
from schrod_swarm.problem.problem import Problem, require_problem
from schrod_swarm.progress import reporting
from schrod_swarm.simulation.audit import audit
from schrod_swarm.simulation.simulation import FleetSource, Simulation, as_fleet
from schrod_swarm.simulation.world import World
from schrod_swarm.solvers.paths.policy import PathPolicy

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
    headings: Array = field(default_factory=lambda: np.empty((0, 0)))
    """Shape (steps, n): the yaw in radians."""
    controls: Array = field(default_factory=lambda: np.empty((0, 0, 0)))
    """Shape (steps, n, d): what each agent was told then, in the world frame. The last are 0."""


class _LeftAlone(Simulation):
    """Nobody gives its agents any command."""

    def _fitted(self, policy: Controls | None, unfenced: Problem) -> None:
        return None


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
    fleet: FleetSource = None,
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
        The times, the poses and controls in the world frame, and each agent's realised cost.
    """
    require_problem(problem)
    fleet = as_fleet(fleet)
    if noise is not None:
        fleet = replace(fleet, noise=values.non_negative("noise", noise))
    changes = {key: x for key, x in {"rate": rate, "duration": duration}.items() if x is not None}
    if changes:
        problem = problem.replace(swarm={**vars(problem.swarm), **changes})
    kind = _LeftAlone if policy is None else Simulation
    run = kind(problem, policy, fleet=fleet, seed=seed, agents=agents)
    problem, (agents, dimension) = run.problem, run.positions.shape
    duration = duration_of(problem, run.policy, agents * (fleet.radius > 0))
    steps = math.ceil(duration / problem.period - 1e-9)
    if 8e-9 * steps * agents * dimension > problem.memory_limit or steps > 1e7:
        raise ProblemError(
            f"agents: {agents} paths of {steps} steps are too large to keep; use fewer agents, a "
            "shorter duration or a lower rate, or raise 'memory_limit'"
        )
    times, positions = np.zeros(steps + 1), np.empty((steps + 1, agents, dimension))
    headings, controls = (np.zeros(positions.shape[:k], np.float32) for k in (2, 3))
    positions[0], headings[0], step = run.positions, run.headings, 0
    with reporting() as progress:
        while step < steps and not (problem.swarm.duration is None and run.arrived.all()):
            run.step(duration)
            controls[step], step = run.controls, step + 1
            times[step], positions[step], headings[step] = run.time, run.positions, run.headings
            if isinstance(policy, PathPolicy):  # it solves anew for every command
                progress("flying", step, steps)
    flight, costs = (times[: step + 1], positions[: step + 1]), run.costs
    if isinstance(policy, Policy):
        audit(problem, policy, run.fleet, flight, (float(costs.mean()), float(costs.std())))
    extras = {"headings": headings[: step + 1], "controls": controls[: step + 1]}
    return Trajectories(*flight, costs, run.wall_contacts, run.not_arrived, **extras)
