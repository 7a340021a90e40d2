"""Robots' names, and the numbers that stand for them."""

import re
import zlib
from collections.abc import Iterable

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError, brief
from schrod_swarm.problem import values

NAMESPACE = r"[A-Za-z_][A-Za-z0-9_]*(/[A-Za-z_][A-Za-z0-9_]*)*"
"""What ROS allows in a namespace or a topic, after any first slash."""
_LONGEST = 200
"""ROS allows 245 characters. The rest is for the swarm's namespace and the robot's topics."""


def read_name(key: str, value: object) -> str:
    """A robot's namespace, with no slash at either end."""
    name = value.removeprefix("/").removesuffix("/") if isinstance(value, str) else str(value)
    if not name:
        raise ProblemError(
            f"{key}: a robot needs a name; for one with no namespace, call it robot_0 and set "
            "'pose_topic: /odom' and 'command_topic: /cmd_vel'"
        )
    if not isinstance(value, str) or not re.fullmatch(NAMESPACE, name) or len(name) > _LONGEST:
        raise ProblemError(
            f"{key}: {brief(value)} is no ROS name; give the robot's namespace, in which each part "
            "has only letters, digits and underscores, and does not begin with a digit"
        )
    return name


def read_names(key: str, value: object) -> tuple[str, ...]:
    single = isinstance(value, str) and not values.is_sequence(value)
    listed = [value] if single else values.sequence(key, value, "[robot_0, robot_1]")
    names = [read_name(key, name) for name in listed]
    if len(set(names)) < len(names):
        raise ProblemError(f"{key}: a name is repeated; give each robot its own")
    return tuple(names)


def identity(name: str) -> int:
    """The number that stands for a robot's name in arrays and on the wire."""
    return zlib.crc32(name.encode())


def identities(names: Iterable[str]) -> Array:
    return np.fromiter(map(identity, names), dtype=np.int64)
