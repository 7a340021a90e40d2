"""Control with no table: the same quadrature on a window around the agent, or a path integral."""

from __future__ import annotations

import math
from concurrent.futures import Future
from dataclasses import dataclass, replace

import numpy as np

from schrod_swarm.arrays import Array, Box, hull, inside, padded, widths
from schrod_swarm.background import in_background
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics.mesh_table import AnyTable, MeshTable
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.policy.laws.table import TableLaw
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem.expressions.graph import TIME
from schrod_swarm.problem.objectives.mean_field import MeanField
from schrod_swarm.problem.problem import Problem, require_problem
from schrod_swarm.problem.values import point_text
from schrod_swarm.solvers.paths.policy import SAMPLES, PathPolicy

_KEPT_BYTES = 200e6
_KEPT_WINDOWS = 256
_TOLERANCE = 3e-3
"""Of a window's control: well below what a robot can follow, and quick to reach."""
_WINDOW_SECONDS = 10.0
"""Predicted work after which quadrature on a window is given up, for upwind sweeps of the room."""
_FALLBACK_WIDTHS = 10
"""From the domain. Further out an agent has diverged, or its pose is wrong."""
_FURTHEST = 1e7
"""In window widths from the origin. Beyond, rounding swamps a window's differences."""
_BORDER = 0.25
"""The share of the starting room along a window's edge in which the next one is prepared."""


@dataclass(frozen=True, eq=False)
class _Window:
    """Accurate on `box` from mission time `start`. With no table, the solve there failed."""

    box: Box
    core: Box
    start: float
    table: AnyTable | None
    failure: str = ""


class LocalPolicy(Feedback):
    """Solves where it is asked, on a window that holds the optimal paths from there.

    `domain` plays no part unless a window is beyond quadrature, and then the window takes it in.
    With `wait` false no call blocks: solves run on a thread, and the answer is NaN until one covers
    the point.
    """

    def __init__(self, problem: Problem, *, wait: bool = True) -> None:
        _require_local(problem)
        self.problem, self._wait = problem, wait
        self._windows: list[_Window] = []
        self._pending: Future[_Window] | None = None
        self.solves = 0

    def _control(self, t: float, points: Array) -> Array:
        return (
            self._look_up(t, points, slope=True, strict=True)
            / -self.problem.transform.control_weight
        )

    def _value(self, t: float, points: Array) -> Array:
        return self._look_up(t, points, slope=False, strict=True)

    def steer(self, t: float, points: Array, noise: float) -> Array:
        return (
            self._look_up(t, points, slope=True, strict=False)
            / -self.problem.transform.control_weight
        )

    def _look_up(self, t: float, points: Array, *, slope: bool, strict: bool) -> Array:
        t = 0 if self.problem.stationary else min(max(t, 0), self.problem.horizon)
        if self._pending is not None and self._pending.done():
            self._keep(self._pending.result())
            self._pending = None
        result = np.full(points.shape if slope else len(points), np.nan)
        left = np.flatnonzero(np.isfinite(points).all(axis=1))

        def answer(window: _Window, rows: Array) -> None:
            if window.table is not None:
                read = window.table.gradient if slope else window.table.value
                result[rows] = read(t - window.start, points[rows])
            elif strict:
                raise ProblemError(window.failure)

        usable = [window for window in self._windows if window.start <= t]
        while len(left) and (usable or self._wait):
            window = usable.pop(0) if usable else self._keep(self._solve(t, points[left[0]]))
            within = inside(window.core, points[left])
            if within.any():
                answer(window, left[within])
                left = left[~within]
        if len(left):  # near an edge the old window serves while the next is solved
            for window in self._windows:
                if window.start <= t:
                    answer(window, left[inside(window.box, points[left])])
            if self._pending is None:
                point = points[left[np.argmax(np.isnan(result[left]).reshape(len(left), -1)[:, 0])]]
                self._pending = in_background(lambda: self._solve(t, point))
        return result

    def _keep(self, window: _Window) -> _Window:
        self.solves += 1
        windows = [*self._windows, window][-_KEPT_WINDOWS:]
        while len(windows) > 1 and sum(w.table.nbytes for w in windows if w.table) > _KEPT_BYTES:
            del windows[0]
        self._windows = windows
        return window

    def _solve(self, t: float, point: Array) -> _Window:
        problem = self.problem
        start = 0 if problem.stationary else max(min(t, 0.99 * problem.horizon) - 0.01, 0)
        room = 2 * problem.transform.sigma * math.sqrt(min(problem.horizon, 1.0))
        box = padded(hull(point[None]), room)
        try:
            if np.abs(point).max() > _FURTHEST * room:
                raise ProblemError(
                    f"x: {point_text(point)} is too far out for noise this small; move the origin"
                )
            box, table = _solve_around(problem, box, start)
        except ProblemError as error:
            box = padded(box, 10 * room + 0.5 * np.abs(point - problem.domain.mean(axis=1)))
            return _Window(box, box, start, None, str(error))
        return _Window(box, padded(box, -_BORDER * room), start, table)


def _solve_around(problem: Problem, box: Box, start: float) -> tuple[Box, AnyTable]:
    """A window that holds the optimal paths from a box at a time, and the value's table on it."""
    # Imported here, so that a controller that stays on its table never loads a solver.
    from schrod_swarm.numerics import region
    from schrod_swarm.numerics.request import SolveRequest
    from schrod_swarm.solvers.choice import solve_somehow
    from schrod_swarm.solvers.cost import by_quadrature, by_upwind_sweeps
    from schrod_swarm.solvers.finite import Sweep
    from schrod_swarm.solvers.stationary import Relaxation

    def exactly(request: SolveRequest) -> tuple[tuple[Box, AnyTable], float]:
        request.require_continuity()
        request = replace(request, domain=box, budget=request.budget.part(_WINDOW_SECONDS))
        method = Relaxation(request) if problem.stationary else Sweep(request)
        paths = region.reach(request, method.survey()[1], method.times(1), late_starts=False)
        window = padded(paths, 0.05 * widths(paths))
        table, error = by_quadrature(replace(request, domain=window))
        return (window, table), error

    def roughly(request: SolveRequest, aim: float) -> tuple[tuple[Box, AnyTable], float, float]:
        window = hull(problem.domain.T, padded(box, 0.05 * widths(problem.domain)).T)
        table, control, value = by_upwind_sweeps(replace(request, domain=window), aim)
        return (window, table), control, value

    request = replace(
        SolveRequest.of(problem),
        transform=problem.transform.with_time(TIME + start),
        horizon=problem.horizon - start,
        tolerance=_TOLERANCE,
    )
    return solve_somehow(request, exactly, roughly, strict=False)[0]


class _TableThenLocal(Feedback):
    """The table where it reaches, and local solves beyond. Until one is ready, the way back."""

    def __init__(self, policy: Policy, *, wait: bool) -> None:
        self.problem, self._policy = policy.problem, policy
        self._local = LocalPolicy(policy.problem, wait=wait)
        self._reach = padded(self.problem.domain, _FALLBACK_WIDTHS * widths(self.problem.domain))

    def _control(self, t: float, points: Array) -> Array:
        return self.steer(t, points, self.problem.transform.sigma)

    def _value(self, t: float, points: Array) -> Array:
        return self._policy.value(t, points)

    def steer(self, t: float, points: Array, noise: float) -> Array:
        control = self._policy.steer(t, points, noise)
        outside = ~self._policy.covers(points)
        if outside.any():
            outside &= inside(self._reach, points)
            local = self._local.steer(t, points[outside], noise)
            control[outside] = np.where(np.isnan(local), control[outside], local)
        return control


def with_fallback(policy: Policy, *, wait: bool = True) -> Feedback:
    """The policy, with local control beyond its table where the mission allows that."""
    problem = policy.problem
    # Beyond an upwind table every local solve would be one of the whole room.
    rough = isinstance(policy.law, TableLaw) and isinstance(policy.law.values, MeshTable)
    local = problem.objective.allows_local_control and problem.dynamics.is_langevin and not rough
    return _TableThenLocal(policy, wait=wait) if local else policy


def without_table(problem: Problem, *, bodies: bool = True, wait: bool = True) -> Feedback:
    """What to fly if the planner sends no table. On a map, points must solve their own."""
    if problem.objective.floor_plan is None:
        return local_policy(problem, wait=wait)
    if bodies:
        from schrod_swarm.solvers.tableless import Tableless  # each of these loads much of SciPy

        return Tableless(problem)
    from schrod_swarm.solvers.solve import solve

    return solve(problem, progress=False)


def local_policy(
    problem: Problem, *, samples: int | None = None, seed: int = 0, wait: bool = True
) -> LocalPolicy | PathPolicy:
    """A policy with no table, for any number of states. It solves where it is asked.

    For the paper's agents in up to three states it solves on a window, and reuses each solve. For
    all others, and whenever `samples` is given, it samples paths from each point.

    Args:
        problem: One given by formulas, with no map, `target_density` or `density`. Its domain
            does not limit where you may ask. Paths look for the cost's wells within it.
        samples: Paths for each answer. The default is 4096, and four times as many halve the error.
        seed: Fixes those paths, so that the same question always gets the same answer.
        wait: False is for a control loop. Solves then run on a thread, and the control is NaN
            until there is one.

    Returns:
        An object with the `control(t, x)` and `value(t, x)` of a `Policy`. One that samples paths
        also has `estimate(t, x)`, which gives both with their standard errors.
    """
    require_problem(problem)
    _require_local(problem)
    if problem.dynamics.is_langevin and samples is None:
        return LocalPolicy(problem, wait=wait)
    return PathPolicy(problem, SAMPLES if samples is None else samples, seed, wait=wait)


def _require_local(problem: Problem) -> None:
    objective = problem.objective
    if isinstance(objective, MeanField) and objective.target_density is None:
        raise ProblemError(
            "cost: it uses 'density', which depends on where the whole swarm goes, so no solve "
            "around one agent can find it; use solve, or 'mode: table'"
        )
    if not objective.allows_local_control:
        raise ProblemError("mode: a map or a formation needs the whole table; use 'table'")
