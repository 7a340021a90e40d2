"""Checks single values, given as text or as Python objects, and names the key when one is wrong."""

import numbers
import re
from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError, brief, suggest
from schrod_swarm.problem.expressions.graph import Expr
from schrod_swarm.problem.expressions.parser import parse

_NO_NAMES: Mapping[str, Expr] = MappingProxyType({})
LARGEST, SMALLEST = 1e12, 1e-12


def text(key: str, value: object) -> str:
    """The text of an expression or a number."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ProblemError(f"{key}: got {brief(value)}; write a number or an expression")
    return str(value)


def number(key: str, value: object, names: Mapping[str, Expr] = _NO_NAMES) -> float:
    """A finite number, which may be written as a constant expression such as `2*pi`."""
    if unit := re.fullmatch(r"[-+\d.]+ ?(m?s|[cm]?m|m/s|Hz|GB|rad|rad/s)", text(key, value)):
        raise ProblemError(f"{key}: got {brief(value)}; drop the unit '{unit[1]}'")
    result = float(parse(key, text(key, value), names).value)
    if abs(result) > LARGEST:
        raise ProblemError(f"{key}: {result:g} is beyond ±{LARGEST:g}; change the units")
    return result


def positive(key: str, value: object, names: Mapping[str, Expr] = _NO_NAMES) -> float:
    result = number(key, value, names)
    if 0 < result < SMALLEST:
        raise ProblemError(f"{key}: {result:g} is below {SMALLEST:g}; change the units")
    if result <= 0:
        raise ProblemError(f"{key}: must be positive, got {result:g}; use a value above zero")
    return result


def non_negative(key: str, value: object, names: Mapping[str, Expr] = _NO_NAMES) -> float:
    result = number(key, value, names)
    if result < 0:
        raise ProblemError(f"{key}: cannot be negative, got {result:g}; use 0 or more")
    return result


def integer(key: str, value: object, low: int, high: int) -> int:
    result = parse(key, text(key, value), _NO_NAMES).value
    if result.denominator != 1 or not low <= result <= high:
        raise ProblemError(f"{key}: got {brief(value)}; use a whole number from {low} to {high}")
    return int(result)


def seed(key: str, value: object) -> int:
    return integer(key, value, 0, 2**53)


def flag(key: str, value: object) -> bool:
    word = str(value).lower()
    if word not in ("true", "yes", "on", "y", "false", "no", "off", "n"):
        raise ProblemError(f"{key}: got {brief(value)}; use true or false")
    return word in ("true", "yes", "on", "y")


def choice(key: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ProblemError(f"{key}: {brief(value)} is unknown; {suggest(value, options)}")
    return value


def sequence(key: str, value: object, example: str) -> list[Any]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple) or not value:
        raise ProblemError(f"{key}: got {brief(value)}; write a list such as {example}")
    return list(value)


def rows(
    key: str, value: object, width: int, example: str, names: Mapping[str, Expr] = _NO_NAMES
) -> Array:
    """A read-only table of numbers. A single row may be written without its outer brackets."""
    items = sequence(key, value, example)
    if not isinstance(items[0], list | tuple | np.ndarray):
        items = [items]
    table = [sequence(key, row, example) for row in items]
    if any(len(row) != width for row in table):
        raise ProblemError(f"{key}: each entry needs {width} numbers; write it like {example}")
    result = np.array([[number(key, item, names) for item in row] for row in table])
    result.flags.writeable = False
    return result


def mapping(key: str, value: object, known: Collection[str]) -> dict[str, Any]:
    """The entries that have a value. A key that is not `known` is an error."""
    if not isinstance(value, Mapping):
        raise ProblemError(
            f"{key}: got {brief(value)}; write {{key: value}} with {', '.join(known)}"
        )
    for name in value:
        if name not in known:
            raise ProblemError(f"{key}: the key {brief(name)} is unknown; {suggest(name, known)}")
    return {name: item for name, item in value.items() if item is not None}


def require(entries: Mapping[str, Any], examples: Mapping[str, str]) -> None:
    for key, example in examples.items():
        if key not in entries:
            raise ProblemError(f"{key}: missing; add a line such as '{key}: {example}'")


def point_text(point: Array) -> str:
    return "(" + ", ".join(f"{round(float(x), 6) + 0:.4g}" for x in point) + ")"
