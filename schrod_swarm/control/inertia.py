"""Robots with inertia, whose control is an acceleration, on topics that carry velocities.

A command is the velocity that the acceleration would give by the time the next one acts. So a zero
command still means "stand still", and every rule that stops a robot keeps its meaning.
"""

from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array, capped
from schrod_swarm.control.drives import rotated
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.robots import Robots
from schrod_swarm.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Inertia:
    """`states` are the problem's. Commands are rows in the body frame that end on a turn rate."""

    problem: Problem
    fleet: Fleet

    @property
    def _lead(self) -> float:
        """Seconds. With only a period, one late pose would set the velocity chattering."""
        return self.problem.period + self.fleet.latency

    @property
    def _axes(self) -> list[int]:
        return self.problem.dynamics.velocity_axes

    def limited(self, controls: Array, states: Array) -> Array:
        """The controls, within the fleet's top speed and acceleration."""
        controls, velocities, fleet = controls.copy(), states[:, self._axes], self.fleet
        push = controls[:, self._axes]
        if np.isfinite(fleet.top_speed):
            push = (
                capped(velocities + push * self._lead, fleet.top_speed) - velocities
            ) / self._lead
        controls[:, self._axes] = capped(push, fleet.max_acceleration)
        return controls

    def to_velocities(self, commands: Array, robots: Robots) -> Array:
        """From the controller's commands, with a column for each state, to those for the robots."""
        headings, ahead = robots.headings, (self._lead + robots.ages)[:, None]
        push = rotated(commands[:, :-1], headings)[:, self._axes]
        wanted = capped(robots.positions[:, self._axes] + push * ahead, self.fleet.top_speed)
        return np.column_stack([rotated(wanted, -headings), commands[:, -1]])

    def from_velocities(self, commands: Array, states: Array, headings: Array) -> Array:
        """The inverse: what a simulated robot does to follow such a command."""
        controls, wanted = np.zeros_like(states), rotated(commands[:, :-1], headings)
        controls[:, self._axes] = (wanted - states[:, self._axes]) / self._lead
        return np.column_stack([rotated(controls, -headings), commands[:, -1]])
