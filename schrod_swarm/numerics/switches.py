"""Comparisons of the time alone, such as `t < 2`: they switch a formula without making walls."""

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.problem.expressions.graph import TIME, Expr, Function, walk

_SCAN, _HALVINGS = 20_001, 40


def jumps_in_space(*roots: Expr) -> bool:
    """Whether any of these compares a state with something."""
    return any(node.op == "step" and not _is_switch(node) for node in walk(*roots))


def switching_times(horizon: float, *roots: Expr) -> Array:
    """The times, rising and strictly within the horizon, at which these formulas jump."""
    scan, found = np.linspace(0, horizon, _SCAN), [np.empty(0)]
    for switch in map(Function, filter(_is_switch, walk(*roots))):
        states = switch.on([], scan)[0]
        flips = np.flatnonzero(np.diff(states))
        early, late = scan[flips], scan[flips + 1]
        for _ in range(_HALVINGS):
            middle = (early + late) / 2
            before = switch.on([], middle)[0] == states[flips]
            early, late = np.where(before, middle, early), np.where(before, late, middle)
        found.append(late)
    shares = np.unique(np.round(np.concatenate(found) / horizon, 12))
    return np.asarray(horizon * shares[(shares > 0) & (shares < 1)])


def _is_switch(node: Expr) -> bool:
    return node.op == "step" and all(part is TIME for part in walk(node) if part.op == "var")
