"""The path integral from each start, with time steps that are halved until they hardly matter."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array, norms
from schrod_swarm.errors import ProblemError
from schrod_swarm.solvers.paths.fitting import Fit, cloud_size, with_halved_steps
from schrod_swarm.solvers.paths.model import Formulas, Steps
from schrod_swarm.solvers.paths.routes import MOST_GUESSES, find_routes
from schrod_swarm.solvers.paths.weighing import Weighed, weigh

PILOT = 256
"""Samples that decide on the steps."""
_MOST_STEPS = 2048
_TOGETHER = 1e6
"""Numbers in the clouds that are fitted together."""
_COPIES = 16
"""Of a cloud, that are in memory at once."""
_LEFT_OF_GAP = 0.1
"""The least share of the gap between two step lengths that extrapolation is taken to leave."""


@dataclass(frozen=True)
class Effort:
    samples: int
    tolerance: float
    """The relative error that the time steps may leave."""
    seed: int


@dataclass(frozen=True, eq=False)
class Integrals:
    """For each start, −log f and then its gradient."""

    mean: Array
    sampling_error: Array
    step_error: Array
    effective: Array
    unsettled: Array
    """Shape (n,): true where the steps could not be made short enough."""

    @property
    def error(self) -> Array:
        return np.hypot(self.sampling_error, self.step_error)


def integrate(
    formulas: Formulas, t: float, duration: float, starts: Array, effort: Effort
) -> Integrals:
    """Over paths from time t that last so long. No start's result depends on the other starts."""
    shape = len(starts), formulas.dimension + 1
    mean, sampling_error, step_error = np.zeros((3, *shape))
    effective, unsettled = np.full(len(starts), np.inf), np.zeros(len(starts), dtype=bool)
    result = Integrals(mean, sampling_error, step_error, effective, unsettled)
    if duration < 1e-9:
        result.mean[:, :1] = formulas.terminal(starts[..., None])
        result.mean[:, 1:] = formulas.terminal_slope(starts[..., None])[..., 0]
        return result
    steps = Steps(formulas, t, duration, _first_count(formulas, duration))
    guesses = 1 if formulas.is_quadratic else MOST_GUESSES
    _require_memory(steps, guesses)
    with np.errstate(all="ignore"):
        for part in _parts(len(starts), _cloud_numbers(steps) * guesses):
            for group, fit in find_routes(steps, starts[part]):
                _Refinement(len(fit.starts) // len(group), effort, result).run(part[group], fit)
    return result


def _first_count(formulas: Formulas, duration: float) -> int:
    """Steps that keep the drift stable, and are likely to see what the costs have to show."""
    if formulas.is_free:
        return 1
    problem = formulas.problem
    span = duration if problem.stationary else problem.horizon
    least = 32 if formulas.jumps or problem.transform.is_timed else min(max(4 * span, 8), 32)
    rate = max(formulas.stiffness, least / span)
    return min(max(math.ceil(duration * rate - 1e-9), 2), _MOST_STEPS // 2)


def _cloud_numbers(steps: Steps) -> int:
    dimension = steps.formulas.dimension
    return (steps.count + 1) * dimension * cloud_size(dimension)


def _gigabytes(steps: Steps, routes: int) -> float:
    return 8e-9 * _COPIES * _cloud_numbers(steps) * routes


def _require_memory(steps: Steps, guesses: int) -> None:
    need, limit = _gigabytes(steps, max(guesses, 2)), steps.formulas.problem.memory_limit
    if need > limit:
        raise ProblemError(
            f"paths of {steps.count} steps in {steps.formulas.dimension} states need about "
            f"{need:.2g} GB, and memory_limit is {limit:g} GB; raise 'memory_limit'"
        )


def _parts(count: int, numbers: int) -> Iterator[Array]:
    """Runs of indices, for things that hold so many numbers each."""
    length = max(int(_TOGETHER // numbers), 1)
    return (np.arange(first, min(first + length, count)) for first in range(0, count, length))


@dataclass(frozen=True, eq=False)
class _Refinement:
    """For starts with equally many routes. It writes into the `rows` of `result`."""

    routes: int
    effort: Effort
    result: Integrals

    def run(self, rows: Array, fit: Fit) -> None:
        if fit.steps.formulas.is_free:
            self._write(rows, self._weigh(fit, self.effort.samples))
        else:
            self._refine(rows, fit, self._weigh(fit, PILOT))

    def _refine(self, rows: Array, fit: Fit, pilot: Weighed) -> None:
        for part in _parts(len(rows), 2 * _cloud_numbers(fit.steps) * self.routes):
            self._halve(rows[part], self._take(fit, part), pilot.take(part))

    def _halve(self, rows: Array, coarse: Fit, before: Weighed) -> None:
        fine = with_halved_steps(coarse)
        after = self._weigh(fine, PILOT)
        settled, finer = self._is_settled(fine.steps, before, after), fine.steps.halved()
        last = (
            finer.count > _MOST_STEPS
            or _gigabytes(finer, self.routes) > finer.formulas.problem.memory_limit
        )
        done = settled | last
        self.result.unsettled[rows[done]] = ~settled[done]
        if done.any():
            pair = [before.take(done), after.take(done)]
            if self.effort.samples > PILOT and not finer.formulas.is_quadratic:
                fits = self._take(coarse, done), self._take(fine, done)
                pair = [self._weigh(fit, self.effort.samples) for fit in fits]
            self._extrapolate(rows[done], fine.steps, *pair)
        if not done.all():
            self._refine(rows[~done], self._take(fine, ~done), after.take(~done))

    def _is_settled(self, steps: Steps, coarse: Weighed, fine: Weighed) -> Array:
        """Extrapolation leaves about the square of the relative gap between two estimates."""
        gaps, chance = _sizes(steps, fine.mean - coarse.mean), fine.error_of_gap(coarse)
        allowed = math.sqrt(self.effort.tolerance) * _scales(steps, fine.mean)
        return (gaps <= allowed + 2 * _sizes(steps, chance)).all(axis=1)

    def _extrapolate(self, rows: Array, steps: Steps, coarse: Weighed, fine: Weighed) -> None:
        """Richardson's step removes the error that goes as dt²."""
        gap = fine.mean - coarse.mean
        shares = np.clip(_sizes(steps, gap) / _scales(steps, fine.mean), _LEFT_OF_GAP, 1)
        self._write(rows, fine.plus(coarse, 1 / 3))
        self.result.step_error[rows] = np.abs(gap) * shares[:, np.sign(range(gap.shape[1]))]

    def _write(self, rows: Array, weighed: Weighed) -> None:
        self.result.mean[rows], self.result.sampling_error[rows] = weighed.mean, weighed.error
        self.result.effective[rows] = weighed.effective

    def _weigh(self, fit: Fit, samples: int) -> Weighed:
        return weigh(fit, self.routes, samples, (self.effort.seed, samples))

    def _take(self, fit: Fit, starts: Array) -> Fit:
        return fit.take(np.arange(len(fit.starts)).reshape(-1, self.routes)[starts].ravel())


def _sizes(steps: Steps, rows: Array) -> Array:
    """Shape (n, 2): the size of the value, and that of the control in units of the noise."""
    return np.stack([np.abs(rows[:, 0]), norms(rows[:, 1:] * steps.formulas.sigmas.T)], axis=1)


def _scales(steps: Steps, rows: Array) -> Array:
    """What errors are relative to. A value or a control that is near zero needs no more digits."""
    return np.maximum(_sizes(steps, rows), [1, 0.1 / math.sqrt(steps.duration)])
