"""The simulated world: dx = (−∇ν + u) dt + σ dw for all agents at once, with their costs."""

import math

import numpy as np

from schrod_swarm.arrays import Array, scatter, widths
from schrod_swarm.problem.course import Course
from schrod_swarm.problem.expression import Function, gradient
from schrod_swarm.problem.model import Problem
from schrod_swarm.swarm.drives import rotated
from schrod_swarm.swarm.fleet import Fleet
from schrod_swarm.swarm.starts import start_poses

_LONGEST_SUBSTEP = 0.05
_MOST_SUBSTEPS = 200
_AHEAD = 4
"""Substeps whose costs may be owed, or whose noise may be drawn early."""
_ESCAPED = 1e6
"""In domain widths: an agent that runs off to infinity is held there."""


class World:
    """Stochastic Heun steps, short against the potential's stiffness. A seed fixes everything."""

    def __init__(self, problem: Problem, fleet: Fleet, count: int, seed: int) -> None:
        fleet.check(problem)
        self.problem, self._fleet = problem, fleet
        self._rng = np.random.default_rng(seed)
        self.positions, self.headings = start_poses(problem, fleet, count, self._rng)
        self.wall_contacts = 0
        self._drift: Array | None = None
        self._noise = fleet.noise_in(problem)
        self._running_costs = np.zeros(count)
        self._unpaid: list[tuple[Array, Array, Array, float]] = []
        self._kicks: list[Array] = []
        self._substeps = 0
        self._substep = min(_LONGEST_SUBSTEP, 0.4 / max(_stiffness(problem), 1e-9))
        self._far = np.abs(problem.domain).max() + _ESCAPED * widths(problem.domain).max()

    @property
    def costs(self) -> Array:
        """Each agent's cost if the mission ended now."""
        self._pay()
        return self._running_costs + self.problem.landscape.terminal_cost.scalar(self.positions)

    def step(self, commands: Array, duration: float) -> None:
        """Hold body-frame commands for a while."""
        self._substeps = min(math.ceil(duration / self._substep - 1e-9), _MOST_SUBSTEPS)
        dt = duration / self._substeps
        linear, turn = commands[:, :-1].copy(), commands[:, -1] * dt
        with np.errstate(all="ignore"):
            for _ in range(self._substeps):
                start, velocity = self.positions, rotated(linear, self.headings + turn / 2)
                self._move(velocity, dt)
                self.headings = self.headings + turn
                self._unpaid.append((start, self.positions, velocity, dt))
                if len(self._unpaid) > _AHEAD:
                    self._pay()

    def prepare(self) -> None:
        """Do now what needs no command, so that the next step is quick. No result changes."""
        self._pay()
        while self._noise and len(self._kicks) < min(self._substeps, _AHEAD):
            self._kicks.append(self._rng.standard_normal(self.positions.shape))

    def _pay(self) -> None:
        """Add the costs of the moves made so far."""
        landscape, before = self.problem.landscape, None
        with np.errstate(all="ignore"):
            for start, end, control, dt in self._unpaid:
                if self._fleet.drift == "emulated":
                    control = control - landscape.drift((start + end) / 2)
                before = self._place_cost(start) if before is None else before
                after = self._place_cost(end)
                effort = landscape.control_weight * (np.square(control) @ np.ones(control.shape[1]))
                self._running_costs += (before + after + effort) * (dt / 2)
                before = after
        self._unpaid.clear()

    def _move(self, velocity: Array, dt: float) -> None:
        start = self.positions
        end = start + velocity * dt
        if self._noise:
            kick = self._kicks.pop(0) if self._kicks else self._rng.standard_normal(start.shape)
            end += self._noise * math.sqrt(dt) * kick
        if self._fleet.drift == "physical":
            drift = self.problem.landscape.drift
            # The drift at the last predicted point serves as that at the corrected one.
            first = drift(start) if self._drift is None else self._drift
            self._drift = drift(end + first * dt)
            end += (first + self._drift) * (dt / 2)
        if not max(end.max(), -end.min()) <= self._far:
            self._drift = None
            end = np.where(np.isnan(end), start, np.clip(end, -self._far, self._far))
        if self.problem.course is not None:
            hit = _hits_wall(self.problem.course, start, end)
            end[hit] = start[hit]
            self.wall_contacts += int(hit.sum())
        self.positions = end

    def _place_cost(self, points: Array) -> Array:
        course = self.problem.course
        if course is None:
            return self.problem.landscape.cost.scalar(points)
        return self.problem.control_weight * course.speed**2 / 2 * ~course.arrived(points)


def _stiffness(problem: Problem) -> float:
    slopes = gradient(problem.landscape.nu, problem.dimension)
    hessian = Function(*(entry for slope in slopes for entry in gradient(slope, len(slopes))))
    return float(np.quantile(np.abs(hessian(scatter(problem.domain, 500))).max(axis=1), 0.95))


def _hits_wall(course: Course, start: Array, end: Array) -> Array:
    """Walks each move in parts of a cell, so that it can cross no thin or diagonal wall."""
    a, b = course.map.to_cells(start), course.map.to_cells(end)
    parts = min(int(np.abs(b - a).max()) + 1, max(course.free.shape))
    hit, last = np.zeros(len(start), dtype=bool), a
    for share in np.arange(1, parts + 1) / parts:
        here = a + share * (b - a)
        corners = (
            np.column_stack([here[:, 0], last[:, 1]]),
            np.column_stack([last[:, 0], here[:, 1]]),
        )
        onto, one, other = (course.in_wall(course.map.to_world(c)) for c in (here, *corners))
        hit |= onto | (one & other)
        last = here
    return hit
