"""The path integral from each start, with time steps that are halved until they hardly matter."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array, norms
from schrod_swarm.errors import ProblemError
from schrod_swarm.solvers.paths.fitting import Fit, cloud_size, with_halved_steps
from schrod_swarm.solvers.paths.model import Formulas, Steps
from schrod_swarm.solvers.paths.routes import USUAL_GUESSES, find_routes
from schrod_swarm.solvers.paths.weighing import Weighed, weigh

PILOT = 256
"""Samples that decide on the steps."""
_MOST_STEPS = 2048
_TIMED_STEPS = 32
"""The fewest steps in a horizon, where formulas jump or change with time."""
_PATIENCE = 16
"""Times the first count of steps. If one path still has all the weight, more will not help."""
_TOGETHER = 2e6
"""Numbers in the clouds that are fitted together."""
_KEPT = 1e7
"""And in those that are kept for the next command."""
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

    @property
    def enough(self) -> float:
        """Effective samples below which the weights cannot show their own error."""
        return min(1.5 * math.sqrt(self.samples), 100)


@dataclass(frozen=True, eq=False)
class Routes:
    """Equally many routes from each of some starts, start by start."""

    rows: Array
    """Which starts."""
    fit: Fit

    @property
    def count(self) -> int:
        return len(self.fit.starts) // len(self.rows)

    def take(self, starts: Array) -> Routes:
        routes = np.arange(len(self.fit.starts)).reshape(len(self.rows), -1)[starts]
        return Routes(self.rows[starts], self.fit.take(routes.ravel()))


@dataclass(frozen=True, eq=False)
class Integrals:
    """For each start, −log f and then its gradient."""

    mean: Array
    sampling_error: Array
    step_error: Array
    effective: Array
    undefined: Array
    unsettled: Array
    """Shape (n,): true where the steps could not be made short enough."""
    crowded: Array
    """Shape (n,): true where there may be more routes of like cost than were followed."""

    @classmethod
    def blank(cls, count: int, dimension: int) -> Integrals:
        mean, sampling_error, step_error = np.zeros((3, count, dimension + 1))
        unsettled, crowded = np.zeros((2, count), dtype=bool)
        effective, undefined = np.zeros((2, count))
        return cls(mean, sampling_error, step_error, effective, undefined, unsettled, crowded)

    def write(self, rows: Array, weighed: Weighed) -> None:
        self.mean[rows], self.sampling_error[rows] = weighed.mean, weighed.error
        self.effective[rows] = np.nan_to_num(weighed.effective)
        self.undefined[rows] = weighed.undefined

    @property
    def error(self) -> Array:
        return np.hypot(self.sampling_error, self.step_error)


def integrate(
    formulas: Formulas,
    t: float,
    duration: float,
    starts: Array,
    effort: Effort,
    kept: list[Routes] | None = None,
) -> Integrals:
    """Over paths from time t that last so long. No start's result depends on the other starts.

    The fitted routes are added to `kept`, as far as there is room.
    """
    result = Integrals.blank(*starts.shape)
    if duration <= 1e-9:
        result.effective[:] = effort.samples
        result.mean[:, :1] = formulas.terminal(starts[..., None])
        result.mean[:, 1:] = formulas.terminal_slope(starts[..., None])[..., 0]
        return result
    steps = Steps.spanning(formulas, t, duration, duration / _first_count(formulas, duration))
    guesses = _guesses_that_fit(steps)
    refinement = _Refinement(steps.count, effort, result, kept)
    with np.errstate(all="ignore"):
        for part in _parts(len(starts), _cloud_numbers(steps) * min(guesses, USUAL_GUESSES)):
            for group, fit, crowded in find_routes(steps, starts[part], guesses):
                result.crowded[part[group]] = crowded
                refinement.run(Routes(part[group], fit))
    return result


def _first_count(formulas: Formulas, duration: float) -> int:
    """Steps that keep the drift stable, and are likely to see what the costs have to show."""
    if formulas.is_free:
        return 1
    problem = formulas.problem
    span = duration if problem.stationary else problem.horizon
    abrupt = formulas.jumps or formulas.is_timed
    least = _TIMED_STEPS if abrupt else min(max(4 * span, 8), _TIMED_STEPS)
    rate = max(formulas.stiffness, least / span)
    return min(max(math.ceil(duration * rate - 1e-9), 2), _MOST_STEPS // 2)


def _cloud_numbers(steps: Steps) -> int:
    dimension = steps.formulas.dimension
    return (steps.count + 1) * dimension * cloud_size(dimension)


def _gigabytes(steps: Steps, routes: int) -> float:
    return 8e-9 * _COPIES * _cloud_numbers(steps) * routes


def _guesses_that_fit(steps: Steps) -> int:
    need, limit = _gigabytes(steps.halved(), 1), steps.formulas.problem.memory_limit
    if need > limit:
        raise ProblemError(
            f"paths of {2 * steps.count} steps in {steps.formulas.dimension} states need about "
            f"{need:.2g} GB, and memory_limit is {limit:g} GB; raise 'memory_limit'"
        )
    return 1 if steps.formulas.is_quadratic else int(limit / need)


def _parts(count: int, numbers: int) -> Iterator[Array]:
    """Runs of indices, for things that hold so many numbers each."""
    length = max(int(_TOGETHER // numbers), 1)
    return (np.arange(first, min(first + length, count)) for first in range(0, count, length))


@dataclass(frozen=True, eq=False)
class _Refinement:
    """It writes into `result`, and adds the routes that it ends with to `kept`."""

    first_count: int
    effort: Effort
    result: Integrals
    kept: list[Routes] | None

    def run(self, routes: Routes) -> None:
        if routes.fit.steps.formulas.is_free:
            self.result.write(routes.rows, self._weigh(routes, self.effort.samples))
            self._keep(routes)
        else:
            self._refine(routes, self._weigh(routes, PILOT))

    def _refine(self, routes: Routes, pilot: Weighed) -> None:
        for part in _parts(len(routes.rows), 2 * _cloud_numbers(routes.fit.steps) * routes.count):
            self._halve(routes.take(part), pilot.take(part))

    def _halve(self, coarse: Routes, before: Weighed) -> None:
        fine = Routes(coarse.rows, with_halved_steps(coarse.fit))
        steps, after = fine.fit.steps, self._weigh(fine, PILOT)
        settled, formulas = self._is_settled(steps, before, after), steps.formulas
        too_large = _gigabytes(steps.halved(), fine.count) > formulas.problem.memory_limit
        hopeless = ~(after.effective > 2) & (steps.count >= _PATIENCE * self.first_count)
        done = settled | hopeless | (too_large or 2 * steps.count > _MOST_STEPS)
        self.result.unsettled[fine.rows[done]] = ~settled[done]
        if done.any():
            pair = [before.take(done), after.take(done)]
            exact = formulas.is_quadratic and (pair[1].effective > 0.999 * PILOT).all()
            if self.effort.samples > PILOT and not exact:
                pair = [self._weigh(x.take(done), self.effort.samples) for x in (coarse, fine)]
            self._extrapolate(fine.rows[done], steps, *pair)
            self._keep(fine.take(done))
        if not done.all():
            self._refine(fine.take(~done), after.take(~done))

    def _is_settled(self, steps: Steps, coarse: Weighed, fine: Weighed) -> Array:
        """Extrapolation leaves about the square of the relative gap between two estimates."""
        gaps, chance = _sizes(steps, fine.mean - coarse.mean), fine.error_of_gap(coarse)
        allowed = math.sqrt(self.effort.tolerance) * _scales(steps, fine.mean)
        return (gaps <= allowed + 2 * _sizes(steps, chance)).all(axis=1)

    def _extrapolate(self, rows: Array, steps: Steps, coarse: Weighed, fine: Weighed) -> None:
        """Richardson's step removes the error that goes as dt²."""
        gap = fine.mean - coarse.mean
        shares = np.clip(_sizes(steps, gap) / _scales(steps, fine.mean), _LEFT_OF_GAP, 1)
        self.result.write(rows, fine.plus(coarse, 1 / 3))
        self.result.step_error[rows] = np.abs(gap) * shares[:, np.sign(range(gap.shape[1]))]

    def _weigh(self, routes: Routes, samples: int) -> Weighed:
        return weigh(routes.fit, routes.count, samples, (self.effort.seed, samples))

    def _keep(self, routes: Routes) -> None:
        if self.kept is not None and sum(x.fit.points.size for x in self.kept) < _KEPT:
            self.kept.append(routes)


def _sizes(steps: Steps, rows: Array) -> Array:
    """Shape (n, 2): the size of the value, and that of the control in units of the noise."""
    return np.stack([np.abs(rows[:, 0]), norms(rows[:, 1:] * steps.formulas.sigmas.T)], axis=1)


def _scales(steps: Steps, rows: Array) -> Array:
    """What errors are relative to. A value or a control that is near zero needs no more digits."""
    return np.maximum(_sizes(steps, rows), [1, 0.1 / math.sqrt(steps.duration)])
