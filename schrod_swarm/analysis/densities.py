"""What every forecast answers, however it finds the density at one time."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from schrod_swarm.arrays import Array, inside, padded, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.policy.feedback import at_points
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem.density import Density
from schrod_swarm.problem.problem import Problem
from schrod_swarm.progress import Progress, reporting

MOST_STEPS = 20_000
_SPLINE_GRAM = np.array([1, 120, 1191, 2416, 1191, 120, 1]) / 5040
"""Overlaps of cubic B-splines at whole shifts."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """p on a grid. Between points it is the square of a spline, so never negative, with mass 1."""

    grid: Grid
    values: Array

    def __call__(self, points: Array) -> Array:
        root = overlap = ndimage.spline_filter(np.sqrt(self.values), mode="mirror")
        for axis in range(root.ndim):
            overlap = ndimage.convolve1d(overlap, _SPLINE_GRAM, axis, mode="mirror")
        mass = np.sum(root * overlap) * self.grid.spacing.prod()
        cells = (np.clip(points, *self.grid.box.T) - self.grid.box[:, 0]) / self.grid.spacing
        heights = ndimage.map_coordinates(root, cells.T, mode="mirror", prefilter=False)
        return heights**2 / mass * inside(self.grid.box, points)


class Forecast(ABC):
    """The swarm's density over time. Steps are taken when first needed, and kept."""

    def __init__(self, problem: Problem, policy: Policy) -> None:
        self.problem, self._policy, self._end = problem, policy, policy.problem.horizon
        self._snapshot = lru_cache(maxsize=4)(self._compute_with_progress)

    def density(self, t: float, x: ArrayLike) -> Array:
        """p(t, x), which integrates to 1.

        Args:
            t: Seconds since the start. It is clamped to the horizon.
            x: Positions in the world frame, of shape (n, d) or (d,).

        Returns:
            Shape (n,), or a scalar for one position.
        """
        return at_points(self._density, self.problem.dimension, t, x)

    def masses(self, t: float) -> tuple[Grid, Array]:
        """A grid, and the probability of each of its cells as the steps left it."""
        snapshot = self._snapshot(min(max(t, 0), self._end))
        return snapshot.grid, snapshot.values * snapshot.grid.spacing.prod()

    def marginal(self, t: float, axes: list[int], points: Array) -> Array:
        """The density of these states alone, at points that have a column for each."""
        grid, masses = self.masses(t)
        masses = np.einsum(masses, list(range(masses.ndim)), axes)
        return Snapshot(Grid(grid.box[axes], masses.shape), masses)(points)

    def distance(self, t: float, positions: Array) -> float:
        """The largest Kolmogorov–Smirnov distance between agents and forecast along any axis.

        Args:
            t: Seconds since the start.
            positions: Shape (n, d): where the agents are at that time, in the world frame.
        """
        positions = np.asarray(positions)
        if positions.shape[1:] != (self.problem.dimension,) or not len(positions):
            raise ProblemError(
                f"positions: the shape is {positions.shape}; give (n, {self.problem.dimension}), "
                "at the one time t"
            )
        expected = self._shares_below(min(max(t, 0), self._end), np.sort(positions, axis=0))
        ranks = (np.arange(len(positions)) + 0.5) / len(positions)
        return float(np.abs(expected - ranks[:, None]).max() + 0.5 / len(positions))

    def _shares_below(self, t: float, positions: Array) -> Array:
        """Shape (n, d): the share of the swarm that lies below each coordinate."""
        (grid, masses), shares = self.masses(t), []
        for axis, (places, h) in enumerate(zip(grid.axes, grid.spacing, strict=True)):
            marginal = np.moveaxis(masses, axis, 0).reshape(len(places), -1).sum(axis=1)
            fine = np.maximum(ndimage.zoom(marginal, (8 * len(places) - 7) / len(places)), 0)
            below = (np.cumsum(fine) - fine / 2) / fine.sum()
            between = places[0] + h / 8 * np.arange(len(fine))
            shares.append(np.interp(positions[:, axis], between, below))
        return np.column_stack(shares)

    def _density(self, t: float, points: Array) -> Array:
        t = min(max(t, 0), self._end)
        if math.isinf(t):
            return self._policy.stationary_density(points)
        shortest = self._shortest_step()
        if t >= shortest:
            return self._snapshot(t)(points)
        exact = self.problem.start_density(points) / _mass(self.problem.start_density)
        return exact + (self._snapshot(shortest)(points) - exact) * (t / shortest) if t else exact

    def _compute_with_progress(self, t: float) -> Snapshot:
        with reporting() as progress:
            return self._compute(t, progress)

    @abstractmethod
    def _compute(self, t: float, progress: Progress) -> Snapshot: ...

    @abstractmethod
    def _shortest_step(self) -> float:
        """Before this time the density is blended with the exact one at the start."""


@lru_cache(maxsize=4)
def _mass(density: Density) -> float:
    """The integral of an unnormalised density, by the midpoint rule."""
    box = density.support()[0]
    shape = (
        (100_000, 1000, 100, 30)[len(box) - 1 : len(box)] * len(box)
        if density.pixels is None
        else density.pixels.shape
    )
    cell = widths(box) / shape
    return float(density(Grid(padded(box, -cell / 2), shape).points).sum() * cell.prod())
