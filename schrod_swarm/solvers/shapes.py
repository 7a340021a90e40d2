"""A formation's start and target as smooth, finite logarithms on a grid."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from schrod_swarm.arrays import Array, inside, padded, scatter, widths
from schrod_swarm.numerics.fields import cell_averages
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.kernel import log_sum
from schrod_swarm.numerics.propagator import blur
from schrod_swarm.problem.density import Density
from schrod_swarm.problem.expressions.graph import Expr, Function, walk
from schrod_swarm.problem.expressions.singularities import may_jump
from schrod_swarm.problem.problem import Problem

_FINEST = (1000, 200, 40)
"""The blur of an edge is at least the domain's width over this."""
_SPILL = 0.02
_FAINT = 1e-3
_CREASE = 1.5
"""The second difference of a logarithm, in e-folds, above which a grid does not resolve it."""


def softness_of(problem: Problem) -> float:
    """No shape is sharper than the noise between two commands."""
    kick = problem.transform.sigma / math.sqrt(problem.swarm.rate)
    finest = widths(problem.domain).max() / _FINEST[problem.dimension - 1]
    return float(max((0.6 if problem.stationary else 0.4) * kick, finest))


@dataclass(frozen=True, eq=False)
class Shape:
    """A density with edges or holes is blurred by `softness`, and given tails that lead in."""

    density: Density
    softness: float

    @cached_property
    def smooth(self) -> bool:
        """Whether the formula is positive, has no crease, and all but ends within the domain."""
        formula, domain = self.density.formula, self.density.domain
        if formula is None or may_jump(formula):
            return False
        points = scatter(padded(domain, widths(domain) / 2), 40_000)
        logs = _log_of(formula, list(points.T))
        if not np.isfinite(logs).all() or self._creased(formula):
            return False
        return bool(log_sum(logs[~inside(domain, points)]) - log_sum(logs) < np.log(_SPILL))

    def _creased(self, formula: Expr) -> bool:
        """Whether tails meet more sharply than `softness` allows, as in the middle of a ring.

        Hardly any mass lies there, yet an exact table would spend nearly all its points on it.
        """
        grid = Grid.covering(self.density.domain, self.softness / 1.5)
        logs = _log_of(formula, grid.mesh)
        return not all(np.diff(logs, 2, axis).max() < _CREASE for axis in range(logs.ndim))

    @cached_property
    def spread(self) -> float:
        """The geometric mean of its standard deviations along the axes."""
        deviations = self.density.sample(2000, np.random.default_rng(0)).std(axis=0)
        return float(np.exp(np.log(deviations).mean()))

    @cached_property
    def spacing(self) -> float:
        """A grid spacing that resolves the shape."""
        if not self.smooth:
            return self.softness / 1.5
        assert self.density.formula is not None
        box = self.density.support()[0]
        grid = Grid(box, ((2000, 200, 50)[len(box) - 1],) * len(box))
        logs = _log_of(self.density.formula, grid.mesh)
        bends = [
            np.abs(np.diff(logs, 2, axis))[np.delete(logs, [0, -1], axis) > logs.max() - 10].max()
            / h**2
            for axis, h in enumerate(grid.spacing)
        ]
        return 0.6 / max(max(bends), 1e-12) ** 0.5

    def log_on(self, grid: Grid) -> Array:
        """The log of each grid point's share of the mass."""
        if self.smooth:
            assert self.density.formula is not None
            logs = np.nan_to_num(_log_of(self.density.formula, grid.mesh), nan=-1e4, neginf=-1e4)
        else:
            cells = cell_averages(self.density, grid)
            level = cells / cells.max()
            gap = ndimage.distance_transform_edt(level < _FAINT, grid.spacing)
            tails = np.log(_FAINT) - gap / self.softness
            logs = blur(
                np.logaddexp(np.log(np.maximum(level, 1e-300)), tails), grid, 0.8 * self.softness
            )
            # Where the blur meets the tails, the logarithm has a crease that no table could hold.
            logs = ndimage.gaussian_filter(logs, 0.8 * self.softness / grid.spacing, mode="nearest")
        return logs - log_sum(logs.ravel())


def _log_of(formula: Expr, coordinates: list[Array]) -> Array:
    """The logarithm, taken inside sums and products of exponentials so that none underflows."""
    nodes = walk(formula)
    values = dict(zip(nodes, Function(*nodes).on(coordinates), strict=True))
    logs: dict[Expr, Array] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            args, deep = [logs[arg] for arg in node.args], np.array(np.nan)
            if node.op == "exp":
                deep = values[node.args[0]]
            elif node.op in ("add", "mul"):
                deep = np.logaddexp(*args) if node.op == "add" else args[0] + args[1]
            elif node.op == "pow":
                deep = args[0] * float(node.value)
            logs[node] = np.where(np.isnan(deep), np.log(values[node]), deep)
    return logs[formula]
