"""Where quadrature is out of reach: upwind sweeps on ever finer meshes, until the value is good.

Errors are estimated as Richardson did, from the change between the last two meshes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from schrod_swarm.arrays import Array, Box, hull, inside, rms, scatter
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics import accuracy, margins, region
from schrod_swarm.numerics.marching import March, doubles_needed, step_seconds
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.mesh_table import MeshTable
from schrod_swarm.numerics.node_costs import node_costs
from schrod_swarm.numerics.request import OutOfReach, SolveRequest

VALUE_AIM = 0.01
"""The relative error of the value at which refinement stops."""
JUMP_AIM, _JUMP_PATIENCE, _JUMP_RATIO = 0.02, 0.1, 1.3
"""Beside a jump the error falls slowly. So this error will do once another sweep would take this
share of the time, and the first refinement is this much bolder."""
_CHECKED = (0, 0.25, 0.5, 0.75)
"""Shares of the horizon. Close to its end the value is as abrupt as the costs are."""
_PROBES = 20_000
_FIRST_SHARE = 0.35
"""Of the time. If the first sweeps take longer, none is left for the one that checks them."""
_FIRST_LAG = 0.03
"""What local steps may add to the error on the first mesh. It falls with the spacing."""
_VALUE_ORDER, _CONTROL_ORDER = 1.4, 1.0
"""Of convergence, as measured: 2 where the value is smooth, and less at its kinks."""
_FIRST_RATIO, _RATIOS = (2, 2, 1.5), (1.4, 2.5)
"""Between the spacings of two meshes: the first, by dimension, and the limits of the others.
Closer meshes would hide their error from each other."""
_CAUTION = 1.25
"""On a predicted error or time, so that the next mesh is the last."""
_UNEVEN = 1.7
"""No cell is cut into more than this many times the mean number of parts, or fewer."""
_LEAST_PARTS = 1.25
_WIDENINGS, _WIDER = 9, 3
"""How often the margin may grow, and by what factor."""
_MARGIN_CHANGE = 2e-3
"""A margin is wide enough if a wider one changes the value by less."""

Ending = Callable[[Mesh], Array]
"""A value at the nodes of a mesh: the final one or, with no horizon, a guess."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """A table, the steps that it took, and its estimated relative errors."""

    table: MeshTable
    steps: int
    control_error: float = math.inf
    value_error: float = math.inf


class Upwind:
    """Solves one request.

    An `ending` is used in place of the terminal cost. Every mesh covers the box `needed`, and the
    first is `inner` within the domain, or else the one that the features ask for.
    """

    def __init__(
        self,
        request: SolveRequest,
        ending: Ending | None = None,
        needed: Box | None = None,
        inner: Mesh | None = None,
    ) -> None:
        self._request, self._ending = request, ending
        self._needed = request.domain if needed is None else needed
        self._inner = inner or request.features.mesh
        self._times = [0.0] if math.isinf(request.horizon) else request.horizon * np.array(_CHECKED)
        self._probes = scatter(request.domain, _PROBES)

    def solve(self, control_aim: float = math.inf) -> Sweep:
        """The first sweep that meets both aims, or else the best that is worth making.

        The meshes do not depend on `control_aim`, so asking for an error that was reached once
        will reach it again.

        Raises:
            OutOfReach: The limits do not allow the two sweeps that an estimate needs.
        """
        request, lag, budget = self._request, _FIRST_LAG, self._request.budget
        whole, budget.limit = budget.limit, _FIRST_SHARE * budget.limit
        sweep, budget.limit = self._first_sweep(), whole
        ratio = _FIRST_RATIO[len(request.domain) - 1] * (_JUMP_RATIO if request.jumps else 1)
        while not self._finished(sweep, control_aim):
            try:
                mesh, gain = self._affordable(sweep, ratio)
                lag /= (mesh.size / sweep.table.grid.size) ** (1 / len(mesh.shape))
                finer = self._sweep(mesh, lag, sweep.table)
            except OutOfReach:
                if math.isinf(sweep.value_error):
                    raise
                break
            value, control = self._changes(finer.table, sweep.table)
            sweep = replace(
                finer,
                control_error=control / (gain**_CONTROL_ORDER - 1),
                value_error=value / (gain**_VALUE_ORDER - 1),
            )
            needed = (_CAUTION * sweep.value_error / VALUE_AIM) ** (1 / _VALUE_ORDER)
            ratio = float(np.clip(needed, *_RATIOS)) if sweep.value_error > VALUE_AIM else 2
        return sweep

    def _finished(self, sweep: Sweep, control_aim: float) -> bool:
        """Whether it meets the aims, or a finer one would not be worth its time."""
        budget = self._request.budget
        if sweep.value_error > VALUE_AIM and not (
            self._request.jumps
            and sweep.value_error <= JUMP_AIM
            and self._seconds(sweep, _RATIOS[0]) > _JUMP_PATIENCE * budget.limit
        ):
            return False
        # Give up on the control if even convergence of second order would not get there.
        ratio = math.sqrt(sweep.control_error / control_aim)
        return ratio <= 1 or self._seconds(sweep, ratio) > budget.limit - budget.spent

    def _seconds(self, sweep: Sweep, ratio: float) -> float:
        """The least that a sweep will take that is finer by this ratio."""
        mesh = sweep.table.grid
        dimension = len(mesh.shape)
        return sweep.steps * ratio * step_seconds(mesh.size * ratio**dimension, dimension)

    def _first_sweep(self) -> Sweep:
        """On the least margin around the domain that a wider one does not improve on."""
        request, inner = self._request, self._inner
        narrow = self._sweep(inner.extended(hull(request.domain.T, self._needed.T)), _FIRST_LAG)
        wanted = margins.tempting(request)
        for _ in range(_WIDENINGS):
            box = narrow.table.grid.box
            leaky = margins.leaky_sides(request, narrow.table)
            wanted = hull(wanted.T, (box + leaky * (_WIDER - 1) * (box - request.domain)).T)
            if inside(box, wanted.T).all():
                return narrow
            wide = self._sweep(inner.extended(wanted), _FIRST_LAG)
            if self._changes(wide.table, narrow.table)[0] < _MARGIN_CHANGE:
                return narrow
            narrow = wide
        raise ProblemError(region.RUNAWAY)

    def _affordable(self, sweep: Sweep, ratio: float) -> tuple[Mesh, float]:
        """The next mesh, finer by this ratio or by as much as the limits allow.

        Also returns how much finer it is where the error arises. Only the first refinement is
        uneven, since the smallest cell sets the step.
        """
        request, before = self._request, sweep.table.grid
        roughness = self._roughness(sweep.table)
        sources = np.nan_to_num(np.concatenate(roughness)) ** 3 + 1e-30
        uneven = _UNEVEN if math.isinf(sweep.value_error) else 1
        while True:
            limits = max(ratio / uneven, _LEAST_PARTS), ratio * uneven
            parts = [np.clip(ratio * np.nan_to_num(r, nan=1), *limits) for r in roughness]
            mesh, together = before.divided(parts), np.concatenate(parts)
            steps = _CAUTION * sweep.steps * together.max()
            try:
                request.check_memory(
                    doubles_needed(mesh, ratio * len(sweep.table.times)), str(mesh)
                )
                request.check_time(steps * step_seconds(mesh.size, len(mesh.shape)), mesh)
                return mesh, float(1 / np.average(1 / together, weights=sources))
            except OutOfReach:
                if ratio <= _RATIOS[0]:
                    raise
                ratio = max(ratio / 1.1, _RATIOS[0])

    def _roughness(self, table: MeshTable) -> list[Array]:
        """For each axis and cell: the cube root of the value's third difference, 1 on average.

        Cutting cells in this proportion evens the error out, which is de Boor's equidistribution
        (1973). It is NaN outside the domain.
        """
        mesh, roughness = table.grid, []
        slopes = table.slices[np.unique(np.searchsorted(table.times, self._times[::2])), 1:]
        weights = [
            np.gradient(x) * ((x >= low) & (x <= high)) / (high - low)
            for x, (low, high) in zip(mesh.axes, self._request.domain, strict=True)
        ]
        for axis, x in enumerate(mesh.axes):
            bends = np.diff(np.moveaxis(slopes[:, axis], axis + 1, -1).astype(float)) / np.diff(x)
            thirds = np.abs(np.diff(bends)).mean(axis=0) * np.gradient(x)[1:-1] ** 2
            for weight in (*weights[:axis], *weights[axis + 1 :]):
                thirds = np.tensordot(weight, thirds, 1)
            within = weights[axis] > 0
            thirds = np.convolve(thirds * within[1:-1], [1, 3, 3, 1])[1:-1] + 1e-30
            roughness.append(np.where(within[1:] | within[:-1], thirds ** (1 / 3), np.nan))
        return [rough / np.nanmean(np.concatenate(roughness)) for rough in roughness]

    def _sweep(self, mesh: Mesh, lag: float, coarser: MeshTable | None = None) -> Sweep:
        request, transform = self._request, self._request.transform
        march = March(request, mesh, lag)
        if math.isinf(request.horizon):
            assert self._ending is not None
            guess = self._ending(mesh) if coarser is None else coarser.resample(0, mesh)
            table = march.settle(guess)
        elif self._ending is not None:
            table = march.back_from(self._ending(mesh))
        else:
            final = node_costs(
                transform.terminal_cost,
                mesh,
                request.domain,
                lambda jump: jump / transform.temperature,
            )
            table = march.back_from(final)
        return Sweep(table, march.steps)

    def _changes(self, table: MeshTable, other: MeshTable) -> tuple[float, float]:
        """The relative RMS differences of the value and of the control, each at its worst time."""
        points, values, errors, sizes = self._probes, [], [], []
        for t in self._times:
            value, slope = table.value(t, points), table.gradient(t, points)
            values.append(accuracy.value_change(self._request, value, other.value(t, points)))
            errors.append(rms(slope - other.gradient(t, points)))
            sizes.append(rms(slope))
        return max(values), float(accuracy.shares(self._request, errors, sizes).max())
