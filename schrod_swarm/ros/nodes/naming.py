"""Gives each controller process that is started by hand a node name of its own."""

import contextlib
import re
import sys
from collections.abc import Iterator
from typing import Any

from rclpy.node import Node
from rclpy.parameter import Parameter

_LONGEST = 200


@contextlib.contextmanager
def named_after_its_robots(name: str) -> Iterator[tuple[str, list[Parameter]]]:
    """A name such as `swarm_controller_robot_3`, and the parameters that were given for `name`.

    Only a node can read parameters, so one is made for that. It lives until the caller has made
    its own, since the middleware shuts down with a process's last node.
    """
    if any("__node:=" in word for word in sys.argv):
        yield name, []
        return
    reader = Node(
        name,
        enable_rosout=False,
        start_parameter_services=False,
        automatically_declare_parameters_from_overrides=True,
    )
    try:
        given = reader.get_parameters_by_prefix("")
        first = _first_robot({key: parameter.value for key, parameter in given.items()})
        own = re.sub(r"[^A-Za-z0-9_]", "__", f"{name}_{first.strip('/')}")[:_LONGEST]
        yield own, list(given.values())
    finally:
        reader.destroy_node()


def _first_robot(given: dict[str, Any]) -> str:
    """The values are not checked yet, and bad ones must last until they are."""
    for value in (given.get("batch"), given.get("agents")):
        if value and isinstance(value, str):
            return value
        if value and hasattr(value, "__getitem__"):
            return str(value[0])
    placed = [key.partition(".")[2] for key in given if key.startswith("start_poses.")]
    return placed[0] if placed else "robot_0"
