"""Splits a product into factors that share no variable, as a density of independent states does."""

import math
from collections.abc import Iterator
from fractions import Fraction

from schrod_swarm.problem.expressions.field import weighted_terms
from schrod_swarm.problem.expressions.graph import ONE, Expr, axes_of, call, on_axes, total


def independent_factors(root: Expr) -> list[tuple[list[int], Expr]]:
    """Each factor's axes, and its formula in those axes alone. A positive constant is left out."""
    groups: list[tuple[set[int], list[Expr]]] = []
    factors = list(_factors(root))
    for factor in factors:
        if axes := set(axes_of(factor)):
            shared = [group for group in groups if group[0] & axes]
            groups = [group for group in groups if not group[0] & axes]
            members = [factor, *(member for _, others in shared for member in others)]
            groups.append((axes.union(*(group[0] for group in shared)), members))
    if groups:
        groups[0][1].extend(x for x in factors if x.is_constant and x.value < 0)
    return [(sorted(axes), on_axes(_product(members), sorted(axes))) for axes, members in groups]


def _factors(root: Expr) -> Iterator[Expr]:
    pending = [(root, Fraction(1))]
    while pending:
        node, power = pending.pop()
        if node.op == "mul":
            pending += [(arg, power) for arg in node.args]
        elif node.op == "pow" and node.value.denominator == 1:
            pending.append((node.args[0], power * node.value))
        elif node.op == "exp":
            terms = weighted_terms(node.args[0] * power).items()
            yield from (call("exp", term * weight) for term, weight in terms if term is not ONE)
        else:
            yield node**power


def _product(factors: list[Expr]) -> Expr:
    """With one exponential, since one of several might overflow."""
    exponent = total(factor.args[0] for factor in factors if factor.op == "exp")
    return math.prod((x for x in factors if x.op != "exp"), start=call("exp", exponent))
