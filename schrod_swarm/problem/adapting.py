"""Fits a map mission to what was not known when it was written: a fence, or a newer map."""

import warnings
from typing import Any

import numpy as np

from schrod_swarm.problem.problem import Problem
from schrod_swarm.problem.schema import NO_GOALS
from schrod_swarm.problem.values import point_text


def without_goals(problem: Problem, **keys: Any) -> Problem:
    """The mission with these keys changed, in which everyone stands still. It has only walls."""
    return problem.replace(**keys, goals=NO_GOALS, start_density=None)


def within_reach(problem: Problem, **keys: Any) -> Problem:
    """The mission with these keys changed, less the goals that they put out of reach."""
    floor, kept = without_goals(problem, **keys).objective.floor_plan, []
    assert floor is not None
    for *goal, radius in problem.objective.goal_discs.tolist():
        if floor.can_reach(np.array(goal), radius):
            kept.append(goal)
        else:
            warnings.warn(
                f"the goal at {point_text(np.array(goal))} is covered by a wall or outside the "
                "fence, so nobody goes there",
                stacklevel=2,
            )
    return problem.replace(**keys, goals=kept or NO_GOALS)


def fenced(problem: Problem, fence: tuple[float, ...]) -> Problem:
    """The problem whose routes keep within a fleet's fence. Only a map mission has routes."""
    floor = problem.objective.floor_plan
    if floor is None or not fence:
        return problem
    box = np.reshape(fence, (2, 2)).astype(float)
    if floor.fence is not None:
        box = np.clip(box, floor.fence[:, :1], floor.fence[:, 1:])
        if np.array_equal(box, floor.fence):
            return problem
    return within_reach(problem, fence=box.ravel().tolist())
