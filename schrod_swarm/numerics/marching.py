"""Steps the upwind equation back from the horizon, or until it is steady, by Heun's method.

An explicit step must be shorter than the time in which a path crosses a cell. Inside an obstacle
paths are very fast, but there the value only follows that at the rim. So a node that would need a
shorter step takes its own, as in the local time stepping of steady flow solvers (Jameson, Schmidt
and Turkel, 1981), and the common step is the longest at which no node lags by more than a set
share. Once the value rises at one rate everywhere, the rest of a horizon costs next to nothing.
"""

import itertools
import math

import numpy as np

from schrod_swarm.arrays import Array, scatter
from schrod_swarm.numerics.hamiltonian import Hamiltonian
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.mesh_table import MeshTable
from schrod_swarm.numerics.request import OutOfReach, SolveRequest
from schrod_swarm.problem.expressions.graph import constant

_COURANT = 0.7
"""The share of a cell that a path may cross in a step, summed over the axes."""
_GROWTH = 1.3
"""From one step to the next."""
_OUTSIDE_LAG = 5
"""How much more a node may lag outside the domain, where it matters only to passing paths."""
_BLEND_SHARE = 0.04
"""Of the allowed lag: the error of blending linearly between two stored slices."""
_PROBES, _LOOK_EVERY = 1000, 4
"""Nodes that stand for the domain, and the steps between two looks at them."""
_STEADY_SHARE, _MOST_CROSSINGS = 0.01, 60
"""The value is steady once it changes by this share of the allowed lag in the steps that cross the
mesh. The limiter can keep it from ever getting there, so the crossings are limited too."""
_NODE_SECONDS, _STEP_SECONDS = 1.3e-8, 7e-5
"""Measured: what a step takes for each axis, for each node and in all."""
_EQUATION_STEPS, _LEAST_SPANS = 25, 24
"""Measured: setting the equation up takes as long as so many steps. With a cost that changes, that
is done at least so often."""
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
    """One sweep of one mesh. `lag` is the relative error that local steps may add."""

    def __init__(self, request: SolveRequest, mesh: Mesh, lag: float) -> None:
        request.check_memory(doubles_needed(mesh, 2), str(mesh))
        self._request, self._mesh, self._lag, self.steps = request, mesh, lag, 0
        self._knots = _knots(request, mesh)
        self.equation = equation = self._equation(0)
        potential = np.nan_to_num(request.transform.potential.on(mesh.mesh)[0], nan=np.inf)
        potential = np.clip(potential - potential[equation.within].min(), -1e30, 1e30)
        if math.isfinite(request.horizon):  # a rate from far outside would swamp those within
            potential[~equation.within] = 1e30
        self._potential = equation.flat(request.transform.control_weight * potential)
        cells, _, shares = mesh.locate(scatter(request.domain, _PROBES))
        self._probes = np.ravel_multi_index(tuple(cells + (shares > 0.5)), mesh.shape)
        self._rate, self._later_rate, self._trial = np.zeros((3, mesh.size), equation.dtype)

    def _equation(self, span: int) -> Hamiltonian:
        """The equation after so many knots. Until the next, it stands as it is in the middle."""
        request, mesh = self._request, self._mesh
        if len(self._knots) == 2:
            return Hamiltonian(request.transform, mesh, request.domain)
        request.spend(_EQUATION_STEPS * step_seconds(mesh.size, len(mesh.shape)), mesh)
        self.steps += _EQUATION_STEPS
        t = float(request.horizon - self._knots[span : span + 2].mean())
        surcharge = 0.0 if request.surcharge is None else request.surcharge.resample(t, mesh)
        transform = request.transform.with_time(constant(t))
        return Hamiltonian(transform, mesh, request.domain, surcharge)

    def back_from(self, final: Array) -> MeshTable:
        """The table of the value that ends on `final`, which has the mesh's shape."""
        request, equation, horizon = self._request, self.equation, self._request.horizon
        offset = float(final[equation.within].min())
        value = equation.flat(final - offset)
        lag = equation.flat(np.where(equation.within, 1, _OUTSIDE_LAG) * self._lag)
        longest = horizon / max(self._mesh.shape)
        dt, to_go, size, span = longest / _GROWTH, 0.0, 0.0, 0
        kept: list[tuple[float, float, Array]] = []
        kept_rate = value[self._probes]
        with np.errstate(all="ignore"):
            for step in itertools.count():
                if (at_knot := to_go == self._knots[span + 1]) and to_go < horizon:
                    span += 1
                    self.equation = equation = self._equation(span)
                common = self._evaluate(value)
                if step % _LOOK_EVERY == 0 or at_knot:
                    heights, rate = value[self._probes], self._rate[self._probes] + common
                    size = float(np.median(heights) - heights.min())
                    scale = np.abs(heights - heights.min()) + (size or np.ptp(heights)) + 1e-30
                    bend = np.sqrt(np.mean(np.square((rate - kept_rate) / scale))) / 8
                    since = to_go - kept[-1][0] if kept else math.inf
                    if not bend * since <= _BLEND_SHARE * self._lag or to_go == horizon:
                        kept.append((to_go, offset, self._slice(value)))
                        kept_rate = rate
                        request.check_memory(doubles_needed(self._mesh, len(kept)), str(self._mesh))
                    request.progress(f"sweeping {self._mesh}", int(100 * to_go / horizon), 100)
                if to_go == horizon:
                    break
                own = _COURANT / equation.pace()
                dt = min(_GROWTH * dt, longest)
                dt, knot = self._longest_step(own, dt, size, lag), float(self._knots[span + 1])
                taken = min(dt, knot - to_go)
                self._advance(value, np.minimum(own, taken, out=own), common)
                to_go = knot if taken == knot - to_go else min(to_go + taken, knot)
                offset += (common + equation.base) * taken
        times, offsets, slices = zip(*reversed(kept), strict=True)
        clock = horizon - np.array(times)
        apart = np.append(np.diff(clock) > 0, True)  # the first steps may be lost in rounding
        slices = tuple(itertools.compress(slices, apart))
        return MeshTable(self._mesh, clock[apart], np.array(offsets)[apart], np.array(slices))

    def settle(self, guess: Array) -> MeshTable:
        """The table of v∞, whose least value in the domain is 0."""
        equation, crossing = self.equation, max(self._mesh.shape)
        value = equation.flat(guess - guess.min())
        with np.errstate(all="ignore"):
            for count in range(_MOST_CROSSINGS):
                before = value[self._probes]
                for _ in range(crossing):
                    common = self._evaluate(value)
                    pace = np.maximum(equation.pace(), equation.pace_after(self._rate))
                    self._advance(value, _COURANT / pace, common)
                self._request.progress(f"settling on {self._mesh}", count, 0)
                heights = value[self._probes]
                change = (heights - before) / (heights - heights.min() + np.median(heights))
                if np.std(change) < _STEADY_SHARE * self._lag:
                    break
            self._evaluate(value)
        offset = -float(value[equation.within.ravel()].min())
        return MeshTable(self._mesh, np.zeros(1), np.array([offset]), self._slice(value)[None])

    def _longest_step(self, own: Array, wanted: float, size: float, lag: Array) -> float:
        """Up to `wanted`. A node falls behind by its rate, times what its `own` step is short.

        It may lose the share `lag` of what paths gain in crossing it, and of its part of the
        value's usual `size`. That is split among all the steps in which paths meet slow nodes.
        """
        mesh, equation = self._mesh, self.equation
        slow = max(int(np.count_nonzero(own < wanted)), 1) / mesh.size
        across = max(mesh.shape) * slow ** (1 / len(mesh.shape))
        carried = np.maximum(1 - equation.noise_pace * own / _COURANT, 0)
        room = (equation.descent() + size / self._request.horizon) * own + carried * (size / across)
        return min(wanted, float(np.fmin.reduce(own + room * lag / np.abs(self._rate))))

    def _evaluate(self, value: Array) -> float:
        """The rate where f is greatest, which is taken out of the rates at all nodes."""
        self.equation(value, self._rate)
        common = float(self._rate[np.add(value, self._potential, out=self._trial).argmin()])
        if not math.isfinite(common):
            raise OutOfReach("the value overflows")
        self._rate -= common
        return common

    def _advance(self, value: Array, dt: Array, common: float) -> None:
        """One step, of its own length at each node."""
        self.steps += 1
        self._request.spend(step_seconds(len(value), len(self._mesh.shape)), self._mesh)
        trial, rate = np.multiply(self._rate, dt, out=self._trial), self._later_rate
        trial += value
        self.equation(trial, rate)
        rate -= common
        rate *= dt
        value += trial
        value += rate
        value *= 0.5

    def _slice(self, value: Array) -> Array:
        fields = np.array([value, *self.equation.slopes()], dtype=np.float32)
        if not np.isfinite(fields).all():
            raise OutOfReach("the value overflows")
        return fields.reshape(-1, *self._mesh.shape)
