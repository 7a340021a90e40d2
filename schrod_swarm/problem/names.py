"""Robots' names, and the numbers that stand for them."""

import re
import zlib
from collections.abc import Iterable

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError, brief
from schrod_swarm.problem import values

_ROS_NAME = r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*"


def read_names(key: str, value: object) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else values.sequence(key, value, "[robot_0, robot_1]")
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(_ROS_NAME, name) or len(name) > 100:
            raise ProblemError(
                f"{key}: {brief(name)} is no ROS name; start with a letter, then use letters, "
                "digits and single underscores"
            )
    if len(set(names)) < len(names):
        raise ProblemError(f"{key}: a name is repeated; give each robot its own")
    return tuple(names)


def identity(name: str) -> int:
    """The number that stands for a robot's name in arrays and on the wire."""
    return zlib.crc32(name.encode())


def identities(names: Iterable[str]) -> Array:
    return np.fromiter(map(identity, names), dtype=np.int64)
