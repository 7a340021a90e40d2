"""The density of agents with any drift, from sample paths."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from schrod_swarm.analysis.densities import Forecast, Snapshot
from schrod_swarm.analysis.sampled import SampledForecast
from schrod_swarm.arrays import Array, hull, padded, widths
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.hjb.paths import TransportPaths
from schrod_swarm.numerics.switches import switching_times
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem.dynamics import Dynamics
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
        pace = policy.law.gain(starts[:500]) + dynamics.stiffness(problem.domain, span)
        dt = span / float(np.clip(span * pace / _STEP, _LEAST_STEPS, _MOST_STEPS))
        switches = tuple(switching_times(span, *dynamics.flow))
        self._kept = [TransportPaths(dynamics, policy.law.control, dt, starts, switches)]
        self._latest = self._kept[0]

    def _compute(self, t: float, progress: Progress) -> Snapshot:
        samples, dynamics = self._samples(t, progress), self.problem.dynamics
        domain, rank = self.problem.domain, dynamics.dimension - 1
        turned = dynamics.wrapped(samples + widths(domain) / 2)  # a swarm may straddle the seam
        spread = np.minimum(samples.std(axis=0), turned.std(axis=0)) + 1e-9 * widths(domain)
        reach = cKDTree(samples / spread).query(samples[:200] / spread, [_NEIGHBOURS[rank]])[0]
        width = max(float(np.median(reach)) / 2, 1e-6) * spread
        wraps = np.isin(np.arange(dynamics.dimension), list(dynamics.periods))
        box = np.where(wraps[:, None], domain, padded(hull(samples), 3 * width))
        shape = np.clip(2 * widths(box) / width, 12, _MOST_POINTS[rank]).astype(int)
        cell = widths(box) / shape
        counts = np.histogramdd(samples, shape, box.tolist())[0]
        modes = ["wrap" if wrap else "reflect" for wrap in wraps]
        counts = ndimage.gaussian_filter(counts, width / cell, mode=modes)
        grid = Grid(padded(box, -cell / 2), counts.shape)
        return _Wrapping(grid, counts / (len(samples) * cell.prod()), dynamics)


@dataclass(frozen=True, eq=False)
class _Wrapping(Snapshot):
    dynamics: Dynamics

    def __call__(self, points: Array) -> Array:
        points, axes = self.dynamics.wrapped(points), list(self.dynamics.periods)
        if axes:  # the nodes are the middles of the cells
            points[:, axes] = np.clip(points[:, axes], *self.grid.box[axes].T)
        return super().__call__(points)
