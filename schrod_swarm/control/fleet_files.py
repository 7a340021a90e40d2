"""Finds and loads fleet files, the shipped profiles among them."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from schrod_swarm.control.fleet import Fleet
from schrod_swarm.errors import ProblemError, require_type, suggest, warn
from schrod_swarm.problem.documents import read_document
from schrod_swarm.problem.expressions.tokens import NUMBER
from schrod_swarm.problem.paths import resolve_path

_PARAMETERS = "ros__parameters"
_OUR_SECTIONS = ("**", "swarm_controller", "**/swarm_controller")


def config_folder() -> Path:
    """Where the shipped configuration is: beside the source, or in the install prefix."""
    package = Path(__file__).parent.parent
    shared = [prefix / "share" / package.name / "config" for prefix in package.parents]
    for folder in [package.resolve().parent / "config", *shared]:
        if (folder / "swarm.rviz").is_file():
            return folder
    raise ProblemError("the package's config folder is missing; install schrod_swarm again")


def profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted(config_folder().glob("*.yaml"))}


def load_fleet(source: str | os.PathLike[str]) -> Fleet:
    """Read a description of robots, for `simulate`.

    Args:
        source: The path of a fleet file in ROS parameter form, or the name of a shipped profile
            such as "turtlebot3". docs/nodes.md lists the parameters and their units.

    Raises:
        ProblemError: The file cannot be read, or one of its parameters is wrong.
    """
    require_type("fleet", source, (str, os.PathLike), "a path, or a profile's name")
    named = resolve_path(source)
    path = named if os.path.isfile(named) else profiles().get(str(source))
    if path is None:
        raise ProblemError(
            f"fleet: {str(named)!r} is neither a file nor a profile; check the path, or "
            f"{suggest(source, profiles())}"
        )
    document = read_document(path)
    try:
        parameters = _parameters(document)
        fleet = Fleet.from_parameters(parameters)
    except ProblemError as error:
        raise ProblemError(f"{source}: {error}") from None
    for key in _mixed_lists(parameters):
        warn(
            f"{source}: {key} mixes whole numbers with decimals, which ROS refuses in a "
            "--params-file; write 0.0 for 0"
        )
    return fleet


def _parameters(document: dict[str, Any]) -> Any:
    """Those of the only section, of ours among other nodes', or of a file with no sections."""
    sections = dict(_sections(document, ""))
    if len(sections) == 1:
        return next(iter(sections.values()))
    if not sections:
        if document.keys() & {"map", "state", "image"}:
            raise ProblemError("this is a problem or a map; give a file of robots' parameters")
        return document
    remedy = f"put the fleet's parameters in one section, '/**:', with '{_PARAMETERS}:' inside it"
    ours: dict[str, Any] = {}
    for name, section in sections.items():
        given = dict(section) if isinstance(section, Mapping) else {}
        if name in _OUR_SECTIONS:
            for key in sorted(given.keys() & ours.keys()):
                if given[key] != ours[key]:
                    raise ProblemError(f"{key}: two sections give it different values; {remedy}")
            ours |= given
        elif _is_meant_for_fleet(name, given):
            raise ProblemError(f"{name}: all robots and nodes share one fleet; {remedy}")
    if not ours:
        raise ProblemError(f"no section is for this package's nodes; {remedy}")
    return ours


def _is_meant_for_fleet(name: str, section: Mapping[str, Any]) -> bool:
    """Other packages' nodes share a few names with a fleet, as AMCL does `scan_topic`."""
    keys = {key.partition(".")[0] for key in section} - {"use_sim_time"}
    known = keys & {entry.name for entry in fields(Fleet)}
    return bool(known) and (known == keys or name.endswith("*") or "swarm_" in name)


def _sections(entries: Mapping[str, Any], name: str) -> Iterator[tuple[str, Any]]:
    """Each node's name, less its first slash, and its parameters."""
    if "ros_parameters" in entries:
        raise ProblemError(f"ros_parameters: it needs two underscores; write '{_PARAMETERS}:'")
    if _PARAMETERS in entries:
        yield name, entries[_PARAMETERS]
    inner = {key: value for key, value in entries.items() if key != _PARAMETERS}
    found = {
        key: list(_sections(value, f"{name}/{key}".strip("/"))) if isinstance(value, dict) else []
        for key, value in inner.items()
    }
    for key, sections in found.items():
        if not sections and (_PARAMETERS in entries or any(found.values())):
            raise ProblemError(f"{key}: it is outside '{_PARAMETERS}'; indent it further than that")
        yield from sections


def _mixed_lists(entries: Mapping[str, object]) -> Iterator[str]:
    for key, value in entries.items():
        if isinstance(value, Mapping):
            yield from (f"{key}: {inner}" for inner in _mixed_lists(value))
        elif isinstance(value, list):
            numbers = [str(item) for item in value if re.fullmatch(f"[-+]?{NUMBER}", str(item))]
            if len({number.lstrip("+-").isdigit() for number in numbers}) > 1:
                yield key
