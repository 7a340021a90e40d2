"""Finds poles and kinks by interval bisection, since a sample would step over them."""

from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, Box, scatter
from schrod_swarm.problem.expressions.graph import FUNCTIONS, Expr, Function, walk

_Interval = tuple[Any, Any]
_CELLS = 256


def find_singularity(root: Expr, box: Box, *, smooth: bool) -> Array | None:
    """A point of the box where `root` is not finite or, if `smooth` is asked, has a kink."""
    points = np.concatenate([scatter(box, 500), box.T])
    finite = np.abs(Function(root).scalar(points)) < 1e100
    if not finite.all():
        return np.asarray(points[np.argmin(finite)])
    return find_pole(root, box, kinks=smooth)


def find_pole(root: Expr, box: Box, *, kinks: bool = False) -> Array | None:
    """A point where a divisor or a log's argument vanishes; with `kinks`, that of a root or abs."""
    for node in walk(root):
        pole = node.op == "log" or (node.op == "pow" and node.value < 0)
        if pole or (kinks and is_kink(node)):
            zero = _find_zero(node.args[0], box)
            if zero is not None:
                return zero
    return None


def is_kink(node: Expr) -> bool:
    """Whether this operation has a corner where its argument is zero."""
    return node.op == "abs" or (node.op == "pow" and node.value.denominator != 1)


def _find_zero(root: Expr, box: Box) -> Array | None:
    """Halve the cells that may hold a zero, following the likeliest when there are many."""
    nodes, function = walk(root), Function(root)
    cells = box[None].astype(float)
    halvings = 36 + max(0, int(np.log2(np.abs(box).max())))
    for level in range(halvings * len(box)):
        low, high = _enclose(nodes, cells)
        cells = cells[np.broadcast_to(~((low > 0) | (high < 0)), len(cells))]
        if not len(cells):
            return None
        if len(cells) > _CELLS:
            cells = cells[np.argsort(np.abs(function.scalar(cells.mean(axis=2))))[:_CELLS]]
        axis = level % len(box)
        left, right = cells.copy(), cells.copy()
        left[:, axis, 1] = right[:, axis, 0] = cells[:, axis].mean(axis=1)
        cells = np.concatenate([left, right])
    return np.asarray(cells[0].mean(axis=1))


def _enclose(nodes: list[Expr], cells: Array) -> _Interval:
    """Bounds on the last node over each cell."""
    bounds: dict[Expr, _Interval] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            if node.op == "var":
                bounds[node] = cells[:, int(node.value), 0], cells[:, int(node.value), 1]
            elif node.is_constant:
                bounds[node] = np.float64(node.value), np.float64(node.value)
            else:
                bounds[node] = _apply(node, *(bounds[arg] for arg in node.args))
    return bounds[nodes[-1]]


def _apply(node: Expr, a: _Interval, b: _Interval = (0, 0)) -> _Interval:
    low, high = a
    if node.op == "add":
        return low + b[0], high + b[1]
    if node.op == "mul":
        products = np.array([x * y for x in a for y in b])
        return np.fmin.reduce(products), np.fmax.reduce(products)
    if node.op in ("sin", "cos"):
        middle, radius = FUNCTIONS[node.op]((low + high) / 2), (high - low) / 2
        return np.fmax(middle - radius, -1), np.fmin(middle + radius, 1)
    # Every other operation is monotone on each side of zero.
    places = np.array([low, high, np.clip(0.0, low, high)])
    if node.op != "pow":
        values = FUNCTIONS[node.op](places)
        return np.fmin.reduce(values), np.fmax.reduce(values)
    values = places ** float(node.value)
    across_pole = (node.value < 0) & (low < 0) & (high >= 0)
    return np.where(across_pole, -np.inf, np.fmin.reduce(values)), np.fmax.reduce(values)
