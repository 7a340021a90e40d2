"""Where quadrature is out of reach: upwind sweeps on ever finer meshes, until the value is good.

Errors are estimated as Richardson did, from the change between the last two meshes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from schrod_swarm.arrays import Array, Box, hull, rms, scatter
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics import accuracy, margins, region
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.mesh_table import MeshTable
from schrod_swarm.numerics.node_costs import terminal_costs
from schrod_swarm.numerics.remeshing import Remeshing
from schrod_swarm.numerics.request import OutOfReach, SolveRequest
from schrod_swarm.numerics.time_stepping import March, doubles_needed, step_seconds

VALUE_AIM = 0.01
"""The relative error of the value at which refinement stops."""
JUMP_AIM, _JUMP_PATIENCE, _JUMP_RATIO = 0.02, 0.02, 1.3
"""Beside a jump the error falls slowly. So this error will do once another sweep would take this
share of the time, and the first refinement is this much bolder."""
_CHECKED = (0, 0.25, 0.5, 0.75)
"""Shares of the horizon. Close to its end the value is as abrupt as the costs are."""
_PROBES = 20_000
_FIRST_SHARE = 0.35
"""Of the time. If the first sweeps take longer, none is left for the one that checks them."""
_FIRST_AIM, _LEAST_AIM = 5e-3, 3e-5
"""What a time step may add to the error. It falls as the square of the spacing."""
_EARLY_SHARE = 0.5
"""Of the value's spread at the last time that is checked. Errors are relative to at least this."""
_ORDERS, _JUMP_ORDERS = (1.0, 1.4), (0.9, 1.15)
"""Of convergence of the control and the value, as measured: 2 where the value is smooth, less at
its kinks, and still less beside a wall."""
_LEAST_LEFT = 0.5
"""Of the value's last change, with walls and no horizon. The wells' heights against each other
then magnify any error in their levels, which falls unevenly."""
_LEAST_ERRORS = (2e-5, 2e-4)
"""Of the control and the value: what the margin and rounding may leave on every mesh alike."""
_FIRST_RATIO, _RATIOS = (2, 2, 1.5), (1.4, 2.5)
"""Between the spacings of two meshes: the first, by dimension, and the limits of the others.
Closer meshes would hide their error from each other."""
_CHEAP = 0.1
"""Seconds. A sweep that takes less is always made."""
_SECOND_CAUTION = 3
_CAUTION = 1.25
"""On a predicted error or time, so that the next mesh is the last."""
_WIDENINGS, _WIDER = 9, 3
"""How often the margin may grow, and by what factor."""
_MARGIN_CHANGE, _LENIENCY = 2 * _FIRST_AIM, 1.5
"""Paths that a drift carries off reach the end of any mesh. It is then wide enough once widening
has changed the value by less than this, which grows a little with each try."""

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
    first is `inner` within the domain, or else the one that the features ask for. With no
    horizon, `settling` has the two times that `March.settle` takes.
    """

    def __init__(
        self,
        request: SolveRequest,
        ending: Ending | None = None,
        needed: Box | None = None,
        inner: Mesh | None = None,
        settling: tuple[float, float] = (0.0, math.inf),
    ) -> None:
        self._request, self._ending, self._settling = request, ending, settling
        self._needed = request.domain if needed is None else needed
        self._inner = inner or request.features.mesh
        self._times = (
            np.zeros(1) if math.isinf(request.horizon) else request.horizon * np.array(_CHECKED)
        )
        self._probes = scatter(request.domain, _PROBES)

    def solve(self, control_aim: float = math.inf) -> Sweep:
        """The first sweep that meets both aims, or else the best that is worth making.

        The meshes do not depend on `control_aim`, so asking for an error that was reached once
        will reach it again.

        Raises:
            OutOfReach: The limits do not allow the two sweeps that an estimate needs.
        """
        request, aim = self._request, _FIRST_AIM
        with request.budget.held_to(_FIRST_SHARE):
            sweep = self._first_sweep()
        ratio = _FIRST_RATIO[len(request.domain) - 1] * (_JUMP_RATIO if request.jumps else 1)
        orders = np.array(_JUMP_ORDERS if request.jumps else _ORDERS)
        while not self._finished(sweep, control_aim):
            try:
                mesh, gain = self._affordable(sweep, ratio)
                aim /= gain**2
                finer = self._sweep(mesh, max(aim, _LEAST_AIM), sweep.table)
            except OutOfReach:
                if math.isinf(sweep.value_error):
                    raise
                break
            value, control = self._changes(finer.table, sweep.table)
            errors = np.array([control, value]) / (gain**orders - 1)
            if request.jumps and math.isinf(request.horizon):
                errors[1] = max(errors[1], _LEAST_LEFT * value)
            # Two meshes may agree by chance, but no error falls faster than at the second order.
            known = np.nan_to_num([sweep.control_error, sweep.value_error], posinf=0)
            errors = np.max([errors, known / gain ** (2 * orders), _LEAST_ERRORS], axis=0)
            sweep = Sweep(finer.table, finer.steps, *map(float, errors))
            needed = (
                _CAUTION * sweep.value_error / (JUMP_AIM if request.jumps else VALUE_AIM)
            ) ** (1 / orders[1])
            ratio = float(np.clip(needed, *_RATIOS)) if sweep.value_error > VALUE_AIM else 2
        return sweep

    def _finished(self, sweep: Sweep, control_aim: float) -> bool:
        """Whether it meets the aims, or a finer one would not be worth its time."""
        budget = self._request.budget
        if sweep.control_error > self._request.tolerance and self._seconds(sweep, 2) < _CHEAP:
            return False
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
        """On a mesh that reaches as far past the domain as paths go."""
        request, inner = self._request, self._inner
        needed = hull(request.domain.T, self._needed.T, margins.tempting(request).T)
        wanted, narrow = needed, None
        for count in range(_WIDENINGS):
            sweep = self._sweep(inner.extended(wanted), _FIRST_AIM)
            box, reached = sweep.table.grid.box, margins.reached(request, sweep.table)
            if np.isfinite(reached).all():
                kept = hull(reached.T, inner.extended(needed).box.T)
                return replace(sweep, table=sweep.table.cropped(kept))
            # So far out, what is left of the change is mostly that of other time steps.
            allowed = _MARGIN_CHANGE * _LENIENCY ** max(count - 2, 0)
            if narrow and self._changes(sweep.table, narrow.table)[0] < allowed:
                return sweep
            further = np.maximum(_WIDER * np.abs(box - request.domain), 2 * request.noise_reach)
            narrow = sweep if wanted is not needed else None
            wanted = np.where(np.isinf(reached), request.domain + further * [-1, 1], box)
        raise ProblemError(region.RUNAWAY)

    def _affordable(self, sweep: Sweep, ratio: float) -> tuple[Mesh, float]:
        """The next mesh, finer by this ratio or by as much as the limits allow.

        Also returns how much finer it is where the error arises.
        """
        request = self._request
        remeshing = Remeshing(request, sweep.table, self._times[::2])
        while True:
            mesh, gain = remeshing.finer(ratio)
            # If the second sweep outlasts the clock, there is no estimate and so no policy.
            at_risk = math.isinf(sweep.value_error) and ratio > _RATIOS[0]
            steps = _CAUTION * sweep.steps * ratio * (_SECOND_CAUTION if at_risk else 1)
            try:
                request.check_memory(
                    doubles_needed(mesh, ratio * len(sweep.table.times)), str(mesh)
                )
                request.check_time(steps * step_seconds(mesh.size, len(mesh.shape)), mesh)
                return mesh, gain
            except OutOfReach:
                if ratio <= _RATIOS[0]:
                    raise
                ratio = max(ratio / 1.1, _RATIOS[0])

    def _sweep(self, mesh: Mesh, aim: float, coarser: MeshTable | None = None) -> Sweep:
        request, transform = self._request, self._request.transform
        size = 0.0
        if coarser is not None and math.isfinite(request.horizon):
            size = _EARLY_SHARE * float(np.std(coarser.value(self._times[-1], self._probes[:1000])))
        march = March(request, mesh, aim, size)
        if math.isinf(request.horizon):
            assert self._ending is not None
            if coarser is None or math.isfinite(self._settling[1]):  # it may have misranked wells
                guess = self._ending(mesh)
            else:
                guess = coarser.resample(0, mesh)
            table = march.settle(guess, *self._settling)
        elif self._ending is not None:
            table = march.back_from(self._ending(mesh))
        else:
            table = march.back_from(terminal_costs(transform, transform.g, mesh, request.domain))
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
