"""Reads YAML as people save it. Scalars stay text, so `y`, `no` and `1e-3` mean what they say."""

import codecs
import contextlib
import os
import re
from itertools import pairwise
from typing import Any

import yaml

from schrod_swarm.errors import ProblemError, brief
from schrod_swarm.problem.paths import read_bytes
from schrod_swarm.problem.yaml_slips import explain, with_colon

MAX_BYTES = 256 * 1024
_MAX_VALUES = 50_000
_MAX_DEPTH = 12
_UNDECODED = "\N{REPLACEMENT CHARACTER}"
_SPACE = "[\u2000-\u200a\u202f\u3000]"
_ODD_SPACES = re.compile(rf"\xa0|(?<![\w.]){_SPACE}|{_SPACE}(?![\w.])")
"""Those within a word stay, since a file's name may hold them, as a Mac's screenshots do."""
_INVISIBLE = re.compile(r"[\u200b\u2060\ufeff]|(?<![\0\x1a])[\0\x1a]+\Z")
_WRAPPING = re.compile(r"^(```\w*|%YAML:1\.\d)[ \t]*$", re.MULTILINE)
"""The fence of a block copied from a web page, and the first line that OpenCV writes."""
_NOT_YAML = (yaml.YAMLError, ValueError, OverflowError, RecursionError)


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
    text = _INVISIBLE.sub("", _ODD_SPACES.sub(" ", text))
    text = _WRAPPING.sub("", re.sub("\r\n?", "\n", text))
    try:
        return _parse_despite_tabs(text)
    except ProblemError:
        raise
    except RecursionError:
        raise ProblemError("the brackets are nested too deeply; flatten them") from None
    except yaml.MarkedYAMLError as error:
        raise ProblemError(explain(text, error, _is_valid)) from None
    except _NOT_YAML:
        raise ProblemError("it holds characters that YAML forbids; save it as plain text") from None


def _is_valid(text: str) -> bool:
    with contextlib.suppress(*_NOT_YAML):
        return bool(_parse_despite_tabs(text))
    return False


def _decode(data: bytes) -> str:
    """Bytes of an old code page do no harm in a comment. `_scalar` refuses them elsewhere."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    return data.decode(encoding, "replace")


def _parse_despite_tabs(text: str) -> dict[str, Any]:
    """PyYAML refuses most tabs. They count as spaces, unless their width changes the meaning."""
    if "\t" not in text:
        return _parse(text)
    with contextlib.suppress(yaml.MarkedYAMLError):
        return _parse(text)
    readings = []
    for width in (2, 4, 8):
        with contextlib.suppress(yaml.MarkedYAMLError):
            readings.append(_parse(_with_spaces(text, width)))
    if any(reading != readings[0] for reading in readings):
        line = next(k for k, row in enumerate(text.split("\n"), 1) if re.match(r" *\t", row))
        raise ProblemError(
            f"line {line} is indented with a tab and others with spaces, so what belongs to what "
            "is unclear; indent with spaces only"
        )
    return readings[0] if readings else _parse(_with_spaces(text, 4))


def _with_spaces(text: str, width: int) -> str:
    indented = re.sub(r"(?m)^[ \t]+", lambda found: found[0].expandtabs(width), text)
    return indented.replace("\t", " ")


def _parse(text: str) -> dict[str, Any]:
    """Empty documents are passed over: `ros2 topic echo` ends each message with `---`."""
    roots = [root for root in yaml.compose_all(text, yaml.SafeLoader) if root.value != ""]
    if len(roots) > 1:
        raise ProblemError(
            f"line {roots[1].start_mark.line + 1} begins a second document; remove the '---' "
            "above it"
        )
    if roots and isinstance(roots[0], yaml.ScalarNode):
        line = text.split("\n")[roots[0].start_mark.line]
        if (mended := with_colon(line)) != line:
            raise ProblemError(f"expected lines of the form 'key: value'; write {brief(mended)}")
    if not roots or not isinstance(roots[0], yaml.MappingNode):
        raise ProblemError("expected lines of the form 'key: value'; start from an example")
    return dict(_convert(roots[0], "", 0, [_MAX_VALUES]))


def _convert(node: yaml.Node, key: str, depth: int, budget: list[int]) -> Any:
    budget[0] -= 1
    if depth > _MAX_DEPTH or budget[0] < 0:
        raise ProblemError(f"{key}: too deeply nested or too many values; simplify it")
    if isinstance(node, yaml.ScalarNode):
        return None if node.tag.endswith(":null") else _scalar(node)
    if isinstance(node, yaml.SequenceNode):
        if key == "goals":
            _refuse_decimal_comma(node)
        return [_convert(item, key, depth + 1, budget) for item in node.value]
    result: dict[str, Any] = {}
    for label, value in node.value:
        line = label.start_mark.line + 1
        if not isinstance(label, yaml.ScalarNode):
            raise ProblemError(f"line {line}: a key must be a plain name; remove the brackets")
        name = _scalar(label)
        item = _convert(value, name, depth + 1, budget)
        if item is None and (joined := re.fullmatch(r"(\w+) ?[:=] ?(.+)", name)):  # {x:1, y=2}
            name, item = joined.groups()
        if name in result:
            raise ProblemError(f"{name}: repeated on line {line}; keep only one")
        result[name] = item
    return _merged(result)


def _refuse_decimal_comma(goal: yaml.SequenceNode) -> None:
    """`[4,5, 1]` would pass for x, y and yaw. Only the spaces, which YAML drops, betray it."""
    if len(goal.value) != 3 or not all(isinstance(n, yaml.ScalarNode) for n in goal.value):
        return
    x, y, z = (item.value for item in goal.value)
    tight = [b.start_mark.index - a.end_mark.index == 1 for a, b in pairwise(goal.value)]
    if tight[0] != tight[1] and re.fullmatch(r"[-+\d(),]+", f"{x},{y},{z}"):
        decimal = f"[{x}.{y}, {z}]" if tight[0] else f"[{x}, {y}.{z}]"
        raise ProblemError(
            f"goals: a comma on line {goal.start_mark.line + 1} may be a decimal comma; if so "
            f"write {decimal}, and otherwise [{x}, {y}, {z}]"
        )


def _merged(entries: dict[str, Any]) -> dict[str, Any]:
    """YAML's `<<: *anchor` brings in the entries that are not given beside it."""
    bases = entries["<<"] if isinstance(entries.get("<<"), list) else [entries.get("<<")]
    if not all(isinstance(base, dict) for base in bases):
        return entries
    entries.pop("<<")
    return {key: item for base in reversed(bases) for key, item in base.items()} | entries


def _scalar(node: yaml.ScalarNode) -> str:
    if _UNDECODED in node.value:
        line = node.start_mark.line + 1
        raise ProblemError(f"line {line} is not UTF-8 or UTF-16; save the file as UTF-8")
    quoted = re.fullmatch("[“”„‘’](.*)[“”‘’]", node.value)  # as a word processor curls them
    return str(quoted[1] if quoted else node.value)
