"""Many formulas in many variables, evaluated with matrix products where they are linear."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.problem.expressions.graph import ONE, TIME, Expr, Function, variable, walk


class Field:
    """Each formula is a weighted sum of the variables, of 1, and of terms that are not linear.

    For `slopes` a term that is not finite counts as 0, as it should at the tip of a cone.
    """

    def __init__(self, roots: Sequence[Expr], dimension: int, *, slopes: bool = False) -> None:
        self._has_tips = slopes and any(
            node.value.denominator > 1 for node in walk(*roots) if node.op == "pow"
        )
        sums = [weighted_terms(root) for root in roots]
        plain = [*map(variable, range(dimension)), ONE]
        terms = dict.fromkeys([*plain, *(term for weights in sums for term in weights)])
        columns = {term: column for column, term in enumerate(terms)}
        matrix = np.zeros((len(roots), len(terms)))
        for row, weights in zip(matrix, sums, strict=True):
            row[[columns[term] for term in weights]] = list(weights.values())
        self._linear, self._constant, self._weights = np.split(matrix, [dimension, len(plain)], 1)
        others = list(terms)[len(plain) :]
        self._others = Function(*others) if others else None
        self._has_linear = bool(self._linear.any()) or not others
        self.is_affine = _are_affine(roots)
        """Whether it is linear in the variables, plus a constant, at each time."""

    def __call__(self, points: Array, t: Array | float) -> Array:
        """Shape (..., formulas, n), at points of shape (..., dimension, n)."""
        result = self._linear @ points + self._constant if self._has_linear else self._constant
        if self._others is None:
            return result
        others = np.stack(self._others.on(list(np.moveaxis(points, -2, 0)), t), axis=-2)
        if self._has_tips:
            others[~np.isfinite(others)] = 0
        return result + self._weights @ others


def weighted_terms(root: Expr) -> dict[Expr, float]:
    """The weight of each term, with sums and constant factors multiplied out."""
    weights: dict[Expr, float] = defaultdict(float, {root: 1.0})
    for node in reversed(walk(root, into=_is_linear)):
        if _is_linear(node):
            weight = weights.pop(node)
            if node.op == "mul":
                weights[node.args[1]] += weight * float(node.args[0].value)
            else:
                for arg in node.args:
                    weights[arg] += weight
    numbers = [node for node in weights if node.is_constant]
    weights[ONE] = sum(weights.pop(node) * float(node.value) for node in numbers)
    return weights


def _is_linear(node: Expr) -> bool:
    return node.op == "add" or (node.op == "mul" and node.args[0].is_constant)


def _are_affine(roots: Sequence[Expr]) -> bool:
    degrees: dict[Expr, int] = {}
    for node in walk(*roots):
        inner = [degrees[arg] for arg in node.args]
        if not inner:
            degrees[node] = int(node.op == "var" and node is not TIME)
        elif node.op == "add":
            degrees[node] = max(inner)
        else:
            degrees[node] = min(2, sum(inner) * (1 if node.op == "mul" else 2))
    return all(degrees[root] <= 1 for root in roots)
