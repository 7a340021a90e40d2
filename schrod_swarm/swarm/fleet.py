"""What the robots are and what they can do: the controllers' parameters, and fleet files."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from schrod_swarm.arrays import Box
from schrod_swarm.errors import ProblemError, brief, suggest
from schrod_swarm.problem import values
from schrod_swarm.problem.documents import read_document
from schrod_swarm.problem.model import Problem

_ROS_NAME = r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*"


def _names(key: str, value: object) -> tuple[str, ...]:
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


def _limit(key: str, value: object) -> float:
    return math.inf if str(value) in ("inf", ".inf") else values.positive(key, value)


def _template(key: str, value: object) -> str:
    part = r"[A-Za-z]\w*"
    if not isinstance(value, str) or not re.fullmatch(
        rf"(/?{part}(/{part})*)?", value.replace("{agent}", "a"), re.ASCII
    ):
        raise ProblemError(
            f"{key}: got {brief(value)}; write a name such as '/mocap/{{agent}}/pose'"
        )
    return value


def _fence(key: str, value: object) -> tuple[float, ...]:
    example = "[xmin, xmax, ymin, ymax]"
    ends = tuple(values.number(key, end) for end in values.sequence(key, value, example))
    if len(ends) % 2 or any(low >= high for low, high in zip(ends[::2], ends[1::2], strict=True)):
        raise ProblemError(f"{key}: got {brief(value)}; write {example}")
    return ends


def _poses(key: str, value: object) -> dict[str, tuple[float, ...]]:
    if not isinstance(value, Mapping):
        raise ProblemError(f"{key}: got {brief(value)}; write lines like 'robot_0: [x, y, yaw]'")
    poses = {}
    for name in _names(key, list(value)):
        row = values.sequence(f"{key}: {name}", value[name], "[x, y, yaw]")
        poses[name] = tuple(values.number(f"{key}: {name}", item) for item in row)
    return poses


def _setting(default: Any, read: Callable[[str, object], Any]) -> Any:
    return field(default_factory=lambda: default, metadata={"read": read})


def _option(*options: str) -> Any:
    return _setting(options[0], partial(values.choice, options=options))


@dataclass(frozen=True)
class Fleet:
    """The defaults are the paper's agents: points with no limits. docs/nodes.md has the table."""

    agents: tuple[str, ...] = _setting((), _names)
    mode: str = _option("table", "local")
    drive: str = _option("holonomic", "differential")
    drift: str = _option("physical", "emulated")
    max_speed: float = _setting(math.inf, _limit)
    max_turn_rate: float = _setting(math.inf, _limit)
    max_acceleration: float = _setting(math.inf, _limit)
    max_turn_acceleration: float = _setting(math.inf, _limit)
    allow_reverse: bool = _setting(True, values.flag)
    radius: float = _setting(0.0, values.non_negative)
    fence: tuple[float, ...] = _setting((), _fence)
    latency: float = _setting(0.1, values.non_negative)
    noise: float | None = _setting(None, values.non_negative)
    pose_timeout: float = _setting(0.5, values.positive)
    clock_tolerance: float = _setting(0.5, values.positive)
    pose_type: str = _option("odometry", "pose", "amcl")
    command_type: str = _option("twist", "twist_stamped")
    pose_topic: str = _setting("", _template)
    command_topic: str = _setting("cmd_vel", _template)
    pose_frame: str = _setting("", _template)
    start_poses: Mapping[str, tuple[float, ...]] = _setting({}, _poses)

    @classmethod
    def from_parameters(cls, flat: object) -> Fleet:
        """Check ROS parameters, where `start_poses` is nested or spelt `start_poses.<agent>`."""
        if not isinstance(flat, Mapping):
            raise ProblemError("ros__parameters: expected lines of the form 'name: value' under it")
        prefix = "start_poses."
        parameters = {key: flat[key] for key in flat if not key.startswith(prefix)}
        if poses := {key[len(prefix) :]: flat[key] for key in flat if key.startswith(prefix)}:
            parameters["start_poses"] = poses
        readers = {entry.name: entry.metadata["read"] for entry in fields(cls)}
        given = values.mapping("fleet", parameters, [*readers, "use_sim_time"])
        for key in readers:  # a limit left blank must not quietly mean no limit
            if key in parameters and key not in given:
                raise ProblemError(f"{key}: it has no value; give one, or remove the line")
        fleet = cls(**{key: read(key, given[key]) for key, read in readers.items() if key in given})
        for name in fleet.agents if fleet.start_poses else ():
            if name not in fleet.start_poses:
                raise ProblemError(f"start_poses: '{name}' is missing; give every robot's pose")
        return fleet

    def to_parameters(self) -> dict[str, Any]:
        """The settings that differ from the defaults."""
        return {key: item for key, item in vars(self).items() if item != getattr(Fleet(), key)}

    @property
    def names(self) -> tuple[str, ...]:
        """The robots named by `agents` or, without that, by `start_poses`."""
        return self.agents or tuple(self.start_poses)

    @property
    def fence_box(self) -> Box:
        return np.reshape(self.fence, (-1, 2))

    def noise_in(self, problem: Problem) -> float:
        """The robots' own σ. Unless it is given, only the paper's point agents have any."""
        if self.noise is not None:
            return self.noise
        ideal = (self.radius, self.fence, self.drive, self.drift) == (
            0,
            (),
            "holonomic",
            "physical",
        )
        return problem.sigma if ideal else 0.0

    def check(self, problem: Problem) -> None:
        """Raise `ProblemError` if these robots cannot fly this problem."""
        dimension = problem.dimension
        if self.drive == "differential" and dimension != 2:
            raise ProblemError("drive: 'differential' needs a 2-D problem; use 'holonomic'")
        if len(self.fence) not in (0, 2 * dimension):
            raise ProblemError(f"fence: give a low and a high end for each of {dimension} axes")
        for name, pose in self.start_poses.items():
            if len(pose) != dimension + 1:
                shape = ", ".join([*problem.state, "yaw"])
                raise ProblemError(f"start_poses: {name} has {len(pose)} numbers; write [{shape}]")


def agent_names(count: int) -> tuple[str, ...]:
    return tuple(f"robot_{index}" for index in range(count))


def pose_topic(fleet: Fleet, agent: str) -> str:
    """Relative to the agent's namespace, unless it begins with a slash."""
    usual = {"odometry": "odom", "pose": "pose", "amcl": "amcl_pose"}[fleet.pose_type]
    return fleet.pose_topic.replace("{agent}", agent) or usual


def command_topic(fleet: Fleet, agent: str) -> str:
    return fleet.command_topic.replace("{agent}", agent) or "cmd_vel"


def resolved(agent: str, topic: str) -> str:
    """An agent's topic as seen from the swarm's namespace."""
    return topic if topic.startswith("/") else f"{agent}/{topic}"


def config_folder() -> Path:
    """Where the shipped configuration is: beside the source, or in the install prefix."""
    package = Path(__file__).parent.parent
    shared = [prefix / "share" / package.name / "config" for prefix in package.parents]
    for folder in [package.resolve().parent / "config", *shared]:
        if (folder / "swarm.rviz").is_file():
            return folder
    raise ProblemError("the package's config folder is missing; install schrod_swarm again")


def load_fleet(source: str | os.PathLike[str]) -> Fleet:
    """Read a fleet file in ROS parameter form, or the shipped profile of that name."""
    path = Path(source)
    if not os.path.isfile(path):
        profiles = {file.stem: file for file in config_folder().glob("*.yaml")}
        if str(source) not in profiles:
            raise ProblemError(
                f"fleet: {brief(str(source))} is neither a file nor a profile; check the path, or "
                f"{suggest(source, profiles)}"
            )
        path = profiles[str(source)]
    sections = list(read_document(path).values())
    try:
        if (
            len(sections) != 1
            or not isinstance(sections[0], Mapping)
            or list(sections[0]) != ["ros__parameters"]
        ):
            raise ProblemError("expected one section, '/**:', with 'ros__parameters:' inside it")
        return Fleet.from_parameters(sections[0]["ros__parameters"])
    except ProblemError as error:
        raise ProblemError(f"{source}: {error}") from None
