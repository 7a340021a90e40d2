"""exp(−H dt) on log f, for H = U − (σ²/2) Δ: the step of the solvers that use quadrature.

One step is Chin's fourth-order factorisation (Phys. Lett. A 226, 1997), with positive weights:

    exp(−U dt/6) K(dt/2) exp(−(2 dt/3) Ũ) K(dt/2) exp(−U dt/6),   Ũ = U + (dt²/48) σ² |∇U|²

K is the heat kernel, applied one axis at a time. Where U changes with time, each factor takes it at
its own time, which keeps the order (Chin and Chen, J. Chem. Phys. 117, 2002).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.numerics.fields import fill_non_finite
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.kernel import Kernel
from schrod_swarm.numerics.open_axis import OpenAxis, edge_shapes
from schrod_swarm.numerics.request import OutOfReach
from schrod_swarm.numerics.table import Table
from schrod_swarm.problem.transform import Transform

_PLAIN_SPAN = 500.0
"""e-folds that f may span and still be stepped as it is. A double holds about 700 each way."""
_LOST = 1e150
"""A logarithm this large is a step that has blown up, and would soon be no number."""
_PASS_SECONDS, _NODE_SECONDS, _POINT_NODES = 3e-4, 3.5e-8, 2
"""Measured: what a pass along one axis takes in all and for each node, and how many nodes the rest
of the work on a point is worth."""
_ENTRY_SECONDS, _WINDOW = 2e-9, 30
"""Measured: what an entry of a kernel's matrix takes, and that matrix's side in kernel widths."""
_LONE_LINE = 14
"""Measured: a node is this much dearer in 1-D, where no other line shares the kernel's windows."""
CLOSED_SHARE = 0.6
"""Of that time: what a closed step takes."""

Smoother = Callable[[Array], Array]
"""Applies K along each row."""
Surcharge = Callable[[float], Array]


def kernel_width(sigma: float, dt: float) -> float:
    """The standard deviation of K(dt/2)."""
    return sigma * math.sqrt(dt / 2)


def node_spacing(error: float) -> float:
    """The spacing, in kernel widths, at which the quadrature has this relative error."""
    return math.pi * math.sqrt(2 / math.log(2 / error))


def step_seconds(grid: Grid, widths: Array | float) -> float:
    """The predicted time of steps whose kernels have these widths, with their fits and checks."""
    nodes = np.ceil(np.divide.outer(grid.spacing, widths))  # for each point, along each axis
    each = _NODE_SECONDS * (_LONE_LINE if len(grid.shape) == 1 else 1)
    seconds = _PASS_SECONDS + grid.size * each * (nodes + _POINT_NODES)
    across = np.divide.outer(widths, grid.spacing).T  # a wide kernel is a large matrix
    seconds += _ENTRY_SECONDS * np.minimum(_WINDOW * across, max(grid.shape)) ** 2
    return float(2 * seconds.sum())


def surcharge_on(table: Table | None, grid: Grid) -> Surcharge | None:
    """A tabulated cost as a propagator takes it. Each step shares an end with the one before."""
    return None if table is None else lru_cache(maxsize=3)(partial(table.resample, onto=grid))


class Propagator:
    """Steps log f on one grid. With a `ground_state`, U is the one that leaves that unchanged.

    A `surcharge` gives, for a time, a cost on the grid that is paid on top of q.
    """

    def __init__(
        self,
        transform: Transform,
        grid: Grid,
        *,
        ground_state: Array | None = None,
        surcharge: Surcharge | None = None,
    ) -> None:
        self.grid, self._transform, self._spacing = grid, transform, grid.spacing.tolist()
        self._surcharge, self._mesh = surcharge, grid.mesh
        if ground_state is None:
            energy, *slopes = transform.energy_and_slope.on(self._mesh)
        else:
            energy, *slopes = _energy_of(ground_state, grid, transform.sigma)
        self._energy, self._slopes = fill_non_finite(energy), _tamed(slopes)
        self._correction = sum(map(np.square, self._slopes)) * (transform.sigma**2 / 48)
        self._latest: tuple[float, list[int] | None, _Step] | None = None

    def weights(self, dt: float) -> tuple[Array, Array]:
        """The logarithms of the outer and the middle factor."""
        middle = self._energy + dt**2 * self._correction
        return self._energy * (-dt / 6), middle * (-2 * dt / 3)

    def carry(
        self, log_f: Array, start: float, end: float, quadrature_error: float | None = None
    ) -> Array:
        """One `step` from one time to another: back for log f, and forward for log γ."""
        dt = abs(end - start)
        if not self._transform.is_timed and self._surcharge is None:
            return self.step(log_f, dt, quadrature_error)
        inward = 1e-9 * (end - start)  # a cost may switch at either end
        first, last = (
            self._energy_at(t, t + nudge) * (-dt / 6)
            for t, nudge in ((start, inward), (end, -inward))
        )
        middle = self._corrected_at((start + end) / 2, dt) * (-2 * dt / 3)
        return _Step(first, middle, last, self._step_of(dt, quadrature_error).axes)(log_f)

    def _energy_at(self, t: float, just_inside: float) -> Array:
        transform, energy = self._transform, self._energy
        if transform.is_timed:
            energy = fill_non_finite(transform.energy.on(self._mesh, just_inside)[0])
        if self._surcharge is None:
            return energy
        return energy + self._surcharge(t) / transform.temperature

    def _corrected_at(self, t: float, dt: float) -> Array:
        """Ũ."""
        transform, energy, slopes = self._transform, self._energy, self._slopes
        if transform.is_timed:
            energy, *slopes = transform.energy_and_slope.on(self._mesh, t)
            energy, slopes = fill_non_finite(energy), _tamed(slopes)
        if self._surcharge is not None:
            added = self._surcharge(t) / transform.temperature
            rises = (np.gradient(added, h, axis=k) for k, h in enumerate(self._spacing))
            energy, slopes = energy + added, [a + b for a, b in zip(slopes, rises, strict=True)]
        return energy + sum(map(np.square, slopes)) * (transform.sigma * dt) ** 2 / 48

    def step(self, log_f: Array, dt: float, quadrature_error: float | None = None) -> Array:
        """Given a `quadrature_error`, the step is open: nodes are added to reach that error, and
        log f is continued past the edges. The grid then has to resolve only log f.

        Otherwise it is closed: the grid's points are the nodes, and f is zero outside. That step
        is linear and symmetric and takes rough input, but the grid must resolve the kernel.
        """
        return self._step_of(dt, quadrature_error)(log_f)

    def _step_of(self, dt: float, quadrature_error: float | None) -> "_Step":
        width, factors = kernel_width(self._transform.sigma, dt), None
        if quadrature_error is not None:
            widest = width * node_spacing(quadrature_error)
            factors = [math.ceil(spacing / widest) for spacing in self._spacing]
        latest = self._latest
        if latest is None or not math.isclose(dt, latest[0], rel_tol=1e-9) or factors != latest[1]:
            axes = closed_kernels(self.grid, width) if factors is None else self._open(dt, factors)
            outer, middle = self.weights(dt)
            latest = self._latest = dt, factors, _Step(outer, middle, outer, axes)
        return latest[2]

    def _open(self, dt: float, factors: list[int]) -> Sequence[Smoother]:
        width = kernel_width(self._transform.sigma, dt)
        return [
            OpenAxis(count, width / spacing, factor, level + dt / 2 * slack)
            for count, spacing, factor, (level, slack) in zip(
                self.grid.shape, self._spacing, factors, self._edges, strict=True
            )
        ]

    @cached_property
    def _edges(self) -> list[tuple[Array, Array]]:
        """For each axis: log f at its edges if the value were flat, and what a step adds to it."""
        flat = fill_non_finite(self._transform.potential.on(self.grid.mesh)[0]) / -(
            self._transform.sigma**2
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


@dataclass(frozen=True, eq=False)
class _Step:
    """The factors of a step of one length: logarithms of the weights, and K along each axis."""

    first: Array
    middle: Array
    last: Array
    axes: Sequence[Smoother]

    def __call__(self, log_f: Array) -> Array:
        if not np.abs(log_f).max() < _LOST:
            raise OutOfReach("the quadrature overflows")
        stepped = self._on_f(log_f)
        if stepped is None:
            halfway = smooth(log_f + self.first, self.axes) + self.middle
            stepped = smooth(halfway, self.axes) + self.last
        return stepped

    def _on_f(self, log_f: Array) -> Array | None:
        """The step on f itself, with one exp and one log in place of a pair for each pass.

        None if nodes must be added, or f spans too many e-folds.
        """
        axes = [axis for axis in self.axes if isinstance(axis, OpenAxis) and axis.takes_f]
        if len(axes) < len(self.axes):
            return None
        top = log_f.max()
        span = top - log_f.min()
        if span > _PLAIN_SPAN:
            return None
        (first, middle, last), scale, weight_span = self._weights_of_f
        passes = [partial(axis.linear, span=span + weight_span) for axis in axes]
        with np.errstate(all="ignore"):
            f = np.exp(log_f + (_PLAIN_SPAN - top))
            stepped = np.log(last * smooth(middle * smooth(first * f, passes), passes))
        if not (stepped.min() > 0 and stepped.max() < np.inf):
            return None
        return np.asarray(stepped + (top - _PLAIN_SPAN + scale))

    @cached_property
    def _weights_of_f(self) -> tuple[list[Array], float, float]:
        """The weights scaled to at most 1, the logarithm of that scale, and what they span."""
        logs = self.first, self.middle, self.last
        tops = [float(log.max()) for log in logs]
        weights = [np.exp(log - top) for log, top in zip(logs[:2], tops, strict=False)]
        weights.append(weights[0] if self.last is self.first else np.exp(self.last - tops[2]))
        return weights, sum(tops), tops[0] + tops[1] - self.first.min() - self.middle.min()


def _tamed(slopes: Sequence[Array]) -> list[Array]:
    return [np.clip(np.nan_to_num(slope), -1e70, 1e70) for slope in slopes]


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
    return smooth(log_density, closed_kernels(grid, width))


def smooth(field: Array, axes: Sequence[Smoother]) -> Array:
    """Each pass takes the first axis and leaves it last, so d passes restore the order."""
    for axis in axes:
        field = axis(field.reshape(len(field), -1).T).reshape(*field.shape[1:], -1)
    return field
