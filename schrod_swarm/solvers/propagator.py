"""exp(−H dt) on log f, for H = U − (σ²/2) Δ. Every solver steps with this.

One step is Chin's fourth-order factorisation, whose weights are all positive:

    exp(−U dt/6) K(dt/2) exp(−(2 dt/3) Ũ) K(dt/2) exp(−U dt/6),   Ũ = U + (dt²/48) σ² |∇U|²

K is the heat kernel, applied one axis at a time. The grid only has to resolve log f: where it
is too coarse for K, the axis in hand is interpolated onto finer quadrature nodes.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from schrod_swarm.arrays import Array
from schrod_swarm.policy.grid import Grid
from schrod_swarm.policy.table import lagrange_weights
from schrod_swarm.problem.landscape import Landscape
from schrod_swarm.solvers.kernel import Kernel

_STENCIL = 8
_CHUNK = 200_000
_DIFFERENCES = np.array([[1.0, 1, 1], [0, -1, -2], [0, 0, 1]])


def kernel_width(sigma: float, dt: float) -> float:
    """The standard deviation of K(dt/2)."""
    return sigma * math.sqrt(dt / 2)


def node_spacing(error: float) -> float:
    """The spacing, in kernel widths, at which the quadrature has this relative error."""
    return math.pi * math.sqrt(2 / math.log(2 / error))


def patched(field: Array) -> Array:
    """Where a formula is undefined outside the domain, make the place as dear as any other."""
    usable = np.abs(field) < 1e150
    return field if usable.all() else np.where(usable, field, field[usable].max(initial=0))


class Propagator:
    """Steps log f on one grid.

    With a `quadrature_error`, nodes are added to reach it and log f is continued past the edges.
    Without, the grid's own points are the nodes and f is zero outside. That step is linear and
    symmetric, and takes rough input, but the grid must resolve the kernel.
    """

    def __init__(
        self,
        landscape: Landscape,
        grid: Grid,
        quadrature_error: float | None = None,
        *,
        ground_state: Array | None = None,
        confined: bool = False,
    ) -> None:
        """With a `ground_state`, U is the one that leaves that log f unchanged.

        If `confined`, nothing past the edges is better than the edges.
        """
        self._confined = confined
        self.grid = grid
        self._sigma = landscape.sigma
        self._node_spacing = node_spacing(quadrature_error) if quadrature_error else None
        if ground_state is None:
            energy, *slopes = landscape.energy_and_slope.on(grid.mesh)
        else:
            energy, *slopes = _energy_of(ground_state, grid, landscape.sigma)
        self._energy = patched(energy)
        steepness = sum(np.square(np.clip(np.nan_to_num(s), -1e70, 1e70)) for s in slopes)
        self._correction = steepness * (self._sigma**2 / 48)
        self._dt = math.nan

    def weights(self, dt: float) -> tuple[Array, Array]:
        """The logarithms of the outer and the middle factor."""
        middle = self._energy + dt**2 * self._correction
        return self._energy * (-dt / 6), middle * (-2 * dt / 3)

    def step(self, log_f: Array, dt: float) -> Array:
        if not math.isclose(dt, self._dt, rel_tol=1e-9):
            self._dt, (self._outer, self._middle) = dt, self.weights(dt)
            self._axes = self._smoothers(kernel_width(self._sigma, dt))
        log_f = _smooth(log_f + self._outer, self._axes)
        log_f = _smooth(log_f + self._middle, self._axes)
        return np.asarray(log_f + self._outer)

    def _smoothers(self, width: float) -> "list[Kernel | _OpenAxis]":
        if self._node_spacing is None:
            return list(closed_kernels(self.grid, width))
        return [
            _OpenAxis(count, width / spacing, self._node_spacing, self._confined)
            for count, spacing in zip(self.grid.shape, self.grid.spacing, strict=True)
        ]


def _energy_of(log_f: Array, grid: Grid, sigma: float) -> list[Array]:
    """U = (σ²/2) Δf/f, then its slopes."""

    def slope(field: Array, axis: int) -> Array:
        return np.gradient(field, grid.spacing[axis], axis=axis, edge_order=2)

    axes = range(log_f.ndim)
    energy = (
        sigma**2
        / 2
        * np.sum([slope(slope(log_f, a), a) + slope(log_f, a) ** 2 for a in axes], axis=0)
    )
    return [energy, *(slope(energy, axis) for axis in axes)]


def closed_kernels(grid: Grid, width: float) -> list[Kernel]:
    return [Kernel(width / h, n, n) for n, h in zip(grid.shape, grid.spacing, strict=True)]


def blur(log_density: Array, grid: Grid, width: float) -> Array:
    """Convolve with a Gaussian that the grid resolves, on logarithms."""
    return _smooth(log_density, list(closed_kernels(grid, width)))


def _smooth(field: Array, axes: "list[Kernel | _OpenAxis]") -> Array:
    for axis in axes:
        rest = field.shape[1:]
        lines = field.reshape(len(field), -1).T
        batch = max(1, _CHUNK // axis.inputs)
        parts = [
            axis(np.ascontiguousarray(lines[start : start + batch]))
            for start in range(0, len(lines), batch)
        ]
        field = (parts[0] if len(parts) == 1 else np.concatenate(parts)).reshape(*rest, -1)
    return field


class _OpenAxis:
    """The kernel along one axis of `count` points, with added nodes and continued ends."""

    def __init__(self, count: int, width: float, spacing: float, confined: bool) -> None:
        self._factor = factor = math.ceil(1 / (width * spacing))
        ghosts = math.ceil(6 * width) + 1 + count // 24
        self.inputs = (count + 2 * ghosts) * factor
        self._kernel = Kernel(width * factor, self.inputs, count, ghosts * factor, factor)
        before = ghosts + (_STENCIL // 2 - 1) * (factor > 1)
        after = ghosts + (_STENCIL // 2) * (factor > 1)
        self._before = _continuation(before)[:, ::-1].copy()
        self._after = _continuation(after)
        convex = 0.5 / width**2  # the integral diverges at twice this
        self._ceilings = np.array([np.inf, 0, 0] if confined else [np.inf, np.inf, convex])

    def __call__(self, lines: Array) -> Array:
        before = self._ends(lines[:, :3]) @ self._before
        after = self._ends(lines[:, :-4:-1]) @ self._after
        lines = np.concatenate([before, lines, after], axis=1)
        return self._kernel(self._refine(lines) if self._factor > 1 else lines)

    def _ends(self, edge: Array) -> Array:
        """Value, outward slope and curvature, from three points counted inward."""
        return np.minimum(edge @ _DIFFERENCES, self._ceilings)

    def _refine(self, lines: Array) -> Array:
        stencils = sliding_window_view(lines, _STENCIL, axis=1)
        fine = stencils.reshape(-1, _STENCIL) @ _interpolation(self._factor)
        # Beside a cliff a polynomial overshoots, and would invent a place worth going to.
        a, b, c, d = (stencils[..., k] for k in range(2, 6))
        bulge = np.maximum(np.minimum(2 * b - a - c, 2 * c - b - d), 0)
        ceiling = np.maximum(b, c) + bulge / 2 + 1
        return np.minimum(fine, ceiling.reshape(-1, 1), out=fine).reshape(len(lines), -1)


def _continuation(count: int) -> Array:
    k = np.arange(1.0, count + 1)
    return np.array([np.ones(count), k, k * (k + 1) / 2])


@lru_cache(maxsize=64)
def _interpolation(factor: int) -> Array:
    nodes = np.arange(_STENCIL) - (_STENCIL // 2 - 1.0)
    return lagrange_weights(nodes, np.arange(factor) / factor).T.copy()
