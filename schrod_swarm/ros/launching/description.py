"""Turns a graph into a launch description, so that each launch file is a few lines."""

import atexit
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    ExecuteProcess,
    OpaqueFunction,
    Shutdown,
)
from launch.events.process import ShutdownProcess
from launch.substitutions import TextSubstitution
from launch_ros.actions import Node

from launch import LaunchDescription
from schrod_swarm.errors import RunError
from schrod_swarm.ros.launching.options import Options
from schrod_swarm.ros.launching.process import Process, exit_status
from schrod_swarm.ros.topics import qualified

COMMON_ARGUMENTS = (
    *("namespace", "out", "history", "rviz", "record"),
    *("console", "console_host", "console_port"),
)
_RESPAWN_DELAY = 1.0
_SWARMS = "schrod_swarms"


def describe(build: Callable[[Options], list[Process]], *arguments: str) -> LaunchDescription:
    """`arguments` names the options that this graph takes."""
    chosen = [entry for entry in fields(Options) if entry.name in arguments]

    def start(context: Any) -> list[Any]:
        given = {e.name: context.launch_configurations[e.name] for e in chosen}
        if given.get("namespace"):
            pushed = context.launch_configurations.get("ros_namespace", "")
            given["namespace"] = _within(pushed, given["namespace"])
        graph = build(Options(**given))
        for process in graph:  # launch would start the rest, and never say that this one ended
            if not _installed(process):
                raise process.missing()
        swarms = context.get_locals_as_dict().get(_SWARMS, [])
        context.extend_globals({_SWARMS: swarms})
        return _Swarm(graph, swarms).actions

    declared = [
        DeclareLaunchArgument(e.name, default_value=e.default, description=e.metadata["help"])
        for e in chosen
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def _within(pushed: str, namespace: str) -> str:
    """An enclosing launch file may have pushed a namespace, even this very argument."""
    repeated = pushed.rstrip("/").endswith("/" + namespace.strip("/"))
    return pushed if repeated else qualified(pushed, namespace)


def _installed(process: Process) -> bool:
    if not process.package:
        return shutil.which(process.executable) is not None
    try:
        folder = Path(get_package_prefix(process.package), "lib", process.package)
    except PackageNotFoundError:
        return False
    return shutil.which(process.executable, path=folder) is not None


class _Swarm:
    """The processes of one graph. It adds itself to `swarms`, which are those of the whole launch.

    A swarm that ends takes only its own processes with it. The last one ends the launch.
    """

    def __init__(self, graph: list[Process], swarms: list["_Swarm"]) -> None:
        self.ended, self.failure, self._swarms = False, "", swarms
        swarms.append(self)
        folder = Path(tempfile.mkdtemp(prefix="schrod_swarm_"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        self.actions = [_action(p, folder, partial(self._on_exit, p)) for p in graph]

    def _on_exit(self, process: Process, event: Any, context: Any) -> list[Any]:
        status, name = exit_status(event.returncode), qualified(process.namespace, process.name)
        if context.is_shutdown or self.ended:
            return []
        if process.optional and status != 2:
            return [] if process.restarts_after(status) else [_end([event.action])]
        self.ended, self.failure = True, f"{name} failed; its message is above" if status else ""
        if not all(swarm.ended for swarm in self._swarms):
            return [_end(self.actions)]
        if failures := [swarm.failure for swarm in self._swarms if swarm.failure]:
            raise RunError("; ".join(failures))
        return [Shutdown(reason=f"{name} has finished")]


def _end(actions: list[Any]) -> Any:
    """This also keeps them from being started again."""
    return EmitEvent(event=ShutdownProcess(process_matcher=lambda action: action in actions))


def _action(process: Process, folder: Path, on_exit: Callable[..., list[Any]]) -> Any:
    words = [*process.arguments, *(process.ros_arguments(folder) if process.package else ())]
    common = {"output": "screen", "on_exit": on_exit, "additional_env": process.environment(folder)}
    common.update(respawn=process.respawn, respawn_delay=_RESPAWN_DELAY)
    arguments = [TextSubstitution(text=word) for word in words]
    if process.package:
        return Node(
            package=process.package, executable=process.executable, arguments=arguments, **common
        )
    return ExecuteProcess(cmd=[process.executable, *arguments], **common)
