"""First guesses at the scales of a problem in space and time. Refinement corrects them."""

import numpy as np

from schrod_swarm.arrays import Array, Box, scatter, widths
from schrod_swarm.numerics import spline
from schrod_swarm.numerics.fields import fill_non_finite
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.problem.expressions.graph import Function
from schrod_swarm.problem.transform import Transform

_FIRST_POINTS = (48, 24, 14)
_COARSE_POINTS = (4000, 160, 48)
"""On each axis, by dimension: the first tried in a search for features, and the most."""
_WORKING_FIELDS = 20


def coarse_grid(request: SolveRequest, box: Box, spacing: Array) -> Grid:
    """A grid for a rough solve: of this spacing if that is cheap, but blind to no feature."""
    cheap = np.maximum(spacing, widths(box) / _COARSE_POINTS[len(box) - 1])
    return Grid.covering(box, np.minimum(cheap, request.features.spacing))


def first_spacing(request: SolveRequest, box: Box) -> Array:
    """A spacing that shows both the bumps that samples find and the narrow features."""
    sampled = [feature_spacing(moment, box) for moment in request.moments]
    spacing = np.min([*sampled, request.features.spacing], axis=0)
    grid = Grid.covering(box, spacing)
    request.check_memory(_WORKING_FIELDS * grid.size, str(grid))
    return spacing


def feature_spacing(transform: Transform, box: Box, share: float = 0.02) -> Array:
    """A spacing at which no bump of ν, q or g above this share of its range hides."""
    dimension = len(box)
    function = Function(transform.dynamics.nu, transform.q, transform.g)
    probes = scatter(box, (4000, 3000, 8000)[dimension - 1])
    exact = fill_non_finite(function(probes)).T
    count = _FIRST_POINTS[dimension - 1]
    while True:
        grid = Grid(box, (count,) * dimension)
        if count > _COARSE_POINTS[dimension - 1] or all(
            np.abs(spline.value(grid, spline.fit(fill_non_finite(field)), probes) - truth).max()
            <= share * np.ptp(truth)
            for field, truth in zip(function.on(grid.mesh), exact, strict=True)
            if np.ptp(truth) > 0
        ):
            return grid.spacing
        count = count * 3 // 2


def curvature(field: Array, grid: Grid) -> float:
    """A typical large second derivative."""
    sizes = [
        np.mean(np.square(np.diff(fill_non_finite(field), 2, axis) / spacing**2))
        for axis, spacing in enumerate(grid.spacing)
    ]
    return float(np.sqrt(max(sizes)))


def frequency(transform: Transform, grid: Grid) -> float:
    """σ√|U''|, in 1/s: how fast the closed loop bends paths."""
    return transform.sigma * curvature(transform.energy.on(grid.mesh)[0], grid) ** 0.5
