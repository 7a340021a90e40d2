"""The lattice of a map mission: Hf = 0 away from the goals, and f = 0 on walls.

With ν = 0 and q = R s²/2 this is Δf = k² f for k = s/σ². The goals are sources, not boundary
values, so the matrix does not depend on them: its factors are kept, and a new goal costs only
triangular solves. The ways out of the clearance band are Dijkstra's shortest paths.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from schrod_swarm.arrays import Array
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.policy.laws.navigation import NO_ROUTE, ON_LATTICE, STEPS
from schrod_swarm.problem.floor_plan import Area
from schrod_swarm.solvers.tiles import Tiling

_SMALL = 150_000
"""Nodes in a lattice that is quick to solve. A finer one is coarsened as clearance allows."""
_STEEPEST = 1.2
"""e-folds per node beyond which routes would follow the lattice's axes."""


class Lattice:
    """All of a map mission that does not depend on the goals. Cells are those of the area."""

    def __init__(self, area: Area, sharpness: float, request: SolveRequest) -> None:
        self.has_clearance, resolution = area.has_clearance, area.map.resolution
        # A node is open if any of its cells has the clearance, so no passage closes. At a third of
        # the clearance, no open node touches a wall.
        wanted = math.ceil(math.sqrt(np.count_nonzero(self.has_clearance) / _SMALL))
        self.stride = stride = max(1, min(wanted, int(area.clearance / (3 * resolution) + 1e-9)))
        self.spacing = stride * resolution
        self.decay = min(max(sharpness * self.spacing, 1e-3), _STEEPEST)
        whole = np.pad(self.has_clearance, [(0, -n % stride) for n in self.has_clearance.shape])
        nodes = np.any([whole[i::stride, j::stride] for i, j in np.ndindex(stride, stride)], axis=0)
        self._tiling = Tiling(nodes, self.decay, request)
        request.report("reading the map", 0, 1)
        self._band, self._steps, self._homes = ways_out(area, self._per_cell(nodes))

    def distances(self, goals: Array, request: SolveRequest) -> Array:
        """Per node: −log f in metres from the nodes `goals`, or −1 where there is no route."""
        depth = self._tiling.solve(goals, request)
        if not len(goals):
            return np.full(depth.shape, -1, dtype=np.float32)
        distances = (depth - depth.min()).astype(np.float32) * (self.spacing / self.decay)
        distances[np.isinf(distances)] = -1
        return distances

    def exits_toward(self, distances: Array) -> Array:
        """Per cell: the step out of the clearance band, ON_LATTICE or NO_ROUTE."""
        routed = self._per_cell(distances >= 0)
        exits = np.where(routed, np.uint8(ON_LATTICE), np.uint8(NO_ROUTE))
        exits[tuple(self._band.T)] = np.where(routed[tuple(self._homes.T)], self._steps, NO_ROUTE)
        return exits

    def _per_cell(self, nodes: Array) -> Array:
        width, height = self.has_clearance.shape
        return nodes.repeat(self.stride, axis=0).repeat(self.stride, axis=1)[:width, :height]


def ways_out(area: Area, on_lattice: Array) -> tuple[Array, Array, Array]:
    """The cells off the lattice that lead to it, their first steps, and where those ways end."""
    free, on_lattice = np.pad(area.free, 1), np.pad(on_lattice, 1)
    strides = np.array([free.shape[1], 1])
    band = np.flatnonzero(free & ~on_lattice)
    beside = (band[:, None] + STEPS[1:] @ strides).ravel()
    shore = np.unique(beside[on_lattice.ravel()[beside]])
    if not len(shore):
        return np.empty((0, 2), int), np.empty(0, int), np.empty((0, 2), int)
    flat = np.sort(np.concatenate([band, shore]))
    cells = np.column_stack(np.divmod(flat, strides[0])) - 1
    # Steps cost more near walls, which keeps a way to the middle of a gap.
    graph = sparse.diags(1 / area.wall_distance[tuple(cells.T)]) @ _steps_among(flat, free)
    _, before, origin = dijkstra(
        graph, indices=np.searchsorted(flat, shore), min_only=True, return_predecessors=True
    )
    led = before >= 0
    codes = np.zeros((3, 3), dtype=np.uint8)
    codes[tuple(STEPS.T)] = np.arange(len(STEPS))
    return cells[led], codes[tuple((cells[before[led]] - cells[led]).T)], cells[origin[led]]


def _steps_among(flat: Array, free: Array) -> sparse.csr_matrix:
    """The lengths of the steps that cut no corner, between the cells with these flat indices."""
    index = np.full(free.size, -1, dtype=np.int32)
    index[flat] = np.arange(len(flat))
    across, along = (STEPS[1:] * [free.shape[1], 1]).T
    here, free = flat[:, None], free.ravel()
    ends = index[here + (across + along)]
    starts, steps = np.nonzero((ends >= 0) & free[here + across] & free[here + along])
    lengths = np.hypot(*STEPS[1:].T)[steps]
    return sparse.csr_matrix((lengths, (starts, ends[starts, steps])), shape=(len(flat),) * 2)
