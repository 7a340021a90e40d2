"""The right side of the Hamilton–Jacobi–Bellman equation, by upwind differences:

    ∂v/∂τ = q + b·∇v − |∇v|²/(2R) + (σ²/2) Δv,    with τ the time to go and b the drift.

The flux is Godunov's (Osher and Shu, SIAM J. Numer. Anal. 28, 1991), and the slopes are of second
order, with the minmod-θ limiter (Kurganov and Tadmor, J. Comput. Phys. 160, 2000). No path may
leave the mesh. Unlike f, the value stays smooth but for kinks as σ → 0, so the mesh need not grow.

Fields are flat arrays, on which a neighbour along any axis is one fixed stride away.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, Box
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.node_costs import running_costs
from schrod_swarm.problem.transform import Transform

_STEEPENING = 1.6
"""The limiter's θ. At 1 it is minmod, whose error is four times larger; at 2 kinks can drift."""
_NORMAL = 1e-20
"""Added to what is solved for, since tails that decay into subnormal numbers are slow."""
_WILD = 1e9
"""A drift is limited only so that its square is a number."""


class Hamiltonian:
    """Evaluates ∂v/∂τ − `base` on one mesh, and keeps what else the latest evaluation showed."""

    def __init__(
        self,
        transform: Transform,
        mesh: Mesh,
        domain: Box,
        dtype: Any,
        surcharge: Array | float = 0.0,
    ) -> None:
        self.mesh, self.transform = mesh, transform
        self.dtype = dtype
        self.within = mesh.within(domain)
        weight = transform.control_weight
        cost = surcharge + running_costs(transform, transform.q, mesh, domain)
        self.base = float(cost[self.within].min())
        drifts = [np.nan_to_num(b) for b in transform.drift.on(mesh.mesh)]
        drifts = [np.clip(b, -_WILD, _WILD) for b in drifts]
        self._axes = [_Axis(self, axis, weight * b) for axis, b in enumerate(drifts)]
        holding = weight / 2 * np.sum(np.square(drifts), axis=0)
        self._source = self.flat(cost - self.base + holding)
        self._kinetic, self._laplacian, self._spare = np.zeros((3, mesh.size), self.dtype)

    def flat(self, field: Array) -> Array:
        return np.broadcast_to(field, self.mesh.shape).astype(self.dtype).ravel()

    def __call__(self, value: Array) -> Array:
        first, *others = self._axes
        first.differentiate(value, self._laplacian)
        np.square(first.momentum, out=self._kinetic)
        for axis in others:
            axis.differentiate(value, self._spare)
            self._laplacian += self._spare
            self._kinetic += np.square(axis.momentum, out=self._spare)
        self._kinetic *= 0.5 / self.transform.control_weight
        out = self._laplacian * (self.transform.sigma**2 / 2)
        out += self._source
        out -= self._kinetic
        return out

    def slopes(self) -> list[Array]:
        """∇v, from the side to which paths go."""
        return [axis.slope() for axis in self._axes]

    def rise(self) -> Array:
        """How much the value changes across a cell, along the paths."""
        return np.asarray(sum(np.abs(axis.slope()) * axis.cell for axis in self._axes))

    def cfl_rate(self) -> Array:
        """In 1/s: how often a path or its noise crosses a cell."""
        return np.asarray(sum(sum(axis.jumps()) for axis in self._axes))

    def jacobian(self) -> "Jacobian":
        """That of the first-order scheme."""
        lines = [
            [rates.reshape(self.mesh.shape).swapaxes(k, -1).ravel() for rates in axis.jumps()]
            for k, axis in enumerate(self._axes)
        ]
        return Jacobian(self.mesh.shape, lines)


@dataclass(frozen=True, eq=False)
class Jacobian:
    """For each axis, laid out along it: how often a path jumps a node back, and a node ahead."""

    shape: tuple[int, ...]
    jumps: list[list[Array]]

    def resolvent(self, dt: float) -> Callable[[Array], Array]:
        """A function that applies about (1 − dt·J)⁻¹, as the product of one factor an axis."""
        from scipy.linalg import get_lapack_funcs  # quadrature alone never loads SciPy

        factor, substitute = get_lapack_funcs(("gttrf", "gttrs"), self.jumps[0])
        factors = [
            factor(back[1:] * -dt, 1 + (back + ahead) * dt, ahead[:-1] * -dt, 1, 1, 1)[:-1]
            for back, ahead in self.jumps
        ]

        def solve(field: Array) -> Array:
            for axis, parts in enumerate(factors):
                lines = field.reshape(self.shape).swapaxes(axis, -1)
                solved = substitute(*parts, lines.ravel() + _NORMAL, overwrite_b=1)[0]
                field = solved.reshape(lines.shape).swapaxes(axis, -1)
            return field.ravel()

        return solve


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
        weight, spread_rate = owner.transform.control_weight, owner.transform.sigma**2 / 2
        self.cell = spread(np.gradient(mesh.axes[axis]), 0, 0)
        self._noise = self._per_span * (spread_rate * weight) + 1e-30
        self._per_sides = spread(1 / (weight * cells), 1, 0), spread(1 / (weight * cells), 0, 1)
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

    def jumps(self) -> tuple[Array, Array]:
        """In 1/s: how often a path goes a node back, and a node ahead.

        One-sided differences spread paths by themselves, so the noise's share is cut by as much.
        """
        noise = self._noise * (self._noise / (self._noise + self.momentum / 2))
        back = self.momentum * (self._back > self._ahead)
        return (noise + back) * self._per_sides[0], (
            noise + self.momentum - back
        ) * self._per_sides[1]

    def slope(self) -> Array:
        return np.asarray(np.copysign(self.momentum, self._back - self._ahead) + self._drift)
