"""Where on a map robots can stand without touching, and which of those places are in goals."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from schrod_swarm.arrays import Array, inside, norms, padded, tree, widths
from schrod_swarm.problem.floor_plan import FloorPlan

SPACING = 2.44
"""Between places, in units of a robot's radius with its margin. A robot then fits between two that
stand on either side of its way, with a little to spare."""
_RIM = 0.25
"""In the same units: how far within its goal a place is, so that a robot near it has arrived."""
_SHIFTS, _TURNS = (0, 1 / 3, 2 / 3), (0, 30, 15, 45)
"""The packings that are tried in a goal that is short of room: in spacings, and in degrees."""


class Site:
    """The free space of a map, for robots that take up a disc of radius `body`.

    Places are so far apart that the `widest` robots on the floor can pass between them.
    """

    def __init__(self, floor: FloorPlan, body: float, widest: float) -> None:
        self.floor, self.body = floor, body
        resolution = self.floor.map.resolution
        self.spacing = max(SPACING * widest, resolution)
        self.narrowness = widest / body
        self.least = body + resolution / 2**0.5
        """How near to a wall cell's centre the safety filter lets a robot come."""
        self.usable = self.floor.has_clearance & (self.floor.wall_distance >= self.least)

    def wall_distance(self, points: Array) -> Array:
        distance = self.floor.wall_tree.query(points.reshape(-1, 2))[0]
        return np.where(self.floor.in_wall(points.reshape(-1, 2)), 0, distance).reshape(
            points.shape[:-1]
        )

    def clearance_between(self, starts: Array, ends: Array) -> Array:
        """The least distance to a wall on each straight way."""
        shares = np.linspace(0, 1, math.ceil(9 * self.narrowness))[1:-1, None, None]
        return np.asarray(self.wall_distance(starts + shares * (ends - starts)).min(axis=0))

    def fits(self, points: Array) -> Array:
        fits = self.floor.map.look_up(self.usable, points, outside=False)
        fits[fits] = self.wall_distance(points[fits]) >= self.least + 0.05 * self.body
        if self.floor.fence is not None:
            fits &= inside(padded(self.floor.fence, -self.body), points)
        return fits

    def in_goal(self, points: Array, disc: Array) -> Array:
        """Whether a robot that stands about there has arrived at that goal."""
        within = norms(points - disc[:2]) <= disc[2] - min(_RIM * self.body, disc[2] / 2)
        if within.any():
            joined = self.floor.cells_around(disc[:2], disc[2])
            within[within] = self.floor.map.is_among(joined, points[within])
        return within

    def slots(self, disc: Array, wanted: int, taken: Array) -> Array:
        """Places in one goal, apart from those `taken`: `wanted` or more, or as many as fit."""
        near = taken[norms(taken - disc[:2]) < disc[2] + self.spacing]
        key = self.body, self.spacing, disc.tobytes(), wanted, near.tobytes()
        return self.floor.remembered(key, lambda: self._pack(disc, wanted, near))

    def _pack(self, disc: Array, wanted: int, taken: Array) -> Array:
        cells = self.floor.map.to_world(self.floor.cells_around(disc[:2], disc[2]))
        cells = cells[self.fits(cells) & self.in_goal(cells, disc)]

        def packings() -> Iterator[Array]:
            for turn, x, y in itertools.product(_TURNS, _SHIFTS, _SHIFTS):
                points = self.lattice(disc[:2], disc[2], math.radians(turn), (x, y))
                yield np.concatenate(
                    [points[self.fits(points) & self.in_goal(points, disc)], cells]
                )
            for first, second in ((0, 1), (1, 0)):  # row by row, which suits a square room
                yield cells[np.lexsort((cells[:, first], cells[:, second]))]

        best = np.empty((0, 2))
        for candidates in packings():
            best = max(best, spread(taken, candidates, self.spacing), key=len)
            if len(best) >= wanted:
                break
        return best

    def lattice(
        self, centre: Array, reach: float, turn: float = 0, shift: tuple[float, float] = (0, 0)
    ) -> Array:
        """Points of a hexagonal lattice that cover a disc."""
        count = math.ceil(1.16 * reach / self.spacing) + 2
        a, b = np.meshgrid(*[np.arange(-count, count + 1)] * 2)
        points = (a + shift[0] + (b + shift[1]) * np.exp(1j * math.pi / 3)).ravel()
        points = points * self.spacing * np.exp(1j * (turn + self.floor.map.origin[2]))
        return np.column_stack([points.real, points.imag]) + centre

    @cached_property
    def open_places(self) -> tuple[Array, Array]:
        """The points of a lattice on which a robot fits, and cells to fill the gaps at its edge."""
        grid = self.floor.map
        stride = max(1, int(self.spacing / 5 / grid.resolution))
        lattice = self.lattice(grid.bounds.mean(axis=1), float(norms(widths(grid.bounds))) / 2)
        cells = np.argwhere(self.usable[::stride, ::stride]) * stride
        return lattice[self.fits(lattice)], grid.to_world(cells)

    @cached_property
    def passages(self) -> Array:
        """The middles of the places where only one robot fits abreast, the narrowest first."""
        distance = np.pad(self.floor.wall_distance, 2)
        middle, ridge = distance[2:-2, 2:-2], np.zeros_like(self.usable)
        for d in (distance, distance.T):
            near, far = np.maximum(d[1:-3], d[3:-1])[:, 2:-2], np.maximum(d[:-4], d[4:])[:, 2:-2]
            found = (d[2:-2, 2:-2] >= near) & (d[2:-2, 2:-2] > far + self.floor.map.resolution / 2)
            ridge |= found if d is distance else found.T
        narrow = max(self.floor.clearance, self.least) + self.spacing / 2
        cells = np.argwhere(ridge & self.usable & (middle < narrow))
        points = self.floor.map.to_world(cells[np.argsort(middle[tuple(cells.T)], kind="stable")])
        return self._centred(points)

    def _centred(self, points: Array) -> Array:
        """The middle of a passage of an even number of cells lies between two of them."""
        half = np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]]) * self.floor.map.resolution / 2
        tried = points[:, None] + half @ self.floor.map.rotation
        gain = self.wall_distance(tried) - 0.3 * norms(half)
        return np.asarray(tried[np.arange(len(points)), gain.argmax(axis=1)])


def spread(taken: Array, candidates: Array, spacing: float) -> Array:
    """Each candidate in turn that is `spacing` from all that are taken, or were kept before it."""
    spacing *= 1 - 1e-6
    if len(taken) and len(candidates):
        candidates = candidates[
            tree(taken).query(candidates, distance_upper_bound=spacing)[0] >= spacing
        ]
    if not len(candidates):
        return candidates
    index, free, kept = tree(candidates), np.ones(len(candidates), dtype=bool), []
    for k in range(len(candidates)):
        if free[k]:
            kept.append(k)
            free[index.query_ball_point(candidates[k], spacing)] = False
    return candidates[kept]
