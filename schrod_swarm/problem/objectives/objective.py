"""What every kind of mission can be asked. Other packages ask this, not which kind it is."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from schrod_swarm.arrays import Array, Box, inside
from schrod_swarm.problem.density import Density
from schrod_swarm.problem.floor_plan import FloorPlan
from schrod_swarm.problem.transform import Transform

Value = Callable[[float, Array], Array]
"""A policy's cost to go, at a time and at points."""


@dataclass(frozen=True, eq=False)
class Objective:
    """The answers of a mission with no walls, goals or shape. Each kind overrides what differs.

    Points have shape (n, d), in metres in the world frame, and times are in seconds. `ids`
    says which robot is at each point. Without it they are robots in no team.
    """

    transform: Transform
    domain: Box
    horizon: float

    kind: ClassVar[str]
    """Its key in the tables of solvers and of control laws."""
    allows_local_control: ClassVar[bool] = False
    """Whether a solve around one agent gives that agent's optimal control."""
    certifiable: ClassVar[bool] = False
    """Whether the stability theory applies to it."""
    compared_with_no_control: ClassVar[bool] = False
    """Whether a picture of the swarm left alone tells the reader anything."""

    @property
    def floor_plan(self) -> FloorPlan | None:
        """The walls, if there are any."""
        return None

    @property
    def extent(self) -> Box:
        """The part of the domain in which the mission takes place."""
        return self.domain

    @property
    def target_density(self) -> Density | None:
        """The shape that the swarm is to take, if there is one."""
        return None

    @property
    def goal_discs(self) -> Array:
        """A row of x, y and radius for each goal."""
        return np.empty((0, 3))

    @property
    def goal_teams(self) -> Array:
        """The index of each goal's team."""
        return np.empty(0, dtype=int)

    def team_of(self, ids: Array) -> Array:
        """The index of each robot's team. Robots in no team have 0."""
        return np.zeros(len(ids), dtype=int)

    @property
    def members(self) -> tuple[str, ...]:
        """The robots that it names."""
        return ()

    def running_cost(self, points: Array, ids: Array | None = None, t: float = 0.0) -> Array:
        """Shape (n,): what each agent pays per second for its place."""
        return self.transform.cost.scalar(points, t)

    def terminal_cost(self, points: Array) -> Array:
        """Shape (n,): what each agent pays if the mission ends here."""
        return self.transform.terminal_cost.scalar(points)

    def arrived(self, points: Array, ids: Array | None = None) -> Array:
        """Shape (n,): true for the agents that have nothing left to do."""
        return np.zeros(len(points), dtype=bool)

    def is_idle(self, points: Array, ids: Array) -> Array:
        """Shape (n,): true for the robots that stand in free space, but have no goal to go to."""
        return np.zeros(len(points), dtype=bool)

    def valid_starts(self, points: Array, radius: float) -> Array:
        """Shape (n,): true where a simulated robot of this radius may be put."""
        return np.ones(len(points), dtype=bool)

    def predicted_cost(
        self, value: Value, t: float, first: Array, last: Array, average: Callable[[], float]
    ) -> float | None:
        """The mean cost to expect of agents that flew from `first` to `last` in t seconds.

        `average` computes the long-run cost per second, for the kinds that need it.
        """
        cost = value(0, first)
        if t < self.horizon - 1e-9:  # less what is left to pay
            cost = cost - value(t, last) + self.terminal_cost(last)
        return float(cost.mean()) + (t * average() if np.isinf(self.horizon) else 0)

    def outcome(self, value: Value, last: Array, ids: Array | None = None) -> dict[str, Any]:
        """This kind's part of a run's summary, from where the agents ended."""
        return {"outside_domain": int((~inside(self.domain, last)).sum())}

    def describe(self) -> str:
        """A few words for `schrod-swarm check`."""
        return "stationary" if np.isinf(self.horizon) else f"{self.horizon:g} s"

    def facts(self) -> tuple[dict[str, Any], dict[str, str]]:
        """What else `check` reports: as data, and as lines by their label."""
        return {}, {}

    def doubts(self) -> Iterator[str]:
        """Warnings, given when a problem is read, of values that are almost surely mistakes."""
        return iter(())

    def advise(self, fence: Box | None) -> Iterator[str]:
        """Warnings, known before any solve, that robots within this fence will have trouble."""
        return iter(())

    def how_to_slow_down(self, factor: float) -> str:
        """The change to the problem file that makes the plan this many times slower."""
        weight = self.transform.control_weight * factor**2  # u* goes as 1/√R
        return f"try 'control_weight: {float(f'{weight:.2g}'):g}', and weaken any 'potential'"
