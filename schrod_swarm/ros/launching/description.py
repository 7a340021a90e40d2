"""Turns a graph into a launch description, so that each launch file is a few lines."""

import atexit
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch.substitutions import TextSubstitution
from launch_ros.actions import Node

from launch import LaunchDescription
from schrod_swarm.errors import RunError
from schrod_swarm.ros.launching.options import Options
from schrod_swarm.ros.launching.process import Process, exit_status

_RESPAWN_DELAY = 1.0


def describe(build: Callable[[Options], list[Process]], *arguments: str) -> LaunchDescription:
    """`arguments` names the options that this graph takes."""
    chosen = [entry for entry in fields(Options) if entry.name in arguments]

    def start(context: Any) -> list[Any]:
        graph = build(Options(**{e.name: context.launch_configurations[e.name] for e in chosen}))
        for process in graph:  # launch would start the rest, and never say that this one ended
            if not _installed(process):
                raise process.missing()
        folder = Path(tempfile.mkdtemp(prefix="schrod_swarm_"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return [_action(process, folder) for process in graph]

    declared = [
        DeclareLaunchArgument(e.name, default_value=e.default, description=e.metadata["help"])
        for e in chosen
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def _installed(process: Process) -> bool:
    if not process.package:
        return shutil.which(process.executable) is not None
    try:
        folder = Path(get_package_prefix(process.package), "lib", process.package)
    except PackageNotFoundError:
        return False
    return shutil.which(process.executable, path=folder) is not None


def _action(process: Process, folder: Path) -> Any:
    def on_exit(event: Any, context: Any) -> list[Any]:
        status = exit_status(event.returncode)
        if context.is_shutdown or (process.optional and status != 2):
            return []
        if status:
            raise RunError(f"{process.name} failed; its message is above")
        return [Shutdown(reason=f"{process.name} has finished")]

    words = [*process.arguments, *(process.ros_arguments(folder) if process.package else ())]
    common = {"output": "screen", "on_exit": on_exit, "additional_env": process.environment(folder)}
    common.update(respawn=process.respawn, respawn_delay=_RESPAWN_DELAY)
    arguments = [TextSubstitution(text=word) for word in words]
    if process.package:
        return Node(
            package=process.package, executable=process.executable, arguments=arguments, **common
        )
    return ExecuteProcess(cmd=[process.executable, *arguments], **common)
