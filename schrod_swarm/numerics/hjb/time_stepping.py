"""Steps the equation back from the horizon, or until it is steady, by Shu and Osher's third order.

A step must be shorter than the time in which a path crosses a cell. A node whose value hardly
changes, as inside an obstacle, takes a shorter step of its own, so as not to hold the others up.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from schrod_swarm.arrays import Array, scatter
from schrod_swarm.numerics.accuracy import least_value
from schrod_swarm.numerics.hjb.equation import Equation
from schrod_swarm.numerics.hjb.probes import Slices, SlowMode, Trend, quantile
from schrod_swarm.numerics.hjb.table import STENCIL, TransportTable
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.request import OutOfReach, SolveRequest

_COURANT, _UNSTABLE = 1.1, 1.5
"""Cells that a path may cross in a step, summed over the axes: as planned, and as it turns out."""
_OWN_SHARE = 0.7
"""Of that, for a node's own step. At the peak of an obstacle a longer one would never settle."""
_WORTHWHILE = 1.5
"""Own steps are taken only if they make the common one this much longer."""
_GROWTH, _FIRST_STEP = 1.3, 0.02
"""From one step to the next, and the first as a share of the longest."""
_OUTSIDE, _OUTSIDE_WALLS = 25, 5
"""Own steps upset the parabolas at the mesh's faces. So nodes outside the domain keep the common
step unless they are this many times faster than a typical one."""
_WALL_LAG, _STEADY_LAG = 0.03, 0.003
"""What own steps may add to the error beside a wall on the first mesh, and on the way to v∞."""
_LEAST_CROSSINGS, _MOST_CROSSINGS = 5, 400
"""In as many steps as the mesh has nodes across, a path crosses it."""
_SURE = 20
"""A value counts as steady for the rest of a horizon if it changes this much less than the aim."""
_WATCHED, _GROWING = (12, 24, 48, 96, 192), 0.1
"""After so many crossings, a value that changes by this share is suspect."""
_PROBES = 500
_NODE_SECONDS, _STEP_SECONDS = 3e-8, 3e-4
"""Measured: what a step takes for each axis, for each node and in all."""
_WORKING_FIELDS = 30


class Diverges(OutOfReach):
    """The value overflows or never settles."""


def step_seconds(request: SolveRequest, nodes: float) -> float:
    """The predicted time of one step."""
    axes = len(request.domain) + 1.5 * request.transform.is_timed
    return float(axes * (_STEP_SECONDS + _NODE_SECONDS * nodes))


def doubles_needed(request: SolveRequest, nodes: float, slices: float) -> float:
    """Slices are in single precision, but are held twice while the table is put together."""
    fields = 1 + np.count_nonzero(request.transform.weights)
    return float(nodes * (_WORKING_FIELDS + slices * fields))


@dataclass(frozen=True, eq=False)
class Sweep:
    table: TransportTable
    steps: int
    crossing: float
    """Seconds in which a typical path crosses a cell."""
    average_cost: float | None = None
    settling: float = 0.0
    """Seconds of the equation's time that v∞ took."""
    control_error: float = math.inf
    value_error: float = math.inf


class March:
    """One sweep of one mesh, which is `fineness` times finer than the first.

    `aim` is the relative error allowed to each of: own steps, the gaps between the stored slices,
    and stopping before the value is steady.
    """

    def __init__(self, request: SolveRequest, mesh: Mesh, aim: float, fineness: float) -> None:
        request.check_memory(doubles_needed(request, mesh.size, STENCIL), str(mesh))
        request.check_time(max(mesh.shape) * step_seconds(request, mesh.size), mesh)
        self._request, self._mesh, self._aim, self._fineness = request, mesh, aim, fineness
        self._equation = Equation(request.transform, mesh, request.domain)
        self._inner = np.flatnonzero(self._equation.within)
        self._outer = np.flatnonzero(~self._equation.within)
        self._patience = _OUTSIDE_WALLS if request.jumps else _OUTSIDE
        cells, _, shares = mesh.locate(scatter(request.domain, _PROBES))
        self._probes = np.ravel_multi_index(tuple(cells + (shares > 0.5)), mesh.shape)
        self._steps = 0

    def back_from_horizon(self) -> Sweep:
        """Once the value rises at one rate everywhere, the rest of the horizon takes no steps."""
        request, equation, horizon = self._request, self._equation, self._request.horizon
        offset = float((final := equation.final())[equation.within].min())
        value, t, knots = equation.field(final - offset), horizon, self._knots()
        lag = max(self._aim, _WALL_LAG / self._fineness * request.jumps)
        longest = horizon / max(self._mesh.shape)
        dt, slices = _FIRST_STEP * longest, Slices(self._probes, self._aim)
        trend, steady = Trend(self._probes, max(self._mesh.shape)), False
        while True:
            span = knots[max(int(knots.searchsorted(t)) - 1, 0) :][:2]
            rate, common, controls = self._evaluate(value, t, span)
            if slices.keep(t, offset, [value, *controls], always=t == 0 or t in request.switches):
                needed = doubles_needed(request, self._mesh.size, len(slices.times))
                request.check_memory(needed, str(self._mesh))
            request.report(f"sweeping {self._mesh}", int(100 * (1 - t / horizon)), 100)
            if t == 0:
                return self._finished(slices)
            if trend.note([value, *controls]) and not request.transform.is_timed:
                steady |= trend.crossings > _LEAST_CROSSINGS and _SURE * trend.change < self._aim
            if steady:
                dt = taken = min(2 * dt, t)
            else:
                dt, left = min(_GROWTH * dt, longest), float(t - span[0])
                wanted = min(dt, left / math.ceil(left / longest))
                value, taken = self._advance(value, rate, common, wanted, lag, t, span)
                dt = taken if taken < wanted else dt
            t = float(span[0]) if t - taken < span[0] + 1e-12 * horizon else t - taken
            offset += (common + equation.base) * taken

    def settle(
        self, guess: Array, least: float = 0.0, watch: Callable[[Sweep], None] = lambda _: None
    ) -> Sweep:
        """v∞, whose least value in the domain is 0, after `least` seconds or more.

        While the value is far from steady, `watch` is shown the sweep now and then.
        """
        equation, across = self._equation, max(self._mesh.shape)
        trend = Trend(self._probes, across)
        slow = SlowMode(self._probes, 2 * across, self._request.transform.temperature)
        value, span, elapsed = (
            equation.field(guess - guess[equation.within].min()),
            np.zeros(2),
            0.0,
        )
        while True:
            if (further := slow.leap(value)) is not None:
                value, trend = further, Trend(self._probes, across)
            rate, common, controls = self._evaluate(value, 0, span)
            if trend.note([value, *controls]):
                self._request.report(f"settling on {self._mesh}", int(trend.crossings), 0)
                if elapsed >= least and trend.change < self._aim:
                    sweep = self._steady(value, controls)
                    return replace(sweep, average_cost=common + equation.base, settling=elapsed)
                if self._steps > _MOST_CROSSINGS * self._fineness * across:
                    raise Diverges("the value does not settle")
                if trend.crossings in _WATCHED and trend.change > _GROWING:
                    watch(self._steady(value, controls))
            longest = _COURANT / quantile(equation.pace.take(self._probes)).item()
            value, taken = self._advance(value, rate, common, longest, _STEADY_LAG, 0, span)
            elapsed += taken

    def _steady(self, value: Array, controls: list[Array]) -> Sweep:
        slices = Slices(self._probes, self._aim)
        slices.keep(0.0, 0.0, [value, *controls], always=True)
        sweep = self._finished(slices)
        offsets = np.array([-least_value(sweep.table, self._request.domain)])
        return replace(sweep, table=replace(sweep.table, offsets=offsets))

    def _knots(self) -> Array:
        """Times that no step crosses. Between two of them, walls stand still."""
        request, times = self._request, self._request.features.times
        if times is None:
            return np.array([0, request.horizon])
        [times] = Mesh((times,)).divided([self._fineness]).axes
        return np.unique(np.concatenate([[0, request.horizon], times[1:-1], request.switches]))

    def _set_time(self, t: float, span: Array) -> None:
        """Just within the span, so that a switch at its end counts as on the right side."""
        inset = 1e-6 * (span[1] - span[0])
        self._equation.set_time(min(max(t, span[0] + inset), span[1] - inset), float(span.mean()))

    def _evaluate(self, value: Array, t: float, span: Array) -> tuple[Array, float, list[Array]]:
        """The rate less that at the lowest node, that common rate, and the controls."""
        self._set_time(t, span)
        controls: list[Array] = []
        rate = self._equation(value, controls)
        if not np.abs(rate).max() < 1e30:
            raise Diverges("the value overflows")
        common = float(rate.flat[self._inner[value.take(self._inner).argmin()]])
        rate -= common
        return rate, common, controls

    def _advance(
        self, value: Array, rate: Array, common: float, dt: float, lag: float, t: float, span: Array
    ) -> tuple[Array, float]:
        """One step of up to dt, and its length. If paths speed up within it, it is taken again."""
        equation, pace = self._equation, self._equation.pace
        heights = value - value.take(self._inner).min()
        room = (np.abs(heights) + quantile(heights.take(self._probes))) / np.abs(rate)
        hurried = max(int(np.count_nonzero(pace * dt > _COURANT)), 1) / pace.size
        room *= lag / (max(pace.shape) * hurried ** (1 / pace.ndim))  # a path meets so many
        while True:
            self._steps += 1
            self._request.spend(step_seconds(self._request, value.size), self._mesh)
            own = _COURANT / pace
            strict = own.take(self._inner).min()
            lenient = np.fmin.reduce((_OWN_SHARE * own + room).take(self._inner), initial=np.inf)
            inner = lenient if lenient > _WORTHWHILE * strict else strict
            least = float(quantile(own.take(self._probes))[0]) / self._patience
            dt = min(dt, float(inner), max(float(own.take(self._outer).min(initial=np.inf)), least))
            steps = np.where(own < dt, _OWN_SHARE * own, dt)
            self._set_time(t - dt, span)
            second = equation(value + steps * rate) - common
            found = equation.pace
            second += rate
            self._set_time(t - dt / 2, span)
            third = equation(value + steps / 4 * second) - common
            cells = np.fmax(found, equation.pace) * steps
            if not cells.max() > _UNSTABLE:
                return value + steps / 6 * (second + 4 * third), dt
            pace = np.fmax(pace, _COURANT * np.sqrt(np.minimum(cells, 1e4)) / steps)

    def _finished(self, slices: Slices) -> Sweep:
        parts = (np.array(part[::-1]) for part in (slices.times, slices.offsets, slices.fields))
        table = TransportTable(self._request.transform.dynamics, self._mesh, *parts)
        pace = quantile(self._equation.pace.take(self._probes)).item()
        return Sweep(table, self._steps, 1 / pace)
