"""Finds poles and kinks by interval bisection, since a sample would step over them."""

import numpy as np

from schrod_swarm.arrays import Array, Box, scatter
from schrod_swarm.problem.expressions.graph import Expr, Function, axes_of, gradient, on_axes, walk
from schrod_swarm.problem.expressions.intervals import enclose

_CELLS = 256
_BISECTED_AXES = 5
"""Bisection takes too long in more."""
_SEEKERS, _NEWTON_STEPS = 32, 60


def find_singularity(root: Expr, box: Box, *, smooth: bool) -> Array | None:
    """A point of the box where `root` is not finite or, if `smooth` is asked, has a kink."""
    points = np.concatenate([scatter(box, 500), box.T])
    finite = np.abs(Function(root).scalar(points)) < 1e100
    if not finite.all():
        return np.asarray(points[np.argmin(finite)])
    return find_pole(root, box, kinks=smooth)


def find_pole(root: Expr, box: Box, *, kinks: bool = False) -> Array | None:
    """A point where a divisor or a log's argument vanishes; with `kinks`, a corner or a jump."""
    for node in walk(root):
        pole = node.op == "log" or (node.op == "pow" and node.value < 0)
        if pole or (kinks and is_kink(node)):
            zero = _find_zero(
                node.args[0] - node.args[1] if node.op == "max" else node.args[0], box
            )
            if zero is not None:
                return zero
    return None


def is_kink(node: Expr) -> bool:
    """Whether this operation has a corner or a jump somewhere."""
    return node.op in ("abs", "max", "step") or (node.op == "pow" and node.value.denominator != 1)


def may_jump(*roots: Expr) -> bool:
    """Whether any of these holds a comparison."""
    return any(node.op == "step" for node in walk(*roots))


def _find_zero(root: Expr, box: Box) -> Array | None:
    if len(box) <= _BISECTED_AXES:
        return _bisect(root, box)
    low, high = enclose(walk(root), box[None].astype(float))
    if low[0] > 0 or high[0] < 0:
        return None
    axes, point = axes_of(root), box.mean(axis=1)
    search = _bisect if len(axes) <= _BISECTED_AXES else _newton
    if (zero := search(on_axes(root, axes), box[axes])) is None:
        return None
    point[axes] = zero
    return np.asarray(point)


def _newton(root: Expr, box: Box) -> Array | None:
    """Newton's method from scattered points. Unlike bisection, it may miss a zero."""
    function, points = Function(root, *gradient(root, len(box))), scatter(box, _SEEKERS)
    # A formula that grows exponentially is tiny beside its usual size, but never zero.
    small = 1e-14 * min(np.nanmedian(np.abs(function.scalar(points))), 1)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            values, slopes = np.split(function(points), [1], axis=1)
            if (found := np.abs(values[:, 0]) <= small).any():
                return np.asarray(points[found.argmax()])
            points = points - values * slopes / np.square(slopes).sum(axis=1, keepdims=True)
            points = np.clip(points, *box.T)
    return None


def _bisect(root: Expr, box: Box) -> Array | None:
    """Halve the cells that may hold a zero, following the likeliest when there are many."""
    nodes, function = walk(root), Function(root)
    cells = box[None].astype(float)
    halvings = 36 + max(0, int(np.log2(np.abs(box).max())))
    for level in range(halvings * len(box)):
        low, high = enclose(nodes, cells)
        cells = cells[~((low > 0) | (high < 0))]
        if not len(cells):
            return None
        if len(cells) > _CELLS:
            cells = cells[np.argsort(np.abs(function.scalar(cells.mean(axis=2))))[:_CELLS]]
        axis = level % len(box)
        left, right = cells.copy(), cells.copy()
        left[:, axis, 1] = right[:, axis, 0] = cells[:, axis].mean(axis=1)
        cells = np.concatenate([left, right])
    return np.asarray(cells[0].mean(axis=1))
