"""Checks the values of a fleet's parameters: topics, frames, the fence and poses."""

import math
import re
from collections.abc import Mapping
from typing import Any

from schrod_swarm.errors import ProblemError, brief
from schrod_swarm.problem import values
from schrod_swarm.problem.names import NAMESPACE, read_names
from schrod_swarm.problem.poses import is_message, read_coordinates, read_pose, read_row


def topic(key: str, value: object) -> str:
    """A topic's name, in which `{agent}` stands for the robot's."""
    if not isinstance(value, str) or not re.fullmatch(
        f"(/?{NAMESPACE})?", value.replace("{agent}", "a")
    ):
        raise ProblemError(
            f"{key}: got {brief(value)}; write a name such as '/mocap/{{agent}}/pose'"
        )
    return value


def frame(key: str, value: object) -> str:
    """A frame's name. TF allows more characters in it than a topic may have."""
    if not isinstance(value, str) or not re.fullmatch(r"([\w./-]|\{agent\})*", value, re.ASCII):
        raise ProblemError(f"{key}: got {brief(value)}; write a frame such as '{{agent}}/odom'")
    return value


def fence(key: str, value: object) -> tuple[float, ...]:
    example = "[xmin, xmax, ymin, ymax]"
    ends = tuple(values.number(key, end) for end in values.sequence(key, value, example))
    if len(ends) % 2 or any(low >= high for low, high in zip(ends[::2], ends[1::2], strict=True)):
        raise ProblemError(f"{key}: got {brief(value)}; write {example}")
    return ends


def start_poses(key: str, value: object) -> dict[str, tuple[float, ...]]:
    if not isinstance(value, Mapping):
        raise ProblemError(f"{key}: got {brief(value)}; write lines like 'robot_0: [x, y, yaw]'")
    names = read_names(key, list(value))
    return {n: _pose(f"{key}: {n}", pose) for n, pose in zip(names, value.values(), strict=True)}


def _pose(key: str, value: object) -> tuple[float, ...]:
    """A number for each axis of the problem, and then the yaw.

    Unlike in a goal, seven numbers are not taken for a place and a quaternion, since a problem may
    have six axes.
    """
    example = "[x, y, yaw]"
    if not is_message(value):
        return read_coordinates(key, read_row(key, value, example), yaw=True)
    if len(pose := read_pose(key, value, example)) < 3:
        raise ProblemError(f"{key}: it has no heading; write [{pose[0]}, {pose[1]}, yaw]")
    return pose


def planar_pose(key: str, value: object) -> tuple[float, ...]:
    if len(pose := _pose(key, value)) != 3:
        raise ProblemError(
            f"{key}: it has {len(pose)} numbers; write [x, y, yaw]{quaternion_advice(pose)}"
        )
    return pose


def quaternion_advice(pose: tuple[float, ...]) -> str:
    """What to write for seven numbers that are x, y, z and a quaternion."""
    if len(pose) != 7 or not math.isclose(math.hypot(*pose[3:]), 1, abs_tol=0.01):
        return ""
    x, y, yaw = read_pose("pose", pose, "")
    return f"; a place and a quaternion like these are [{x}, {y}, {round(yaw, 4)}] in the plane"


def nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    """ROS spells a parameter that is within others with dots, as in `start_poses.robot_0`."""
    result: dict[str, Any] = {}
    for key, value in flat.items():
        *outer, name = key.split(".")
        within = result
        for part in outer:
            known = within.get(part)
            within[part] = dict(known) if isinstance(known, Mapping) else {}
            within = within[part]
        within[name] = value
    return result
