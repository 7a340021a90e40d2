"""Writes names beside points in a picture, so that none covers another."""

from typing import Any

import numpy as np

from schrod_swarm.arrays import Array

_SIZE = 8
_LETTER, _LINE, _DOT = 5.2, 11.0, 7.0
"""Points: a letter's width, a label's height, and the size of what is labelled."""
_TURNS = np.radians([0, 180, 35, 145, -35, -145, 90, -90, 65, 115, -65, -115, 18, 162, -18, -162])
_DIRECTIONS = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])
_REACHES = np.arange(10, 130, 9)


class Labels:
    """The axes must have their final place and limits. Labels also keep off the points `dots`."""

    def __init__(self, axes: Any, dots: Array) -> None:
        self._axes, self._scale = axes, 72 / axes.figure.dpi
        self._bounds = axes.bbox.get_points() * self._scale
        self._centres = self._on_paper(dots[np.isfinite(dots).all(axis=1)])
        self._sizes = np.full_like(self._centres, _DOT)

    def _on_paper(self, points: Array) -> Array:
        return np.asarray(self._axes.transData.transform(points) * self._scale)

    def add(self, point: Array, text: str, colour: str, *, bold: bool = False) -> None:
        """The label goes to the nearest free place, with a line to its point."""
        if not np.isfinite(point).all():
            return
        size = np.array([_LETTER * (1 + 0.12 * bold) * len(text) + 3, _LINE])
        edges = _DIRECTIONS / np.abs(_DIRECTIONS).max(axis=1, keepdims=True) * size / 2
        offsets = (_REACHES[:, None, None] * _DIRECTIONS + edges).reshape(-1, 2)
        centres = self._on_paper(point) + offsets
        covers = (np.abs(centres[:, None] - self._centres) < (size + self._sizes) / 2).all(axis=2)
        outside = (centres - size / 2 < self._bounds[0]) | (centres + size / 2 > self._bounds[1])
        covered = covers @ self._sizes.prod(axis=1) + 1e6 * outside.any(axis=1)
        best = int(covered.argmin())
        self._centres = np.vstack([self._centres, centres[best]])
        self._sizes = np.vstack([self._sizes, size])
        self._axes.annotate(
            text,
            point,
            offsets[best],
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=_SIZE,
            fontweight="bold" if bold else "normal",
            color=colour,
            zorder=6,
            bbox={"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 0.6},
            arrowprops={"arrowstyle": "-", "lw": 0.5, "color": colour, "shrinkA": 0, "shrinkB": 3},
        )
