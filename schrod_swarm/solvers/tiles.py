"""Solves Δf = k²f on a lattice one tile at a time, so that the work grows as the area does.

This is Schwarz's alternating method. Tiles overlap, each takes its rim from its neighbours, and
they are solved outward from the goals until no rim changes. What happens at a rim fades within a
few e-folds, so a few visits to each are enough. f only ever rises, so at every stage each node but
a goal has a higher neighbour. The factors are SuperLU's (Demmel and others, 1999).

f would underflow, so it is held as its depth, −log f, which is infinite where f is zero.
"""

import math
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from schrod_swarm.arrays import Array
from schrod_swarm.numerics.request import OutOfReach, SolveRequest

_OVERLAP = 9.6
"""e-folds by which a tile reaches into its neighbours."""
_SIDE = 20
"""The longest side of a tile, in overlaps."""
_SETTLED = 1e-3
"""A change of depth on a rim that is not worth another solve."""
_TRUSTED = 1e-250
"""The smallest f that is still far from underflow."""
_BYTES_PER_NODE = 1500
"""Measured on open floors, where the factors fill in most."""

_Place = tuple[int, int]


class Tiling:
    """Tiles are factored when a route first reaches them, and those that are alike only once."""

    def __init__(self, nodes: Array, decay: float, request: SolveRequest) -> None:
        self._open, self._overlap = np.pad(nodes, 1), math.ceil(_OVERLAP / decay - 1e-9)
        self._cuts = [
            np.linspace(1, n + 1, math.ceil(n / (_SIDE * self._overlap)) + 1).astype(int)
            for n in nodes.shape
        ]
        places = product(*(range(len(cuts) - 1) for cuts in self._cuts))
        counts = [int(self._open[self._window(place)].sum()) for place in places]
        self._count, gigabytes = np.count_nonzero(counts), max(*counts, 1) * _BYTES_PER_NODE / 1e9
        if gigabytes > request.memory_limit:
            raise OutOfReach(
                f"map: {max(counts):,} open cells at once need about {gigabytes:.2g} GB, and "
                f"memory_limit is {request.memory_limit:g} GB",
                "raise it" + (", or lower 'sigma'" if decay < 0.5 else ""),
            )
        kept = max(1, int(request.memory_limit / 2 / gigabytes))
        self._tile = lru_cache(kept)(partial(_Tile, decay))

    def solve(self, goals: Array, request: SolveRequest) -> Array:
        """The depth of each node, with a unit source at each of the nodes `goals`."""
        depth, goals = np.full(self._open.shape, np.inf), goals + 1
        waiting, seen = dict.fromkeys(self._places_of(goals), -math.inf), set[_Place]()
        while waiting:
            request.report("routing", len(seen), int(self._count))
            place = min(waiting, key=waiting.__getitem__)
            del waiting[place]
            seen.add(place)
            for neighbour, level in self._visit(place, depth, goals):
                waiting[neighbour] = min(level, waiting.get(neighbour, level))
        return depth[1:-1, 1:-1]

    def _visit(self, place: _Place, depth: Array, goals: Array) -> Iterator[tuple[_Place, float]]:
        """Solve one tile, and give the neighbours that this has unsettled, with their depths."""
        x, y = window = self._window(place)
        nodes, old, corner = self._open[window], depth[window], np.array([x.start, y.start])
        inflow = np.full(nodes.shape, -np.inf)
        within = goals[((goals >= corner) & (goals < corner + nodes.shape)).all(axis=1)]
        inflow[tuple((within - corner).T)] = 0
        rims = depth[x.start - 1, y], depth[x.stop, y], depth[x, y.start - 1], depth[x, y.stop]
        for edge, rim in zip(_edges(inflow), rims, strict=True):
            edge[:] = np.logaddexp(edge, -rim)
        new = np.full(nodes.shape, np.inf)
        new[nodes] = self._tile(nodes.shape, np.packbits(nodes).tobytes()).solve(-inflow[nodes])
        changed = new < old - _SETTLED
        changed[1:-1, 1:-1] = False
        np.minimum(old, new, out=old)
        owners, levels = self._places_of(np.argwhere(changed) + corner), new[changed].tolist()
        return (
            (owner, level) for owner, level in zip(owners, levels, strict=True) if owner != place
        )

    def _window(self, place: tuple[int, ...]) -> tuple[slice, ...]:
        return tuple(
            slice(max(cuts[k] - self._overlap, 1), min(cuts[k + 1] + self._overlap, cuts[-1]))
            for cuts, k in zip(self._cuts, place, strict=True)
        )

    def _places_of(self, nodes: Array) -> list[_Place]:
        i, j = (
            np.searchsorted(c, n, "right") - 1 for c, n in zip(self._cuts, nodes.T, strict=True)
        )
        return list(zip(i.tolist(), j.tolist(), strict=True))


def _edges(layer: Array) -> tuple[Array, ...]:
    return layer[0], layer[-1], layer[:, 0], layer[:, -1]


class _Tile:
    """The factors of one pattern of open nodes, which comes as bits so that it can be looked up."""

    def __init__(self, decay: float, shape: tuple[int, int], bits: bytes) -> None:
        nodes = np.unpackbits(np.frombuffer(bits, np.uint8), count=math.prod(shape)).reshape(shape)
        index = np.where(nodes, np.cumsum(nodes, dtype=np.int32).reshape(shape) - 1, -1)
        pairs = np.hstack([[a[:-1].ravel(), a[1:].ravel()] for a in (index, index.T)])
        pairs, count = pairs[:, (pairs >= 0).all(axis=0)], index.max() + 1
        onward = sparse.csc_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (count, count))
        self._links = onward + onward.T
        matrix = sparse.identity(count, format="csc") * (2 + 2 * math.cosh(decay)) - self._links
        options = {"SymmetricMode": True}
        self._factors = splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1, options=options
        )

    def solve(self, sources: Array) -> Array:
        """Depths, from the depths of the sources. It goes in stages, so that f never underflows.

        A stage keeps the part of f that is within range. What it leaves, f on the far side of a
        level line, solves the same system with more sources along that line, scaled up again.
        """
        depth, far = np.full(len(sources), np.inf), np.ones(len(sources), dtype=bool)
        level, carried = sources.min(), np.zeros(len(sources))
        while math.isfinite(level):
            fed = np.flatnonzero(far & np.isfinite(sources))
            carried[fed] += np.exp(level - sources[fed])
            f = self._factors.solve(carried)
            fresh = far & (f > _TRUSTED)
            depth[fresh] = level - np.log(f[fresh])
            far &= ~fresh
            if not far.any():
                break
            carried = np.where(far, self._links @ (f * fresh), -(self._links @ (f * far)) * fresh)
            carried /= _TRUSTED
            level = level - math.log(_TRUSTED) if carried.any() else sources[far].min()
        return depth
