"""Finds and loads fleet files, the shipped profiles among them."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

from schrod_swarm.control.fleet import Fleet
from schrod_swarm.errors import ProblemError, brief, require_type, suggest
from schrod_swarm.problem.documents import read_document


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
    path = Path(source) if os.path.isfile(source) else profiles().get(str(source))
    if path is None:
        raise ProblemError(
            f"fleet: {brief(str(source))} is neither a file nor a profile; check the path, or "
            f"{suggest(source, profiles())}"
        )
    sections = list(read_document(path).values())
    try:
        if (
            len(sections) != 1
            or not isinstance(sections[0], Mapping)
            or list(sections[0]) != ["ros__parameters"]
        ):
            raise ProblemError("expected one section, '/**:', with 'ros__parameters:' inside it")
        fleet = Fleet.from_parameters(sections[0]["ros__parameters"])
    except ProblemError as error:
        raise ProblemError(f"{source}: {error}") from None
    for key in _mixed_lists(sections[0]):
        warnings.warn(
            f"{source}: {key} mixes whole numbers with decimals, which ROS refuses in a "
            "--params-file; write 0.0 for 0",
            stacklevel=2,
        )
    return fleet


def _mixed_lists(entries: Mapping[str, object]) -> Iterator[str]:
    for key, value in entries.items():
        if isinstance(value, Mapping):
            yield from _mixed_lists(value)
        elif isinstance(value, list):
            whole = [re.fullmatch(r"[-+]?\d+", str(item)) for item in value]
            if any(whole) and not all(whole):
                yield key
