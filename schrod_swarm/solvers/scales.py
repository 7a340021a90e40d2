"""First guesses at the scales of a problem in space and time. Refinement corrects them."""

import numpy as np

from schrod_swarm.arrays import Array, Box, scatter, widths
from schrod_swarm.policy import spline
from schrod_swarm.policy.grid import Grid
from schrod_swarm.problem.expression import Function
from schrod_swarm.problem.landscape import Landscape
from schrod_swarm.solvers.propagator import patched

_FIRST_POINTS = (48, 24, 14)
_PILOT_POINTS = (4000, 160, 48)


def pilot_grid(box: Box, spacing: Array) -> Grid:
    """A grid for a rough solve: of this spacing if that is cheap."""
    return Grid.covering(box, np.maximum(spacing, widths(box) / _PILOT_POINTS[len(box) - 1]))


def feature_spacing(landscape: Landscape, box: Box, share: float = 0.02) -> Array:
    """A spacing at which no bump of ν, q or g above this share of its range hides."""
    dimension = len(box)
    function = Function(landscape.nu, landscape.q, landscape.g)
    probes = scatter(box, (4000, 3000, 8000)[dimension - 1])
    exact = patched(function(probes)).T
    count = _FIRST_POINTS[dimension - 1]
    while True:
        grid = Grid(box, (count,) * dimension)
        if count > _PILOT_POINTS[dimension - 1] or all(
            np.abs(spline.value(grid, spline.fit(patched(field)), probes) - truth).max()
            <= share * np.ptp(truth)
            for field, truth in zip(function.on(grid.mesh), exact, strict=True)
            if np.ptp(truth) > 0
        ):
            return grid.spacing
        count = count * 3 // 2


def curvature(field: Array, grid: Grid) -> float:
    """A typical large second derivative."""
    sizes = [
        np.mean(np.square(np.diff(patched(field), 2, axis) / spacing**2))
        for axis, spacing in enumerate(grid.spacing)
    ]
    return float(np.sqrt(max(sizes)))


def frequency(landscape: Landscape, grid: Grid) -> float:
    """σ√|U''|, in 1/s: how fast the closed loop bends paths."""
    return landscape.sigma * curvature(landscape.energy.on(grid.mesh)[0], grid) ** 0.5
