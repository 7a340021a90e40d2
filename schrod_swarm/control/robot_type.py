"""Types of robot: each has its own body, drive and limits, and names the robots that are of it."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from schrod_swarm.errors import ProblemError, brief
from schrod_swarm.problem import values
from schrod_swarm.problem.names import read_names

_SHARED = ("types", "start_poses", "fence", "mode", "drift", "noise", "require_link")
"""Parameters that describe the world or the whole swarm, and so cannot differ between types."""
_EXAMPLE = "pallet: {radius: 0.45, max_speed: 0.5, agents: [p0, p1]}"

Readers = Mapping[str, Callable[[str, object], Any]]


@dataclass(frozen=True)
class RobotType:
    agents: tuple[str, ...]
    overrides: Mapping[str, Any]
    """The parameters in which its robots differ from the fleet's."""


def read_types(given: object, readers: Readers) -> dict[str, RobotType]:
    """`readers` check each parameter of a fleet."""
    if not isinstance(given, Mapping):
        raise ProblemError(f"types: got {brief(given)}; write a line for each, like '{_EXAMPLE}'")
    types = {}
    for name, entries in given.items():
        if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
            raise ProblemError(f"types: {brief(name)} is no name; use letters, digits and _")
        types[name] = _read_type(f"types: {name}", entries, readers)
    for agent, count in Counter(agent for kind in types.values() for agent in kind.agents).items():
        if count > 1:
            raise ProblemError(f"types: {agent} is of {count} types; keep it in one")
    return types


def read_parameters(key: str, entries: object, readers: Readers) -> dict[str, Any]:
    """The checked values. A limit that is left blank must not quietly mean no limit."""
    given = values.mapping(key or "fleet", entries, [*readers, "use_sim_time"])
    assert isinstance(entries, Mapping)
    where = f"{key}: " if key else ""
    for name in readers:
        if name in entries and name not in given:
            raise ProblemError(f"{where}{name}: it has no value; give one, or remove the line")
    return {
        name: read(where + name, given[name]) for name, read in readers.items() if name in given
    }


def _read_type(key: str, entries: object, readers: Readers) -> RobotType:
    for shared in _SHARED if isinstance(entries, Mapping) else ():
        if shared in entries:  # type: ignore[operator]
            raise ProblemError(f"{key}: {shared}: all robots share it; move it out of 'types'")
    overrides = read_parameters(key, entries, {**readers, "agents": read_names})
    if "agents" not in overrides:
        raise ProblemError(f"{key}: 'agents' is missing; write it like '{_EXAMPLE}'")
    return RobotType(overrides.pop("agents"), overrides)
