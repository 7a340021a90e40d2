"""Finds and loads problem files, the shipped examples among them."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from schrod_swarm.errors import ProblemError, brief, require_type, suggest
from schrod_swarm.problem import values
from schrod_swarm.problem.documents import read_document
from schrod_swarm.problem.names import NAMESPACE
from schrod_swarm.problem.paths import resolve_path
from schrod_swarm.problem.problem import Problem

_EXAMPLES = Path(__file__).parent.parent / "examples"


def example_names() -> list[str]:
    return sorted(path.stem for path in _EXAMPLES.glob("*.yaml"))


def find_problem(source: str | os.PathLike[str]) -> Path:
    """The file that a path or an example's name stands for. A file of that name comes first."""
    require_type("problem", source, (str, os.PathLike), "a path, or use Problem(**keys)")
    path = resolve_path(source)
    if not os.path.isfile(path) and str(source) in example_names():
        return _EXAMPLES / f"{source}.yaml"
    if not os.path.exists(path):
        raise ProblemError(
            f"{str(path)!r} is neither a file nor an example; check the path, or "
            f"{suggest(source, example_names())}"
        )
    if path.suffix == ".policy":
        raise ProblemError(
            f"{source} is a policy; give its problem file here. load_policy() and the planner's "
            "parameter 'policy' take a policy"
        )
    return path.absolute()


def load_problem(source: str | os.PathLike[str]) -> Problem:
    """Read a problem.

    Args:
        source: The path of a YAML file, or the name of a shipped example such as "two_goals".

    Raises:
        ProblemError: The file cannot be read, or one of its keys is wrong.
    """
    path = find_problem(source)
    return _built(source, read_document(path), path.parent)


@dataclass(frozen=True)
class ProblemAwaitingMap:
    """The keys of a problem whose map is still to come on a topic."""

    keys: dict[str, Any]
    topic: str


def open_problem(source: str | os.PathLike[str]) -> Problem | ProblemAwaitingMap:
    """As `load_problem`, for those that can wait for a map."""
    path = find_problem(source)
    keys = read_document(path)
    return (
        ProblemAwaitingMap(keys, topic)
        if (topic := map_topic(keys))
        else _built(source, keys, path.parent)
    )


def _built(source: object, keys: Mapping[str, Any], folder: Path) -> Problem:
    try:
        return Problem.from_dict(keys, folder)
    except ProblemError as error:
        error.args = (f"{source}: {str(error).removeprefix('problem: ')}",)
        raise


def map_topic(keys: Mapping[str, Any]) -> str:
    """The topic named by `map: {topic: NAME}`, or nothing."""
    source = keys.get("map")
    if not isinstance(source, Mapping) or "topic" not in source:
        return ""
    topic = str(
        values.mapping("map", source, ("topic", "free_thresh", "occupied_thresh")).get("topic")
    )
    if not re.fullmatch(f"(~?/)?{NAMESPACE}", topic):
        raise ProblemError(f"map: {brief(topic)} is no topic name; write {{topic: map}}")
    return topic
