"""The swarm's density from sample paths, where the noise is too low for any grid to resolve."""

import bisect
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from schrod_swarm.analysis.densities import MOST_STEPS, Forecast, Snapshot
from schrod_swarm.arrays import Array, hull, padded, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.hjb.paths import TransportPaths
from schrod_swarm.numerics.mesh_table import AnyTable
from schrod_swarm.numerics.paths import Paths
from schrod_swarm.numerics.table import Table
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem.problem import Problem
from schrod_swarm.progress import Progress, reporting

_PATHS = 20_000
"""Their own Kolmogorov–Smirnov distance from the truth is about 0.006."""
_DEAR_PATHS = 4000
"""Under a spline in 3-D, where each look-up takes five times as long."""
_PATHS_AN_AGENT, _LEAST_PATHS = 25, 1000
"""For a comparison with a swarm. The paths' chance error then adds 2% to the swarm's own."""
_FEW_STEPS = 100
"""Over a horizon, for the least number of paths. Steps still shrink where the control is stiff."""
_KEPT_EVERY = 40
"""Steps between the positions that are kept. Later questions step on from the last of them."""
_NEIGHBOURS = (400, 150, 80)
"""By dimension: samples within two widths of the smoothing kernel, at a typical sample."""
_MOST_POINTS = (4000, 600, 100)
"""On each axis of the histogram."""


class SampledForecast(Forecast):
    """A kernel density estimate, as wide as the samples' neighbours say (Silverman, 1986)."""

    _kept: list[Paths | TransportPaths]

    def __init__(
        self, problem: Problem, policy: Policy, table: AnyTable, agents: int | None = None
    ) -> None:
        super().__init__(problem, policy)
        count = _DEAR_PATHS if isinstance(table, Table) and problem.dimension == 3 else _PATHS
        if agents is not None:
            count = min(count, max(_PATHS_AN_AGENT * agents, _LEAST_PATHS))
        starts = problem.start_density.sample(count, np.random.default_rng(_PATHS))
        first = Paths(policy.problem.transform, table, starts)
        self._kept = [replace(first, least_steps=_FEW_STEPS) if count == _LEAST_PATHS else first]
        self._latest = self._kept[0]

    def _shortest_step(self) -> float:
        return 1e-9

    def _shares_below(self, t: float, positions: Array) -> Array:
        with reporting() as progress:
            samples = np.sort(self._samples(t, progress), axis=0)
        pairs = zip(samples.T, positions.T, strict=True)
        return np.array([np.searchsorted(*pair) for pair in pairs]).T / len(samples)

    def _samples(self, t: float, progress: Progress) -> Array:
        paths = self._kept[bisect.bisect(self._kept, t, key=lambda kept: kept.t) - 1]
        paths = self._latest if paths.t < self._latest.t <= t else paths
        while (later := paths.step(t)).t < t:
            self._latest = paths = later
            if paths.count == _KEPT_EVERY * len(self._kept):
                self._kept.append(paths)
            if paths.count > MOST_STEPS:
                raise ProblemError(f"t: the forecast reaches only {paths.t:.3g} s; ask for less")
            progress("forecasting", int(100 * paths.t / t), 100)
        return later.points

    def _compute(self, t: float, progress: Progress) -> Snapshot:
        samples, dimension = self._samples(t, progress), self.problem.dimension
        neighbours = min(_NEIGHBOURS[dimension - 1], len(samples) // 25)
        reach = cKDTree(samples).query(samples[:200], [neighbours])[0]
        width = max(float(np.median(reach)) / 2, 1e-9 * widths(self.problem.domain).max())
        box = padded(hull(samples), 4 * width)
        grid = Grid.covering(box, np.maximum(width / 2, widths(box) / _MOST_POINTS[dimension - 1]))
        counts = np.histogramdd(samples, grid.shape, padded(box, grid.spacing / 2).tolist())[0]
        counts = ndimage.gaussian_filter(counts, width / grid.spacing)
        return Snapshot(grid, counts / (len(samples) * grid.spacing.prod()))
