"""Points and poses in the plane: as lists, or as the ROS messages that people copy them from."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from schrod_swarm.errors import ProblemError, brief
from schrod_swarm.problem import values
from schrod_swarm.problem.documents import parse_document
from schrod_swarm.problem.expressions.tokens import NUMBER

_WRAPPERS = ("pose", "transform")
_PLACES = ("position", "point", "translation")
_TURNS = ("orientation", "rotation")
_YAWS = ("yaw", "theta")
_WORLD_FRAMES = ("", "map", "world")
_PRINTED = re.compile(r"[\w.]+\(\w+=.*\)", re.DOTALL)
"""A message as Python prints it: Point(x=4.0, y=1.0, z=0.0)."""
_SPACED = re.compile(rf"[-+]?{NUMBER}( +[-+]?{NUMBER})+")
"""Numbers as NumPy prints them, and as URDF and SDF hold them."""


def is_message(value: object) -> bool:
    if isinstance(value, str):
        return bool(_PRINTED.fullmatch(value))
    return isinstance(value, Mapping) or hasattr(value, "get_fields_and_field_types")


def read_poses(key: str, value: object, example: str) -> list[tuple[float, ...]]:
    """A list of what `read_pose` reads, a PoseArray, or a single one without the outer brackets."""
    if is_message(value):
        fields = _fields(key, value)
        if "poses" in fields:
            return read_poses(key, fields["poses"], example)
        return [_read_message(key, value)]
    items = read_row(key, value, example)
    if not (is_message(items[0]) or values.is_sequence(items[0])):
        items = [items]
    return [read_pose(key, item, example) for item in items]


def read_pose(key: str, value: object, example: str) -> tuple[float, ...]:
    """x and y, and then the yaw if there is one. A message's height is dropped."""
    if is_message(value):
        return _read_message(key, value)
    row = read_row(key, value, example)
    if len(row) == 7:  # x, y, z and a quaternion, as tf2_echo and many scripts list them
        turn = dict(zip("xyzw", row[3:], strict=True))
        return _read_message(key, {"position": {"x": row[0], "y": row[1]}, "orientation": turn})
    if len(row) not in (2, 3):
        commas = values.DECIMAL_POINTS * (len(row) > 3)
        raise ProblemError(f"{key}: {brief(row)} is no point; write it like {example}{commas}")
    return read_coordinates(key, row, yaw=len(row) == 3)


def read_row(key: str, value: object, example: str) -> list[Any]:
    """The items of a list, or numbers with only spaces between them."""
    row = [value] if _is_spaced(value) else values.sequence(key, value, example)
    return str(row[0]).split() if len(row) == 1 and _is_spaced(row[0]) else row


def _is_spaced(value: object) -> bool:
    return isinstance(value, str) and bool(_SPACED.fullmatch(value))


def read_coordinates(key: str, row: list[Any], *, yaw: bool) -> tuple[float, ...]:
    """Lengths, of which the last may be an angle instead."""
    names = [*"xyz", *"z" * len(row)][: len(row) - yaw] + ["yaw"] * yaw
    return tuple(values.number(f"{key}: {n}", item) for n, item in zip(names, row, strict=True))


def _fields(key: str, message: Any) -> Mapping[str, Any]:
    if not is_message(message):
        raise ProblemError(f"{key}: got {brief(message)}; write its fields, as in {{x: 1, y: 2}}")
    if isinstance(message, str):
        message = _parse_printed(key, message)
    if not isinstance(message, Mapping):
        message = {name: getattr(message, name) for name in message.get_fields_and_field_types()}
    if message.get("header") is not None:
        _fields(key, message["header"])  # for its frame
    frame = str(message.get("frame_id") or "")
    if frame.rpartition("/")[2] not in _WORLD_FRAMES:
        raise ProblemError(
            f"{key}: it is in the frame {brief(frame)}; give it in 'map', or remove its "
            "'frame_id' if the two frames are the same"
        )
    return message


def _parse_printed(key: str, text: str) -> dict[str, Any]:
    nested = re.sub(r"(?<![\w.])[\w.]+\(", "{", text).replace(")", "}").replace("=", ": ")
    try:
        return parse_document(nested)
    except ProblemError:
        raise ProblemError(
            f"{key}: cannot read {brief(text)}; write its fields, as in {{x: 1, y: 2}}"
        ) from None


def _read_message(key: str, message: object) -> tuple[float, ...]:
    fields = _fields(key, message)
    for _ in range(2):  # Odometry and AMCL's pose have a pose within a pose
        fields = next((_fields(key, fields[name]) for name in _WRAPPERS if name in fields), fields)
    if place := next((name for name in _PLACES if name in fields), None):
        fields = values.mapping(key, fields, (place, *_TURNS, *_YAWS, "header"))
        point = fields.pop(place, None)
        if values.is_sequence(point) and len(row := values.sequence(key, point, "[x, y]")) <= 3:
            point = dict(zip("xyz", row, strict=False))
        fields.update(_fields(key, point))
    if fields.get("x") is None or fields.get("y") is None:
        raise ProblemError(f"{key}: got {brief(message)}; write each as [1, 2] or {{x: 1, y: 2}}")
    fields = values.mapping(key, fields, (*"xyz", *_TURNS, *_YAWS, "header"))
    yaws = [fields[name] for name in _YAWS if name in fields]
    yaws += [_yaw(key, fields[name]) for name in _TURNS if name in fields]
    if len(yaws) > 1:
        raise ProblemError(f"{key}: its heading is given twice; keep only one")
    return read_coordinates(key, [fields["x"], fields["y"], *yaws], yaw=bool(yaws))


def _yaw(key: str, quaternion: object) -> float:
    key = f"{key}: orientation"
    given = values.mapping(key, _fields(key, quaternion), tuple("xyzw"))
    x, y, z, w = turn = [values.number(key, given.get(name, 0)) for name in "xyzw"]
    if not math.isclose(float(np.linalg.norm(turn)), 1, abs_tol=0.05):
        raise ProblemError(f"{key}: it is no unit quaternion; give 'yaw' in radians in its place")
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
