"""The errors that this package raises on purpose, and the wording that they share."""

import difflib
import warnings
from collections.abc import Iterable


class ProblemError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """A run that began with good input and failed."""


class InputWarning(UserWarning):
    """Input that was read, but that may not mean what its writer meant."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def require_type(name: str, value: object, kind: type | tuple[type, ...], wanted: str) -> None:
    if not isinstance(value, kind):
        raise ProblemError(f"{name}: got {brief(value)}; give {wanted}")


def brief(value: object) -> str:
    """Quote a user's value. A long one loses its middle, since its ends say which it is."""
    text, half = repr(value), 100 if isinstance(value, str) else 40
    return text if len(text) <= 2 * half else f"{text[:half]}...{text[-half:]}"


def suggest(word: object, known: Iterable[str]) -> str:
    """The remedy for an unknown word: its nearest neighbour, or the whole list."""
    choices = sorted(known)
    text = str(word)[:60]
    close = difflib.get_close_matches(text, choices, n=1) or difflib.get_close_matches(
        text.lower(), choices, n=1
    )
    return f"did you mean '{close[0]}'?" if close else f"use one of: {', '.join(choices)}"
