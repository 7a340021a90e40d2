"""Reads YAML as people save it. Scalars stay text, so `y`, `no` and `1e-3` mean what they say."""

import codecs
import os
from pathlib import Path
from typing import Any

import yaml

from schrod_swarm.errors import ProblemError, brief

MAX_BYTES = 256 * 1024
_MAX_VALUES = 50_000
_MAX_DEPTH = 12


def read_bytes(path: str | os.PathLike[str], limit: float) -> bytes:
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise ProblemError(f"{path}: not a regular file; give the path of a file")
        if Path(path).stat().st_size > limit:
            raise ProblemError(f"{path}: larger than {limit / 1024:.0f} KiB; is it the right file?")
        return Path(path).read_bytes()
    except ProblemError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "not a valid path"
        raise ProblemError(f"cannot read {brief(str(path))}: {cause}; check the path") from None


def read_document(path: str | os.PathLike[str]) -> dict[str, Any]:
    data = read_bytes(path, MAX_BYTES)
    try:
        return parse_document(_decode(data))
    except ProblemError as error:
        raise ProblemError(f"{path}: {error}") from None


def parse_document(text: str) -> dict[str, Any]:
    """A mapping whose leaves are text, or None where the value was left empty."""
    if len(text) > MAX_BYTES:
        raise ProblemError(f"the text is larger than {MAX_BYTES // 1024} KiB; shorten it")
    try:
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except RecursionError:
        raise ProblemError("the brackets are nested too deeply; flatten them") from None
    except yaml.MarkedYAMLError as error:
        mark = error.context_mark if "simple key" in str(error.context) else error.problem_mark
        line = mark.line if mark else 0
        source = "".join(text.splitlines()[line : line + 1])
        raise ProblemError(
            f"line {line + 1}, {brief(source)}, is not valid YAML ({error.problem}); check "
            "brackets, indentation (no tabs) and the space after ':', or put the value in quotes"
        ) from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise ProblemError("it holds characters that YAML forbids; save it as plain text") from None
    if not isinstance(root, yaml.MappingNode):
        raise ProblemError("expected lines of the form 'key: value'; start from an example")
    return dict(_convert(root, "", 0, [_MAX_VALUES]))


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        return data.decode(encoding).replace("\N{NO-BREAK SPACE}", " ")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ProblemError(f"line {line} is not UTF-8 or UTF-16; save the file as UTF-8") from None


def _convert(node: yaml.Node, key: str, depth: int, budget: list[int]) -> Any:
    budget[0] -= 1
    if depth > _MAX_DEPTH or budget[0] < 0:
        raise ProblemError(f"{key}: too deeply nested or too many values; simplify it")
    if isinstance(node, yaml.ScalarNode):
        return None if node.tag.endswith(":null") else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_convert(item, key, depth + 1, budget) for item in node.value]
    result: dict[str, Any] = {}
    for name, value in node.value:
        line = name.start_mark.line + 1
        if not isinstance(name, yaml.ScalarNode):
            raise ProblemError(f"line {line}: a key must be a plain name; remove the brackets")
        if name.value in result:
            raise ProblemError(f"{name.value}: repeated on line {line}; keep only one")
        result[name.value] = _convert(value, name.value, depth + 1, budget)
    return result
