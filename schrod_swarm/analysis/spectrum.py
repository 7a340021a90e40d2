"""The lowest eigenvalues of H = U − (σ²/2) Δ, in a sinc basis around the wells.

The basis is the discrete variable representation of Colbert and Miller (J. Chem. Phys. 96, 1992).
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh, toeplitz
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from schrod_swarm.analysis.wells import Wells, find_wells
from schrod_swarm.arrays import Array, Box, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics import scales
from schrod_swarm.numerics.budget import Budget
from schrod_swarm.numerics.fields import fill_non_finite
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.request import OutOfReach, SolveRequest
from schrod_swarm.problem.expressions.graph import ZERO
from schrod_swarm.problem.problem import Problem
from schrod_swarm.progress import Progress, reporting

_MOST_POINTS = (2600, 250_000, 600_000)
_MOST_WITH_CORNERS = (1200, 12_000, 60_000)
"""A corner in the cost converges too slowly for more points to be worth their time."""
_FINER = 1.3
"""The ratio of two spacings. A sinc basis converges so fast that this shows the error."""
_SMALLEST_BUMP = 1e-4
"""The share of its range by which a bump of the cost must stand out to be resolved."""
_CLUSTER = 12
"""The most modes that are told apart as one nearly repeated level."""
_ACCURACY = 1e-7
"""Relative, a tenth of what the certificate promises."""
_EDGE = 1e-5
"""A mode's amplitude on the faces of the box. The eigenvalue feels its square."""


def lowest_modes(
    apply: Callable[[Array], Array], size: int, scale: float, count: int
) -> tuple[Array, Array]:
    """At least `count` of the lowest eigenvalues of a symmetric operator, and vectors as rows.

    Lanczos can miss the twin of a nearly repeated eigenvalue. So the modes are found one by one,
    each with the others lifted by `scale`, until one lies clear of the first; then they are
    separated together.
    """
    rng = np.random.default_rng(0)
    modes, found = np.empty((0, size)), list[float]()

    def lifted(vector: Array) -> Array:
        return apply(vector) + scale * (modes.T @ (modes @ vector))

    operator = LinearOperator((size, size), lifted, dtype=float)
    while len(found) < max(count, 2) or (
        found[-1] - found[0] < 1e-5 * scale and len(found) < _CLUSTER
    ):
        try:
            value, vector = eigsh(
                operator,
                1,
                which="SA",
                v0=rng.random(size),
                ncv=min(size - 1, 32),
                tol=1e-10,
                maxiter=2000,
            )
        except ArpackNoConvergence:
            raise OutOfReach(
                "cost: its lowest modes cannot be told apart",
                "raise 'sigma', or make one well best",
            ) from None
        found.append(value[0])
        modes = np.linalg.qr(np.vstack([modes, vector.T]).T)[0].T
    values, mixes = np.linalg.eigh(modes @ np.array([apply(mode) for mode in modes]).T)
    return values, mixes.T @ modes


def along_axes(matrices: list[Array], field: Array) -> list[Array]:
    """Each matrix applied along its own axis."""
    return [
        np.moveaxis(np.tensordot(m, field, (1, axis)), 0, axis) for axis, m in enumerate(matrices)
    ]


def average_cost(problem: Problem) -> float:
    """σ²R λ₀ alone, with no word on how well the decay rate is known."""
    with reporting() as progress:
        return two_lowest(*setting(problem, progress))[0] * problem.transform.temperature


def setting(problem: Problem, progress: Progress) -> tuple[SolveRequest, Wells]:
    """The problem as a stationary design, in which a terminal cost plays no part."""
    transform = replace(problem.transform, g=ZERO)
    request = replace(SolveRequest.of(problem, progress), transform=transform, budget=Budget())
    return request, find_wells(request)


def two_lowest(request: SolveRequest, wells: Wells) -> tuple[float, float, float]:
    """λ₀, λ₁ − λ₀, and the latter's error. Box and spacing are refined until both settle."""
    box = wells.box(8.5)
    worthwhile = (_MOST_WITH_CORNERS if request.kinked else _MOST_POINTS)[len(box) - 1]
    bumps = scales.feature_spacing(request.transform, box, _SMALLEST_BUMP)

    def first_spacing(box: Box) -> Array:
        """Two grids that both step over a bump would agree. See it, with room for a finer grid."""
        finest = 1.1 * _FINER * widths(box) / worthwhile ** (1 / len(box))
        return np.minimum(0.9 * wells.spreads.min(axis=0), np.maximum(2 * bumps, finest))

    last, change, spacing = None, math.inf, first_spacing(box)
    while (grid := Grid.covering(box, spacing)).size <= _MOST_POINTS[len(box) - 1]:
        if grid.size > worthwhile and math.isfinite(change):
            break
        values, modes, rounding = _solve(request, wells, grid)
        amplitude = (
            np.abs(modes / np.abs(modes).max(axis=1, keepdims=True)).max(axis=0).reshape(grid.shape)
        )
        faces = np.array(
            [[amplitude.take(end, axis).max() for end in (0, -1)] for axis in range(len(box))]
        )
        now = np.array([values[0], values[1] - values[0]])
        if (faces > _EDGE).any():
            box = box + (faces > _EDGE) * widths(box)[:, None] * np.array([-0.2, 0.2])
            spacing = first_spacing(box) if last is None else spacing
            continue
        if last is not None:
            change = float(
                (np.abs(now - last) / np.maximum(np.abs(now), rounding / _ACCURACY)).max()
            )
        last, spacing = now, grid.spacing / _FINER
        if change < 3 * _ACCURACY:
            break
    if last is None:
        raise ProblemError(
            "sigma: the wells are too narrow for the distance between them to find a decay rate; "
            "raise 'sigma', or make one well best"
        )
    return float(last[0]), float(max(last[1], 0)), float(max(change * abs(last[1]), rounding))


def _solve(request: SolveRequest, wells: Wells, grid: Grid) -> tuple[Array, Array, float]:
    """Two eigenvalues, their modes, and the rounding error of an eigenvalue."""
    transform, kinetic = request.transform, []
    stage, steps = f"finding the slowest modes on {grid}", itertools.count()
    for count, spacing in zip(grid.shape, grid.spacing, strict=True):
        k = np.arange(1.0, count)
        row = np.append(np.pi**2 / 3, 2 * (-1) ** k / k**2)
        kinetic.append(toeplitz(row) * transform.sigma**2 / (2 * spacing**2))
    top = 3 * sum(matrix[0, 0] for matrix in kinetic)
    # Walls far higher than the basis can climb only slow Lanczos down. The offset keeps its
    # relative tolerance meaningful.
    floor = wells.lowest - wells.frequency
    energy = np.minimum(fill_non_finite(transform.energy.on(grid.mesh)[0]) - floor, 20 * top)

    def apply(vector: Array) -> Array:
        field = vector.reshape(grid.shape)
        request.progress(stage, next(steps), 0)
        return sum(along_axes(kinetic, field), energy * field).ravel()

    if len(kinetic) == 1:
        modes = eigh(kinetic[0] + np.diag(energy), subset_by_index=(0, 1))[1].T
        values = np.array([mode @ apply(mode) for mode in modes])
    else:
        values, modes = lowest_modes(apply, grid.size, top, 2)
    return values[:2] + floor, modes[:2], 2e-16 * (top + abs(floor))
