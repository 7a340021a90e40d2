"""Wells that are too narrow for any sample or descent to stumble on, read from the formulas.

A narrow well is always a bend in some function's argument: the peak of what is inside an `exp`,
the best of one side of a `min`, or where a comparison holds. Those arguments are smooth and wide,
so descent finds their extremes from anywhere.
"""

import math
from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array, Box, norms, padded, widths
from schrod_swarm.problem.expressions.graph import Expr, Function, axes_of, gradient, on_axes, walk
from schrod_swarm.problem.problem import Problem

_DESCENTS, _MOST_MARKS = 60, 64
_SCALES = np.geomspace(1e-3, 1, 21)
"""In spreads of the noise: the clouds that are tried around a mark."""
_NARROW, _CLOUD = 0.5, 16


@dataclass(frozen=True, eq=False)
class NarrowWell:
    place: Array
    """Shape (d,), with NaN on the states that do not matter."""
    spread: float
    """That of the cloud which fits it best."""
    price: float
    """In e-folds: the mean cost of that cloud, and what it costs to keep it so small."""


def narrow_wells(problem: Problem) -> list[NarrowWell]:
    transform, wells = problem.transform, []
    span, middle = min(problem.horizon, 1e9), problem.domain.mean(axis=1)
    stay = 1.0 if problem.stationary else span / 2
    spreads = _SCALES * problem.dynamics.sigma * math.sqrt(min(span, 2 * stay))
    normals = np.random.default_rng(0).standard_normal((problem.dimension, _CLOUD))
    box = padded(problem.domain, widths(problem.domain) / 2)
    for root in (transform.g, transform.q):
        for mark in _marks(root, box, span):
            fixed = ~np.isnan(mark)
            offsets = spreads[:, None, None] * np.hstack([normals, -normals]) * fixed[:, None]
            clouds = list((np.where(fixed, mark, middle)[:, None] + offsets).swapaxes(0, 1))
            costs = (
                transform.terminal_cost.on(clouds)[0] + stay * transform.cost.on(clouds, span)[0]
            )
            prices = costs.mean(axis=1) / transform.temperature - fixed.sum() * np.log(_SCALES)
            dips = np.flatnonzero((np.diff(prices) > 0) & (_SCALES[:-1] < _NARROW))
            if len(dips):
                wells.append(NarrowWell(mark, float(spreads[dips[0]]), float(prices[dips[0]])))
    return wells


def _marks(root: Expr, box: Box, t: float) -> list[Array]:
    """The extremes of the arguments. Those of the parts of a box or a product are also joined."""
    marks: dict[Expr, list[Array]] = {}
    for node in walk(root):
        inner = [marks[arg] for arg in node.args]
        found = [mark for some in inner for mark in some]
        if len(inner) == 2 and node.op in ("add", "mul", "max") and all(inner):
            pairs = [(a, b) for a in inner[0][:4] for b in inner[1][:4]]
            # Two factors on one state are the two sides of an interval.
            joined = [(a, b) for a, b in pairs if node.op == "mul" or np.isnan(a + b).all()]
            found = [*((np.fmax(a, b) + np.fmin(a, b)) / 2 for a, b in joined), *found]
        elif _bends(node):
            bare = [arg for arg, some in zip(node.args, inner, strict=True) if not some]
            found += [x for arg in bare for x in _extremes(arg, box, t)]
        marks[node] = list({mark.round(6).tobytes(): mark for mark in found}.values())[:_MOST_MARKS]
    return marks[root]


def _bends(node: Expr) -> bool:
    if node.op == "pow":
        return node.value < 1
    return node.op not in ("const", "var", "add", "mul", "sin", "cos")


def _extremes(formula: Expr, box: Box, t: float) -> list[Array]:
    """Where within the box it is least, greatest and, if it has a single state, zero."""
    if not (axes := axes_of(formula)):
        return []
    formula, box, marks = on_axes(formula, axes), box[axes], np.full((3, len(box)), np.nan)
    function = Function(formula, *gradient(formula, len(axes)))

    def heights(points: Array) -> tuple[Array, Array]:
        both = function(points, t)
        signs = np.array([1, -1, np.sign(both[2, 0])])[:, None]
        return both[:, 0] * signs[:, 0], both[:, 1:] * signs

    points = np.tile(box.mean(axis=1) + 0.0137 * widths(box), (3, 1))
    (here, slopes), lengths = heights(points), np.full((3, 1), 0.1 * widths(box).max())
    for _ in range(_DESCENTS):
        trial = np.clip(points - lengths * slopes / (norms(slopes)[:, None] + 1e-300), *box.T)
        there, slope = heights(trial)
        better = (there < here)[:, None]
        points, slopes = np.where(better, [trial, slope], [points, slopes])
        here, lengths = np.fmin(here, there), lengths * np.where(better, 1.3, 0.4)
    marks[:, axes] = points
    within = ((points > box[:, 0]) & (points < box[:, 1])).all(axis=1)
    return list(marks[within & np.array([True, True, len(axes) == 1])])
