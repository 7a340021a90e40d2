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
        self._substep = min(_LONGEST_SUBSTEP, 0.4 / max(_stiffness(problem), 1e-9))
        self._far = np.abs(problem.domain).max() + _ESCAPED * widths(problem.domain).max()

    @property
    def costs(self) -> Array:
        """Each agent's cost if the mission ended now."""
        return self._running_costs + self.problem.landscape.terminal_cost.scalar(self.positions)

    def step(self, commands: Array, duration: float) -> None:
        """Hold body-frame commands for a while."""
        count = min(math.ceil(duration / self._substep - 1e-9), _MOST_SUBSTEPS)
        dt, landscape = duration / count, self.problem.landscape
        turn = commands[:, -1] * dt
        before = self._place_cost(self.positions)
        with np.errstate(all="ignore"):
            for _ in range(count):
                velocity = rotated(commands[:, :-1], self.headings + turn / 2)
                start, control = self.positions, velocity
                self._move(velocity, dt)
                self.headings = self.headings + turn
                if self._fleet.drift == "emulated":
                    control = velocity - landscape.drift((start + self.positions) / 2)
                after = self._place_cost(self.positions)
                effort = landscape.control_weight * np.einsum("nd,nd->n", control, control)
                self._running_costs += (before + after + effort) * (dt / 2)
                before = after

    def _move(self, velocity: Array, dt: float) -> None:
        start = self.positions
        end = start + velocity * dt
        if self._noise:
            end += self._noise * math.sqrt(dt) * self._rng.standard_normal(start.shape)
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
