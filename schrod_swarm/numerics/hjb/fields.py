"""A cost or a drift at the nodes of a mesh, at any time."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from schrod_swarm.arrays import Array, Box
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.node_costs import limits
from schrod_swarm.numerics.switches import jumps_in_space
from schrod_swarm.problem.expressions.graph import (
    TIME,
    ZERO,
    Expr,
    Function,
    constant,
    holds,
    substitute,
    terms,
    total,
    variable,
)
from schrod_swarm.problem.transform import Transform

Averaged = Callable[[Transform, Expr, Mesh, Box], Array]


class Smooth:
    """Plain samples, kept finite where a formula is wild or undefined outside the domain."""

    def __init__(self, transform: Transform, formula: Expr, mesh: Mesh, domain: Box) -> None:
        self._function = Function(formula)
        used = [holds(variable(axis), formula) for axis in range(len(domain))]
        middles = domain.mean(axis=1).reshape(-1, *(1,) * len(domain))
        self._coordinates = [
            x if u else m for x, u, m in zip(mesh.mesh, used, middles, strict=True)
        ]
        self._within = Mesh(tuple(x.ravel() for x in self._coordinates)).within(domain)
        self._limits = partial(limits, transform, mesh=mesh, domain=domain)

    def at(self, t: float, undefined: float = np.inf) -> Array:
        """It broadcasts to the mesh."""
        values = self._function.on(self._coordinates, t)[0]
        known = values[self._within & np.isfinite(values)]
        values = np.where(np.isnan(values), undefined, values)
        return np.asarray(np.clip(values, *self._limits(known)))


class Cost:
    """Terms that jump between the nodes are averaged, by `running_costs` or `terminal_costs`."""

    def __init__(
        self, transform: Transform, formula: Expr, mesh: Mesh, domain: Box, averaged: Averaged
    ) -> None:
        parts = list(terms(formula))
        walls = total(part for part in parts if jumps_in_space(part))
        smooth = total(part for part in parts if not jumps_in_space(part))
        self._smooth, self._moves = Smooth(transform, smooth, mesh, domain), holds(TIME, walls)

        @lru_cache(maxsize=1)
        def walls_at(t: float) -> Array | float:
            if walls is ZERO:
                return 0.0
            return averaged(transform, substitute(walls, TIME, constant(t)), mesh, domain)

        self._walls_at = walls_at

    def at(self, t: float, wall_time: float = 0.0) -> Array:
        """It broadcasts to the mesh. Walls are dear to place, and stand as at `wall_time`."""
        return np.asarray(self._smooth.at(t) + self._walls_at(wall_time * self._moves))
