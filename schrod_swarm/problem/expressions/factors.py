"""Splits a product into factors that share no state, or a sum into such terms."""

import math
from collections.abc import Iterator
from fractions import Fraction

from schrod_swarm.problem.expressions.field import weighted_terms
from schrod_swarm.problem.expressions.graph import ONE, Expr, axes_of, call, on_axes, terms, total


def independent_factors(root: Expr) -> list[tuple[list[int], Expr]]:
    """Each factor's axes, and its formula in those axes alone. A positive constant is left out."""
    groups = _grouped(factors := list(_factors(root)))
    if groups:
        groups[0][1].extend(x for x in factors if x.is_constant and x.value < 0)
    return [(sorted(axes), on_axes(_product(members), sorted(axes))) for axes, members in groups]


def independent_terms(root: Expr) -> list[tuple[list[int], Expr]]:
    """Each term's axes, and its formula. What holds no state goes with the first."""
    groups = _grouped(parts := list(terms(root))) or [(set(), [])]
    groups[0][1].extend(part for part in parts if not axes_of(part))
    if len(groups) == 1:
        return [(axes_of(root), root)]
    return [(sorted(axes), total(members)) for axes, members in groups]


def _grouped(parts: list[Expr]) -> list[tuple[set[int], list[Expr]]]:
    """Those that are linked by the states that they hold, with these."""
    groups: list[tuple[set[int], list[Expr]]] = []
    for part in parts:
        if axes := set(axes_of(part)):
            shared = [group for group in groups if group[0] & axes]
            groups = [group for group in groups if not group[0] & axes]
            members = [part, *(member for _, others in shared for member in others)]
            groups.append((axes.union(*(group[0] for group in shared)), members))
    return groups


def _factors(root: Expr) -> Iterator[Expr]:
    pending = [(root, Fraction(1))]
    while pending:
        node, power = pending.pop()
        if node.op == "mul":
            pending += [(arg, power) for arg in node.args]
        elif node.op == "pow" and node.value.denominator == 1:
            pending.append((node.args[0], power * node.value))
        elif node.op == "exp":
            parts = weighted_terms(node.args[0] * power).items()
            yield from (call("exp", term * weight) for term, weight in parts if term is not ONE)
        else:
            yield node**power


def _product(factors: list[Expr]) -> Expr:
    """With one exponential, since one of several might overflow."""
    exponent = total(factor.args[0] for factor in factors if factor.op == "exp")
    return math.prod((x for x in factors if x.op != "exp"), start=call("exp", exponent))
