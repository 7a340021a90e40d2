"""A swarm that pays for its own density: a mean-field game (Lasry and Lions, 2007)."""

from dataclasses import dataclass
from functools import cached_property

from schrod_swarm.arrays import Array
from schrod_swarm.problem.expressions.graph import Expr, Function
from schrod_swarm.problem.kernel_density import density_at_samples
from schrod_swarm.problem.objectives.formation import Formation
from schrod_swarm.problem.objectives.objective import Objective


@dataclass(frozen=True, eq=False)
class MeanField(Objective):
    """The transform's q is the cost with the swarm spread evenly over the domain."""

    crowded: Expr
    """The cost, with the density as one more variable after the states."""

    kind = "mean_field"
    compared_with_no_control = True

    @cached_property
    def crowded_cost(self) -> Function:
        return Function(self.crowded)

    def running_cost(self, points: Array, ids: Array | None = None, t: float = 0.0) -> Array:
        """The points are the whole swarm, and each pays for how dense the others are around it."""
        return self.crowded_cost.on([*points.T, density_at_samples(points, self.domain)], t)[0]


@dataclass(frozen=True, eq=False)
class MeanFieldBridge(MeanField, Formation):
    """A formation that pays for its own density on the way."""

    kind = "mean_field_bridge"
    compared_with_no_control = False
