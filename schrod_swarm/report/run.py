"""The record of a run, from which its summary and its pictures are made."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from schrod_swarm.arrays import Array
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem.names import identities
from schrod_swarm.problem.problem import Problem
from schrod_swarm.report.scene import Scene
from schrod_swarm.solvers.local import without_table


@dataclass(frozen=True, eq=False)
class Run:
    problem: Problem
    policy: Policy | None
    fleet: Fleet
    times: Array
    positions: Array
    figures: Mapping[str, Any]
    """What the simulator measured: at least `mean_cost` and `cost_deviation`."""

    @cached_property
    def ids(self) -> Array:
        return identities(self.fleet.roster(self.positions.shape[1]))

    def value(self, t: float, points: Array) -> Array:
        """Each robot's cost to go from its own point."""
        return (self.policy or self._local).robot_values(t, points, self.ids)

    @cached_property
    def _local(self) -> Feedback:
        return without_table(self.problem)

    @cached_property
    def scene(self) -> Scene:
        return Scene(self.problem, self.policy, self.positions.shape[1])
