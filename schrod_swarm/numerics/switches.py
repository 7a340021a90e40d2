"""Where comparisons flip: at a time, as `t < 2` does, or at a straight wall, as `x < 2` does."""

import numpy as np

from schrod_swarm.arrays import Array, Box
from schrod_swarm.problem.expressions.graph import (
    TIME,
    Expr,
    Function,
    call,
    substitute,
    variable,
    walk,
)

_SCAN, _HALVINGS = 20_001, 40


def jumps_in_space(*roots: Expr) -> bool:
    """Whether any of these compares a state with something."""
    return any(node.op == "step" and not _compares(TIME, node) for node in walk(*roots))


def switching_times(horizon: float, *roots: Expr) -> Array:
    """The times, rising and strictly within the horizon, at which these formulas jump."""
    shares = np.unique(np.round(_flips(TIME, 0, horizon, roots) / horizon, 12))
    return np.asarray(horizon * shares[(shares > 0) & (shares < 1)])


def wall_places(box: Box, *roots: Expr) -> tuple[Array, ...]:
    """For each axis, rising: where its state alone gives a formula a jump or a corner."""
    gaps = [node.args[0] for node in walk(*roots) if node.op == "abs"]
    gaps += [node.args[0] - node.args[1] for node in walk(*roots) if node.op == "max"]
    roots += tuple(call("step", gap) for gap in gaps)
    return tuple(np.unique(_flips(variable(k), a, b, roots)) for k, (a, b) in enumerate(box))


def _flips(alone: Expr, start: float, end: float, roots: tuple[Expr, ...]) -> Array:
    scan, found = np.linspace(start, end, _SCAN), [np.empty(0)]
    for node in walk(*roots):
        if not _compares(alone, node):
            continue
        switch = Function(substitute(node, alone, TIME))
        states = switch.on([], scan)[0] > 0
        flips = np.flatnonzero(np.diff(states))
        early, late = scan[flips], scan[flips + 1]
        for _ in range(_HALVINGS):
            middle = (early + late) / 2
            before = (switch.on([], middle)[0] > 0) == states[flips]
            early, late = np.where(before, middle, early), np.where(before, late, middle)
        found.append(late)
    return np.concatenate(found)


def _compares(alone: Expr, node: Expr) -> bool:
    """Whether this is a comparison that holds no other variable."""
    return node.op == "step" and all(part is alone for part in walk(node) if part.op == "var")
