"""Nav2 maps: the grid of cells, and the rules by which an image becomes one."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, Box, hull
from schrod_swarm.errors import ProblemError, brief, warn
from schrod_swarm.problem import images, units, values
from schrod_swarm.problem.documents import read_document
from schrod_swarm.problem.paths import resolve_path
from schrod_swarm.problem.poses import is_message, read_coordinates, read_pose

FREE, OCCUPIED, UNKNOWN = 0, 100, -1
_USUAL_GREY = 205
_LUMA = np.array([299, 587, 114], dtype=np.uint32)
"""Thousandths of red, green and blue in grey: Rec. 601, as in the GraphicsMagick that Nav2 uses."""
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
        return self.bounds_of(self.cells)

    def bounds_of(self, layer: Array, corner: Array | int = 0) -> Box:
        """The box in the world around a layer that is indexed like `cells`, from `corner` on."""
        corners = corner + np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * layer.shape
        return hull(self.to_world(corners - 0.5))

    def to_cells(self, points: Array) -> Array:
        """Continuous cell coordinates, whole at the centres of cells."""
        return np.asarray((points - self.origin[:2]) @ self.rotation.T / self.resolution - 0.5)

    def to_world(self, cells: Array) -> Array:
        return np.asarray((cells + 0.5) * self.resolution @ self.rotation + self.origin[:2])

    def look_up(self, layer: Array, points: Array, outside: Any, corner: Array | int = 0) -> Array:
        """The entry under each point of a layer that is indexed like `cells`, from `corner` on."""
        cells = np.floor(self.to_cells(points) + 0.5) - corner
        within = ((cells >= 0) & (cells < layer.shape)).all(axis=1)
        result = np.full(len(points), outside, dtype=layer.dtype)
        result[within] = layer[tuple(cells[within].astype(int).T)]
        return result

    def is_among(self, cells: Array, points: Array) -> Array:
        """Whether each point is on one of these cells, of shape (k, 2)."""
        corner = cells.min(axis=0)
        layer = np.zeros(cells.max(axis=0) - corner + 1, dtype=bool)
        layer[tuple((cells - corner).T)] = True
        return self.look_up(layer, points, False, corner)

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
    if images.is_image(str(source)):
        raise ProblemError(f"map: {source} is an image; give the YAML file that names it")
    try:
        return _read_file(resolve_path(source, folder))
    except ProblemError as error:
        raise ProblemError(f"map: {error}") from None


def _read_file(path: Path) -> OccupancyMap:
    entries = {key: item for key, item in read_document(path).items() if item is not None}
    try:
        values.require(entries, _REQUIRED)
        entries["origin"] = _with_known_yaw(entries["origin"], path)
        pixels = images.read_map_image("image", _find_image(str(entries["image"]), path))
        grid = _placed(_classify(pixels, entries, path), entries)
    except ProblemError as error:
        raise ProblemError(f"{path}: {error}") from None
    for key, value in (("resolution", grid.resolution), ("origin: yaw", grid.origin[2])):
        for doubt in units.doubt_unit(key, value):
            warn(f"{path}: {doubt}")
    return grid


def _find_image(name: str, path: Path) -> Path:
    """map_saver writes the path that it was given, which is wrong once the two files have moved."""
    beside = path.parent / PureWindowsPath(name).name
    try:
        named = resolve_path(name, path.parent)
    except ProblemError:  # a package that only the other machine has
        if not os.path.isfile(beside):
            raise
        named = path.parent / name
    if os.path.exists(named):
        return named
    if os.path.isfile(beside):
        warn(f"{path}: there is no {name}, so {beside} is used; write 'image: {beside.name}'")
        return beside
    for other in sorted(path.parent.iterdir()):
        alike = other.stem.lower() in (path.stem.lower(), beside.stem.lower())
        if alike and images.is_image(other.name):
            raise ProblemError(f"image: there is no {named}; did you mean 'image: {other.name}'?")
    return named


def _with_known_yaw(origin: object, path: Path) -> object:
    """map_saver writes a yaw of nan for a map that was published with an all-zero quaternion."""
    if not isinstance(origin, list) or len(origin) != 3:
        return origin
    if not re.fullmatch(r"(?i)[-+]?\.?nan(\(ind\))?", str(origin[2])):
        return origin
    warn(f"{path}: the origin's yaw is {origin[2]}, and is taken as 0; write 0 there")
    return [*origin[:2], 0]


def _placed(cells: Array, entries: Mapping[str, Any]) -> OccupancyMap:
    resolution = values.positive("resolution", entries.get("resolution"))
    given, example = entries.get("origin"), "[0, 0, 0]"
    if is_message(given):
        given = read_pose("origin", given, example)
    row = values.sequence("origin", given, example)
    if len(row) != 3:
        commas = values.DECIMAL_POINTS * (len(row) > 3)
        raise ProblemError(
            f"origin: it needs 3 numbers, x, y and yaw; write it like {example}{commas}"
        )
    x, y, yaw = read_coordinates("origin", row, yaw=True)
    cells.flags.writeable = False
    return OccupancyMap(cells, resolution, (x, y, yaw))


def read_threshold(key: str, value: object) -> float:
    """Nav2 does not check these, and then finds no wall, or nothing but wall."""
    share = values.fraction(key, value)
    if key.endswith("free_thresh") and share == 1:
        raise ProblemError(f"{key}: at 1 even the walls are free; use a value such as 0.196")
    return share


def _classify(pixels: Array, entries: Mapping[str, Any], path: Path) -> Array:
    mode = values.choice("mode", entries.get("mode", "trinary"), ("trinary", "scale", "raw"))
    cell_of, grey = _cells_by_grey(mode, entries, path), pixels[..., 0]
    if (grey != pixels[..., 1]).any() or (grey != pixels[..., 2]).any():
        grey, mean = pixels[..., :3] @ _LUMA // 1000, pixels[..., :3].sum(axis=2, dtype="u2") // 3
        if freed := np.count_nonzero((cell_of[grey] == FREE) & (cell_of[mean] != FREE)):
            warn(
                f"{path}: {freed} cells of a light colour, such as yellow, are free, as in Nav2 "
                "from Jazzy on; paint them black if they are walls"
            )
    cells = np.ascontiguousarray(cell_of[grey])
    if mode != "raw":
        cells[pixels[..., 3] < 255] = UNKNOWN
    greys = np.count_nonzero((grey == _USUAL_GREY) & (cells == FREE))
    if greys and mode == "trinary":
        warn(
            f"{path}: free_thresh {entries['free_thresh']} makes {greys} grey cells free, although "
            "that grey usually means unknown; set free_thresh to 0.196 to keep agents out of them"
        )
    return cells


def _cells_by_grey(mode: str, entries: Mapping[str, Any], path: Path) -> Array:
    """Nav2's rules from Jazzy on: thresholds are inclusive, and free wins where they overlap."""
    grey, negate = np.arange(256), entries["negate"]
    if mode == "raw":
        return np.where(grey <= OCCUPIED, grey, UNKNOWN).astype(np.int8)
    negate = (values.flag if str(negate).isalpha() else values.number)("negate", negate)
    occupied, free = (
        np.float32(read_threshold(key, entries[key])) for key in ("occupied_thresh", "free_thresh")
    )
    if free > occupied:
        warn(
            f"{path}: free_thresh {free:g} is above occupied_thresh {occupied:g}, so faint walls "
            "are free; swap the two"
        )
    chance = ((grey if negate else 255 - grey) / 255).astype(np.float32)
    cells = np.full(len(grey), UNKNOWN, dtype=np.int8)
    if mode == "scale" and occupied > free:
        cells[:] = np.rint(100 * (np.clip(chance, free, occupied) - free) / (occupied - free))
    cells[chance >= occupied] = OCCUPIED
    cells[chance <= free] = FREE
    return cells
