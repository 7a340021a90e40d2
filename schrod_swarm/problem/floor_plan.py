"""A map as agents meet it: where the walls are, and which cells keep the clearance from them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from schrod_swarm.arrays import Array, Box, inside, norms, padded, tree
from schrod_swarm.problem.occupancy import FREE, UNKNOWN, OccupancyMap

HALF_DIAGONAL = 0.71
"""In cells, rounded up: the furthest that a point of a cell is from its centre."""
_MOST_REMEMBERED = 256
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """Layers are indexed like `map.cells`. Points have shape (n, 2), in metres in the world."""

    map: OccupancyMap
    clearance: float
    unknown: str
    """What unknown cells are: `wall` or `free`."""
    fence: Box | None = None
    """Routes keep the clearance from it too, but it stops nobody who is outside."""
    _memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def remembered(self, key: Hashable, work: Callable[[], T]) -> T:
        """What `work` gave for this key, if it was asked lately. A new goal changes little."""
        if (found := self._memo.pop(key, None)) is None:
            found = work()
        self._memo[key] = found
        for stale in list(self._memo)[:-_MOST_REMEMBERED]:
            self._memo.pop(stale, None)
        return found

    @cached_property
    def free(self) -> Array:
        """True on the cells that are no wall."""
        cells = self.map.cells
        return np.asarray((cells == FREE) | ((cells == UNKNOWN) & (self.unknown == "free")))

    def in_wall(self, points: Array) -> Array:
        """Everything outside the map counts as wall."""
        return ~self.map.look_up(self.free, points, outside=False)

    def cells_around(self, goal: Array, radius: float) -> Array:
        """The cells that touch a goal's disc and join the goal within it, nearest first."""
        return self.remembered((*goal.tolist(), radius), lambda: self._cells_around(goal, radius))

    def _cells_around(self, goal: Array, radius: float) -> Array:
        from scipy import ndimage  # as below: problems without a map never load it

        centre, reach = self.map.to_cells(goal), radius / self.map.resolution + HALF_DIAGONAL
        low = np.maximum(centre - reach, 0).astype(int)
        cells = low + np.argwhere(
            self.free[tuple(map(slice, low, (centre + reach + 1).astype(int)))]
        )
        distance = norms(cells - centre)
        cells = cells[np.argsort(distance)[: np.count_nonzero(distance <= reach)]]
        patch = np.zeros(cells.max(axis=0) - low + 1, dtype=bool)
        patch[tuple((cells - low).T)] = True
        labels = ndimage.label(patch)[0][tuple((cells - low).T)]
        return cells[labels == labels[0]]

    def can_reach(self, goal: Array, radius: float) -> bool:
        """Whether a goal is in free space, with a spot in it that has the clearance."""
        if self.in_wall(goal[None])[0]:
            return False
        return bool(self.has_clearance[tuple(self.cells_around(goal, radius).T)].any())

    def area_around(self, points: Array) -> "Area":
        """The free cells that are joined to any of these points, which are in free space."""
        from scipy import ndimage

        labels = ndimage.label(self.everywhere.free)[0]
        cells = np.floor(self.map.to_cells(points) + 0.5).astype(int) - self.everywhere.corner
        wanted = np.zeros(labels.max() + 1, dtype=bool)
        wanted[labels[tuple(cells.T)]] = True
        if wanted[1:].all():
            return self.everywhere
        corner = self.everywhere.corner
        return self.remembered(wanted.tobytes(), lambda: Area.of(self, wanted[labels], corner))

    def count_free_cells(self, area: "Area") -> int:
        """How many cells are free, less any blank canvas outside walls that enclose the area."""
        far_corner = area.corner + area.free.shape
        enclosed = (area.corner > 0).all() and (far_corner < self.free.shape).all()
        return int(np.count_nonzero(self.free[window_of(~self.free)] if enclosed else self.free))

    @cached_property
    def everywhere(self) -> "Area":
        return Area.of(self, self.free, np.zeros(2, dtype=int))

    @cached_property
    def wall_distance(self) -> Array:
        """Metres from each cell's centre to the nearest wall cell's."""
        return self.everywhere.on_whole_map(self.everywhere.wall_distance)

    @cached_property
    def has_clearance(self) -> Array:
        """True on the cells that have the clearance, and on those that join two by a corner."""
        return self.everywhere.on_whole_map(self.everywhere.has_clearance)

    @cached_property
    def wall_surface(self) -> Array:
        """World positions of the wall cells that touch free space, the map's rim included."""
        free = np.pad(self.free, 2)
        touching = free[2:, 1:-1] | free[:-2, 1:-1] | free[1:-1, 2:] | free[1:-1, :-2]
        return self.map.to_world(np.argwhere(touching & ~free[1:-1, 1:-1]) - 1)

    @cached_property
    def wall_tree(self) -> Any:
        """A k-d tree of `wall_surface`."""
        return tree(self.wall_surface)

    def hits_wall(self, start: Array, end: Array) -> Array:
        """Which moves meet a wall. Each is walked in parts of a cell, so thin walls count too."""
        a, b = self.map.to_cells(start), self.map.to_cells(end)
        parts = min(int(np.abs(b - a).max()) + 1, max(self.free.shape))
        hit, last = np.zeros(len(start), dtype=bool), a
        for share in np.arange(1, parts + 1) / parts:
            here = a + share * (b - a)
            corners = (
                np.column_stack([here[:, 0], last[:, 1]]),
                np.column_stack([last[:, 0], here[:, 1]]),
            )
            walled = self.in_wall(self.map.to_world(np.vstack([here, *corners])))
            onto, one, other = walled.reshape(3, -1)
            hit |= onto | (one & other)
            last = here
        return hit


@dataclass(frozen=True, eq=False)
class Area:
    """Some of a floor's free space, in the least window that holds it.

    A room is often a speck on a large canvas, and work on its area costs only what the room does.
    Layers mean what a `FloorPlan`'s do, and are indexed from the cell `corner`.
    """

    map: OccupancyMap
    clearance: float
    fence: Box | None
    corner: Array
    free: Array

    @classmethod
    def of(cls, floor: FloorPlan, free: Array, corner: Array) -> "Area":
        window = window_of(free)
        corner = corner + [side.start for side in window]
        return cls(floor.map, floor.clearance, floor.fence, corner, free[window].copy())

    @property
    def bounds(self) -> Box:
        return self.map.bounds_of(self.free, self.corner)

    def look_up(self, layer: Array, points: Array, outside: Any) -> Array:
        return self.map.look_up(layer, points, outside, self.corner)

    def on_whole_map(self, layer: Array) -> Array:
        if layer.shape == self.map.cells.shape:
            return layer
        whole = np.zeros(self.map.cells.shape, dtype=layer.dtype)
        whole[tuple(map(slice, self.corner, self.corner + layer.shape))] = layer
        return whole

    @cached_property
    def wall_distance(self) -> Array:
        from scipy import ndimage

        # SciPy's own distances would take three times the memory, and longer.
        x, y = ndimage.distance_transform_edt(
            np.pad(self.free, 1), return_distances=False, return_indices=True
        )
        x -= np.arange(x.shape[0], dtype=x.dtype)[:, None]
        y -= np.arange(y.shape[1], dtype=y.dtype)
        distance = np.sqrt((x * x + y * y)[1:-1, 1:-1])
        distance *= self.map.resolution
        return np.asarray(distance)

    @cached_property
    def has_clearance(self) -> Array:
        clear = self.free & (self.wall_distance >= self.clearance - 1e-9)
        if self.fence is not None:
            cells = np.argwhere(clear)
            within = padded(self.fence, self.map.resolution / 2 - self.clearance)
            clear[tuple(cells.T)] = inside(within, self.map.to_world(cells + self.corner))
        if self.clearance >= 2 * self.map.resolution:
            a, b, c, d = clear[:-1, :-1], clear[1:, 1:], clear[1:, :-1], clear[:-1, 1:]
            rising, falling = a & b & ~c & ~d, c & d & ~a & ~b
            c |= rising
            a |= falling
        return clear


def window_of(mask: Array) -> tuple[slice, ...]:
    """The least window that holds all of the mask's cells."""
    used = (np.flatnonzero(mask.any(axis=axis)).tolist() or [0] for axis in (1, 0))
    return tuple(slice(indices[0], indices[-1] + 1) for indices in used)
