"""Joins a running swarm from this process, for `schrod-swarm console` and `status`."""

import os
import signal
from collections.abc import Callable
from typing import Any

from schrod_swarm.errors import ProblemError, RunError
from schrod_swarm.ros.launching.process import require_rclpy
from schrod_swarm.ros.topics import read_namespace


def console(namespace: str, host: str, port: int) -> None:
    """Serves the console until a signal comes."""
    rules = _prepare("swarm_console", namespace)
    from schrod_swarm.ros.nodes.console import Console

    _serve("swarm_console", lambda name: Console(name, (host, port)), rules)


def overview(namespace: str) -> dict[str, Any]:
    """What the console would show, after listening for a few seconds."""
    rules = _prepare("swarm_status", namespace)
    from schrod_swarm.ros.nodes.status import Status

    found: dict[str, Any] = {}
    _serve("swarm_status", lambda name: Status(name, found.update), rules)
    if not found:
        raise KeyboardInterrupt
    return found


def _prepare(name: str, namespace: str) -> list[str]:
    """The node's ROS arguments. Several such nodes may run at once."""
    placed = f"__ns:=/{read_namespace(namespace)}"
    require_rclpy()
    return ["--ros-args", "-r", placed, "-r", f"__node:={name}_{os.getpid()}"]


def _serve(name: str, build: Callable[[str], Any], rules: list[str]) -> None:
    from schrod_swarm.ros.runtime import serve

    nodes: list[Any] = []

    def build_and_keep(name: str) -> Any:
        nodes.append(build(name))
        return nodes[0]

    status = serve(name, build_and_keep, rules)
    for node in nodes:
        node.destroy_node()
    signal.alarm(0)  # the middleware has shut down, and a pager may take its time over the output
    if status:
        raise (ProblemError if status == 2 else RunError)(f"{name} ended; its message is above")
