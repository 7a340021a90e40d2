"""exp(−H dt) on log f, for H = U − (σ²/2) Δ. Every solver steps with this.

One step is Chin's fourth-order factorisation, whose weights are all positive:

    exp(−U dt/6) K(dt/2) exp(−(2 dt/3) Ũ) K(dt/2) exp(−U dt/6),   Ũ = U + (dt²/48) σ² |∇U|²

K is the heat kernel, applied one axis at a time.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.policy.grid import Grid
from schrod_swarm.problem.landscape import Landscape
from schrod_swarm.solvers.kernel import Kernel
from schrod_swarm.solvers.open_axis import OpenAxis, edge_shapes

_PLAIN_POINTS, _PLAIN_RANGE = 400, 500.0

Smoother = Callable[[Array], Array]
"""Applies K along each row."""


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
    """Steps log f on one grid. With a `ground_state`, U is the one that leaves that unchanged."""

    def __init__(
        self, landscape: Landscape, grid: Grid, *, ground_state: Array | None = None
    ) -> None:
        self.grid, self._landscape, self._spacing = grid, landscape, grid.spacing.tolist()
        if ground_state is None:
            energy, *slopes = landscape.energy_and_slope.on(grid.mesh)
        else:
            energy, *slopes = _energy_of(ground_state, grid, landscape.sigma)
        self._energy = patched(energy)
        steepness = sum(np.square(np.clip(np.nan_to_num(s), -1e70, 1e70)) for s in slopes)
        self._correction = steepness * (landscape.sigma**2 / 48)
        self._dt = math.nan
        self._plain_weights: tuple[Array, Array, float] | None = None
        self._factors: list[int] | None = None

    def weights(self, dt: float) -> tuple[Array, Array]:
        """The logarithms of the outer and the middle factor."""
        middle = self._energy + dt**2 * self._correction
        return self._energy * (-dt / 6), middle * (-2 * dt / 3)

    def step(self, log_f: Array, dt: float, quadrature_error: float | None = None) -> Array:
        """Given a `quadrature_error`, the step is open: nodes are added to reach that error, and
        log f is continued past the edges. The grid then has to resolve only log f.

        Otherwise it is closed: the grid's points are the nodes, and f is zero outside. That step
        is linear and symmetric and takes rough input, but the grid must resolve the kernel.
        """
        width, factors = kernel_width(self._landscape.sigma, dt), None
        if quadrature_error is not None:
            widest = width * node_spacing(quadrature_error)
            factors = [math.ceil(spacing / widest) for spacing in self._spacing]
        if not math.isclose(dt, self._dt, rel_tol=1e-9) or factors != self._factors:
            self._dt, self._factors, (self._outer, self._middle) = dt, factors, self.weights(dt)
            self._axes = self._smoothers(width, factors)
            self._plain_weights = None
        if factors and max(factors) == 1 and max(log_f.shape) <= _PLAIN_POINTS:
            stepped = self._plain_step(log_f)
            if stepped is not None:
                return stepped
        log_f = _smooth(log_f + self._outer, self._axes)
        log_f += self._middle
        return _smooth(log_f, self._axes) + self._outer

    def _plain_step(self, log_f: Array) -> Array | None:
        """The open step on f itself, with one exp and one log in place of a pair for each pass.

        None if f spans too many e-folds for that.
        """
        top = log_f.max()
        if top - log_f.min() > _PLAIN_RANGE:
            return None
        if self._plain_weights is None:
            logs = self._outer, self._middle
            scale = 2 * logs[0].max() + logs[1].max()
            self._plain_weights = (
                np.exp(logs[0] - logs[0].max()),
                np.exp(logs[1] - logs[1].max()),
                scale,
            )
        outer, middle, scale = self._plain_weights
        axes = [axis.linear for axis in self._axes if isinstance(axis, OpenAxis)]
        with np.errstate(all="ignore"):
            f = np.exp(log_f + (_PLAIN_RANGE - top))
            stepped = np.log(outer * _smooth(middle * _smooth(outer * f, axes), axes))
        if not (stepped.min() > 0 and stepped.max() < np.inf):
            return None
        return stepped + (top - _PLAIN_RANGE + scale)

    def _smoothers(self, width: float, factors: list[int] | None) -> Sequence[Smoother]:
        if factors is None:
            return closed_kernels(self.grid, width)
        return [
            OpenAxis(count, width / spacing, factor, level + self._dt / 2 * slack)
            for count, spacing, factor, (level, slack) in zip(
                self.grid.shape, self._spacing, factors, self._edges, strict=True
            )
        ]

    @cached_property
    def _edges(self) -> list[tuple[Array, Array]]:
        """For each axis: log f at its edges if the value were flat, and what a step adds to it."""
        flat = patched(self._landscape.potential.on(self.grid.mesh)[0]) / -(
            self._landscape.sigma**2
        )
        edges = []
        for axis in range(flat.ndim):
            order = np.roll(np.arange(flat.ndim), -axis - 1)
            level, slack = (
                edge_shapes(field.transpose(order).reshape(-1, field.shape[axis]))
                for field in (flat, self._energy)
            )
            level[..., 0] = np.inf
            edges.append((level, np.abs(slack)))
        return edges


def _energy_of(log_f: Array, grid: Grid, sigma: float) -> list[Array]:
    """U = (σ²/2) Δf/f, then its slopes."""

    def slope(field: Array, axis: int) -> Array:
        return np.gradient(field, grid.spacing[axis], axis=axis, edge_order=2)

    axes = range(log_f.ndim)
    terms = [slope(slope(log_f, axis), axis) + slope(log_f, axis) ** 2 for axis in axes]
    energy = sigma**2 / 2 * np.sum(terms, axis=0)
    return [energy, *(slope(energy, axis) for axis in axes)]


def closed_kernels(grid: Grid, width: float) -> list[Kernel]:
    return [Kernel(width / h, n, n) for n, h in zip(grid.shape, grid.spacing, strict=True)]


def blur(log_density: Array, grid: Grid, width: float) -> Array:
    """Convolve with a Gaussian that the grid resolves, on logarithms."""
    return _smooth(log_density, closed_kernels(grid, width))


def _smooth(field: Array, axes: Sequence[Smoother]) -> Array:
    """Each pass takes the first axis and leaves it last, so d passes restore the order."""
    for axis in axes:
        field = axis(field.reshape(len(field), -1).T).reshape(*field.shape[1:], -1)
    return field
