"""Cuts a formula into tokens, and gives one spelling to what Python, MATLAB and papers vary."""

import re
from collections.abc import Container

NAME = r"[^\W\d]\w*"
NUMBER = r"(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_MODULE = r"(?:np|numpy|math|jnp|torch|sp|sympy)\."
_TOKEN = re.compile(rf"{NUMBER}|(?:{_MODULE})?{NAME}|\*\*|[<>]=|\.[*/^]|\S")
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_SYMBOLS = {
    **dict.fromkeys(("\N{EN DASH}", "\N{MINUS SIGN}"), "-"),
    **dict.fromkeys(("×", "·", "⋅", "∗", ".*"), "*"),
    "÷": "/",
    "./": "/",
    ".^": "^",
    "≤": "<=",
    "≥": ">=",
    "π": "pi",
}
_FUNCTIONS = {
    **dict.fromkeys(("fabs", "absolute", "Abs"), "abs"),
    **dict.fromkeys(("maximum", "fmax", "Max"), "max"),
    **dict.fromkeys(("minimum", "fmin", "Min"), "min"),
    "arctan": "atan",
    "power": "pow",
}


def tokenize(text: str, names: Container[str]) -> list[str]:
    """The user's own `names` are left as they are."""
    tokens: list[str] = []
    for token in _TOKEN.findall(text):
        tokens += [token] if token in names else _respelt(token)
    return tokens


def _respelt(token: str) -> list[str]:
    if re.fullmatch(f"{_MODULE}[eE]", token):
        return ["exp", "(", "1", ")"]
    if re.fullmatch(f"{_MODULE}pi", token):  # even if the user has a pi of their own
        return ["3.141592653589793"]
    token = re.sub(f"^{_MODULE}", "", token)
    if (base := token.rstrip(_RAISED)) != token:
        exponent = "".join(str(_RAISED.index(digit)) for digit in token[len(base) :])
        return [*(_respelt(base) if base else []), "^", exponent]
    return [_SYMBOLS.get(token) or _FUNCTIONS.get(token, token)]
