"""What a policy keeps of the mean-field game that it solves."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.numerics.table import Table


@dataclass(frozen=True, eq=False)
class Equilibrium:
    surcharge: Table
    """What agents pay for crowding, beyond the q of the problem's transform."""
    residual: float
    """The relative RMS gap between the crowding that agents plan for and that which they cause."""
    exploitability: float
    """The share of its cost that one agent could save by deviating."""
    average_cost: float = math.nan
    """Per second, if there is no horizon."""

    def to_arrays(self) -> dict[str, Array]:
        figures = np.array([self.residual, self.exploitability, self.average_cost])
        return {**self.surcharge.to_arrays("surcharge"), "equilibrium": figures[~np.isnan(figures)]}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], dimension: int) -> Equilibrium | None:
        """None for a policy that solves no game."""
        if "equilibrium" not in arrays:
            return None
        surcharge = Table.from_arrays("surcharge", arrays, dimension)
        return cls(surcharge, *map(float, arrays["equilibrium"]))
