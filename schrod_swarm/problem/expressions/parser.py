"""A whitelist parser: text becomes an `Expr`, and is never executed."""

import math
import re
from collections.abc import Callable, Mapping
from fractions import Fraction

from schrod_swarm.errors import ProblemError, brief, suggest
from schrod_swarm.problem.expressions.exponentials import logarithm, power, quotient
from schrod_swarm.problem.expressions.graph import FUNCTIONS, ONE, Expr, call, constant

MAX_LENGTH = 4000
MAX_NESTING = 40
MAX_EXPONENT = 100

NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\*\*|[<>]=|\S")
_HALF = Fraction(1, 2)

_UNARY: dict[str, Callable[[Expr], Expr]] = {
    "sqrt": lambda a: power(a, _HALF),
    "tan": lambda a: call("sin", a) / call("cos", a),
    "ln": logarithm,
    "log": logarithm,
}
_BINARY: dict[str, Callable[[Expr, Expr], Expr]] = {
    "max": lambda a, b: call("max", a, b),
    "min": lambda a, b: -call("max", -a, -b),
}
_COMPARISONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "<": lambda a, b: call("step", b - a),
    ">": lambda a, b: call("step", a - b),
    "<=": lambda a, b: ONE - call("step", a - b),
    ">=": lambda a, b: ONE - call("step", b - a),
}
_CALLS = {*FUNCTIONS, *_UNARY, *_BINARY} - {"sign", "step", "logaddexp"}


def parse(key: str, text: str, names: Mapping[str, Expr]) -> Expr:
    """Parse the expression under `key`. The user's `names` come before `pi` and functions."""
    if len(text) > MAX_LENGTH:
        raise ProblemError(f"{key}: longer than {MAX_LENGTH} characters; shorten the expression")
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
        self._tokens = ["", *reversed(_TOKEN.findall(text.replace("\N{MINUS SIGN}", "-")))]
        self._depth = 0

    def whole(self) -> Expr:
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
        if found in ("and", "or", "&", "|"):
            raise self._error(
                f"{brief(found)} is not expected; write (x > 0)*(y > 0) for 'and', and "
                "max(x > 0, y > 0) for 'or'"
            )
        if re.match(r"[\w(]", found):
            raise self._error(
                f"an operator is missing before {brief(found)}; write products as 2*x"
            )
        raise self._error(f"{brief(found)} is not expected; use + - * / ^ < > and matched brackets")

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
        exponent = self._signed()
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
        if re.fullmatch(_NUMBER, token):
            return constant(float(token))
        if not re.fullmatch(NAME, token):
            found = brief(token) if token else "the end"
            raise self._error(f"a number, a name or '(' must come before {found}; add it")
        if token in _CALLS and self._take("("):
            return self._call(token)
        if token in self._names:
            return self._names[token]
        if token in _CALLS:
            raise self._error(f"'{token}' is a function; write {token}(...)")
        if re.search("[²³⁴]", token):
            raise self._error(f"{brief(token)} has a raised digit; write powers as x^2")
        if self._take("("):
            raise self._error(f"{brief(token)} is no known function; {suggest(token, _CALLS)}")
        raise self._error(
            f"the name {brief(token)} is unknown; add it to 'parameters', or "
            f"{suggest(token, self._names)}"
        )

    def _call(self, name: str) -> Expr:
        argument = self._comparison()
        if name in _BINARY:
            if not self._take(","):
                raise self._error(f"'{name}' takes two arguments; write {name}(a, b)")
            result = _BINARY[name](argument, self._comparison())
        else:
            result = _UNARY[name](argument) if name in _UNARY else call(name, argument)
        self._expect(")")
        return result
