"""Nav2 maps: the grid of cells, and the rules by which an image becomes one."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, Box, hull
from schrod_swarm.errors import ProblemError, brief
from schrod_swarm.problem import images, values
from schrod_swarm.problem.documents import read_document

FREE, OCCUPIED, UNKNOWN = 0, 100, -1
_USUAL_GREY = 205
_REQUIRED = {
    "image": "map.pgm",
    "resolution": "0.05",
    "origin": "[0, 0, 0]",
    "negate": "0",
    "occupied_thresh": "0.65",
    "free_thresh": "0.196",
}


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """`cells[i, j]` is column i and row j from the bottom: 0 to 100, or −1 for unknown."""

    cells: Array
    resolution: float
    origin: tuple[float, float, float]
    """x, y and yaw of the lower left corner."""

    @property
    def rotation(self) -> Array:
        """Turns row vectors from the map's axes into the world's."""
        cos, sin = math.cos(self.origin[2]), math.sin(self.origin[2])
        return np.array([[cos, sin], [-sin, cos]])

    @property
    def bounds(self) -> Box:
        corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * self.cells.shape
        return hull(self.to_world(corners - 0.5))

    def to_cells(self, points: Array) -> Array:
        """Continuous cell coordinates, whole at the centres of cells."""
        return np.asarray((points - self.origin[:2]) @ self.rotation.T / self.resolution - 0.5)

    def to_world(self, cells: Array) -> Array:
        return np.asarray((cells + 0.5) * self.resolution @ self.rotation + self.origin[:2])

    def look_up(self, layer: Array, points: Array, outside: Any) -> Array:
        """The entry of a layer shaped like `cells` under each point."""
        cells = np.floor(self.to_cells(points) + 0.5)
        within = ((cells >= 0) & (cells < self.cells.shape)).all(axis=1)
        result = np.full(len(points), outside, dtype=layer.dtype)
        result[within] = layer[tuple(cells[within].astype(int).T)]
        return result

    def to_source(self) -> dict[str, Any]:
        cells = images.pack(self.cells)
        return {"cells": cells, "resolution": self.resolution, "origin": list(self.origin)}


def read_map(source: object, folder: Path) -> OccupancyMap:
    """A map from the path of its YAML file, or from the form that `to_source` embeds."""
    if isinstance(source, Mapping) and "topic" in source:
        raise ProblemError("map: only the planner node can read a topic; give a map file's path")
    if isinstance(source, Mapping):
        entries = values.mapping("map", source, ("cells", "resolution", "origin"))
        return _placed(images.unpack("map", entries.get("cells")).view(np.int8), entries)
    if not isinstance(source, str | Path):
        raise ProblemError(f"map: got {brief(source)}; give the path of a Nav2 map's YAML file")
    path = folder / source
    if images.is_image(path.name):
        raise ProblemError(f"map: {source} is an image; give the YAML file that names it")
    try:
        entries = {key: item for key, item in read_document(path).items() if item is not None}
    except ProblemError as error:
        raise ProblemError(f"map: {error}") from None
    try:
        values.require(entries, _REQUIRED)
        grey, opacity = images.read_image("image", path.parent / str(entries["image"]))
        return _placed(_classify(grey, opacity, entries, path), entries)
    except ProblemError as error:
        raise ProblemError(f"map: {path}: {error}") from None


def _placed(cells: Array, entries: Mapping[str, Any]) -> OccupancyMap:
    resolution = values.positive("resolution", entries.get("resolution"))
    x, y, yaw = values.rows("origin", [entries.get("origin")], 3, "[0, 0, 0]")[0].tolist()
    cells.flags.writeable = False
    return OccupancyMap(cells, resolution, (x, y, yaw))


def _classify(grey: Array, opacity: Array, entries: Mapping[str, Any], path: Path) -> Array:
    """Nav2's rules from Jazzy on: thresholds are inclusive, and free wins where they overlap."""
    mode = values.choice(
        "mode", str(entries.get("mode", "trinary")).lower(), ("trinary", "scale", "raw")
    )
    free = np.float32(values.number("free_thresh", entries["free_thresh"]))
    occupied = np.float32(values.number("occupied_thresh", entries["occupied_thresh"]))
    negate = entries["negate"]
    if str(negate).isalpha():
        negate = values.flag("negate", negate)
    else:
        negate = values.number("negate", negate) != 0
    if mode == "raw":
        level = np.rint(grey)
        return np.where(level <= OCCUPIED, level, UNKNOWN).astype(np.int8, order="C")
    chance = ((grey if negate else 255 - grey) / 255).astype(np.float32)
    cells = np.full(grey.shape, UNKNOWN, dtype=np.int8)
    if mode == "scale" and occupied > free:
        cells[:] = np.rint(100 * (np.clip(chance, free, occupied) - free) / (occupied - free))
    cells[chance >= occupied] = OCCUPIED
    cells[chance <= free] = FREE
    cells[opacity < 255] = UNKNOWN
    greys = np.count_nonzero((grey == _USUAL_GREY) & (cells == FREE))
    if greys and mode == "trinary":
        warnings.warn(
            f"{path}: free_thresh {free:g} makes {greys} grey cells free, although that grey "
            "usually means unknown; set free_thresh to 0.196 to keep agents out of them",
            stacklevel=2,
        )
    return cells
