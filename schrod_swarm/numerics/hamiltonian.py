"""The right side of the Hamilton–Jacobi–Bellman equation, by upwind differences:

    ∂v/∂τ = q + b·∇v − |∇v|²/(2R) + (σ²/2) Δv,    with τ the time to go and b the drift.

The flux is Godunov's (Osher and Shu, SIAM J. Numer. Anal. 28, 1991), and the slopes are of second
order, with the minmod-θ limiter (Kurganov and Tadmor, J. Comput. Phys. 160, 2000). No path may
leave the mesh. Unlike f, the value stays smooth but for kinks as σ → 0, so the mesh need not grow.

Fields are flat arrays, on which a neighbour along any axis is one fixed stride away.
"""

import math
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, Box
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.node_costs import node_costs
from schrod_swarm.problem.transform import Transform

_STEEPENING = 1.6
"""The limiter's θ. At 1 it is minmod, whose error is four times larger; at 2 kinks can drift."""
_SINGLE_FROM = 2000
"""Nodes from which single precision is worth its rounding, which is far below the mesh's error."""
_DRIFT_CEILING, _WILD = 10, 1e9
"""Times the strongest drift in the domain: more drift back toward it would only shorten the steps.
Any other is limited only so that its square is a number."""


class Hamiltonian:
    """Evaluates ∂v/∂τ − `base` on one mesh, and keeps what else the latest evaluation showed."""

    def __init__(
        self, transform: Transform, mesh: Mesh, domain: Box, surcharge: Array | float = 0.0
    ) -> None:
        self.mesh, self.transform = mesh, transform
        self.dtype: Any = np.float32 if mesh.size > _SINGLE_FROM else np.float64
        self.within = mesh.within(domain)
        weight, cells = transform.control_weight, np.ix_(*map(np.gradient, mesh.axes))
        cell = np.mean(np.broadcast_arrays(*cells), axis=0)
        cost = surcharge + node_costs(
            transform.cost,
            mesh,
            domain,
            lambda jump: cell * np.sqrt(2 * weight * jump) / transform.temperature,
        )
        self.base = float(cost[self.within].min())
        drifts = [np.nan_to_num(b) for b in transform.drift.on(mesh.mesh)]
        strongest = _DRIFT_CEILING * max(np.abs(b[self.within]).max() for b in drifts)
        drifts = [
            np.clip(b, np.where(x > high, -strongest, -_WILD), np.where(x < low, strongest, _WILD))
            for b, x, (low, high) in zip(drifts, mesh.mesh, domain, strict=True)
        ]
        self._axes = [_Axis(self, axis, weight * b) for axis, b in enumerate(drifts)]
        holding = weight / 2 * np.sum(np.square(drifts), axis=0)
        self._source = self.flat(cost - self.base + holding)
        self._root_of_holding = self.flat(np.sqrt(holding)) if strongest else None
        self.noise_pace, self._push = map(self.flat, self._paces_at_rest(cost))
        self._kinetic, self._laplacian, self._spare = np.zeros((3, mesh.size), self.dtype)

    def flat(self, field: Array) -> Array:
        return np.broadcast_to(field, self.mesh.shape).astype(self.dtype).ravel()

    def __call__(self, value: Array, out: Array) -> Array:
        first, *others = self._axes
        first.differentiate(value, self._laplacian)
        np.square(first.momentum, out=self._kinetic)
        for axis in others:
            axis.differentiate(value, self._spare)
            self._laplacian += self._spare
            self._kinetic += np.square(axis.momentum, out=self._spare)
        self._kinetic *= 0.5 / self.transform.control_weight
        np.multiply(self._laplacian, self.transform.sigma**2 / 2, out=out)
        out += self._source
        out -= self._kinetic
        return out

    def slopes(self) -> list[Array]:
        """∇v, from the side to which paths go."""
        return [axis.slope() for axis in self._axes]

    def pace(self) -> Array:
        """In 1/s: how often a path or its noise crosses a cell. A step must be shorter."""
        pace = sum(axis.momentum * axis.pace_per_momentum for axis in self._axes)
        return np.asarray(np.maximum(pace, self._push) + self.noise_pace)

    def pace_after(self, rate: Array) -> Array:
        """The pace that the slopes would have if a node alone moved at this rate for a step."""
        momentum = np.sqrt(self.transform.control_weight * np.abs(rate))
        return np.asarray(sum(momentum * axis.pace_per_momentum for axis in self._axes))

    def descent(self) -> Array:
        """About half the rate at which the value falls along paths."""
        if self._root_of_holding is None:
            return self._kinetic
        root = np.sqrt(self._kinetic)
        return np.asarray(root * np.abs(root - self._root_of_holding))

    def _paces_at_rest(self, cost: Array) -> tuple[Array, Array]:
        """That of the noise, and that which a fall of the cost will give a path at once."""
        transform, noise, push = self.transform, np.zeros(cost.shape), np.zeros(cost.shape)
        for axis, places in enumerate(self.mesh.axes):
            cells = np.pad(np.diff(places), 1, mode="edge")
            np.moveaxis(noise, axis, -1)[:] += transform.sigma**2 / (cells[:-1] * cells[1:])
            rise = np.diff(np.moveaxis(cost, axis, -1)) / cells[1:-1] ** 2
            lines = np.moveaxis(push, axis, -1)
            lines[..., 1:] = np.maximum(lines[..., 1:], rise)
            lines[..., :-1] = np.maximum(lines[..., :-1], -rise)
        return noise, np.sqrt(2 * push / transform.control_weight)


class _Axis:
    """Differences along one axis. Weights of zero cut the links from one line to the next."""

    def __init__(self, owner: Hamiltonian, axis: int, drift_momentum: Array) -> None:
        mesh = owner.mesh
        self._stride = stride = math.prod(mesh.shape[axis + 1 :])
        cells = np.diff(mesh.axes[axis])

        def spread(line: Array, before: int, after: int) -> Array:
            return owner.flat(np.pad(line, (before, after)).reshape(mesh.mesh[axis].shape))

        self._per_cell = spread(1 / cells, 0, 1)[:-stride]
        self._reach = spread(cells * (_STEEPENING / 2), 0, 1)[:-stride]
        self._per_span = spread(2 / (cells[:-1] + cells[1:]), 1, 1)
        shortest = np.minimum(np.append(cells, np.inf), np.append(np.inf, cells))
        self.pace_per_momentum = spread(1 / (shortest * owner.transform.control_weight), 0, 0)
        self._drift = owner.flat(drift_momentum)
        self._drifts = []
        if self._drift.any():
            linked = self._per_cell > 0
            self._drifts = [self._drift[stride:] * linked, self._drift[:-stride] * linked]
        self._chords = np.zeros(mesh.size + stride, owner.dtype)
        self._back, self._ahead, self._zero, self.momentum = np.zeros((4, mesh.size), owner.dtype)
        self._low, self._high = np.zeros((2, mesh.size - stride), owner.dtype)

    def differentiate(self, value: Array, second: Array) -> None:
        """Set `second` to the second derivative, and `momentum` to R times the speed of paths."""
        stride, low, high = self._stride, self._low, self._high
        chord = np.subtract(value[stride:], value[:-stride], out=self._chords[stride:-stride])
        chord *= self._per_cell
        np.subtract(self._chords[stride:], self._chords[:-stride], out=second)
        second *= self._per_span
        np.minimum(second[:-stride], second[stride:], out=low)
        np.maximum(second[:-stride], second[stride:], out=high)
        mean = np.add(low, high, out=self._back[stride:])
        mean *= 0.5 / _STEEPENING
        np.minimum(low, mean, out=low)
        np.maximum(high, mean, out=high)
        np.minimum(high, self._zero[stride:], out=high)
        bend = np.maximum(low, high, out=low)  # the least of the three in size, if they agree
        bend *= self._reach
        back = np.add(bend, chord, out=self._back[stride:])
        ahead = np.subtract(bend, chord, out=self._ahead[:-stride])
        if self._drifts:
            back -= self._drifts[0]
            ahead += self._drifts[1]
        np.maximum(self._back, self._ahead, out=self.momentum)
        np.maximum(self.momentum, self._zero, out=self.momentum)

    def slope(self) -> Array:
        return np.asarray(np.copysign(self.momentum, self._back - self._ahead) + self._drift)
