"""Exact expansion of expressions, so that terms which cancel are seen to."""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

from schrod_swarm.problem.expressions import graph as ex
from schrod_swarm.problem.expressions.graph import Expr

_MOST_TERMS = 400

_Monomial = frozenset[tuple[Expr, int]]
_Polynomial = dict[_Monomial, Fraction]


def expanded(root: Expr) -> Expr:
    """Multiplied out exactly, with calls and roots as atoms; `root` itself if that is too large."""
    done: dict[Expr, _Polynomial] = {}
    try:
        for node in ex.walk(root):
            args = [done[arg] for arg in node.args]
            if node.op == "add":
                done[node] = _collect(itertools.chain(args[0].items(), args[1].items()))
            elif node.op == "mul":
                done[node] = _product(*args)
            elif node.op == "pow" and node.value.denominator == 1 and node.value > 0:
                done[node] = _product(*args * int(node.value))
            else:
                atom = ex.rebuild(node, [_to_expression(arg) for arg in args])
                pair = (
                    (frozenset(), atom.value)
                    if atom.is_constant
                    else (frozenset({(atom, 1)}), Fraction(1))
                )
                done[node] = _collect(iter([pair]))
        return _to_expression(done[root])
    except ArithmeticError:
        return root


def _collect(terms: Iterator[tuple[_Monomial, Fraction]]) -> _Polynomial:
    total: _Polynomial = {}
    for monomial, coefficient in terms:
        total[monomial] = total.get(monomial, 0) + coefficient
        if len(total) > _MOST_TERMS:
            raise OverflowError
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def _product(result: _Polynomial, *factors: _Polynomial) -> _Polynomial:
    def merged(a: _Monomial, b: _Monomial) -> _Monomial:
        powers = dict(a)
        return frozenset({**powers, **{atom: k + powers.get(atom, 0) for atom, k in b}}.items())

    for factor in factors:
        result = _collect(
            (merged(a, b), x * y) for a, x in result.items() for b, y in factor.items()
        )
    return result


def _to_expression(polynomial: _Polynomial) -> Expr:
    return ex.total(
        math.prod((atom**k for atom, k in monomial), start=ex.constant(coefficient))
        for monomial, coefficient in polynomial.items()
    )
