"""Gaussian feedback laws that draw paths, and the normal numbers that they draw with."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.solvers.paths.model import Steps


@dataclass(frozen=True, eq=False)
class Paths:
    points: Array
    """Shape (steps + 1, n, d, samples)."""
    kicks: Array
    """Shape (steps, n, d, samples)."""
    predicted: Array
    """Shaped like `kicks`. See `Steps.advance`."""


@dataclass(frozen=True, eq=False)
class Sampler:
    """kick = offset + gain·x + spread·ε. Each array starts with the axes (steps, n)."""

    offset: Array
    gain: Array
    spread: Array
    """Upper triangular, with a positive diagonal."""

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.offset, self.gain, self.spread

    def take(self, rows: Array) -> Sampler:
        return Sampler(*(array[:, rows] for array in self.arrays))

    def put(self, rows: Array, other: Sampler) -> None:
        for array, new in zip(self.arrays, other.arrays, strict=True):
            array[:, rows] = new

    def toward(self, other: Sampler, shares: Array) -> Sampler:
        pairs = zip(self.arrays, other.arrays, strict=True)
        return Sampler(*(old + shares[:, None, None] * (new - old) for old, new in pairs))

    def loosened(self, centres: Array) -> Sampler:
        """The law with half the feedback about these paths, whose samples stray further."""
        spread = (self.spread + np.eye(self.spread.shape[-1])) / 2
        return Sampler(self.offset + self.gain @ centres[:-1] / 2, self.gain / 2, spread)

    def draw(self, steps: Steps, starts: Array, normals: Array) -> Paths:
        """From starts of shape (n, d), with `normals` that broadcast to the kicks."""
        kicks = self.spread @ normals + self.offset
        points, predicted = np.empty((len(kicks) + 1, *kicks.shape[1:])), np.empty(kicks.shape)
        points[0] = starts[..., None]
        for step, kick in enumerate(kicks):
            kick += self.gain[step] @ points[step]
            points[step + 1], predicted[step] = steps.advance(step, points[step], kick)
        return Paths(points, kicks, predicted)

    @cached_property
    def log_volume(self) -> Array:
        """Shape (n, 1): the log of the determinant of all the spreads."""
        return np.log(np.diagonal(self.spread, axis1=2, axis2=3)).sum(axis=(0, 2))[:, None]

    def log_density(self, points: Array, kicks: Array) -> Array:
        """Shape (n, samples): how likely this law is to draw these paths, up to a constant."""
        normals = self._inverse @ (kicks - self.offset - self.gain @ points[:-1])
        return -half_square(normals) - self.log_volume

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.spread)


def half_square(kicks: Array) -> Array:
    """Shape (n, samples): the effort of these kicks, in e-folds."""
    return np.einsum("knis,knis->ns", kicks, kicks) / 2


def normals(seed: tuple[int, ...], steps: int, shape: tuple[int, ...]) -> Array:
    """Shape (steps, *shape). The second half of the last axis mirrors the first.

    Twice the steps give the same Brownian paths in more detail (Lévy's construction), so two
    estimates differ by their steps and hardly by chance.
    """
    rng, coarsest = np.random.default_rng(seed), steps // (steps & -steps)
    drawn = rng.standard_normal((coarsest, *shape[:-1], shape[-1] // 2))
    while len(drawn) < steps:
        detail = rng.standard_normal(drawn.shape)
        halves = np.stack([drawn + detail, drawn - detail], axis=1) / math.sqrt(2)
        drawn = halves.reshape(-1, *drawn.shape[1:])
    return np.concatenate([drawn, -drawn], axis=-1)
