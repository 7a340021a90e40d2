"""Importance sampling of −log f and its gradient, from a mixture of each start's routes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.solvers.paths.fitting import Fit
from schrod_swarm.solvers.paths.model import Steps
from schrod_swarm.solvers.paths.sampler import Paths, Sampler, half_square, normals

_BLOCK = 512
"""Paths that are drawn together from one start."""
_TOGETHER = 1_000_000
"""Numbers in the paths that are worked on together."""


@dataclass(frozen=True, eq=False)
class Weighed:
    """For each of n starts, −log f and then its gradient: d + 1 numbers."""

    mean: Array
    influence: Array
    """Shape (n, d + 1, groups): each independent group of samples' part in the error."""
    doubt: Array
    """Shaped like `mean`: an error for when the weight is on too few groups to show one."""
    effective: Array
    """Shape (n,): how many samples of equal weight these are worth."""
    undefined: Array
    """Shape (n,): the share of the best route's paths that have no finite cost."""

    @property
    def error(self) -> Array:
        return np.sqrt(np.square(self.influence).sum(axis=-1) + np.square(self.doubt))

    def take(self, rows: Array) -> Weighed:
        return Weighed(*(array[rows] for array in vars(self).values()))

    def plus(self, other: Weighed, share: float) -> Weighed:
        """(1 + share)·self − share·other, where both were drawn with the same numbers."""
        mean = self.mean + share * (self.mean - other.mean)
        influence = self.influence + share * (self.influence - other.influence)
        effective = np.minimum(self.effective, other.effective)
        return Weighed(mean, influence, self.doubt, effective, self.undefined)

    def error_of_gap(self, other: Weighed) -> Array:
        gaps = self.influence - other.influence
        return np.sqrt(np.square(gaps).sum(axis=-1) + np.square(self.doubt + other.doubt))


def weigh(fit: Fit, routes: int, samples: int, seed: tuple[int, ...]) -> Weighed:
    """`fit` has so many routes for each start. All starts are given the same random numbers."""
    laws = _laws(fit, routes)
    # The loosened law comes last. It bounds the weights where the others' tails are too thin.
    slots = [0] if len(laws) == 1 else [0, 0, 0, 1] if routes == 1 else [*range(routes + 1)]
    steps, starts, blocks = fit.steps, fit.starts[::routes], -(-samples // _BLOCK)
    shape = len(slots), steps.formulas.dimension, 2 * -(-samples // (2 * blocks * len(slots)))
    together = max(_TOGETHER // (steps.count * int(np.prod(shape))), 1)
    parts = np.array_split(np.arange(len(starts)), -(-len(starts) // together))
    mixtures = [
        _Mixture(steps, starts[rows], [x.take(rows) for x in laws], slots) for rows in parts
    ]
    drawn = []
    for block in range(blocks):
        numbers = normals((*seed, block), steps.count, shape)
        drawn.append(np.concatenate([mixture.sample(numbers) for mixture in mixtures]))
    return _average(np.concatenate(drawn, axis=-1))


def _laws(fit: Fit, routes: int) -> list[Sampler]:
    """Each start's samplers, the best first."""
    order = np.argsort(fit.cost.reshape(-1, routes), axis=1, kind="stable")
    rows = order.T + routes * np.arange(len(order))
    laws = [fit.sampler.take(row) for row in rows]
    if fit.steps.formulas.is_quadratic:
        return laws
    return [*laws, laws[0].loosened(fit.centres[:, rows[0]])]


@dataclass(frozen=True, eq=False)
class _Mixture:
    steps: Steps
    starts: Array
    laws: list[Sampler]
    slots: list[int]
    """The law that draws each equal share of the samples."""

    def sample(self, numbers: Array) -> Array:
        """Shape (n, d + 1, group, groups): each path's log weight, then its gradient of −log f."""
        paths = self._draw(numbers)
        shares = np.bincount(self.slots) / len(self.slots)
        densities = np.array([law.log_density(paths.points, paths.kicks) for law in self.laws])
        densities = np.where(np.isnan(densities), -np.inf, densities)
        density = np.logaddexp.reduce(densities + np.log(shares)[:, None, None])
        log_weights = -self.steps.cost(paths.points) - half_square(paths.kicks) - density
        result = np.concatenate([log_weights[:, None], self._gradients(paths)], axis=1)
        return result.reshape(*result.shape[:2], 2 * len(self.slots), -1)

    def _draw(self, numbers: Array) -> Paths:
        """All slots in one pass, and then side by side along the axis of the samples."""
        count, slots = len(self.starts), len(self.slots)
        arrays = zip(*(self.laws[slot].arrays for slot in self.slots), strict=True)
        sampler = Sampler(*(np.concatenate(parts, axis=1) for parts in arrays))
        starts = np.tile(self.starts, (slots, 1))
        paths = sampler.draw(self.steps, starts, np.repeat(numbers, count, axis=1))
        return Paths(*(np.concatenate(np.split(x, slots, 1), -1) for x in vars(paths).values()))

    def _gradients(self, paths: Paths) -> Array:
        """How each path's cost and effort change with its start, if the best feedback answers.

        The weighted mean is the gradient of −log f under any feedback. Under the optimal one, all
        paths agree.
        """
        steps, gains = self.steps.soft, self.laws[0].gain.swapaxes(-1, -2)
        slopes = steps.cost_slopes(paths.points)
        pull, first = slopes[-1], np.argmax(steps.lengths > steps.dt / 4)
        for step in reversed(range(steps.count)):
            pull, on_kicks = steps.pull_back(step, paths.points[step], paths.predicted[step], pull)
            on_kicks += paths.kicks[step]
            pull = pull + slopes[step] + gains[step] @ on_kicks
            if self.steps.formulas.jumps and step == first:
                # Slopes miss a jump. But they must balance a kick, and what is left shows it.
                # That of a short step, as just before a switch, would be nearly all noise.
                reach = steps.reach[step]
                pull -= gains[step] @ on_kicks + on_kicks / np.where(reach, reach, np.inf)
        return pull


def _average(samples: Array) -> Weighed:
    """A path that leaves the formulas' range, or runs off to infinity, has no weight."""
    usable = np.asarray(np.isfinite(samples).all(axis=1, keepdims=True))
    log_weights = np.where(usable, samples[:, :1], -np.inf)
    gradients, each = np.where(usable, samples[:, 1:], 0), (2, 3)
    top = log_weights.max(axis=each, keepdims=True)
    weights = np.exp(log_weights - top)
    total = weights.sum(axis=each, keepdims=True)
    weights /= total
    value = -top - np.log(total / weights[0].size)
    gradient = (weights * gradients).sum(axis=each, keepdims=True)
    influences = [
        1 / weights.shape[-1] - weights.sum(axis=2),
        (weights * (gradients - gradient)).sum(axis=2),
    ]
    effective = 1 / np.square(weights).sum(axis=each)
    best = np.where(usable, samples, 0)[:, :, :2].reshape(*samples.shape[:2], -1)
    quartiles = np.quantile(best, [0.25, 0.75], axis=-1)
    mean = np.concatenate([value, gradient], axis=1)[..., 0, 0]
    undefined = 1 - usable[:, 0, :2].mean(axis=(1, 2))
    doubt = (quartiles[1] - quartiles[0]) / effective
    return Weighed(mean, np.concatenate(influences, axis=1), doubt, effective[:, 0], undefined)
