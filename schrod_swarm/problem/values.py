"""Checks single values, given as text or as Python objects, and names the key when one is wrong."""

import numbers
import re
from collections.abc import Collection, Mapping, Sequence
from itertools import accumulate
from types import MappingProxyType
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError, brief, suggest
from schrod_swarm.problem import units
from schrod_swarm.problem.expressions.graph import Expr
from schrod_swarm.problem.expressions.parser import parse

_NO_NAMES: Mapping[str, Expr] = MappingProxyType({})
LARGEST, SMALLEST = 1e12, 1e-12
_TRUE, _FALSE = ("true", "yes", "on", "y", "1"), ("false", "no", "off", "n", "0")
DECIMAL_POINTS = ", with a point in each decimal"
"""Advice for a row that is too long, as decimal commas make it."""
_PYTHON_LIST = re.compile(r"(?:(?:np|numpy)\.)?array\((\[.*\])\)", re.DOTALL)


def text(key: str, value: object) -> str:
    """The text of an expression or a number."""
    if callable(value):
        raise ProblemError(f'{key}: got a function; give its formula as text, as in "x^2 + y^2"')
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ProblemError(f"{key}: got {brief(value)}; write a number or an expression")
    return str(value)


def number(key: str, value: object, names: Mapping[str, Expr] = _NO_NAMES) -> float:
    """A finite number. It may have a unit, or be a constant expression such as `2*pi`."""
    written = text(key, value)
    _refuse_misspelt(key, written, names)
    if re.sub(r"^[-+\d. ]+", "", written) not in names:  # 2m, where m is the user's own
        written = units.without_unit(key, written)
    result = float(parse(key, written, names).value)
    if abs(result) > LARGEST:
        raise ProblemError(f"{key}: {result:g} is beyond ±{LARGEST:g}; change the units")
    return result


def _refuse_misspelt(key: str, written: str, names: Mapping[str, Expr]) -> None:
    """Numbers as other languages write them, for which the parser's advice is beside the point."""
    if found := re.fullmatch(r"([-+]?\d+),(\d+)([eE][-+]?\d+| ?[^\d,]*)", written):
        whole, part, rest = found.groups()
        remedy = f"write {whole}.{part}{rest}"
        if len(part) == 3 and whole.strip("+-0"):
            remedy += f", or {whole}{part}{rest} if the comma marks thousands"
    elif re.fullmatch(r"[-+]?\d{1,3}([ ,'’]\d{3})+(\.\d+)?", written):
        remedy = "write " + re.sub("[ ,'’]", "", written)
    elif found := re.fullmatch(r"([-+]?[\d.]+) *([,;]|#.*|// *[^\W\d].*)", written):
        remedy = f"write {found[1]}, and begin any comment with a space and '#'"
    elif re.fullmatch(r"(?i)[-+]?\.?(nan|inf|infinity)", written) and (
        written.lstrip("+-") not in names
    ):
        remedy = "give a finite number"
    else:
        return
    raise ProblemError(f"{key}: got {brief(written)}; {remedy}")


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


def fraction(key: str, value: object) -> float:
    share = number(key, value)
    if not 0 <= share <= 1:
        percent = f"; for {share:g}%, write {share / 100:g}" if 1 < share <= 100 else ""
        raise ProblemError(f"{key}: got {share:g}, but it is a fraction from 0 to 1{percent}")
    return share


def integer(key: str, value: object, low: int, high: int) -> int:
    _refuse_misspelt(key, text(key, value), _NO_NAMES)
    result = parse(key, text(key, value), _NO_NAMES).value
    if result.denominator != 1 or not low <= result <= high:
        raise ProblemError(f"{key}: got {brief(value)}; use a whole number from {low} to {high}")
    return int(result)


def seed(key: str, value: object) -> int:
    return integer(key, value, 0, 2**53)


def flag(key: str, value: object) -> bool:
    word = str(value).lower()
    if word not in (*_TRUE, *_FALSE):
        raise ProblemError(f"{key}: got {brief(value)}; use true or false")
    return word in _TRUE


def choice(key: str, value: object, options: Collection[str]) -> str:
    if isinstance(value, str):
        for spelling in (value, value.lower()):
            if spelling in options:
                return spelling
    raise ProblemError(f"{key}: {brief(value)} is unknown; {suggest(value, options)}")


def is_sequence(value: object) -> bool:
    return isinstance(value, list | tuple | np.ndarray) or bool(_items_in(value))


def sequence(key: str, value: object, example: str) -> list[Any]:
    """A list, or text such as `(1, 2)`, which is how a tuple from Python reads in YAML."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    value = _items_in(value) or value
    if not isinstance(value, list | tuple) or not value:
        raise ProblemError(f"{key}: got {brief(value)}; write a list such as {example}")
    return _rejoined(value)


def _items_in(value: object) -> list[str]:
    """The items of a list that is written as text, or none. `1,5` may be one number, so is none."""
    if not isinstance(value, str) or "," not in value:
        return []
    if found := _PYTHON_LIST.fullmatch(value):
        value = found[1]
    depths = list(accumulate(map(_opened, value)))
    if len(value) > 2 and all(depths[:-1]) and not depths[-1]:  # brackets enclose all of it
        items, least = _rejoined(value[1:-1].split(",")), 1 if value[0] == "[" else 2
    else:
        items, least = _rejoined(re.split(r"(?<!\d),|,(?!\d)", value)), 2
    return [item.strip(" '\"") for item in items if item.strip()] if len(items) >= least else []


def _opened(text: str) -> int:
    """How many more brackets it opens than it closes."""
    return sum(map(text.count, "([")) - sum(map(text.count, ")]"))


def _rejoined(items: Sequence[Any]) -> list[Any]:
    """YAML cuts `[(1, 2), max(3, 4)]` at every comma. Undo the cuts within brackets."""
    result: list[Any] = []
    pieces: list[str] = []
    depth = 0
    for item in items:
        if not isinstance(item, str):
            result += [*pieces, item]
            pieces, depth = [], 0
            continue
        pieces.append(item)
        depth += _opened(item)
        if depth <= 0:
            result.append(", ".join(pieces))
            pieces, depth = [], 0
    return result + pieces


def rows(
    key: str, value: object, width: int, example: str, names: Mapping[str, Expr] = _NO_NAMES
) -> Array:
    """A read-only table of numbers. A single row may be written without its outer brackets."""
    items = sequence(key, value, example)
    if not is_sequence(items[0]):
        items = [items]
    table = [sequence(key, row, example) for row in items]
    if any(len(row) != width for row in table):
        commas = DECIMAL_POINTS * any(len(row) > width for row in table)
        raise ProblemError(
            f"{key}: each entry needs {width} numbers; write it like {example}{commas}"
        )
    result = np.array([[number(key, item, names) for item in row] for row in table])
    result.flags.writeable = False
    return result


def mapping(key: str, value: object, known: Collection[str]) -> dict[str, Any]:
    """The entries that have a value. A key that is not `known` is an error."""
    if isinstance(value, str) and ":" in value and value.partition(":")[0] in known:
        raise ProblemError(f"{key}: got {brief(value)}; put a space after each ':'")
    if not isinstance(value, Mapping):
        raise ProblemError(
            f"{key}: got {brief(value)}; write {{key: value}} with {', '.join(known)}"
        )
    for name in value:
        if name not in known:
            remedy = _for_unknown_key(str(name), value[name], known)
            raise ProblemError(f"{key}: the key {brief(name)} is unknown; {remedy}")
    return {name: item for name, item in value.items() if item is not None}


def _for_unknown_key(name: str, value: object, known: Collection[str]) -> str:
    """What to write instead. It gives the unit, since the old key's value may be in another."""
    if name.isdigit() and value is None:
        return f"if it is the end of a number, {without_comma(name)}"
    if (plain := units.without_suffix(name, value)) and plain[0] in known:
        return f"write '{plain[0]}: {plain[1]}'"
    if (radius := name.replace("diameter", "radius")) in known:
        return f"give half of it as '{radius}'"
    remedy = suggest(name, known)
    unit = units.unit_of(remedy.split("'")[1]) if remedy.endswith("?") else ""
    unit *= isinstance(value, str | numbers.Real)
    return f"{remedy} It is in {unit}" if unit else remedy


def without_comma(digits: str) -> str:
    """What to write for a number whose last digits YAML has cut off at a comma."""
    thousands = ", or with neither if the comma marks thousands" if len(digits) == 3 else ""
    return f"write that with a point in place of the comma{thousands}"


def require(entries: Mapping[str, Any], examples: Mapping[str, str]) -> None:
    for key, example in examples.items():
        if key not in entries:
            raise ProblemError(f"{key}: missing; add a line such as '{key}: {example}'")


def point_text(point: Array) -> str:
    shown = ", ".join(f"{round(float(x), 6) + 0:.4g}" for x in point[:8])
    return f"({shown}{', ...' * (len(point) > 8)})"
