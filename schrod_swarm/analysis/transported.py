"""The density of agents with any drift, from sample paths."""

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from schrod_swarm.analysis.densities import Forecast, Snapshot
from schrod_swarm.analysis.sampled import SampledForecast
from schrod_swarm.arrays import hull, padded, widths
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.transport.paths import TransportPaths
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem.problem import Problem
from schrod_swarm.progress import Progress

_PATHS = (20_000, 10_000, 5000, 4000)
"""By dimension. Their own Kolmogorov–Smirnov distance from the truth is 0.006 to 0.014."""
_FEWEST_PATHS = 2000
"""For a forecast that is only compared with a few agents."""
_STEP = 0.3
"""In units of the closed loop's time scale."""
_LEAST_STEPS, _MOST_STEPS, _ENDLESS_SPAN = 60, 2000, 10.0
"""Over the horizon, or over so many seconds where there is none."""
_NEIGHBOURS = (400, 120, 50, 30)
"""Samples within two widths of the smoothing kernel, at a typical sample."""
_MOST_POINTS = (4000, 400, 80, 32)
"""On each axis of the histogram."""


class TransportForecast(SampledForecast):
    """The states have different units, so the kernel is as wide as the swarm is along each."""

    def __init__(self, problem: Problem, policy: Policy, agents: int | None = None) -> None:
        Forecast.__init__(self, problem, policy)
        count, dynamics = _PATHS[problem.dimension - 1], problem.dynamics
        count = count if agents is None else min(count, max(_FEWEST_PATHS, 20 * agents))
        starts = problem.start_density.sample(count, np.random.default_rng(count))
        span = _ENDLESS_SPAN if policy.problem.stationary else policy.problem.horizon
        pace = policy.law.gain(starts[:500]) + dynamics.stiffness(problem.domain)
        dt = span / float(np.clip(span * pace / _STEP, _LEAST_STEPS, _MOST_STEPS))
        self._kept = [TransportPaths(dynamics, policy.law.control, dt, starts)]
        self._latest = self._kept[0]

    def _compute(self, t: float, progress: Progress) -> Snapshot:
        samples, problem = self._samples(t, progress), self.problem
        rank, periods = problem.dimension - 1, problem.dynamics.periods
        spread = samples.std(axis=0) + 1e-9 * widths(problem.domain)
        reach = cKDTree(samples / spread).query(samples[:200] / spread, [_NEIGHBOURS[rank]])[0]
        width = max(float(np.median(reach)) / 2, 1e-6) * spread
        wraps = np.isin(np.arange(problem.dimension), list(periods))
        box = np.where(wraps[:, None], problem.domain, padded(hull(samples), 3 * width))
        grid = Grid.covering(box, np.maximum(width / 2, widths(box) / _MOST_POINTS[rank]))
        counts = np.histogramdd(samples, grid.shape, padded(box, grid.spacing / 2).tolist())[0]
        for axis, cells in enumerate(width / grid.spacing):
            lines = np.moveaxis(counts, axis, 0)
            if wraps[axis]:  # its first and last node are one place
                lines[0] += lines[-1]
                lines[:-1] = ndimage.gaussian_filter1d(lines[:-1], cells, 0, mode="wrap")
                lines[-1] = lines[0]
            else:
                lines[:] = ndimage.gaussian_filter1d(lines, cells, 0)
        return Snapshot(grid, counts / (len(samples) * grid.spacing.prod()))
