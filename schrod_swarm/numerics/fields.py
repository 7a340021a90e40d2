"""A problem's functions, sampled on a grid."""

import math

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.problem.density import Density
from schrod_swarm.problem.transform import Transform


def fill_non_finite(field: Array) -> Array:
    """Where a formula is undefined outside the domain, make the place as dear as any other."""
    usable = np.abs(field) < 1e150
    return field if usable.all() else np.where(usable, field, field[usable].max(initial=0))


def to_log_f(transform: Transform, grid: Grid, value: Array) -> Array:
    return transform.log_f(value, potential_on(transform, grid))


def to_value(transform: Transform, grid: Grid, log_f: Array) -> Array:
    return transform.value(log_f, potential_on(transform, grid))


def potential_on(transform: Transform, grid: Grid) -> Array:
    return fill_non_finite(transform.potential.on(grid.mesh)[0])


def cell_averages(density: Density, grid: Grid) -> Array:
    """The density averaged over each grid point's cell, scaled to mass 1."""
    parts = min(max(int((4e6 / grid.size) ** (1 / len(grid.shape))), 1), 4)
    ends = [
        np.clip([axis - h / 2, axis + h / 2], *limits)
        for axis, h, limits in zip(grid.axes, grid.spacing, density.domain, strict=True)
    ]
    total = np.zeros(grid.size)
    for shares in np.ndindex(*(parts,) * len(ends)):
        places = [
            low + (high - low) * (k + 0.5) / parts
            for (low, high), k in zip(ends, shares, strict=True)
        ]
        total += density(
            np.stack(np.meshgrid(*places, indexing="ij"), axis=-1).reshape(grid.size, -1)
        )
    mass = np.maximum(total, 0).reshape(grid.shape) * math.prod(
        np.ix_(*(high - low for low, high in ends))
    )
    return mass / (mass.sum() * grid.spacing.prod())
