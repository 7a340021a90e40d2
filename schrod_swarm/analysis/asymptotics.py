"""Bounds on an expression as r → ∞, by interval arithmetic on leading terms.

A term (c, k) stands for c·r^k. A range (low, high) says that for all large r the expression lies
between the two, give or take any small share of each. Ranges may be wider than the truth, never
narrower. Logarithms count as a tiny power and exponentials as a huge one.
"""

import math
from collections.abc import Sequence

from schrod_swarm.problem.expressions.graph import Expr

Term = tuple[float, float]
Range = tuple[Term, Term]

_NOTHING: Term = (0.0, -math.inf)
_ABOVE_ALL: Term = (1.0, math.inf)
_BELOW_ALL: Term = (-1.0, math.inf)
ANYTHING: Range = (_BELOW_ALL, _ABOVE_ALL)
_TINY, _HUGE = 2.0**-20, 2.0**10


def term(coefficient: float, power: float = 0.0) -> Term:
    return (coefficient, power) if coefficient else _NOTHING


def grows(bounds: Range) -> bool:
    """Whether the expression surely tends to +∞."""
    return bounds[0][0] > 0 and bounds[0][1] > 0


def stays_low(bounds: Range) -> bool:
    """Whether it is surely bounded above."""
    return bounds[1][0] <= 0 or bounds[1][1] <= 0


def enclose(nodes: Sequence[Expr], variables: Sequence[Range]) -> Range:
    """The range of the last of `nodes`, which are in the order of `walk`."""
    ranges: dict[Expr, Range] = {}
    for node in nodes:
        args = [ranges[arg] for arg in node.args]
        try:
            if node.op == "var":
                ranges[node] = variables[int(node.value)]
            elif node.is_constant:
                ranges[node] = (term(float(node.value)),) * 2
            elif node.op == "add":
                ranges[node] = _add(args[0][0], args[1][0], -1), _add(args[0][1], args[1][1], 1)
            elif node.op == "mul":
                ranges[node] = _span(*(_times(a, b) for a in args[0] for b in args[1]))
            elif node.op == "pow":
                ranges[node] = _power(args[0], float(node.value))
            elif node.op in ("max", "logaddexp"):
                low, high = (max(ends, key=_rank) for ends in zip(*args, strict=True))
                ranges[node] = low, high if node.op == "max" else _add(high, term(math.log(2)), 1)
            else:
                ranges[node] = _function(node.op, args[0])
        except ArithmeticError:
            ranges[node] = ANYTHING
    return ranges[nodes[-1]]


def _rank(a: Term) -> tuple[float, float, float]:
    sign = (a[0] > 0) - (a[0] < 0)
    return sign, sign * a[1] if sign else 0, a[0]


def _span(*terms: Term) -> Range:
    return min(terms, key=_rank), max(terms, key=_rank)


def _add(a: Term, b: Term, side: int) -> Term:
    if a[1] != b[1]:
        return a if a[1] > b[1] else b
    size = abs(a[0]) + abs(b[0])
    if math.isinf(a[1]) and a[0] * b[0] < 0:
        return (side, math.inf)
    if abs(a[0] + b[0]) <= 1e-9 * size:  # the leading terms cancel, and the rest is not known
        return term(side * 2e-9 * size, a[1])
    return (a[0] + b[0], a[1])


def _times(a: Term, b: Term) -> Term:
    if not (a[0] and b[0]):
        return _NOTHING
    return _checked(a[0] * b[0], a[1] + b[1])


def _checked(coefficient: float, power: float) -> Term:
    if not 0 < abs(coefficient) < math.inf or math.isnan(power):
        raise ArithmeticError
    return (coefficient, power)


def _absolute(a: Range) -> Range:
    low, high = _span(*((abs(c), k) for c, k in a))
    return (_NOTHING if a[0][0] < 0 < a[1][0] else low), high


def _power(a: Range, exponent: float) -> Range:
    if exponent % 2 == 0:
        a = _absolute(a)
    if (exponent % 1 and a[0][0] < 0) or (exponent < 0 and a[0][0] < 0 <= a[1][0]):
        return ANYTHING

    def raised(end: Term) -> Term:
        if not end[0]:
            return _NOTHING if exponent > 0 else _ABOVE_ALL
        if exponent < 0 and math.isinf(end[1]):
            return _NOTHING
        return _checked(end[0] ** exponent, end[1] * exponent)

    return _span(raised(a[0]), raised(a[1]))


def _limit(end: Term, side: int) -> float:
    """A number beyond which this end eventually stays."""
    if end[1] > 0:
        return math.copysign(math.inf, end[0])
    return (end[0] + side * 1e-9 * abs(end[0]) if end[1] == 0 else 0.0) + side * 1e-12


def _exp(end: Term, side: int) -> Term:
    if end[1] <= 0:
        return _checked(math.exp(_limit(end, side)), 0)
    outer = end[0] * side > 0  # the end that must allow for anything beyond all powers
    if outer:
        return _ABOVE_ALL if end[0] > 0 else _NOTHING
    # exp(log r) is only a power, and logarithms are counted as tiny powers below 2^-10.
    power = _HUGE if end[1] > 2.0**-10 else 0.0
    return (1.0, math.copysign(power, end[0]))


def _function(name: str, a: Range) -> Range:
    low, high = _limit(a[0], -1), _limit(a[1], 1)
    if name == "abs":
        return _absolute(a)
    if name == "exp":
        return _exp(a[0], -1), _exp(a[1], 1)
    if name in ("sinh", "cosh"):
        up, down = _function("exp", a), _function("exp", _span(*((-c, k) for c, k in a)))
        down = _span(*(_times(end, (1.0 if name == "cosh" else -1.0, 0)) for end in down))
        both = _add(up[0], down[0], -1), _add(up[1], down[1], 1)
        return _times(both[0], (0.5, 0)), _times(both[1], (0.5, 0))
    if name == "log":
        return ANYTHING if a[0][0] <= 0 else (_log(a[0], -1), _log(a[1], 1))
    if name in ("tanh", "atan"):
        squash = math.tanh if name == "tanh" else math.atan
        return term(squash(low)), term(squash(high))
    if name == "step":
        return term(float(a[0][0] > 0)), term(float(a[1][0] > 0))
    return term(-1.0), term(1.0)  # sin, cos and sign


def _log(end: Term, side: int) -> Term:
    if end[1] == 0:
        return term(math.log(_limit(end, side)))
    if math.isinf(end[1]):
        return _ABOVE_ALL
    # As a bound from within, log r is weaker than any power in use; from without, 2^-12 covers it.
    return (math.copysign(1, end[1]), 2.0**-12 if end[1] * side > 0 else _TINY)
