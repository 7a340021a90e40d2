"""The right side of the Hamilton–Jacobi–Bellman equation, for any drift b and a σ for each state:

    ∂v/∂τ = q + b·∇v + Σᵢ (σᵢ²/2) ∂ᵢ²v − (∂ᵢv)²/(2Rᵢ),    with τ the time to go.

The sum is over the states with noise. Slopes are upwind and of third order, limited as by Koren
(1993), and the flux is Godunov's. With inertia no control can keep a path on the mesh, so paths may
leave it, and the value goes on beyond it as a parabola that does not bend down. All of this is
exact for a convex quadratic.
"""

from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, Box
from schrod_swarm.numerics.hjb.fields import Cost, Smooth
from schrod_swarm.numerics.hjb.table import STEEPENING, seamless
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.node_costs import running_costs, terminal_costs
from schrod_swarm.problem.expressions.graph import TIME, holds
from schrod_swarm.problem.transform import Transform

_FITTED = 4
"""The parabola beyond a face has the mean bend of so many nodes. Fewer amplify errors more."""
_SINGLE_FROM = 5000
"""Nodes from which single precision is worth its rounding."""


class Equation:
    """Evaluates ∂v/∂τ − `base` on one mesh, and keeps the `pace` and the control that it found."""

    def __init__(self, transform: Transform, mesh: Mesh, domain: Box) -> None:
        self._transform, self._mesh, self._domain = transform, mesh, domain
        self.dtype: Any = np.float32 if mesh.size > _SINGLE_FROM else np.float64
        self.within = mesh.within(domain)
        self._cost = Cost(transform, transform.q, mesh, domain, running_costs)
        self._drifts = [Smooth(transform, b, mesh, domain) for b in transform.dynamics.b]
        longest = max(mesh.size // size * (size + 2) for size in mesh.shape)
        scratch = np.zeros((6, longest), self.dtype)
        self._axes = [_Axis(transform, mesh, axis, scratch) for axis in range(len(domain))]
        self.base = float(np.broadcast_to(self._cost.at(0), mesh.shape)[self.within].min())
        self.pace = np.zeros(mesh.shape, self.dtype)
        """In 1/s: how often a path or its noise crosses a cell. A step must be shorter."""
        self._times: tuple[float, float] | None = None
        self.set_time(0, 0)

    def field(self, values: Array) -> Array:
        whole = np.broadcast_to(values, self._mesh.shape)
        return seamless(whole, self._transform.dynamics.periods).astype(self.dtype, order="C")

    def final(self) -> Array:
        """The terminal cost."""
        transform = self._transform
        cost = Cost(transform, transform.g, self._mesh, self._domain, terminal_costs)
        return np.broadcast_to(cost.at(0), self._mesh.shape)

    def set_time(self, t: float, wall_time: float) -> None:
        """Evaluate the equation as it stands at time t, with its walls as at `wall_time`."""
        dynamics, first = self._transform.dynamics, self._times is None
        if not (first or (self._transform.is_timed and self._times != (t, wall_time))):
            return
        self._times = t, wall_time
        if first or holds(TIME, *dynamics.b):
            drifts = [seamless(b.at(t, undefined=0), dynamics.periods) for b in self._drifts]
            paces = [axis.set_drift(b) for axis, b in zip(self._axes, drifts, strict=True)]
            self._own_pace = self.field(np.asarray(sum(paces)))
            self._holding = sum(
                weight / 2 * b**2 for weight, b in zip(self._transform.weights, drifts, strict=True)
            )
        self._source = self.field(self._cost.at(t, wall_time) - self.base + self._holding)

    def __call__(self, value: Array, controls: list[Array] | None = None) -> Array:
        """The rate. u* on each state with noise is added to `controls`, if that is given."""
        rate, self.pace = self._source.copy(), self._own_pace.copy()
        for axis in self._axes:
            axis.add(value, rate, self.pace, controls)
        return rate


class _Axis:
    """One state's share of the equation. Its arrays have that axis first, and share `scratch`."""

    def __init__(self, transform: Transform, mesh: Mesh, axis: int, scratch: Array) -> None:
        dynamics, size = transform.dynamics, mesh.shape[axis]
        self._order = (axis, *(other for other in range(len(mesh.shape)) if other != axis))
        self._wraps, self._weight = axis in dynamics.periods, float(transform.weights[axis])
        self._variance = float(dynamics.sigma * dynamics.noise_shares[axis]) ** 2
        self._shape = tuple(mesh.shape[k] for k in self._order)
        self._scratch = [
            row[: mesh.size // size * (size + 2)].reshape(size + 2, *self._shape[1:])
            for row in scratch
        ]

        def line(numbers: Array) -> Array:
            return numbers.astype(scratch.dtype).reshape(-1, *(1,) * (len(self._shape) - 1))

        padded = np.pad(np.diff(mesh.axes[axis]), 2, mode="wrap" if self._wraps else "edge")
        cells, spans = padded[1:-1], padded[:-2] + padded[1:-1] + padded[2:]
        self._cells, self._per_cell = line(cells), line(1 / cells)
        self._per_span = line(2 * STEEPENING / (cells[:-1] + cells[1:]))
        self._leans = line(padded[:-2] / spans), line(padded[2:] / spans)
        self._per_shortest = line(1 / np.minimum(cells[:-1], cells[1:]))
        self._noise_pace = line(self._variance / (cells[:-1] * cells[1:]))

    def set_drift(self, drift: Array) -> Array:
        """Returns the part of the pace that does not depend on the control."""
        drift = drift.transpose(self._order).astype(self._cells.dtype)
        self._drifts = bool(drift.any())
        if drift[0].size > 1:  # NumPy broadcasts slowly over short rows
            drift = np.broadcast_to(drift, self._shape).copy()
        if self._weight:
            self._momentum, pace = self._weight * drift, self._noise_pace
        else:
            self._backward, self._forward = np.minimum(drift, 0), np.maximum(drift, 0)
            pace = np.abs(drift) * self._per_shortest
        return pace.transpose(np.argsort(self._order))

    def add(self, value: Array, rate: Array, pace: Array, controls: list[Array] | None) -> None:
        if not (self._weight or self._drifts):
            return
        back, ahead, bends = self._slopes(value.transpose(self._order))
        rate, pace = rate.transpose(self._order), pace.transpose(self._order)
        if not self._weight:
            back *= self._backward
            back += np.multiply(ahead, self._forward, out=ahead)
            rate += back
            return
        back -= self._momentum  # each is now R times the speed of paths that go that way
        np.subtract(self._momentum, ahead, out=ahead)
        side = None if controls is None else ahead - back
        speed = np.maximum(np.maximum(back, ahead, out=back), 0, out=back)
        if controls is not None and side is not None:
            control = (np.copysign(speed, side) - self._momentum) / self._weight
            controls.append(control.transpose(np.argsort(self._order)))
        pace += np.multiply(speed, self._per_shortest / self._weight, out=ahead)
        np.square(speed, out=speed)
        speed *= -0.5 / self._weight
        speed += np.multiply(bends, self._variance / (2 * STEEPENING), out=ahead)
        rate += speed

    def _slopes(self, value: Array) -> tuple[Array, Array, Array]:
        """At each node: the slope from behind, that from ahead, and STEEPENING times the bend."""
        chords, bends = self._differences(value)
        least, most, back, ahead = (part[:-1] for part in self._scratch[2:])
        before, after = bends[:-1], bends[1:]
        np.minimum(np.maximum(before, after, out=least), 0, out=least)
        np.maximum(np.minimum(before, after, out=most), 0, out=most)
        change = np.subtract(after, before, out=back)
        np.multiply(change, self._leans[0], out=ahead)
        ahead += before
        change *= self._leans[1]
        np.subtract(after, change, out=back)
        for slope, reach in ((back, self._cells / 2), (ahead, self._cells / -2)):
            slope *= 1 / STEEPENING
            np.minimum(np.maximum(slope, least, out=slope), most, out=slope)
            slope *= reach
            slope += chords
        return back[:-1], ahead[1:], bends[1:-1]

    def _differences(self, value: Array) -> tuple[Array, Array]:
        """Chords of the cells and bends at the nodes, each with one more beyond either end."""
        chords, bends, lines = self._scratch[0][:-1], self._scratch[1], self._scratch[2][2:]
        lines[:] = value
        np.subtract(lines[1:], lines[:-1], out=chords[1:-1])
        if self._wraps:
            chords[0], chords[-1] = chords[-2], chords[1]
        else:
            chords[0] = chords[-1] = 0
        chords *= self._per_cell
        np.subtract(chords[1:], chords[:-1], out=bends[1:-1])
        bends[1:-1] *= self._per_span
        if self._wraps:
            bends[0], bends[-1] = bends[-3], bends[2]
        else:
            bends[:2] = np.maximum(sum(bends[2 : 2 + _FITTED]) / _FITTED, 0)
            bends[-2:] = np.maximum(sum(bends[-2 - _FITTED : -2]) / _FITTED, 0)
            chords[0] = chords[1] - bends[0] / self._per_span[0]
            chords[-1] = chords[-2] + bends[-1] / self._per_span[-1]
        return chords, bends
