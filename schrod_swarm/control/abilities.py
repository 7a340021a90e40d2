"""What the nodes can fly: positions in up to three dimensions, alone or with their velocities."""

from schrod_swarm.control.fleet import Fleet
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem.problem import Problem

_MOST_AXES = 3


def check_for_nodes(fleet: Fleet, problem: Problem) -> None:
    """Raise `ProblemError` if these robots cannot fly this problem from their poses."""
    fleet.check(problem)
    if reason := _beyond_a_pose(problem):
        raise ProblemError(
            f"{reason}; the nodes fly a position of up to {_MOST_AXES} states, alone or with its "
            "velocity, so use 'schrod-swarm simulate' for this problem"
        )
    if problem.dynamics.velocity_axes and not fleet.pose_source.has_velocity:
        raise ProblemError(
            f"pose_type: robots with inertia need their velocity, and '{fleet.pose_type}' has "
            "none; use 'odometry' or 'amcl'"
        )


def _beyond_a_pose(problem: Problem) -> str:
    dynamics = problem.dynamics
    if dynamics.periods:
        return (
            f"periodic: '{problem.state[min(dynamics.periods)]}' wraps around, and no position does"
        )
    if not (dynamics.velocity_axes or dynamics.noise_shares.all()):
        return (
            f"sigma: no control acts on '{problem.state[dynamics.noise_shares.argmin()]}', and the "
            "states are not pairs of a position and its velocity, as in 'drift: [vx, vy, 0, 0]'"
        )
    if (count := len(dynamics.position_axes)) > _MOST_AXES:
        return f"state: a position cannot have {count} coordinates"
    return ""
