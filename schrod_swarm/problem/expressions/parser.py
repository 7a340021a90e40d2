"""A whitelist parser: text becomes an `Expr`, and is never executed."""

import math
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import reduce
from itertools import pairwise

from schrod_swarm.errors import ProblemError, brief, suggest
from schrod_swarm.problem.expressions.exponentials import logarithm, power, quotient
from schrod_swarm.problem.expressions.graph import FUNCTIONS, ONE, Expr, call, constant
from schrod_swarm.problem.expressions.tokens import NAME, NUMBER, tokenize

MAX_LENGTH = 4000
_PAIR_LENGTH, _LONGEST = 100, 1_000_000
"""With many states: the characters allowed for each pair of states, and the most in all."""
MAX_NESTING = 40
MAX_EXPONENT = 100

_HALF = Fraction(1, 2)
_DECIMAL_COMMA = re.compile(r"(?<![\w.^])\d+,\d+(?![\d.])")

_UNARY: dict[str, Callable[[Expr], Expr]] = {
    "sqrt": lambda a: power(a, _HALF),
    "tan": lambda a: call("sin", a) / call("cos", a),
    "ln": logarithm,
    "log": logarithm,
    "log2": lambda a: logarithm(a) * (1 / math.log(2)),
    "log10": lambda a: logarithm(a) * (1 / math.log(10)),
    "log1p": lambda a: logarithm(ONE + a),
    "square": lambda a: power(a, Fraction(2)),
}
_BINARY: dict[str, Callable[[Expr, Expr], Expr]] = {
    "max": lambda a, b: call("max", a, b),
    "min": lambda a, b: -call("max", -a, -b),
    "hypot": lambda a, b: power(a**2 + b**2, _HALF),
}
"""These take two arguments or more."""
_COMPARISONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "<": lambda a, b: call("step", b - a),
    ">": lambda a, b: call("step", a - b),
    "<=": lambda a, b: ONE - call("step", a - b),
    ">=": lambda a, b: ONE - call("step", b - a),
}
_CALLS = {*FUNCTIONS, *_UNARY, *_BINARY, "pow", "clip"} - {"sign", "step", "logaddexp"}
_PLAIN = "use + - * / ^ < >, functions such as sqrt(x), and matched round brackets"
_CHOICE = "for a where x > 0 and b elsewhere, write a*(x > 0) + b*(x <= 0)"
_LOGIC = "write (x > 0)*(y > 0) for 'and', and max(x > 0, y > 0) for 'or'"
_INSTEAD = {
    **dict.fromkeys(("and", "or", "&", "|"), _LOGIC),
    **dict.fromkeys(("if", "?", "where", "Piecewise"), _CHOICE),
    **dict.fromkeys(("sign", "copysign"), "for the sign of x, write ((x > 0) - (x < 0))"),
    **dict.fromkeys(("heaviside", "Heaviside", "step"), "for a step, write (x > 0)"),
    **dict.fromkeys(("norm", "linalg"), "for a length, write hypot(x, y)"),
    **dict.fromkeys(("atan2", "arctan2", "asin", "arcsin", "acos", "arccos"), "build it from atan"),
    "[": "use round brackets, and call each state by its own name, not by an index",
    "#": "put a space before a comment's '#'",
    "=": "give only what is right of the '=', and compare with < or >",
    ",": "write decimals with a point, as in 0.5",
}
"""What to write for the tokens that people bring from other languages."""


def parse(key: str, text: str, names: Mapping[str, Expr]) -> Expr:
    """Parse the expression under `key`. The user's `names` come before `pi` and functions."""
    states = sum(name.op == "var" for name in names.values())
    limit = min(max(MAX_LENGTH, _PAIR_LENGTH * states**2), _LONGEST)
    if len(text) > limit:
        raise ProblemError(f"{key}: longer than {limit} characters; shorten the expression")
    try:
        return _Parser(key, text, {"pi": constant(math.pi), **names}).whole()
    except ArithmeticError:
        raise ProblemError(
            f"{key}: a number in {brief(text)} is too large or undefined; keep constants "
            "below 1e308, and avoid dividing by zero and roots or logs of negative numbers"
        ) from None


class _Parser:
    """Recursive descent. Powers bind tightest and to the right, so -x^2 is -(x^2)."""

    def __init__(self, key: str, text: str, names: Mapping[str, Expr]) -> None:
        self._key, self._text, self._names = key, text, names
        self._tokens = ["", *reversed(tokenize(text, names))]
        self._depth = 0

    def whole(self) -> Expr:
        if found := re.fullmatch(
            r"\s*(lambda\b[\w\s,]*:|return(?= +[\w(])|(?:\w+(?:\([\w\s,]*\))?\s*)?=(?!=))(.+)",
            self._text,
        ):
            raise self._error(f"{brief(found[1])} is not needed; write {brief(found[2].strip())}")
        result = self._comparison()
        self._expect("")
        return result

    def _error(self, message: str) -> ProblemError:
        return ProblemError(f"{self._key}: in {brief(self._text)}, {message}")

    def _take(self, *options: str) -> str | None:
        return self._tokens.pop() if self._tokens[-1] in options else None

    def _expect(self, wanted: str) -> None:
        found = self._tokens[-1]
        if self._take(wanted) is not None:
            return
        if not found:
            raise self._error(f"a '{wanted}' is missing at the end; add it")
        if found in _INSTEAD:
            raise self._error(f"{brief(found)} is not expected; {_INSTEAD[found]}")
        if re.match(r"[\w(]", found):
            raise self._error(
                f"an operator is missing before {brief(found)}; {self._as_product(found)}"
            )
        raise self._error(f"{brief(found)} is not expected; {_PLAIN}")

    def _as_product(self, token: str) -> str:
        if re.fullmatch(NAME, token) and token not in self._names and token not in _CALLS:
            return "if that is a unit, give the number in SI units; write products as 2*x"
        tokens = tokenize(self._text, self._names)
        mended = tokens[:1]
        for before, after in pairwise(tokens):
            applied = before in _CALLS and after == "("
            product = re.search(r"[\w)]$", before) and re.match(r"[\w(]", after) and not applied
            mended.append(f"*{after}" if product else after)
        if re.search(r"\d +\d", self._text):  # no one writes a product so
            return "write products as 2*x"
        divisor = ", with brackets around any product that is a divisor" if "/" in tokens else ""
        return f"for a product, write {brief(''.join(mended))}{divisor}"

    def _comparison(self) -> Expr:
        """1 where it holds, and 0 elsewhere. In a chain such as 0 < x < 1, every link must."""
        left, links = self._sum(), []
        while sign := self._take(*_COMPARISONS):
            right = self._sum()
            links.append(_COMPARISONS[sign](left, right))
            left = right
        return math.prod(links, start=ONE) if links else left

    def _sum(self) -> Expr:
        result = self._product()
        while sign := self._take("+", "-"):
            result = result + self._product() if sign == "+" else result - self._product()
        return result

    def _product(self) -> Expr:
        result = self._signed()
        while sign := self._take("*", "/"):
            result = result * self._signed() if sign == "*" else quotient(result, self._signed())
        return result

    def _signed(self) -> Expr:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self._error(f"the nesting is more than {MAX_NESTING} deep; flatten it")
        sign = self._take("+", "-")
        result = self._signed() if sign else self._power()
        self._depth -= 1
        return -result if sign == "-" else result

    def _power(self) -> Expr:
        base = self._atom()
        if not self._take("^", "**"):
            return base
        return self._raised(base, self._signed())

    def _raised(self, base: Expr, exponent: Expr) -> Expr:
        if not exponent.is_constant:
            return call("exp", exponent * logarithm(base))
        if not base.is_constant and abs(exponent.value) > MAX_EXPONENT:
            raise self._error(f"an exponent is too large; keep it within ±{MAX_EXPONENT}")
        return power(base, exponent.value)

    def _atom(self) -> Expr:
        if self._take("("):
            result = self._comparison()
            self._expect(")")
            return result
        token = self._tokens.pop()
        if re.fullmatch(NUMBER, token):
            return constant(float(token))
        if not re.fullmatch(NAME, token):
            if token not in "+-*/^**<=>=),":
                remedy = "write abs(x) for |x|" if token == "|" else _INSTEAD.get(token, _PLAIN)
                raise self._error(f"{brief(token)} is not expected; {remedy}")
            found = brief(token) if token else "the end"
            raise self._error(f"a number, a name or '(' must come before {found}; add it")
        if token in _CALLS and self._take("("):
            return self._call(token)
        if token in self._names:
            return self._names[token]
        raise self._error(self._unknown(token))

    def _unknown(self, name: str) -> str:
        if name in _CALLS:
            return f"'{name}' is a function; write {name}(...)"
        if self._take("(", "."):
            remedy = _INSTEAD.get(name) or suggest(name, _CALLS)
            return f"{brief(name)} is no known function; {remedy}"
        if name in ("e", "E"):
            return f"the name '{name}' is unknown; write exp(x) for e^x, or add it to 'parameters'"
        if self._take("["):
            return f"{brief(name)} has an index; {_INSTEAD['[']}"
        if self._names.keys() == {"pi"} and not self._key.startswith("parameters"):
            return f"the name {brief(name)} is unknown; write a number"
        return (
            f"the name {brief(name)} is unknown; add it to 'parameters', or "
            f"{suggest(name, self._names)}"
        )

    def _call(self, name: str) -> Expr:
        arguments = [self._comparison()]
        while self._take(","):
            arguments.append(self._comparison())
        self._expect(")")
        match name, arguments:
            case "pow", [base, exponent]:
                return self._raised(base, exponent)
            case "clip", [value, low, high]:
                return _BINARY["min"](_BINARY["max"](value, low), high)
            case "clip", _:
                raise self._error("'clip' takes three arguments; write clip(a, low, high)")
            case _, [_, _, _, *_] if name in _BINARY and _DECIMAL_COMMA.search(self._text):
                raise self._error(f"{_INSTEAD[',']}, and a space after a comma between arguments")
            case _, [_, _, *_] if name in _BINARY:
                return reduce(_BINARY[name], arguments)
            case _ if name in _BINARY or name == "pow":
                raise self._error(f"'{name}' takes two arguments; write {name}(a, b)")
            case _, [argument]:
                return _UNARY[name](argument) if name in _UNARY else call(name, argument)
        raise self._error(f"'{name}' takes one argument; {_INSTEAD[',']}")
