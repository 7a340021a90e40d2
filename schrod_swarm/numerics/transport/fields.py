"""A cost or a drift at the nodes of a mesh, at any time."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from schrod_swarm.arrays import Array, Box
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.node_costs import node_costs
from schrod_swarm.numerics.switches import jumps_in_space
from schrod_swarm.problem.expressions.graph import (
    TIME,
    Expr,
    Function,
    constant,
    holds,
    substitute,
    total,
    variable,
)

_CEILING = 1e3
"""Times what a bowl with a formula's range in the domain would reach: more is cut off."""


def terms(formula: Expr) -> Iterator[Expr]:
    """The parts of a sum. Most hold only a few of the states, and so are cheap to examine."""
    waiting = [formula]
    while waiting:
        part = waiting.pop()
        if part.op == "add":
            waiting.extend(part.args)
        else:
            yield part


class Smooth:
    """Plain samples, kept finite where a formula is wild or undefined outside the domain."""

    def __init__(self, formula: Expr, mesh: Mesh, domain: Box) -> None:
        self._function = Function(formula)
        used = [holds(variable(axis), formula) for axis in range(len(domain))]
        middles = domain.mean(axis=1).reshape(-1, *(1,) * len(domain))
        self._coordinates = [
            x if u else m for x, u, m in zip(mesh.mesh, used, middles, strict=True)
        ]
        self._within = Mesh(tuple(x.ravel() for x in self._coordinates)).within(domain)
        self._room = (
            _CEILING * float((np.ptp(mesh.box, axis=1) / np.ptp(domain, axis=1)).max()) ** 2
        )

    def at(self, t: float, undefined: float = np.inf) -> Array:
        """It broadcasts to the mesh."""
        values = self._function.on(self._coordinates, t)[0]
        known = values[self._within & np.isfinite(values)]
        low, high = known.min(), known.max()
        room = self._room * max(high - low, 1e-9)
        values = np.where(np.isnan(values), undefined, values)
        return np.asarray(np.clip(values, low - _CEILING**2 * room, high + room))


class Cost:
    """Terms that jump between the nodes are averaged, as `node_costs` does with `e_folds`."""

    def __init__(
        self, formula: Expr, mesh: Mesh, domain: Box, e_folds: Callable[[Array], Array]
    ) -> None:
        parts = list(terms(formula))
        walls = total(part for part in parts if jumps_in_space(part))
        smooth = total(part for part in parts if not jumps_in_space(part))
        self._smooth, self._moves = Smooth(smooth, mesh, domain), holds(TIME, walls)
        used = [axis for axis in range(len(domain)) if holds(variable(axis), walls)]
        for new, old in enumerate(used):
            walls = substitute(walls, variable(old), variable(new))
        own = Mesh(tuple(mesh.axes[axis] for axis in used))
        shape = [size if axis in used else 1 for axis, size in enumerate(mesh.shape)]

        @lru_cache(maxsize=1)
        def walls_at(t: float) -> Array | float:
            if not used:
                return 0.0
            function = Function(substitute(walls, TIME, constant(t)))
            return node_costs(function, own, domain[used], e_folds).reshape(shape)

        self._walls_at = walls_at

    def at(self, t: float, wall_time: float = 0.0) -> Array:
        """It broadcasts to the mesh. Walls are dear to place, and stand as at `wall_time`."""
        return np.asarray(self._smooth.at(t) + self._walls_at(wall_time * self._moves))
