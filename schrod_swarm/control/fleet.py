"""What the robots are and what they can do: the controllers' parameters."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, Box
from schrod_swarm.control import fleet_values
from schrod_swarm.control.pose_types import POSE_TYPES, PoseType
from schrod_swarm.control.robot_type import Readers, RobotType, read_parameters, read_types
from schrod_swarm.errors import ProblemError, brief, warn
from schrod_swarm.problem import values
from schrod_swarm.problem.names import read_names
from schrod_swarm.problem.problem import Problem
from schrod_swarm.problem.schema import MAX_AGENTS
from schrod_swarm.problem.units import doubt_unit

SPEED_LIMITS = ("max_speed", "max_turn_rate", "max_wheel_speed")
"""The parameters that can be changed while a controller runs."""


def read_limit(key: str, value: object) -> float:
    endless = re.fullmatch(r"(?i)\+?\.?inf(inity)?", str(value))
    return math.inf if endless else values.positive(key, value)


class _Assumed(float):
    """A default that the filter allows for, but that the user has not said is true."""


def _setting(default: Any, read: Callable[[str, object], Any]) -> Any:
    return field(default_factory=lambda: default, metadata={"read": read})


def _option(*options: str) -> Any:
    return _setting(options[0], partial(values.choice, options=options))


@dataclass(frozen=True)
class Fleet:
    """The defaults are the paper's agents: points with no limits. docs/nodes.md has the table."""

    agents: tuple[str, ...] = _setting((), read_names)
    mode: str = _option("table", "local")
    drive: str = _option("holonomic", "differential")
    drift: str = _option("physical", "emulated")
    max_speed: float = _setting(math.inf, read_limit)
    max_turn_rate: float = _setting(math.inf, read_limit)
    max_acceleration: float = _setting(math.inf, read_limit)
    max_turn_acceleration: float = _setting(math.inf, read_limit)
    allow_reverse: bool = _setting(True, values.flag)
    radius: float = _setting(0.0, values.non_negative)
    fence: tuple[float, ...] = _setting((), fleet_values.fence)
    latency: float = _setting(_Assumed(0.1), values.non_negative)
    noise: float | None = _setting(None, values.non_negative)
    pose_timeout: float = _setting(0.5, values.positive)
    clock_tolerance: float = _setting(0.5, values.positive)
    pose_type: str = _option(*POSE_TYPES)
    command_type: str = _option("twist", "twist_stamped")
    pose_topic: str = _setting("", fleet_values.topic)
    command_topic: str = _setting("cmd_vel", fleet_values.topic)
    pose_frame: str = _setting("", fleet_values.frame)
    start_poses: Mapping[str, tuple[float, ...]] = _setting({}, fleet_values.start_poses)
    pose_error: float = _setting(0.0, values.non_negative)
    max_wheel_speed: float = _setting(math.inf, read_limit)
    wheel_separation: float = _setting(0.0, values.non_negative)
    base_frame: str = _setting("", fleet_values.frame)
    odometry_topic: str = _setting("odom", fleet_values.topic)
    scan_topic: str = _setting("", fleet_values.topic)
    scan_pose: tuple[float, ...] = _setting((0.0, 0.0, 0.0), fleet_values.planar_pose)
    command_frame: str = _option("body", "world")
    require_link: bool = _setting(False, values.flag)
    types: Mapping[str, RobotType] = _setting({}, lambda _, given: read_types(given, _readers()))

    def __post_init__(self) -> None:
        if self.drive == "holonomic" and not self.allow_reverse:
            raise ProblemError(
                "allow_reverse: a 'holonomic' drive never turns, so it could not reach what lies "
                "behind it; set 'drive: differential', which any holonomic base can follow"
            )
        if math.isfinite(self.max_wheel_speed) and not self.wheel_separation:
            raise ProblemError("max_wheel_speed: it needs 'wheel_separation'; give that in metres")
        if self.command_frame == "world" and self.drive != "holonomic":
            raise ProblemError("command_frame: wheels need 'body'; set that, or 'drive: holonomic'")
        if self.scan_topic and not self.radius:
            raise ProblemError(
                "scan_topic: a point cannot touch anything; give the robots a 'radius'"
            )
        for name in self.agents if self.start_poses else ():
            if name not in self.start_poses:
                raise ProblemError(f"start_poses: '{name}' is missing; give every robot's pose")
        for key in ("pose_topic", "command_topic", "odometry_topic", "scan_topic"):
            topic = getattr(self, key)
            if len(self.agents) > 1 and topic.startswith("/") and "{agent}" not in topic:
                raise ProblemError(
                    f"{key}: all robots would share {brief(topic)}; put {{agent}} in it, or drop "
                    "the first slash"
                )

        for name, kind in self.types.items():
            try:
                own = self._with(kind)
            except ProblemError as error:
                raise ProblemError(f"types: {name}: {error}") from None
            if not (own.radius and self.radius):
                raise ProblemError(f"types: {name}: only bodies have types; give it a 'radius'")

    @classmethod
    def from_parameters(cls, flat: object) -> Fleet:
        """Check ROS parameters, where `start_poses` is nested or spelt `start_poses.<agent>`."""
        if not isinstance(flat, Mapping):
            raise ProblemError("ros__parameters: expected lines of the form 'name: value' under it")
        given = read_parameters("", fleet_values.nested(flat), _readers())
        radii = [kind.overrides.get("radius", 0.0) for kind in given.get("types", {}).values()]
        fleet = cls(**{"radius": max(radii, default=0.0), **given})  # the safe guess for the rest
        for doubt in dict.fromkeys(doubt for own in fleet.variants for doubt in own._doubts()):
            warn(doubt)
        return fleet

    def _with(self, kind: RobotType) -> Fleet:
        own = tuple(name for name in self.agents if name in kind.agents)
        return replace(self, types={}, agents=own, **kind.overrides)

    @property
    def typed_names(self) -> list[str]:
        """The robots that some type names."""
        return [name for kind in self.types.values() for name in kind.agents]

    @property
    def variants(self) -> list[Fleet]:
        """The parameters of the robots of no type, and then those of each type."""
        return (
            [replace(self, types={}), *map(self._with, self.types.values())]
            if self.types
            else [self]
        )

    def by_type(self, names: Sequence[str]) -> list[tuple[Fleet, Array]]:
        """For each type among these robots: its parameters, and the indices of its robots."""
        if not self.types:
            return [(self, np.arange(len(names)))]
        known = {name: k for k, kind in enumerate(self.types.values(), 1) for name in kind.agents}
        kinds, variants = np.array([known.get(name, 0) for name in names], dtype=int), self.variants
        return [(variants[k], np.flatnonzero(kinds == k)) for k in np.unique(kinds)]

    def of(self, names: Sequence[str]) -> Fleet:
        """The parameters of robots that are all of one type."""
        groups = self.by_type(names) or [(replace(self, types={}), np.empty(0))]
        if len(groups) > 1:
            one, other = (names[rows[0]] for _, rows in groups[:2])
            raise ProblemError(
                f"agents: {one} and {other} are of different types; give each type a controller "
                "process of its own, as the launch files do"
            )
        return groups[0][0]

    def each(self, names: Sequence[str], measure: Callable[[Fleet], float]) -> Array:
        """A number for each of these robots, from the parameters of its type."""
        result = np.empty(len(names))
        for own, rows in self.by_type(names):
            result[rows] = measure(own)
        return result

    def radii(self, names: Sequence[str]) -> Array:
        return self.each(names, lambda own: own.radius)

    def for_all(self, **changes: Any) -> Fleet:
        """The same robots with these parameters, whatever their types say."""
        types = {
            name: RobotType(
                kind.agents, {k: v for k, v in kind.overrides.items() if k not in changes}
            )
            for name, kind in self.types.items()
        }
        return replace(self, types=types, **changes)

    def _doubts(self) -> Iterator[str]:
        """Values that are almost surely in another unit."""
        for key, value in vars(self).items():
            if isinstance(value, float):
                yield from doubt_unit(key, value)
        yaws = {f"start_poses: {name}": pose[-1] for name, pose in self.start_poses.items()}
        for key, yaw in {**yaws, "scan_pose": self.scan_pose[-1]}.items():
            yield from doubt_unit(f"{key}: yaw", yaw)

    def to_parameters(self) -> dict[str, Any]:
        """The settings that differ from the defaults."""
        changed = {key: item for key, item in vars(self).items() if item != getattr(Fleet(), key)}
        if self.types:
            changed["types"] = {
                n: {"agents": x.agents, **x.overrides} for n, x in self.types.items()
            }
        return changed | ({"latency": self.latency} if self.declared_latency else {})

    @property
    def declared_latency(self) -> float:
        """`latency` if the user gave it, and otherwise 0. A simulation applies this much."""
        return 0.0 if isinstance(self.latency, _Assumed) else self.latency

    @property
    def is_physical(self) -> bool:
        """Whether these are robots with a body, wheels or a top speed, and not ideal points."""
        return self.radius > 0 or self.drive != "holonomic" or math.isfinite(self.max_speed)

    @property
    def top_speed(self) -> float:
        return min(self.max_speed, self.max_wheel_speed)

    def simulated(self) -> Fleet:
        """These robots as a simulator provides them: with no lasers, and poses that it can make."""
        if all(own.pose_source.simulated for own in self.variants):
            return self.for_all(scan_topic="")
        return self.for_all(scan_topic="", pose_type="odometry", pose_topic="")

    @property
    def names(self) -> tuple[str, ...]:
        """The robots named by `agents` or, without that, by `start_poses`."""
        return self.agents or tuple(self.start_poses)

    def roster(self, count: int) -> tuple[str, ...]:
        """The robots' names: their own, or `count` of the usual ones."""
        return self.names or agent_names(count)

    def named_for(self, problem: Problem, asked: object = None) -> Fleet:
        """A fleet that names no robots takes those in its types and the teams, then usual ones."""
        typed = self.typed_names
        if self.names and (absent := [name for name in typed if name not in self.names]):
            warn(
                f"the types name {', '.join(absent[:5])}, which the fleet lacks; correct the names"
            )
        members = tuple(dict.fromkeys((*typed, *problem.objective.members)))
        if self.names or not members:
            return self
        mixed = problem.wrote("goals") and not typed
        count = self.count(asked, max(problem.swarm.agents * mixed, len(members)))
        usual = agent_names(count)
        if set(members) <= set(usual):
            return replace(self, agents=usual)
        return replace(self, agents=tuple(dict.fromkeys((*members, *usual)))[:count])

    def count(self, asked: object, otherwise: int) -> int:
        """How many robots fly: as many as are named, or `asked` for, or `otherwise`."""
        named = len(self.names)
        count = values.integer(
            "agents", named or otherwise if asked is None else asked, 1, MAX_AGENTS
        )
        if named and count != named:
            raise ProblemError(
                f"agents: {count} asked for, but the fleet names {named}; drop one of the two"
            )
        return count

    @property
    def pose_source(self) -> PoseType:
        return POSE_TYPES[self.pose_type]

    @property
    def odometry_origins(self) -> Mapping[str, tuple[float, ...]]:
        """By robot: the pose in the world from which its reported poses are measured."""
        return self.start_poses if self.pose_source.counts_from_start else {}

    @property
    def oldest_pose(self) -> float:
        """Seconds by which the stamp of a pose that is trusted can be behind."""
        return self.pose_timeout + self.clock_tolerance

    @property
    def fence_box(self) -> Box:
        return np.reshape(self.fence, (-1, 2))

    def noise_in(self, problem: Problem) -> float:
        """The robots' own σ. Unless it is given, only the paper's point agents have any."""
        if self.noise is not None:
            return self.noise
        point = not (self.radius or self.fence) and self.drive == "holonomic"
        return problem.transform.sigma if point and self.drift == "physical" else 0.0

    def check(self, problem: Problem) -> None:
        """Raise `ProblemError` if these robots cannot fly this problem."""
        for kind in self.types.values():
            self._with(kind).check(problem)
        dimension, axes = problem.dimension, problem.dynamics.position_axes
        if problem.dynamics.periods or not problem.dynamics.noise_shares.all():
            self._require_points()
        if self.drive == "differential" and dimension != 2:
            raise ProblemError("drive: 'differential' needs a 2-D problem; use 'holonomic'")
        if self.scan_topic and dimension != 2:
            raise ProblemError("scan_topic: a laser scan needs a 2-D problem; remove it")
        if len(self.fence) not in (0, 2 * dimension):
            raise ProblemError(f"fence: give a low and a high end for each of {dimension} axes")
        for name, pose in self.start_poses.items():
            if len(pose) != len(axes) + 1:
                shape = ", ".join([*(problem.state[axis] for axis in axes), "yaw"])
                raise ProblemError(
                    f"start_poses: {name} has {len(pose)} numbers; write [{shape}]"
                    + fleet_values.quaternion_advice(pose)
                )

    def _require_points(self) -> None:
        """Wheels and the safety filter take the state for a position that obeys a velocity."""
        for key in ("radius", "fence", "drive"):
            if getattr(self, key) != getattr(Fleet(), key):
                raise ProblemError(
                    f"{key}: it cannot be honoured with inertia, a 'sigma' of 0 or a periodic "
                    "state; remove it from the fleet, and put any obstacles into 'cost'"
                )


def _readers() -> Readers:
    return {entry.name: entry.metadata["read"] for entry in fields(Fleet)}


def agent_names(count: int) -> tuple[str, ...]:
    return tuple(f"robot_{index}" for index in range(count))
