"""Upwind sweeps with no horizon: which wells keep the swarm, and where the sweeps start."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from schrod_swarm.analysis.wells import Wells, find_wells, ranked
from schrod_swarm.arrays import Array
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.problem.values import point_text
from schrod_swarm.solvers.upwind import Sweep, Upwind

_E_FOLDS = 6
"""Of the slowest mode, after which a lesser well has the value that it will keep."""


@dataclass(frozen=True, eq=False)
class Contest:
    """How the wells rank."""

    wells: Wells
    kept: Array
    """The centres of the best well, and of those that may hold a part of the swarm beside it."""
    ties: list[tuple[Array, float]]
    """Those that are as good as far as can be told, and to within what cost per second."""
    patience: float
    """Seconds in which the lesser wells settle. A longer sweep could overturn the ranking."""


def contest(request: SolveRequest) -> Contest:
    wells = find_wells(request)
    if len(wells.centres) == 1:
        return Contest(wells, wells.centres, [], math.inf)
    best, *rivals = wells.levels or ranked(request, wells.centres, wells.spreads)
    kept, ties, waits = [best.centre], [], []
    for rival in rivals:
        gap, leak = rival.level - best.level, rival.leak + best.leak
        doubt = 2 * (rival.doubt + best.doubt)
        if gap > doubt + leak:
            waits.append(_E_FOLDS / (gap - leak))
            continue
        kept.append(rival.centre)
        if leak < doubt:
            ties.append((rival.centre, (gap + doubt) * request.transform.temperature))
        else:  # the swarm moves freely between the two, so a sweep shares it out soon enough
            waits.append(math.inf)
    return Contest(wells, np.array(kept), ties, 0 if ties else max(waits, default=math.inf))


def sweep_until_steady(request: SolveRequest, control_aim: float) -> Sweep:
    """Start above the answer: a lesser well then drains at once, where it would fill slowly."""
    transform, ranking = request.transform, contest(request)
    wells, kept, tied = ranking.wells, ranking.kept, ranking.ties

    def guess(mesh: Mesh) -> Array:
        """A cone around each kept well, as steep as the value can be."""
        spare = np.nan_to_num(transform.energy.on(mesh.mesh)[0] - wells.lowest)
        drift = np.nan_to_num(np.linalg.norm(transform.drift.on(mesh.mesh), axis=0))
        speeds = (transform.sigma * np.sqrt(2 * np.abs(spare)) + drift)[mesh.within(request.domain)]
        squares = [sum((x - c) ** 2 for x, c in zip(mesh.mesh, at, strict=True)) for at in kept]
        return np.asarray(
            transform.control_weight * speeds.max() * np.sqrt(np.min(squares, axis=0))
        )

    settling = 1 / wells.frequency, ranking.patience
    sweep = Upwind(request, guess, wells.box(3), settling=settling).solve(control_aim)
    if tied:
        warnings.warn(
            f"the wells near {point_text(kept[0].round(3))} and {point_text(tied[0][0].round(3))} "
            f"cost the same in the long run, to within {tied[0][1]:.1g} per second, and the solver "
            "cannot tell which is better. Each keeps the agents nearest to it; to send all to one, "
            "make that one cheaper",
            stacklevel=2,
        )
    return sweep
