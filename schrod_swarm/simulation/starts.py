"""Where simulated agents begin."""

import numpy as np

from schrod_swarm.arrays import Array, inside, padded, tree
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.safety.collision import margin
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem.problem import Problem

_TRIES = 200
_AMONG_WALLS = 2000
"""Draws in a try. A map can be nearly all wall."""
_SPACING = 2.5
"""In radii, between centres."""


def start_poses(
    problem: Problem, fleet: Fleet, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Positions and headings: the fleet's, or draws from `start_density` that leave room."""
    if fleet.start_poses:
        poses = np.array([fleet.start_poses[name] for name in fleet.names])
        return poses[:, :-1], poses[:, -1]
    found, names = np.empty((0, problem.dimension)), fleet.roster(count) if fleet.types else ()
    variants = [own for own, _ in fleet.by_type(names)]
    fleet = max(variants, key=lambda own: own.radius + margin(own))  # so any place suits any robot
    spacing = max(_SPACING * fleet.radius, 2 * (fleet.radius + margin(fleet))) * (fleet.radius > 0)
    for _ in range(_TRIES):
        wanted = count if problem.objective.floor_plan is None else max(count, _AMONG_WALLS)
        points = problem.start_density.sample(wanted, rng, problem.objective.extent)
        found = _spaced(found, points[_usable(problem, fleet, points)], spacing)[:count]
        if len(found) == count:
            turning = any(own.drive == "differential" for own in variants)
            return found, rng.uniform(-np.pi, np.pi, count) if turning else np.zeros(count)
    raise ProblemError(
        f"agents: only {len(found)} of {count} fit where agents may start; use fewer, a smaller "
        "'radius', or a wider 'start_density'"
    )


def _usable(problem: Problem, fleet: Fleet, points: Array) -> Array:
    usable = problem.objective.valid_starts(points, fleet.radius + fleet.pose_error)
    if fleet.fence:
        usable &= inside(padded(fleet.fence_box, -1.25 * fleet.radius), points)
    return usable


def _spaced(kept: Array, candidates: Array, spacing: float) -> Array:
    """Add each candidate that is clear of all points before it."""
    points = np.concatenate([kept, candidates])
    if spacing == 0 or not len(points):
        return points
    clashes = tree(points).query_pairs(spacing, output_type="ndarray")
    clear = np.ones(len(points), dtype=bool)
    for first, second in clashes[np.argsort(clashes[:, 1], kind="stable")]:
        clear[second] &= not clear[first]
    return points[clear]
