"""Reads a map that comes by topic."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from nav_msgs.msg import OccupancyGrid

from schrod_swarm.control.supervision.poses import yaw_of
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem.occupancy import FREE, OCCUPIED, UNKNOWN, OccupancyMap, read_threshold


def read_grid(message: OccupancyGrid) -> OccupancyMap:
    """Its cells are as they came, and may have any value from 0 to 100."""
    info = message.info
    if len(message.data) != info.width * info.height or not len(message.data):
        raise ProblemError("map: the message's size and data disagree; check its source")
    cells = np.frombuffer(message.data, np.int8).reshape(info.height, info.width).T
    place, turn = info.origin.position, info.origin.orientation
    origin = place.x, place.y, yaw_of(turn.x, turn.y, turn.z, turn.w)
    return OccupancyMap(cells, float(f"{info.resolution:.7g}"), origin)


class Thresholds(NamedTuple):
    """Chances from 0 to 1, as in a map's file. The defaults are those of Nav2's map saver."""

    free_thresh: float = 0.25
    occupied_thresh: float = 0.65

    @classmethod
    def read(cls, source: Mapping[str, Any]) -> "Thresholds":
        """From `map: {topic: NAME, free_thresh: 0.4}`."""
        given = {k: read_threshold(f"map: {k}", source[k]) for k in cls._fields if k in source}
        free, occupied = found = cls(**given)
        if len(given) == 2 and free >= occupied:
            raise ProblemError(f"map: free_thresh: {free:g} would make walls free; lower it")
        return found if "free_thresh" in given else cls(min(free, occupied - 0.01), occupied)

    def apply(self, grid: OccupancyMap) -> OccupancyMap:
        """The same map with free, occupied and unknown cells only."""
        free, occupied = (round(100 * chance, 6) for chance in self)
        cells = np.full(grid.cells.shape, UNKNOWN, dtype=np.int8)
        cells[(grid.cells >= occupied) | (grid.cells < UNKNOWN)] = OCCUPIED  # 128 to 254, as bytes
        cells[(grid.cells >= 0) & (grid.cells <= max(free, 0))] = FREE
        return replace(grid, cells=cells)
