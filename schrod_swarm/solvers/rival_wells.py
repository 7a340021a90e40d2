"""The ground state when several wells are nearly as good as each other.

The power method would need about 1/(λ₁ − λ₀) seconds to share f out between them, which can be
millions. Lanczos (1950, through ARPACK) finds the shares, but only down to 1e-16 of the peak.
So its peak is held fixed, and the tails are solved for in logarithms, with the GMRES of Saad and
Schultz (1986).
"""

import itertools

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.sparse.linalg import LinearOperator, gmres

from schrod_swarm.analysis.spectrum import lowest_modes
from schrod_swarm.arrays import Array
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.propagator import (
    CLOSED_SHARE,
    Propagator,
    closed_kernels,
    kernel_width,
    step_seconds,
)
from schrod_swarm.numerics.request import OutOfReach, SolveRequest

_CORE = 1e-3
"""The share of the peak above which Lanczos is accurate to well within any tolerance."""
_TIED = 1e-13
"""Eigenvalues of the step that differ by less are equal, as far as rounding can tell."""
_PLAIN_SHARE = 0.15
"""Of an open step's time: what one on f itself takes within Lanczos."""


def share_between_wells(request: SolveRequest, grid: Grid, dt: float, time_scale: float) -> Array:
    """log f∞ on a grid that resolves the kernel."""
    propagator = Propagator(request.transform, grid)
    width = kernel_width(request.transform.sigma, dt)
    peak, growth = _peak(request, propagator, dt, width)
    seconds = CLOSED_SHARE * step_seconds(grid, width)
    counts = itertools.count()
    tail = peak < _CORE
    distance = distance_transform_edt(tail, grid.spacing) / width
    log_f = np.log(np.maximum(peak, _CORE)) - distance**2 * (dt / time_scale) / 2

    def step(field: Array) -> Array:
        request.spend(seconds, grid)
        request.report(f"settling on {grid}", next(counts), 0)
        return (propagator.step(field, dt) - growth - field)[tail]

    for _ in range(20_000):
        change = step(log_f)
        log_f[tail] += change
        if np.abs(change).max() < 0.02:
            break
    for _ in range(12):  # what is left creeps, so solve the linear system for f/exp(log_f)
        ratio = np.exp(step(log_f))
        if np.abs(ratio - 1).max() < 1e-11 + 2e-14 * np.abs(log_f).max():
            return log_f

        def residual(vector: Array, ratio: Array = ratio) -> Array:
            """(I − step) on a signed vector: logarithms need it added to a positive one."""
            size, shifted = 2 * np.abs(vector).max() + 1e-300, log_f.copy()
            shifted[tail] += np.log1p(vector / size)
            return vector - (np.exp(step(shifted)) * (1 + vector / size) - ratio) * size

        system = LinearOperator((len(ratio),) * 2, residual, dtype=float)
        correction, _ = gmres(system, ratio - 1, atol=0.0, restart=60, maxiter=4)
        log_f[tail] += np.log(np.maximum(1 + correction, 0.1))
    raise OutOfReach("the swarm's shares between its wells do not settle")


def _peak(
    request: SolveRequest, propagator: Propagator, dt: float, width: float
) -> tuple[Array, float]:
    """The step's leading eigenvector with its top at 1, and the log of its eigenvalue."""
    grid, logs = propagator.grid, propagator.weights(dt)
    outer, middle = (np.exp(np.maximum(log - log.max(), -200)) for log in logs)
    # Lanczos cannot feel what this drops, and products with it would be subnormal and slow.
    kernels = [np.where(k.plain > 1e-30, k.plain, 0) for k in closed_kernels(grid, width)]

    def smooth(field: Array) -> Array:
        for kernel in kernels:
            field = np.tensordot(field, kernel, (0, 0))
        return field

    seconds, counts = _PLAIN_SHARE * step_seconds(grid, width), itertools.count()

    def apply(vector: Array) -> Array:
        request.spend(seconds, grid)
        request.report(f"comparing wells on {grid}", next(counts), 0)
        return -(outer * smooth(middle * smooth(outer * vector.reshape(grid.shape)))).ravel()

    values, modes = lowest_modes(apply, grid.size, 1.0, 1)
    tied = modes[values <= values[0] * (1 - _TIED)]
    peak = (tied.T @ tied.sum(axis=1)).reshape(grid.shape)  # equal wells get equal shares
    return peak / peak.max(), float(np.log(-values[0]) + 2 * logs[0].max() + logs[1].max())
