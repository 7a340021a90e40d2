"""Robots as the controller sees them: each row keeps its identity, however it is sliced."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array


@dataclass(frozen=True, eq=False)
class Robots:
    ids: Array
    """Shape (n,)."""
    positions: Array
    """Shape (n, d), in metres in the world frame. NaN for a robot that was never seen."""
    headings: Array
    """Shape (n,): the yaw in radians, counter-clockwise from +x."""
    ages: Array
    """Shape (n,): seconds since each pose was measured."""
    trusted: Array
    """Shape (n,). A robot that is not trusted must stop, and is an obstacle where it was seen."""

    @classmethod
    def at(
        cls, positions: Array, headings: Array | None = None, ids: Array | None = None
    ) -> Robots:
        """Robots with fresh, trusted poses, numbered from 0 unless `ids` is given."""
        count = len(positions)
        return cls(
            np.arange(count) if ids is None else ids,
            positions,
            np.zeros(count) if headings is None else headings,
            np.zeros(count),
            np.ones(count, dtype=bool),
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Array | slice) -> Robots:
        return Robots(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Discs:
    """Robots as obstacles. Lengths are in metres, and every array has a row for each robot."""

    ids: Array
    positions: Array
    radii: Array
    position_uncertainty: Array
    """How far each may be from that position."""
    velocities: Array
    """Zero where only a bound on the speed is known."""
    reach: Array
    """For those: how much further they may go, in any direction, before they could stop."""
    margins: Array
    """What each keeps free beyond its radius."""
    top_speeds: Array

    @property
    def bodies(self) -> Array:
        """The radius of the disc that each takes up."""
        return np.asarray(self.radii + self.margins)

    def __add__(self, other: Discs) -> Discs:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Discs(*(np.concatenate(pair) for pair in pairs))
