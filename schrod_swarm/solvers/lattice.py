"""The sparse system of a map mission: Hf = 0 away from the goals, and f = 0 on walls.

With ν = 0 and q = R s²/2 this is Δf = k² f for k = s/σ². The goals are sources, not boundary
values, so the matrix does not depend on them: its factors are kept, and a new goal costs only a
few triangular solves. The factors are SuperLU's (Demmel and others, 1999), and the ways out of the
clearance band are Dijkstra's shortest paths.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.policy.laws.navigation import NO_ROUTE, ON_LATTICE, STEPS
from schrod_swarm.problem.floor_plan import FloorPlan

_SMALL = 150_000
"""Nodes in a lattice that is quick to factor. A finer one is coarsened as clearance allows."""
_STEEPEST = 1.2
"""e-folds per node beyond which routes would follow the lattice's axes."""
_TRUSTED = 1e-250
"""The smallest f that is still far from underflow."""
_BYTES_PER_NODE = 1500
"""Measured on open floors, where the factors fill in most."""


class Lattice:
    """All of a map mission that does not depend on the goals."""

    def __init__(self, floor: FloorPlan, sharpness: float, request: SolveRequest) -> None:
        self.has_clearance, resolution = floor.has_clearance, floor.map.resolution
        # A node is open if any of its cells has the clearance, so no passage closes. At a third of
        # the clearance, no open node touches a wall.
        wanted = math.ceil(math.sqrt(self.has_clearance.sum() / _SMALL))
        self.stride = stride = max(1, min(wanted, int(floor.clearance / (3 * resolution) + 1e-9)))
        self.spacing = stride * resolution
        self.decay = min(max(sharpness * self.spacing, 1e-3), _STEEPEST)
        whole = np.pad(self.has_clearance, [(0, -n % stride) for n in self.has_clearance.shape])
        self._open: Array = whole.reshape(len(whole) // stride, stride, -1, stride).max(axis=(1, 3))
        count = int(self._open.sum())
        if count * _BYTES_PER_NODE > request.memory_limit * 1e9:
            raise ProblemError(
                f"map: {count:,} open cells need about {count * _BYTES_PER_NODE / 1e9:.1f} GB and "
                f"memory_limit is {request.memory_limit:g} GB; raise it, or crop the map"
            )
        request.progress("factoring the map", 0, 1)
        self._links = sparse.csc_matrix(sum(_links(self._open, step) for step in STEPS[1:5]))
        matrix = (
            sparse.identity(count, format="csc") * (2 + 2 * math.cosh(self.decay)) - self._links
        )
        options = {"SymmetricMode": True}
        self._factors = splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=2, panel_size=4, options=options
        )
        nodes = np.arange(self._open.size).reshape(self._open.shape)
        nodes = nodes[np.ix_(*(np.arange(n) // stride for n in self.has_clearance.shape))]
        self.exits, homes = _ways_out(floor, self._open.ravel()[nodes])
        self.homes = nodes.ravel()[homes]

    def distances(self, goals: Array, request: SolveRequest) -> Array:
        """−log f in metres, solved in stages so that it never underflows.

        A stage keeps the part of f that is within range. What it leaves, f on the far side of a
        level line, solves the same system with sources along that line, scaled up again.
        """
        source = np.zeros(self._open.shape)
        source[tuple(goals.T)] = 1
        source = source[self._open]
        depth, level = np.full(len(source), -1.0), None
        while source.any():
            f = self._factors.solve(source)
            level = math.log(f.max()) if level is None else level
            fresh = (f > _TRUSTED) & (depth < 0)
            depth[fresh] = np.maximum(level - np.log(f[fresh]), 0)
            far = depth < 0
            source = (
                np.where(far, self._links @ (f * fresh), -(self._links @ (f * far)) * fresh)
                / _TRUSTED
            )
            level -= math.log(_TRUSTED)
            request.progress("routing", int((~far).sum()), len(far))
        distances = np.full(self._open.shape, -1, dtype=np.float32)
        distances[self._open] = np.where(depth < 0, -1, depth * self.spacing / self.decay)
        return distances


def _shifted(layer: Array, step: Array) -> Array:
    """What lies one step on from each cell; zero beyond the edge."""
    x, y = step + 1
    return np.pad(layer, 1)[x : x + layer.shape[0], y : y + layer.shape[1]]


def _links(mask: Array, step: Array, allowed: Array | bool = True) -> sparse.csr_matrix:
    """The adjacency of a mask's cells by one step."""
    index = np.cumsum(mask, dtype=np.int32).reshape(mask.shape) - 1
    joined = mask & _shifted(mask, step) & allowed
    pairs = index[joined], _shifted(index, step)[joined]
    return sparse.csr_matrix((np.ones(len(pairs[0])), pairs), shape=(int(mask.sum()),) * 2)


def _ways_out(floor: FloorPlan, on_lattice: Array) -> tuple[Array, Array]:
    """Per cell: the step toward the lattice, and the flat index of the cell where that ends."""
    free, band = floor.free, floor.free & ~on_lattice
    shore = on_lattice & np.any([_shifted(band, step) for step in STEPS[1:]], axis=0)
    exits = np.where(on_lattice, ON_LATTICE, NO_ROUTE).astype(np.uint8)
    homes = np.arange(free.size).reshape(free.shape)
    if not shore.any():
        return exits, homes
    mask = band | shore
    graph = sum(
        _links(mask, step, _shifted(free, step * [1, 0]) & _shifted(free, step * [0, 1]))
        * math.hypot(*step)
        for step in STEPS[1:]
    )
    graph = sparse.diags(1 / floor.wall_distance[mask]) @ graph  # keep to the middle of a gap
    _, before, origin = dijkstra(
        graph, indices=np.flatnonzero(shore[mask]), min_only=True, return_predecessors=True
    )
    cells, led = np.argwhere(mask), before >= 0
    codes = np.zeros((3, 3), dtype=np.uint8)
    codes[tuple(STEPS.T)] = np.arange(len(STEPS))
    exits[tuple(cells[led].T)] = codes[tuple((cells[before[led]] - cells[led]).T)]
    homes[tuple(cells[led].T)] = np.flatnonzero(mask)[origin[led]]
    return exits, homes
