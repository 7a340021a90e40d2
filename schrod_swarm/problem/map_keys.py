"""The keys of a map mission: its goals, its teams and its fence."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, Box, widths
from schrod_swarm.errors import ProblemError, brief, warn
from schrod_swarm.problem import values
from schrod_swarm.problem.names import read_names
from schrod_swarm.problem.objectives.navigation import Team
from schrod_swarm.problem.poses import read_poses

NO_GOALS = "none"
EXAMPLES = {"goals": "[[3.0, 1.5]]", "goal_radius": "0.5", "clearance": "0.2", "speed": "0.3"}
_TEAM = "{agents: [robot_0], goals: [[3.0, 1.5]]}"


def read_teams(entries: Mapping[str, Any]) -> tuple[Team, ...]:
    """The team of the robots in no other, and then those under `teams`."""
    listed = entries.get("teams", {})
    if not isinstance(listed, Mapping):
        raise ProblemError(
            f"teams: got {brief(listed)}; write a line for each, like 'east: {_TEAM}'"
        )
    own = [given.get("goal_radius") for given in listed.values() if isinstance(given, Mapping)]
    if own and all(own) and "goals" not in entries:
        entries = {"goal_radius": own[0], **entries}
    values.require(entries, {k: v for k, v in EXAMPLES.items() if k != "goals" or not listed})
    radius = values.positive("goal_radius", entries["goal_radius"])
    teams = [Team("", (), _read_goals("goals", entries.get("goals", NO_GOALS)), radius)]
    for name, given in listed.items():
        key = f"teams: {name}"
        if not isinstance(name, str) or not name or not name.isprintable():
            raise ProblemError(f"teams: {brief(name)} is no name; give each team one, such as east")
        keys = values.mapping(key, given, ("agents", "goals", "goal_radius"))
        for needed in {"agents", "goals"} - keys.keys():
            raise ProblemError(f"{key}: '{needed}' is missing; write it like {_TEAM}")
        agents = read_names(f"{key}: agents", keys["agents"])
        goals = _read_goals(f"{key}: goals", keys["goals"])
        own_radius = values.positive(f"{key}: goal_radius", keys.get("goal_radius", radius))
        teams.append(Team(name, agents, goals, own_radius))
    for agent, count in Counter(agent for team in teams for agent in team.agents).items():
        if count > 1:
            raise ProblemError(f"teams: {agent} is in {count} teams; keep it in one")
    return tuple(teams)


def write_teams(teams: tuple[Team, ...]) -> dict[str, Any]:
    """The keys that give these teams. None stands for a key that is left out."""
    rest, *named = teams
    listed = {
        team.name: {"agents": list(team.agents), "goals": team.goals.tolist() or NO_GOALS}
        | ({} if team.goal_radius == rest.goal_radius else {"goal_radius": team.goal_radius})
        for team in named
    }
    return {
        "goals": rest.goals.tolist() or (None if named else NO_GOALS),
        "teams": listed or None,
        "goal_radius": rest.goal_radius,
    }


def _read_goals(key: str, value: object) -> Array:
    if isinstance(value, str) and value.lower() == NO_GOALS:
        return np.empty((0, 2))
    poses = read_poses(key, value, EXAMPLES["goals"])
    goals = np.array([pose[:2] for pose in poses])
    goals.flags.writeable = False
    if turned := [k for k, pose in enumerate(poses) if len(pose) > 2]:
        point = values.point_text(goals[turned[0]])
        warn(
            f"{key}: goal {turned[0] + 1} is read as the point {point}. A goal's yaw is not used, "
            "so robots arrive facing any way; give only x and y"
        )
    return goals


def read_fence(value: object) -> Box:
    example = "[xmin, xmax, ymin, ymax]"
    ends = values.sequence("fence", value, example)
    paired = len(ends) == 2 and values.is_sequence(ends[0])  # as a domain is written
    rows, width = (ends, 2) if paired else ([ends], 4)
    fence = values.rows("fence", rows, width, example).reshape(2, 2)
    if (widths(fence) <= 0).any():
        raise ProblemError(f"fence: got {brief(value)}; write {example}")
    return fence
