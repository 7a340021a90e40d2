"""The policy that samples paths from wherever it is asked."""

from __future__ import annotations

import warnings
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from schrod_swarm.arrays import Array, widths
from schrod_swarm.background import in_background
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy.feedback import Feedback, at_points
from schrod_swarm.problem import values
from schrod_swarm.problem.problem import Problem
from schrod_swarm.solvers.paths import stationary
from schrod_swarm.solvers.paths.flight import Flight
from schrod_swarm.solvers.paths.integral import PILOT, Effort, Integrals, integrate
from schrod_swarm.solvers.paths.model import Formulas

SAMPLES = 4096
_TOLERANCE, _FLYING_TOLERANCE = 1e-3, 1e-2
"""For the time steps. The first gives way to a `tolerance` that the problem states."""
_UNDEFINED = 0.01
"""The share of paths that may be left out without a warning."""
_FRESH_SECONDS, _FRESH_PERIODS = 0.5, 3
"""A control from the background is used for the longer of these after its poses were seen."""
_NEAR = 0.1
"""In widths of the domain: how far from those poses it is used."""


class SamplingWarning(UserWarning):
    """An answer of a path integral may be further off than its standard error says."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """Each member has the shape that `value` or `control` would give."""

    value: Array
    value_error: Array
    """The standard error. It includes an estimate of what the time steps leave."""
    control: Array
    control_error: Array
    effective_samples: Array
    """How many samples of equal weight the weighted ones are worth."""


class PathPolicy(Feedback):
    """An answer depends on the problem, the seed, the time and the point, and on nothing else.

    Flying (`steer`) is rougher and quicker: it takes fewer samples than `control`, and goes on
    from the routes of the last command.

    With `wait` false only `estimate` blocks. The control is then what a thread last found for a
    nearby point, or NaN if nothing is fresh, and the value is NaN.
    """

    def __init__(self, problem: Problem, samples: int, seed: int, *, wait: bool) -> None:
        self.problem, self._wait = problem, wait
        samples = values.integer("samples", samples, 64, 10_000_000)
        tolerance = problem.tolerance if problem.wrote("tolerance") else _TOLERANCE
        self._effort = Effort(samples, tolerance, values.seed("seed", seed))
        flying = max(samples * PILOT // SAMPLES, 64)
        self._flying = replace(self._effort, samples=flying, tolerance=_FLYING_TOLERANCE)
        self._warned_in_flight = False
        self._pending: Future[tuple[float, Array, Array]] | None = None
        self._latest: tuple[float, Array, Array] | None = None

    def estimate(self, t: float, x: ArrayLike) -> Estimate:
        """The value and the control from one set of samples, with their standard errors.

        Args:
            t: Seconds since the mission started. It is clamped to the horizon.
            x: States, of shape (n, d) or (d,).
        """
        dimension = self.problem.dimension
        table = at_points(self._table, dimension, t, x)
        control, control_error = np.split(table[..., 3:], 2, axis=-1)
        value, value_error, effective = table.T[:3]
        return Estimate(value, value_error, control, control_error, effective)

    def _table(self, t: float, points: Array) -> Array:
        """Rows of the value, its error, the effective samples, the control and its error."""
        found, temperature = self._checked(t, points), self.problem.transform.temperature
        value, error = found.mean[:, 0], found.error[:, 0]
        if self.problem.stationary:
            value, error = (
                value - self._lowest.mean[0, 0],
                np.hypot(error, self._lowest.error[0, 0]),
            )
        controls = self._as_control(found.mean), np.abs(self._as_control(found.error))
        return np.column_stack(
            [value * temperature, error * temperature, found.effective, *controls]
        )

    def _value(self, t: float, points: Array) -> Array:
        return self._table(t, points)[:, 0] if self._wait else np.full(len(points), np.nan)

    def _control(self, t: float, points: Array) -> Array:
        if not self._wait:
            return self._fly_without_waiting(t, points)
        return self._as_control(self._checked(t, points).mean)

    def steer(self, t: float, points: Array, noise: float) -> Array:
        steer = self._fly if self._wait else self._fly_without_waiting
        return at_points(steer, self.problem.dimension, t, points)

    def _fly(self, t: float, points: Array) -> Array:
        found = self._flight.integrate(*self._span(t), points)
        if not self._warned_in_flight:
            self._warned_in_flight = _warn(found, points, self._flying)
        return self._as_control(found.mean)

    def _fly_without_waiting(self, t: float, points: Array) -> Array:
        if self._pending is not None and self._pending.done():
            done, self._pending = self._pending, None
            self._latest = None if isinstance(done.exception(), ProblemError) else done.result()
        if self._pending is None and len(points):
            asked = points.copy()
            self._pending = in_background(lambda: (t, asked, self._fly(t, asked)))
        fresh = max(_FRESH_SECONDS, _FRESH_PERIODS * self.problem.period)
        if self._latest is None or abs(t - self._latest[0]) > fresh:
            return np.full(points.shape, np.nan)
        _, known, controls = self._latest
        gaps = np.abs((points[:, None] - known) / widths(self.problem.domain)).max(axis=2)
        return np.where(gaps.min(axis=1)[:, None] < _NEAR, controls[gaps.argmin(axis=1)], np.nan)

    def _checked(self, t: float, points: Array) -> Integrals:
        found = integrate(self._formulas, *self._span(t), points, self._effort)
        for point in points[~np.isfinite(found.mean).all(axis=1)]:
            raise ProblemError(
                f"x: no sampled path from {values.point_text(point)} has a finite cost; ask "
                "nearer the domain, or see that the costs have a floor and are finite wherever "
                "paths can go"
            )
        _warn(found, points, self._effort)
        return found

    def _span(self, t: float) -> tuple[float, float]:
        """When paths from this time start, and how long they last."""
        t = min(max(t, 0), self.problem.horizon)
        if self.problem.stationary:
            return min(t, 1e9), self._look_ahead
        return t, self.problem.horizon - t

    def _as_control(self, rows: Array) -> Array:
        """u = σ² ∇log f."""
        return 0.0 - rows[:, 1:] * self._formulas.sigmas.T**2

    @cached_property
    def _formulas(self) -> Formulas:
        return Formulas.of(self.problem)

    @cached_property
    def _flight(self) -> Flight:
        return Flight(self._formulas, self._flying)

    @cached_property
    def _look_ahead(self) -> float:
        return stationary.look_ahead(self._formulas)

    @cached_property
    def _lowest(self) -> Integrals:
        point = stationary.lowest_point(self._formulas, self._look_ahead)
        return integrate(self._formulas, *self._span(0), point, self._effort)


def _warn(found: Integrals, points: Array, effort: Effort) -> bool:
    """Returns whether there was anything to warn of."""
    few = found.effective < effort.enough
    if few.any():
        worst = np.argmin(np.where(few, found.effective, np.inf))
        message = (
            f"too few samples carry the weight at {few.sum()} of {len(points)} points (only "
            f"{found.effective[worst]:.3g} of {effort.samples} at "
            f"{values.point_text(points[worst])}), so the answer may be further off than its "
            "standard error says; give local_policy more 'samples', or use a shorter 'horizon' or "
            "smoother costs"
        )
    elif (undefined := found.undefined > _UNDEFINED).any():
        message = (
            f"some paths from {values.point_text(points[undefined][0])} go where a cost or the "
            "drift is not finite, and were left out; make the formulas hold beyond the domain, as "
            "sqrt(max(x, 0)) does"
        )
    elif found.crowded.any():
        message = (
            f"from {values.point_text(points[found.crowded][0])} there are a dozen or more routes "
            "of like cost, and perhaps more than were found, so the value may be too high and the "
            "control may favour some of them; solve states that are independent one at a time"
        )
    elif found.unsettled.any():
        message = (
            f"the time steps from {values.point_text(points[found.unsettled][0])} could not be "
            "made short enough for 'tolerance'; use a shorter 'horizon', or gentler costs and drift"
        )
    else:
        return False
    warnings.warn(message, SamplingWarning, stacklevel=2)
    return True
