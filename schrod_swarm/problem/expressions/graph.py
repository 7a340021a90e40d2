"""Expressions as shared, immutable graphs, with exact derivatives and NumPy evaluation.

Equal subexpressions are one object, so a derivative grows by a constant factor and each
part is evaluated once. Nothing here compiles or executes text.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array

Number = Fraction | float | int
_EXACT_BITS = 512
_CHUNK = 8192
_FEW_AXES = 4
"""Up to here a gradient is taken one axis at a time."""

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sin": np.sin,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "atan": np.arctan,
    "abs": np.abs,
    "sign": np.sign,
    "step": lambda a: np.heaviside(a, 0.0),
    "max": np.maximum,
    "logaddexp": np.logaddexp,
}


@dataclass(frozen=True, eq=False, repr=False)
class Expr:
    """One operation: `const`, `var`, `add`, `mul`, `pow`, or a name in FUNCTIONS.

    `value` is the constant, the variable's axis, or the power's exponent. Constants that
    cannot be represented raise ArithmeticError.
    """

    op: str
    args: tuple[Expr, ...]
    value: Fraction

    @property
    def is_constant(self) -> bool:
        return self.op == "const"

    def __add__(self, other: Expr | Number) -> Expr:
        a, b = _constant_first(self, other)
        if b.is_constant:
            return constant(a.value + b.value)
        return b if a is ZERO else _node("add", (a, b))

    def __mul__(self, other: Expr | Number) -> Expr:
        a, b = _constant_first(self, other)
        if b.is_constant:
            return constant(a.value * b.value)
        if a.is_constant and b.op == "mul" and b.args[0].is_constant:
            return a * b.args[0] * b.args[1]
        return ZERO if a is ZERO else b if a is ONE else _node("mul", (a, b))

    def __pow__(self, power: Number) -> Expr:
        exponent = Fraction(power)
        if exponent in (0, 1):
            return self if exponent else ONE
        if not self.is_constant:
            return _node("pow", (self,), exponent)
        if exponent.denominator == 1 and abs(exponent) <= 64:
            return constant(self.value ** int(exponent))
        if self.value < 0 and exponent.denominator != 1:
            raise ArithmeticError("a fractional power of a negative number")
        return constant(float(self.value) ** float(exponent))

    def __neg__(self) -> Expr:
        return self * -1

    def __sub__(self, other: Expr | Number) -> Expr:
        return self + -other

    def __truediv__(self, other: Expr) -> Expr:
        return self * other**-1


_NODES: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()


def _node(op: str, args: tuple[Expr, ...] = (), value: Fraction = Fraction(0)) -> Expr:
    key = (op, value.numerator, value.denominator, *map(id, args))
    return _NODES.setdefault(key, Expr(op, args, value))


def _constant_first(a: Expr, other: Expr | Number) -> tuple[Expr, Expr]:
    b = other if isinstance(other, Expr) else constant(other)
    return (b, a) if b.is_constant else (a, b)


def constant(value: Number) -> Expr:
    """A number, exact where that is cheap. A float stands for its shortest decimal."""
    if not math.isfinite(value):
        raise ArithmeticError("not a finite number")
    if isinstance(value, float) or value.denominator.bit_length() > _EXACT_BITS:
        value = Fraction(repr(float(value)))
    return _node("const", value=Fraction(value))


def variable(axis: int) -> Expr:
    return _node("var", value=Fraction(axis))


def call(name: str, *args: Expr) -> Expr:
    if not all(arg.is_constant for arg in args):
        return _node(name, args)
    with np.errstate(all="ignore"):
        return constant(float(FUNCTIONS[name](*(float(arg.value) for arg in args))))


ZERO, ONE = constant(0), constant(1)
TIME = variable(-1)
"""The mission's time. It is no coordinate, and a `Function` takes it apart from them."""


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def terms(formula: Expr) -> Iterator[Expr]:
    """The parts of a sum."""
    waiting = [formula]
    while waiting:
        part = waiting.pop()
        if part.op == "add":
            waiting.extend(part.args)
        else:
            yield part


def rebuild(node: Expr, args: Sequence[Expr]) -> Expr:
    """The operation of `node`, applied to other arguments."""
    if node.op == "add":
        return args[0] + args[1]
    if node.op == "mul":
        return args[0] * args[1]
    if node.op == "pow":
        return args[0] ** node.value
    return call(node.op, *args) if args else node


def walk(*roots: Expr, into: Callable[[Expr], bool] = bool) -> list[Expr]:
    """Every node once, arguments before their users. `into` says whose arguments to visit."""
    done: dict[Expr, None] = {}
    stack = list(roots)
    while stack:
        waiting = [arg for arg in stack[-1].args if arg not in done]
        if waiting and into(stack[-1]):
            stack.extend(waiting)
        else:
            done[stack.pop()] = None
    return list(done)


def holds(part: Expr, *roots: Expr) -> bool:
    """Whether `part` occurs in any of these."""
    return part in walk(*roots)


def axes_of(root: Expr) -> list[int]:
    """The coordinates that it holds, in order."""
    return sorted(int(node.value) for node in walk(root) if node.op == "var" and node is not TIME)


def on_axes(root: Expr, axes: Sequence[int]) -> Expr:
    """The same formula, for points that have only these coordinates."""
    return _replaced(root, {variable(old): variable(new) for new, old in enumerate(axes)})


def substitute(root: Expr, old: Expr, new: Expr) -> Expr:
    return _replaced(root, {old: new})


def _replaced(root: Expr, rebuilt: dict[Expr, Expr]) -> Expr:
    for node in walk(root):
        if node not in rebuilt:
            rebuilt[node] = rebuild(node, [rebuilt[arg] for arg in node.args])
    return rebuilt[root]


_SLOPES: dict[str, Callable[[Expr], Expr]] = {
    "sin": lambda a: call("cos", a),
    "cos": lambda a: -call("sin", a),
    "exp": lambda a: call("exp", a),
    "log": lambda a: a**-1,
    "sinh": lambda a: call("cosh", a),
    "cosh": lambda a: call("sinh", a),
    "tanh": lambda a: ONE - call("tanh", a) ** 2,
    "atan": lambda a: (a**2 + 1) ** -1,
    "abs": lambda a: call("sign", a),
    "sign": lambda a: ZERO,
    "step": lambda a: ZERO,
}
_LEADS: dict[str, Callable[[Expr], Expr]] = {
    "max": lambda gap: call("sign", gap),
    "logaddexp": lambda gap: call("tanh", gap * 0.5),
}
"""The slope in the first argument less that in the second, from their gap. The two sum to 1."""


def derivative(root: Expr, axis: int) -> Expr:
    slope: dict[Expr, Expr] = {}
    for node in walk(root):
        inner = [slope[arg] for arg in node.args]
        if all(part is ZERO for part in inner):
            slope[node] = ONE if node is variable(axis) else ZERO
        elif node.op == "add":
            slope[node] = inner[0] + inner[1]
        elif node.op == "mul":
            slope[node] = inner[0] * node.args[1] + node.args[0] * inner[1]
        elif node.op == "pow":
            slope[node] = node.args[0] ** (node.value - 1) * node.value * inner[0]
        elif node.op in _LEADS:
            lead = _LEADS[node.op](node.args[0] - node.args[1])
            slope[node] = ((ONE + lead) * inner[0] + (ONE - lead) * inner[1]) * 0.5
        else:
            slope[node] = _SLOPES[node.op](node.args[0]) * inner[0]
    return slope[root]


def gradient(root: Expr, dimension: int) -> list[Expr]:
    if dimension > _FEW_AXES:
        return pullback([root], [ONE], dimension)
    return [derivative(root, axis) for axis in range(dimension)]


def pullback(roots: Sequence[Expr], weights: Sequence[Expr], dimension: int) -> list[Expr]:
    """Σ weightᵢ ∇rootᵢ, by one pass from the roots to the variables however many those are."""
    pulls: dict[Expr, Expr] = {}
    for root, weight in zip(roots, weights, strict=True):
        pulls[root] = pulls.get(root, ZERO) + weight
    for node in reversed(walk(*roots)):
        for arg, slope in zip(node.args, _partials(node), strict=True):
            if not arg.is_constant:
                pulls[arg] = pulls.get(arg, ZERO) + pulls[node] * slope
    return [pulls.get(variable(axis), ZERO) for axis in range(dimension)]


def _partials(node: Expr) -> Sequence[Expr]:
    """The slope of an operation in each of its arguments."""
    if node.op == "add":
        return ONE, ONE
    if node.op == "mul":
        return node.args[::-1]
    if node.op == "pow":
        return [node.args[0] ** (node.value - 1) * node.value]
    if node.op in _LEADS:
        lead = _LEADS[node.op](node.args[0] - node.args[1])
        return (ONE + lead) * 0.5, (ONE - lead) * 0.5
    return [_SLOPES[node.op](arg) for arg in node.args]


def _power(base: Any, exponent: float) -> Any:
    if exponent in (3, 4, 5, 6):  # NumPy is quick only up to squares
        square = base * base
        return square * (
            base if exponent == 3 else square if exponent == 4 else _power(base, exponent - 2)
        )
    return base**exponent


def _read_only(values: Any, shape: tuple[int, ...]) -> Array:
    if not shape or np.shape(values) != shape:
        return np.broadcast_to(values, shape)
    view = np.asarray(values).view()  # the same, in a tenth of the time
    view.flags.writeable = False
    return view


class Function:
    """Evaluates expressions together. Where one is undefined, the result is NaN or infinite."""

    def __init__(self, *roots: Expr) -> None:
        self._roots = roots
        nodes, kept = walk(*roots), set(roots)
        last_user = {arg: node for node in nodes for arg in node.args if arg not in kept}
        self._steps = [
            (node, np.float64(node.value), {a for a in node.args if last_user.get(a) is node})
            for node in nodes
        ]

    def on(self, coordinates: Sequence[Array], t: Array | float = 0.0) -> list[Array]:
        """One array for each expression, from coordinates and times that broadcast together."""
        values: dict[Expr, Any] = {}
        variables = [*coordinates, np.asarray(t, dtype=float)]
        with np.errstate(all="ignore"):
            for node, number, spent in self._steps:
                args = [values[arg] for arg in node.args]
                if node.op == "mul":
                    values[node] = args[0] * args[1]
                elif node.op == "add":
                    values[node] = args[0] + args[1]
                elif node.op == "pow":
                    values[node] = _power(args[0], float(number))
                elif args:
                    values[node] = FUNCTIONS[node.op](*args)
                else:
                    values[node] = number if node.is_constant else variables[int(number)]
                for arg in spent:
                    del values[arg]
        shape = np.broadcast_shapes(*{np.shape(x) for x in variables})
        return [_read_only(values[root], shape) for root in self._roots]

    def __call__(self, points: Array, t: float = 0.0) -> Array:
        """Shape (n, expressions) at points of shape (n, d)."""
        result = np.empty((len(points), len(self._roots)))
        for start in range(0, len(points), _CHUNK):  # chunks keep the temporaries in the cache
            rows = slice(start, start + _CHUNK)
            for column, values in enumerate(self.on(list(points[rows].T.copy()), t)):
                result[rows, column] = values
        return result

    def scalar(self, points: Array, t: float = 0.0) -> Array:
        """Shape (n,): the first expression alone."""
        return self(points, t)[:, 0]
