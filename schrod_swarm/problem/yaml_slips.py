"""Explains text that is not valid YAML: which line is at fault, and what to write there."""

import re
from collections.abc import Callable, Iterator

import yaml

from schrod_swarm.errors import brief

_MAX_MENDED = 20_000
"""Characters in the longest text that is parsed again and again in search of a correction."""


def explain(text: str, error: yaml.MarkedYAMLError, is_valid: Callable[[str], bool]) -> str:
    """Name the line at fault and, if one small change to it makes the text valid, show that."""
    lines, noticed = text.split("\n"), _line_of(error)
    opened = error.context_mark.line if error.context_mark else noticed
    earlier = [k for k in range(min(noticed, len(lines))) if lines[k].split("#")[0].strip()][-1:]
    suspects = [k for k in dict.fromkeys([noticed, *earlier, opened]) if k < len(lines)]
    for k in suspects if len(text) < _MAX_MENDED else ():
        for mended in _corrections(lines[k], lines[:k]):
            # Whoever mistypes one colon often mistypes them all.
            attempt = map(with_colon, [*lines[:k], mended, *lines[k + 1 :]])
            if mended != lines[k] and is_valid("\n".join(attempt)):
                return f"line {k + 1}, {brief(lines[k])}, is not valid YAML; write {brief(mended)}"
    source = "".join(lines[noticed : noticed + 1])
    return (
        f"line {noticed + 1}, {brief(source)}, is not valid YAML ({error.problem}); check the "
        "brackets, its indentation (no tabs among spaces), and the space after ':'"
    )


def _line_of(error: yaml.MarkedYAMLError) -> int:
    mark = error.context_mark if "simple key" in str(error.context) else error.problem_mark
    return mark.line if mark else 0


def with_colon(line: str) -> str:
    """`key: value`, from slips such as `key = value` and `key:value`."""
    return re.sub(r"^(\s*[A-Za-z_][\w.]*) *(:=|=|：|:(?=[^\s/])| (?=[-\d\[{])) *", r"\1: ", line)


def _corrections(line: str, above: list[str]) -> Iterator[str]:
    yield with_colon(line)
    code = re.split(r"\s#", line)[0].rstrip()
    for opening, closing in ("[]", "{}"):
        if (unclosed := code.count(opening) - code.count(closing)) > 0:
            yield code + closing * unclosed
    yield re.sub(r"([\]}]) *([\[{])", r"\1, \2", code)
    key, colon, value = code.partition(": ")
    if re.fullmatch(r"\s*\[.*\] *, *\[.*\]", value):
        yield f"{key}: [{value.strip()}]"
    elif found := re.fullmatch(r"lambda\b[\w\s,]*: (.+)", value):
        yield f"{key}: {found[1]}"
    elif re.fullmatch(r"\|[^|]+\|[^|]*", value):
        yield f"{key}: abs({value[1:].replace('|', ')')}"
    elif value.count('"') == 1 or value.count("'") == 1:
        yield code + ('"' if '"' in value else "'")
    elif colon and re.match(r'\s*("|\{agent\}|[@%`])', value):
        yield "{}: '{}'".format(key, value.strip(' "'))
    yield code.rstrip(",;")
    for other in [row for row in above if row.split("#")[0].strip()][-1:]:
        indent = other[: len(other) - len(other.lstrip())]
        yield indent + line.lstrip()
        if not colon and line.lstrip().startswith(("+", "*", "/")):  # more of a formula
            yield f"{indent}  {line.lstrip()}"
