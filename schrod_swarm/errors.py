"""The errors that this package raises on purpose."""

import difflib
from collections.abc import Iterable


class ProblemError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """A run that began with good input and failed."""


def require_type(name: str, value: object, kind: type | tuple[type, ...], wanted: str) -> None:
    if not isinstance(value, kind):
        raise ProblemError(f"{name}: got {brief(value)}; give {wanted}")


def brief(value: object) -> str:
    """Quote a user's value, cut to a length that suits a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggest(word: object, known: Iterable[str]) -> str:
    """The remedy for an unknown word: its nearest neighbour, or the whole list."""
    choices = sorted(known)
    close = difflib.get_close_matches(str(word)[:60], choices, n=1)
    return f"did you mean '{close[0]}'?" if close else f"use one of: {', '.join(choices)}"
