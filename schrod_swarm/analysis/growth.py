"""Assumption A1: does V tend to +∞ in every direction? Reasoned on the expression, not sampled."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from schrod_swarm.analysis.asymptotics import enclose, grows, stays_low, term
from schrod_swarm.analysis.polynomials import expanded
from schrod_swarm.problem.expressions import graph as ex
from schrod_swarm.problem.expressions.graph import Expr
from schrod_swarm.problem.expressions.singularities import find_pole
from schrod_swarm.problem.transform import Transform
from schrod_swarm.progress import Progress, silent

SHOWN, REFUTED, UNKNOWN = "shown", "refuted", "unknown"
_STAGE = "checking that the cost grows"
_BUDGET = 60_000
"""Operations on ranges that one attempt may use."""

_Curve = tuple[tuple[Fraction, int], ...]
"""Each coordinate as c·r^k."""


@dataclass(frozen=True)
class Growth:
    verdict: str
    reason: str
    escape: tuple[float, ...] | None = None
    """When refuted: the unit direction in which V fails to grow."""
    degree: int = 2
    """An even power of the coordinates that would outgrow what pulls V down."""
    singular: bool = False


def check_growth(
    transform: Transform, names: tuple[str, ...], progress: Progress = silent
) -> Growth:
    cost, dimension = transform.modified_cost, transform.dimension
    forms = list(dict.fromkeys([cost, expanded(cost)]))
    degree = _mending_degree(forms[-1], dimension)
    weightings = [w for w in itertools.product((1, 2, 3), repeat=dimension) if math.gcd(*w) == 1]
    weightings.sort(key=sum)
    attempts = itertools.count(1)

    def grows_with(weights: tuple[int, ...]) -> bool:
        progress(_STAGE, next(attempts), 0)
        return any(_grows_everywhere(form, weights) for form in forms)

    shown = grows_with(weightings[0])
    if not shown:
        for curve in _curves(cost, weightings):
            progress(_STAGE, next(attempts), 0)
            if _fails_along(cost, curve):
                top = max(k for c, k in curve if c)
                lead = np.array([float(c) * (k == top) for c, k in curve])
                escape = tuple((lead / np.linalg.norm(lead)).tolist())
                reason = f"V does not grow along {_describe(curve, names)} as r → ∞"
                return Growth(REFUTED, reason, escape, degree)
        shown = any(map(grows_with, weightings[1:]))
    if not shown:
        return Growth(
            UNKNOWN, "the leading terms of V do not settle whether it grows", None, degree
        )
    if find_pole(cost, np.array([[-1e12, 1e12]] * dimension)) is not None:
        return Growth(
            UNKNOWN, "V grows far out, but may be singular outside the domain", singular=True
        )
    return Growth(SHOWN, "the leading terms of V grow in every direction")


def _grows_everywhere(form: Expr, weights: tuple[int, ...]) -> bool:
    """Every far point is (r^w₁θ₁, r^w₂θ₂, …) with θ on a cube's surface. Bisect that surface."""
    nodes, dimension = ex.walk(form), len(weights)
    cells = [
        [(end, end) if axis == face else (-1.0, 1.0) for axis in range(dimension)]
        for face in range(dimension)
        for end in (-1.0, 1.0)
    ]
    for _ in range(max(_BUDGET // len(nodes), 2 * len(cells))):
        cell = cells.pop()
        ranges = [
            (term(low, w), term(high, w)) for (low, high), w in zip(cell, weights, strict=True)
        ]
        if not grows(enclose(nodes, ranges)):
            axis = max(range(dimension), key=lambda k: cell[k][1] - cell[k][0])
            low, high = cell[axis]
            if high - low < 1e-4:
                return False
            for half in ((low, (low + high) / 2), ((low + high) / 2, high)):
                cells.append([*cell[:axis], half, *cell[axis + 1 :]])
        if not cells:
            return True
    return False


def _curves(cost: Expr, weightings: list[tuple[int, ...]]) -> Iterator[_Curve]:
    """Likely ways out: simple rays, the lowest rays far away, then parabolas and cubics."""
    dimension = len(weightings[0])
    simple = [c for c in itertools.product((0, 1, -1), repeat=dimension) if any(c)]
    simple.sort(key=np.count_nonzero)
    for direction in simple:
        yield tuple((Fraction(c), 1) for c in direction)
    for weights in weightings if dimension > 1 else ():
        for slopes in [*simple[-(2**dimension) :], *_lowest_directions(cost, weights)]:
            yield tuple(
                (Fraction(c).limit_denominator(1000), w)
                for c, w in zip(slopes, weights, strict=True)
            )


def _lowest_directions(cost: Expr, weights: tuple[int, ...]) -> Iterator[tuple[float, ...]]:
    """On each face of a huge cube, close in on the lowest point."""
    function, dimension = ex.Function(cost), len(weights)
    scale = 1e5 ** (np.array(weights) / max(weights))
    offsets = np.array(list(itertools.product(np.linspace(-1, 1, 21), repeat=dimension - 1)))
    for face, end in itertools.product(range(dimension), (-1.0, 1.0)):
        best = np.zeros(dimension - 1)
        for zoom in 0.2 ** np.arange(10):
            trials = np.insert(
                best + (8 if max(weights) > 1 else 1) * zoom * offsets, face, end, axis=1
            )
            heights = function.scalar(trials * scale)
            winner = trials[np.argmin(np.where(np.isnan(heights), np.inf, heights))]
            best = np.delete(winner, face)
        yield tuple(winner.tolist())


def _fails_along(cost: Expr, curve: _Curve) -> bool:
    """Substitute the curve exactly, so that what cancels on it is gone."""
    radius, done = ex.variable(0), dict[Expr, Expr]()
    try:
        for node in ex.walk(cost):
            if node.op == "var":
                coefficient, power = curve[int(node.value)]
                done[node] = radius**power * coefficient
            else:
                done[node] = ex.rebuild(node, [done[arg] for arg in node.args])
    except ArithmeticError:
        return False
    return stays_low(enclose(ex.walk(expanded(done[cost])), [(term(1, 1), term(1, 1))]))


def _describe(curve: _Curve, names: tuple[str, ...]) -> str:
    def part(coefficient: Fraction, power: int) -> str:
        factor = {"1": "", "-1": "-"}.get(str(coefficient), f"{coefficient}*")
        return f"{factor}r{f'^{power}' if power > 1 else ''}" if coefficient else "0"

    return ", ".join(f"{name} = {part(*c)}" for name, c in zip(names, curve, strict=True))


def _mending_degree(form: Expr, dimension: int) -> int:
    """0 if no power is known to do."""
    coefficient, power = enclose(ex.walk(form), [(term(-1, 1), term(1, 1))] * dimension)[0]
    if coefficient >= 0 or power < 2:
        return 2
    return 2 * int(power // 2) + 2 if power < 100 else 0
