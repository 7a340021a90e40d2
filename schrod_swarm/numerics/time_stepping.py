"""Steps the upwind equation back from the horizon, or until it is steady.

An explicit step would have to be shorter than the time in which noise, or a path that flees an
obstacle, crosses the smallest cell. These steps are linearly implicit, so only their error limits
them. The method is ROS2 (Verwer, Spee, Blom and Hundsdorfer, SIAM J. Sci. Comput. 20, 1999) with
γ = 1. It keeps its second order with any Jacobian, which here is a tridiagonal factor an axis.
"""

import itertools
import math

import numpy as np

from schrod_swarm.arrays import Array, rms, scatter
from schrod_swarm.numerics.accuracy import least_value
from schrod_swarm.numerics.hamiltonian import Hamiltonian
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.mesh_table import MeshTable
from schrod_swarm.numerics.request import OutOfReach, SolveRequest
from schrod_swarm.problem.expressions.graph import constant

_GROWTH, _RETREAT, _DESCENT = 2.0, 0.2, 3
"""The limits of the ratio of one step to the one before, and what divides it as a cycle ends."""
_SAFETY, _ACCEPTED = 0.8, 1.5
"""On the length of the next step, and the multiple of the allowed error that a step may have."""
_OVERSHOOT = 0.5
"""No node may err by more than this share of the value's rise across its cell."""
_BLEND_SHARE = 0.6
"""Of the aim: the error of blending linearly between two stored slices."""
_PROBES = 1000
_STEADY_SHARE, _MOST_CYCLES = 0.3, 14
"""The value is steady once a cycle of steps changes it by this share of the aim. The limiter can
keep it from ever getting there, so the cycles are limited too."""
_CYCLE_CROSSINGS, _MOST_SETTLINGS = 4, 1e4
"""The most steps that a cycle may rise for, in nodes across, and its longest, in first ones."""
_NODE_SECONDS, _STEP_SECONDS = 6e-8, 2e-4
"""Measured: what a step takes for each axis, for each node and in all."""
_EQUATION_STEPS, _LEAST_SPANS = 3, 24
"""Measured: setting the equation up takes as long as so many steps. With a cost that changes, that
is done at least so often."""
_SINGLE_FROM, _SINGLE_UP_TO = 2000, 1e4
"""Single precision pays from so many nodes, and will do until noise crosses a cell so often."""
_WORKING_FIELDS = (80, 100, 70)
"""Doubles for each node, by dimension. Most are the samples of the costs."""


def step_seconds(nodes: float, dimension: int) -> float:
    """The predicted time of one step."""
    return dimension * (_STEP_SECONDS + _NODE_SECONDS * nodes)


def doubles_needed(mesh: Mesh, slices: float) -> float:
    """Slices are in single precision, but are held twice while the table is put together."""
    return mesh.size * (_WORKING_FIELDS[len(mesh.shape) - 1] + slices * (1 + len(mesh.shape)))


def _knots(request: SolveRequest, mesh: Mesh) -> Array:
    """The times to go at which the equation is set up anew. A finer mesh gets more of them."""
    times, horizon = request.features.times, request.horizon
    if times is None and request.surcharge is None:
        return np.array([0, horizon])
    if times is None:
        times = np.linspace(0, horizon, _LEAST_SPANS + 1)
    nodes = mesh.within(request.domain).sum() / request.features.mesh.size
    [times] = Mesh((times,)).divided([max(nodes ** (1 / len(mesh.shape)), 1)]).axes
    return np.unique(horizon - np.concatenate([[0, horizon], times[1:-1], request.switches]))


class March:
    """One sweep of one mesh. `aim` is the relative error that a step may add to the value.

    While the value is smaller than `size`, the error is relative to that.
    """

    def __init__(self, request: SolveRequest, mesh: Mesh, aim: float, size: float) -> None:
        request.check_memory(doubles_needed(mesh, 2), str(mesh))
        self._request, self._mesh, self._aim, self.steps = request, mesh, aim, 0
        self._least = max(size, 1e-3 * request.transform.temperature)
        self._knots = _knots(request, mesh)
        shortest = min(np.diff(places).min() for places in mesh.axes)
        stiffness = request.horizon * (request.transform.sigma / shortest) ** 2
        single = mesh.size > _SINGLE_FROM and stiffness < _SINGLE_UP_TO
        self._dtype = np.float32 if single else np.float64
        self._equation = self._equation_after(0)
        cells, _, shares = mesh.locate(scatter(request.domain, _PROBES))
        self._probes = np.ravel_multi_index(tuple(cells + (shares > 0.5)), mesh.shape)
        self._inner = np.flatnonzero(self._equation.within)

    def _equation_after(self, span: int) -> Hamiltonian:
        """The equation after so many knots. Until the next, it stands as it is in the middle."""
        request, mesh = self._request, self._mesh
        if len(self._knots) == 2:
            return Hamiltonian(request.transform, mesh, request.domain, self._dtype)
        request.spend(_EQUATION_STEPS * step_seconds(mesh.size, len(mesh.shape)), mesh)
        self.steps += _EQUATION_STEPS
        t = float(request.horizon - self._knots[span : span + 2].mean())
        surcharge = 0.0 if request.surcharge is None else request.surcharge.resample(t, mesh)
        transform = request.transform.with_time(constant(t))
        return Hamiltonian(transform, mesh, request.domain, self._dtype, surcharge)

    def back_from(self, final: Array) -> MeshTable:
        """The table of the value that ends on `final`, which has the mesh's shape."""
        request, horizon = self._request, self._request.horizon
        offset = float(final[self._equation.within].min())
        value, to_go, span, dt = self._equation.flat(final - offset), 0.0, 0, math.inf
        kept: list[tuple[float, float, Array]] = []
        kept_rate, longest = np.zeros(_PROBES), horizon * math.sqrt(self._aim)
        while True:
            if to_go == self._knots[span + 1] < horizon:
                span += 1
                self._equation = self._equation_after(span)
            rate, common = self._evaluate(value)
            seen = rate[self._probes] + common
            bend = rms((seen - kept_rate) / self._scale(value)) / 8
            since = to_go - kept[-1][0] if kept else math.inf
            if not bend * since <= _BLEND_SHARE * self._aim or to_go == horizon:
                kept.append((to_go, offset, self._slice(value)))
                kept_rate = seen
                request.check_memory(doubles_needed(self._mesh, len(kept)), str(self._mesh))
            request.report(f"sweeping {self._mesh}", int(100 * to_go / horizon), 100)
            if to_go == horizon:
                break
            knot = float(self._knots[span + 1])
            value, taken, dt = self._advance(value, rate, common, min(dt, longest), knot - to_go)
            to_go = knot if taken == knot - to_go else min(to_go + taken, knot)
            offset += common * taken
        times, offsets, slices = zip(*reversed(kept), strict=True)
        clock = horizon - np.array(times)
        apart = np.append(np.diff(clock) > 0, True)  # the first steps may be lost in rounding
        slices = tuple(itertools.compress(slices, apart))
        return MeshTable(self._mesh, clock[apart], np.array(offsets)[apart], np.array(slices))

    def settle(self, guess: Array, settling: float, patience: float) -> MeshTable:
        """The table of v∞, whose least value in the domain is 0.

        Long steps settle the slow modes, but their factors stir up quick ones, which short steps
        settle again. So the steps grow and shrink in cycles. The first reaches the `settling` time
        of the swarm's well, and each later one the time that has passed. After `patience` seconds
        only the slopes must be steady, and whole basins may still drift against each other.
        """
        value, elapsed, before = self._equation.flat(guess - guess.min()), 0.0, None
        rate, common = self._evaluate(value)
        for cycle in range(_MOST_CYCLES):
            shortest = 1 / float(np.median(self._equation.cfl_rate()[self._probes]))
            first = max(2 * settling, max(self._mesh.shape) * shortest)
            longest = float(np.clip(min(elapsed, patience / 3), first, _MOST_SETTLINGS * first))
            dt, rising = shortest, True
            last_rise = self.steps + _CYCLE_CROSSINGS * max(self._mesh.shape)
            while rising or dt > shortest:
                self._request.report(f"settling on {self._mesh}", cycle, 0)
                value, taken, dt = self._advance(value, rate, common, dt, longest)
                value -= value[self._inner].min()
                (rate, common), elapsed = self._evaluate(value), elapsed + taken
                rising = rising and taken < longest and self.steps < last_rise
                dt = dt if rising else taken / _DESCENT
            fields = self._slice(value)
            now = fields.reshape(len(fields), -1)[:, self._probes]
            if before is not None:
                changes, aim = np.abs(now - before), _STEADY_SHARE * self._aim
                turn = np.quantile(changes[1:], 0.95) / (rms(now[1:].T) + 1e-30)
                drift = np.quantile(changes[0] / self._scale(value), 0.99)
                if turn < 3 * aim and (drift < aim or elapsed > patience):
                    break
            before = now
        table = MeshTable(self._mesh, np.zeros(1), np.zeros(1), fields[None], common)
        table.offsets[0] = -least_value(table, self._request.domain)
        return table

    def _scale(self, value: Array) -> Array:
        """At the probes: what an error of the value is relative to."""
        heights = value[self._probes] - value[self._probes].min()
        return np.asarray(heights + np.partition(heights, _PROBES // 2)[_PROBES // 2] + self._least)

    def _evaluate(self, value: Array) -> tuple[Array, float]:
        """The rate less that at the domain's lowest node, and that common rate."""
        rate = self._equation(value)
        common = float(rate[self._inner[value.take(self._inner).argmin()]])
        if not math.isfinite(common):
            raise OutOfReach("the value overflows")
        rate -= common
        return rate, common + self._equation.base

    def _advance(
        self, value: Array, rate: Array, common: float, dt: float, left: float
    ) -> tuple[Array, float, float]:
        """One step of at most dt and at most `left`: the value, its length, and the next one's."""
        equation, scale = self._equation, self._scale(value)
        jacobian, lowest = equation.jacobian(), self._inner[value.take(self._inner).argmin()]
        room = _OVERSHOOT * equation.rise() + 10 * self._aim * (np.abs(value) + scale.mean())
        if not self.steps:
            dt = min(dt, 1 / equation.cfl_rate().max())
        while True:
            self.steps += 1
            self._request.spend(step_seconds(len(value), len(self._mesh.shape)), self._mesh)
            taken = float(min(dt, left))
            solve = jacobian.resolvent(taken)
            first = solve(rate)
            trial = value + taken * first
            gap = solve(equation(trial) - (common - equation.base) - 2 * first) + first
            gap *= taken / 2  # from the first order's result to the second's
            error = gap - gap[lowest] * math.isinf(self._request.horizon)  # v∞ has no level
            excess = max(rms(error[self._probes] / scale) / self._aim, (np.abs(error) / room).max())
            change = _SAFETY / np.sqrt(np.nan_to_num(excess, nan=np.inf))
            change = float(np.clip(change, _RETREAT, _GROWTH))
            if excess <= _ACCEPTED:
                return trial + gap, taken, max(taken * change, dt * (taken < dt))
            dt = taken * change
            if not dt > 1e-300:
                raise OutOfReach("the value overflows")

    def _slice(self, value: Array) -> Array:
        fields = np.array([value, *self._equation.slopes()], dtype=np.float32)
        if not np.isfinite(fields).all():
            raise OutOfReach("the value overflows")
        return fields.reshape(-1, *self._mesh.shape)
