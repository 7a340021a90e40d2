"""Integrals for one swarm from command to command, each of which starts from the last one's fit."""

import math

import numpy as np

from schrod_swarm.arrays import Array, widths
from schrod_swarm.solvers.paths.fitting import moved_on
from schrod_swarm.solvers.paths.integral import Effort, Integrals, Routes, integrate
from schrod_swarm.solvers.paths.model import Formulas, Steps
from schrod_swarm.solvers.paths.weighing import weigh

_SEARCH_SECONDS = 2.0
"""After so long the routes and the time steps are found afresh."""
_NEAR = 0.25
"""In widths of the domain. A point that has moved further is another agent's, or has wrapped."""


class Flight:
    """A time that is not later than the last begins a new flight, so a run can be repeated."""

    def __init__(self, formulas: Formulas, effort: Effort) -> None:
        self._formulas, self._effort = formulas, effort
        self._routes: list[Routes] = []
        self._searched = self._t = math.inf
        self._points = np.empty((0, formulas.dimension))

    def integrate(self, t: float, duration: float, points: Array) -> Integrals:
        result = Integrals.blank(*points.shape)
        if self._goes_on(t, points) and duration > 1e-9:
            with np.errstate(all="ignore"):
                followed = [self._follow(old, t, duration, points, result) for old in self._routes]
            self._routes = [routes for routes in followed if len(routes.rows)]
        else:
            self._routes, self._searched = [], t
        self._t, self._points = t, points.copy()
        lost = np.flatnonzero(result.effective < self._effort.enough)
        if len(lost):
            found: list[Routes] = []
            fresh = integrate(self._formulas, t, duration, points[lost], self._effort, found)
            for whole, part in zip(vars(result).values(), vars(fresh).values(), strict=True):
                whole[lost] = part
            self._routes += [Routes(lost[routes.rows], routes.fit) for routes in found]
        return result

    def _goes_on(self, t: float, points: Array) -> bool:
        return points.shape == self._points.shape and self._t < t < self._searched + _SEARCH_SECONDS

    def _follow(
        self, old: Routes, t: float, duration: float, points: Array, result: Integrals
    ) -> Routes:
        """Writes into `result`, and returns the routes that still serve."""
        moves = (points - self._points)[old.rows] / widths(self._formulas.problem.domain)
        old = old.take(np.abs(moves).max(axis=1) < _NEAR)
        if not len(old.rows):
            return old
        steps = Steps.spanning(self._formulas, t, duration, old.fit.steps.dt)
        fit = moved_on(old.fit, steps, np.repeat(points[old.rows], old.count, axis=0))
        weighed = weigh(fit, old.count, self._effort.samples, (self._effort.seed,))
        result.write(old.rows, weighed)
        return Routes(old.rows, fit).take(result.effective[old.rows] >= self._effort.enough)
