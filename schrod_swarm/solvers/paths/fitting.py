"""Fits a sampler to the paths that carry the weight, by differential dynamic programming.

The quadratic model is fitted to slopes over a cloud of paths, and not to curvature on one path. In
many states no sample comes near the best path, and a kink has no curvature to read.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.solvers.paths.model import Steps, with_midpoints
from schrod_swarm.solvers.paths.sampler import Sampler, half_square, normals

_ROUNDS, _ROUNDS_ON_HALVING = 40, 10
_SETTLED = 0.03
"""E-folds. A round that changes the mean cost by less is the last."""
_LEAST_SHARE = 0.01
_JITTER = 0.01
"""In kicks. It gives the cloud some width at the start, and along states without noise."""
_TRACKING = 6.0
"""The first law follows its guess with a time constant of the duration over this, or less."""
_HUGE = 1e50


@dataclass(frozen=True, eq=False)
class Fit:
    """For each of n starts, a sampler and a cloud of its paths."""

    steps: Steps
    starts: Array
    sampler: Sampler
    points: Array
    kicks: Array
    cost: Array
    """Shape (n,): the cloud's mean cost in e-folds, which bounds −log f from above."""

    def take(self, rows: Array) -> Fit:
        cloud = self.points[:, rows], self.kicks[:, rows]
        return Fit(self.steps, self.starts[rows], self.sampler.take(rows), *cloud, self.cost[rows])

    @property
    def centres(self) -> Array:
        return _mean(self.points)


def cloud_size(dimension: int) -> int:
    return 4 * dimension + 24


def fit_to_guesses(steps: Steps, guesses: Array, spreads: Array) -> Fit:
    """From paths of shape (steps + 1, n, d), which need not obey the dynamics.

    No first cloud is wider than its entry in `spreads`, so that it sees only its own well.
    """
    kicks = _cloud_normals(steps) / 2 * steps.reach
    walks = np.cumsum(np.concatenate([0 * kicks[:1], kicks]), axis=0)
    shrink = np.minimum(spreads / (walks.std(axis=-1).max(axis=-1) + 1e-300), 1)
    points = guesses[..., None] + walks * shrink[..., None, None]
    rate = max(_TRACKING / steps.duration, steps.formulas.stiffness)
    tracking = (rate * steps.dt / steps.reach.max()) ** 2
    follows = not (steps.formulas.is_quadratic or steps.count == 1)
    stiffness = np.full(guesses.shape[:2], tracking * follows)
    stiffness[-1] += spreads**-2.0  # a hard well has no curvature that could hold the cloud in it
    return _fit(steps, guesses[0], points, np.zeros_like(points[1:]), stiffness[..., None, None])


def with_halved_steps(fit: Fit) -> Fit:
    points, kicks = with_midpoints(fit.points), np.repeat(fit.kicks, 2, axis=0) / math.sqrt(2)
    return _fit(fit.steps.halved(), fit.starts, points, kicks, 0, _ROUNDS_ON_HALVING)


def moved_on(fit: Fit, steps: Steps, starts: Array) -> Fit:
    """For a later time and nearby starts, by one round from the rest of the old cloud."""
    old = fit.steps
    places = np.interp(old.duration - steps.duration + steps.edges, old.edges, range(old.count + 1))
    before = np.clip((places + 1e-9).astype(int), 0, old.count - 1)
    share = (places - before)[:, None, None, None]
    points = fit.points[before] * (1 - share) + fit.points[before + 1] * share
    points[0] = starts[..., None]
    kicks = fit.kicks[before[:-1]] * math.sqrt(steps.dt / old.dt)
    return _fit(steps, starts, points, kicks, 0, rounds=1)


def _cloud_normals(steps: Steps) -> Array:
    dimension = steps.formulas.dimension
    return normals((0,), steps.count, (1, dimension, cloud_size(dimension)))


def _fit(
    steps: Steps,
    starts: Array,
    points: Array,
    kicks: Array,
    tracking: Array | float,
    rounds: int = _ROUNDS,
) -> Fit:
    """Move each law toward that of its cloud's model, by a share that lowers the mean cost."""
    soft, count = steps.soft, len(starts)
    trial = _best_sampler(soft, points, kicks, tracking)
    if steps.formulas.is_quadratic:  # the model is exact, whatever the cloud
        return Fit(steps, starts, trial, points, kicks, np.zeros(count))
    fit = Fit(steps, starts, trial, points, kicks, np.full(count, np.inf))
    drawn, rows, shares = _cloud_normals(steps), np.arange(count), np.ones(count)
    for left in reversed(range(rounds)):
        paths = trial.draw(soft, starts[rows], drawn)
        effort = half_square(paths.kicks) - half_square(drawn) - trial.log_volume
        cost = (soft.cost(paths.points) + effort).mean(axis=1)
        cost[~(np.abs(cost) < _HUGE)] = np.inf
        better, change = cost < fit.cost[rows], np.abs(cost - fit.cost[rows])
        kept = rows[better]
        fit.sampler.put(kept, trial.take(better))
        points[:, kept], kicks[:, kept] = paths.points[:, better], paths.kicks[:, better]
        fit.cost[kept] = cost[better]
        going = change > _SETTLED * np.where(better, shares[rows], 1)
        shares[rows] = np.minimum(shares[rows] * np.where(better, 2, 0.25), 1)
        rows = rows[going & (shares[rows] > _LEAST_SHARE)]
        if not (left and len(rows)):
            break
        best = _best_sampler(soft, points[:, rows], kicks[:, rows], 0)
        trial = fit.sampler.take(rows).toward(best, shares[rows])
    return fit


def _best_sampler(steps: Steps, points: Array, kicks: Array, tracking: Array | float) -> Sampler:
    """A Riccati recursion. `slope` and `curvature` are those of −log f at the cloud's centre."""
    formulas, dt, identity = steps.formulas, steps.lengths, np.eye(points.shape[2])
    jitter = normals((1,), 1, points.shape[2:]) * (_JITTER * steps.reach.max())
    points = points + jitter
    centres, regress = _mean(points), _regression(points)
    slopes, every = steps.cost_slopes(points), slice(None)
    curvatures = regress(slopes, every) + tracking * identity
    jacobians = regress(formulas.drift(points, steps.times), every)
    early, late = (ends * dt[:, None, None, None] for ends in (jacobians[:-1], jacobians[1:]))
    late = identity + late / 2
    by_points, by_kicks = late + (late - identity / 2) @ early, late * _transposed(steps.reach)
    # A concave model may widen the samples, but only so far: it does not hold far from the cloud.
    floor = -math.inf if formulas.is_quadratic else -0.5 / (steps.count * steps.reach.max() ** 2)
    sampler = Sampler(np.empty_like(centres[1:]), np.empty_like(late), np.empty_like(late))
    slope, curvature = _mean(slopes[-1]), curvatures[-1]
    for step in reversed(range(steps.count)):
        if not (formulas.has_linear_drift or np.any(tracking)):
            pulled = formulas.drift_pullback(points[step + 1], steps.times[step + 1].item(), slope)
            curvature = curvature + regress(pulled, step + 1) * steps.shares[step + 1]
        curvature = _at_least(curvature, floor)
        after, predicted = steps.advance(step, points[step], kicks[step])
        pull = slope + curvature @ (after - centres[step + 1])
        on_points, on_kicks = map(_mean, steps.pull_back(step, points[step], predicted, pull))
        kick, weighted = _mean(kicks[step]), _transposed(by_kicks[step]) @ curvature
        precision = _at_least(identity + weighted @ by_kicks[step], 0.01)
        spread = np.linalg.inv(_transposed(np.linalg.cholesky(precision)))
        covariance, mixed = spread @ _transposed(spread), weighted @ by_points[step]
        gain = -covariance @ mixed
        sampler.offset[step] = kick - covariance @ (kick + on_kicks) - gain @ centres[step]
        sampler.gain[step], sampler.spread[step] = gain, spread
        slope = _mean(slopes[step]) + on_points + _transposed(gain) @ (kick + on_kicks)
        carried = _transposed(by_points[step]) @ curvature @ by_points[step]
        curvature = curvatures[step] + carried + _transposed(mixed) @ gain
    return sampler


def _regression(points: Array) -> Callable[[Array, int | slice], Array]:
    """Gives the matrices that best explain vectors over the cloud, at some of its steps."""
    apart = points - _mean(points)
    moments = apart @ _transposed(apart)
    diagonal = np.einsum("...ii->...i", moments)
    diagonal += 1e-13 * diagonal + 1e-100
    inverse = np.linalg.inv(moments)
    return lambda values, at: (values - _mean(values)) @ _transposed(apart[at]) @ inverse[at]


def _at_least(matrices: Array, floor: float) -> Array:
    """The nearest symmetric matrices with no eigenvalue below `floor`."""
    matrices = np.where(np.abs(matrices) < _HUGE, matrices, 0)
    matrices = (matrices + _transposed(matrices)) / 2
    try:
        if floor > -math.inf:
            np.linalg.cholesky(matrices - floor * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices)
        lowest = floor + 1e-13 * np.abs(values).max(axis=-1, keepdims=True)
        return matrices + (vectors * np.maximum(lowest - values, 0)[:, None]) @ _transposed(vectors)
    return matrices


def _mean(samples: Array) -> Array:
    return samples @ np.full((samples.shape[-1], 1), 1 / samples.shape[-1])


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)
