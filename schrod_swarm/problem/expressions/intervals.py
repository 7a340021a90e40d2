"""Bounds on an expression over whole cells, by interval arithmetic (Moore, 1966)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.problem.expressions.graph import FUNCTIONS, Expr

_Interval = tuple[Any, Any]
_RISING = ("exp", "sinh", "tanh", "atan", "sign", "step", "max", "logaddexp")
"""Operations that rise with each of their arguments."""


def enclose(nodes: Sequence[Expr], cells: Array) -> tuple[Array, Array]:
    """A lower and an upper bound on the last of `nodes`, which are in the order of `walk`.

    `cells` has shape (n, d, 2), and each bound has shape (n,).
    """
    bounds: dict[Expr, _Interval] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            if node.op == "var":
                bounds[node] = cells[:, int(node.value), 0], cells[:, int(node.value), 1]
            elif node.is_constant:
                bounds[node] = (np.float64(node.value),) * 2
            else:
                bounds[node] = _apply(node, *(bounds[arg] for arg in node.args))
    low, high = bounds[nodes[-1]]
    return np.broadcast_to(low, len(cells)), np.broadcast_to(high, len(cells))


def _apply(node: Expr, *args: _Interval) -> _Interval:
    low, high = args[0]
    if node.op == "add":
        return low + args[1][0], high + args[1][1]
    if node.op == "mul":
        if node.args[0].is_constant:
            ends = low * args[1][0], low * args[1][1]
            return ends if low > 0 else ends[::-1]
        products = np.array([x * y for x in args[0] for y in args[1]])
        return np.fmin.reduce(products), np.fmax.reduce(products)
    if node.op in _RISING:
        lows, highs = zip(*args, strict=True)
        return FUNCTIONS[node.op](*lows), FUNCTIONS[node.op](*highs)
    if node.op in ("sin", "cos"):
        first, last = FUNCTIONS[node.op](low), FUNCTIONS[node.op](high)
        crest = np.pi / 2 * (node.op == "sin")
        top, bottom = ((at - low) % (2 * np.pi) > high - low for at in (crest, crest + np.pi))
        return (
            np.where(bottom, np.minimum(first, last), -1),
            np.where(top, np.maximum(first, last), 1),
        )
    # Every other operation is monotone on each side of zero.
    places = np.array([low, high, np.minimum(np.maximum(low, 0.0), high)])
    if node.op != "pow":
        values = FUNCTIONS[node.op](places)
        return np.fmin.reduce(values), np.fmax.reduce(values)
    values = places ** float(node.value)
    across_pole = (node.value < 0) & (low < 0) & (high >= 0)
    return np.where(across_pole, -np.inf, np.fmin.reduce(values)), np.fmax.reduce(values)
