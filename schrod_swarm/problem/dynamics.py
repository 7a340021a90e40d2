"""How agents move when nobody steers them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schrod_swarm.arrays import Box, scatter
from schrod_swarm.problem.expressions.graph import ZERO, Expr, Function, gradient


@dataclass(frozen=True, eq=False)
class Dynamics:
    """dx = (−∇ν + u) dt + σ dw, in `dimension` states. σ is in metres per √second."""

    dimension: int
    sigma: float
    nu: Expr = ZERO

    @cached_property
    def potential(self) -> Function:
        """ν."""
        return Function(self.nu)

    @cached_property
    def drift(self) -> Function:
        """−∇ν in m/s: shape (n, d) at points of shape (n, d)."""
        return Function(*gradient(-self.nu, self.dimension))

    def stiffness(self, box: Box) -> float:
        """A large second derivative of ν within the box, in 1/s. It limits an integrator's step."""
        slopes = gradient(self.nu, self.dimension)
        hessian = Function(*(entry for slope in slopes for entry in gradient(slope, len(slopes))))
        return float(np.quantile(np.abs(hessian(scatter(box, 500))).max(axis=1), 0.95))
