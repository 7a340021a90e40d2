"""One process of a graph, as plain data."""

import importlib.util
import os
import signal
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from schrod_swarm.errors import ProblemError, RunError
from schrod_swarm.ros.launching import transport

PACKAGE = "schrod_swarm"
PARENT_VARIABLE = "SCHROD_SWARM_PARENT"
"""Holds the launcher's process id. A node ends itself when that process has gone."""
_ROW_BYTES = 32
"""The most that one agent takes in a message of states or commands."""


@dataclass(frozen=True)
class Process:
    """A ROS executable or, with no package, a program on the PATH. Its exit ends the graph."""

    package: str
    executable: str
    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    arguments: tuple[str, ...] = ()
    optional: bool = False
    """The graph goes on without it, unless it ended on bad input."""
    respawn: bool = False
    """An optional one that `ros2 launch` starts again when it ends."""
    rows: int = 0
    """How many agents its largest message holds."""
    namespace: str = ""
    remappings: tuple[str, ...] = ()
    """Rules such as `/clock:=clock`."""
    variables: Mapping[str, str] = field(default_factory=dict)

    def restarts_after(self, status: int | None) -> bool:
        """A planner that gave up, as when it found another, would only do so again."""
        return self.respawn and (self.executable, status) != ("swarm_planner", 1)

    def missing(self) -> ProblemError:
        needs = {
            "gazebo": "Gazebo, with your distribution's ros_gz",
            "bridge": "your distribution's ros_gz",
        }
        wanted = needs.get(self.name, "and source a full ROS 2")
        return ProblemError(
            f"'{self.executable}' is not installed, or not on the PATH; install {wanted}"
        )

    def environment(self, folder: Path) -> dict[str, str]:
        """What the launcher adds to its own variables."""
        room = transport.make_room(_ROW_BYTES * self.rows, folder / f"{self.name}.xml")
        return {PARENT_VARIABLE: str(os.getpid()), **room, **self.variables}

    def ros_arguments(self, folder: Path) -> list[str]:
        """Writes the parameters to a file, quoted so that no text is taken for a number."""
        path = folder / f"{self.name}.yaml"
        document = {"/**": {"ros__parameters": dict(self.parameters)}}
        path.write_text(yaml.dump(document, Dumper=_Quoting, allow_unicode=True), encoding="utf-8")
        placed = [f"__ns:=/{self.namespace}"] if self.namespace else []
        rules = f"__node:={self.name}", *placed, *self.remappings
        words = (word for rule in rules for word in ("-r", rule))
        return ["--ros-args", *words, "--params-file", str(path)]


def require_rclpy() -> None:
    if importlib.util.find_spec("rclpy") is None:
        raise RunError(
            "rclpy is missing; source ROS 2, or install this package's 'ros' extra as the README "
            "shows. 'schrod-swarm simulate' needs neither"
        )


def exit_status(code: int | None) -> int | None:
    """A node that was cut short while it shut down had done its work."""
    return 0 if code == -signal.SIGALRM else code


class _Quoting(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


_Quoting.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, '"')
)
