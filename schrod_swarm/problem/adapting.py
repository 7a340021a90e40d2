"""Fits a map mission to what was not known when it was written: a fence, a map or a goal."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from schrod_swarm.errors import ProblemError, brief, suggest
from schrod_swarm.problem.map_keys import NO_GOALS, write_teams
from schrod_swarm.problem.objectives.navigation import Navigation, Team
from schrod_swarm.problem.problem import Problem


def without_goals(problem: Problem, **keys: Any) -> Problem:
    """The mission with these keys changed, in which everyone stands still. It has only walls."""
    return problem.replace(**keys, goals=NO_GOALS, teams=None, start_density=None)


def within_reach(problem: Problem, **keys: Any) -> Problem:
    """The mission with these keys changed, less the goals that they put out of reach."""
    floor = _navigation(without_goals(problem, **keys)).floor

    def reachable(team: Team) -> Team:
        kept = np.array(
            [floor.can_reach(goal, team.goal_radius) for goal in team.goals], dtype=bool
        )
        for index in np.flatnonzero(~kept).tolist():
            text = "is covered by a wall or outside the fence, so nobody goes there"
            warnings.warn(f"{team.describe_goal(index)} {text}", stacklevel=2)
        return replace(team, goals=team.goals[kept])

    return problem.replace(**keys, **write_teams(tuple(map(reachable, _navigation(problem).teams))))


def own_goal(problem: Problem, agent: str, goal: list[float]) -> dict[str, Any]:
    """The keys that put one robot in a team of its own, with this goal. Others keep theirs."""
    teams = _navigation(problem).teams
    radius = next((team for team in teams if agent in team.agents), teams[0]).goal_radius
    left = [replace(team, agents=tuple(a for a in team.agents if a != agent)) for team in teams]
    left, name = [team for team in left if team.agents or not team.name], agent
    while any(team.name == name for team in left):
        name += "_"
    return write_teams((*left, Team(name, (agent,), np.array([goal]), radius)))


def team_goal(problem: Problem, name: str, goal: list[float]) -> dict[str, Any]:
    """The keys that give one team this goal, in place of those that it has."""
    teams = _navigation(problem).teams
    if name not in (names := [team.name for team in teams[1:]]):
        remedy = suggest(name, names) if names else "this mission has no teams"
        raise ProblemError(f"team: {brief(name)} is unknown; {remedy}")
    sent = (replace(team, goals=np.array([goal])) if team.name == name else team for team in teams)
    return write_teams(tuple(sent))


def _navigation(problem: Problem) -> Navigation:
    assert isinstance(problem.objective, Navigation)
    return problem.objective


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
