"""Finds robots that the safety filter holds back, and gets them past each other."""

from collections.abc import Callable

import numpy as np

from schrod_swarm.arrays import Array, norms, tree
from schrod_swarm.control.drives import rotated
from schrod_swarm.control.robots import Discs

PATIENCE = 3.0
"""Seconds without headway after which a robot counts as stalled."""
_SWERVE, _STRAIGHTEN, _WIDEST = 1.7, 0.7, 2.0
"""The detour's angle: its rates of growth and decay in rad/s, and its largest size."""
_SURVEY = 1.0
_CROWDED = 0.3


class Stalls:
    """Every blocked robot keeps to the right, as on a road, so that no meeting is symmetric.

    One that stays blocked turns further, which takes it around the obstacle; if that gains
    nothing for long, it tries the other side. One whose destination is taken waits in line.
    """

    def __init__(self, count: int, radius: float) -> None:
        self._radius = radius
        self._swerve = np.zeros(count)
        self._waited = np.zeros(count)
        self._headway = np.zeros(count)
        self._since_survey = 0.0
        self.queued = np.zeros(count, dtype=bool)

    @property
    def stalled(self) -> Array:
        return (self._waited > PATIENCE) & ~self.queued

    def detour(self, wanted: Array) -> Array:
        side = np.where(self._waited // (8 * PATIENCE) % 2, 1, -1)
        angles = side * self._swerve * ~self.queued
        turned = rotated(wanted, angles)
        if wanted.shape[1] < 3:
            return turned
        steep = np.abs(wanted[:, 2]) > norms(wanted[:, :2])  # a climb has no right-hand side
        return np.where(steep[:, None], rotated(wanted[:, ::-1], angles)[:, ::-1], turned)

    def update(self, wanted: Array, possible: Array, moving: Array, dt: float) -> None:
        """`possible` is what the filter leaves of `wanted`; `moving` is the velocity commanded."""
        speed = np.maximum(norms(wanted), 1e-9)
        blocked = (np.einsum("nd,nd->n", possible, wanted) < 0.5 * speed**2) & (speed > 1e-3)
        stuck = norms(moving) < 0.3 * speed
        turn = np.where(blocked, _SWERVE * (stuck | (self._swerve < np.pi / 4)), -_STRAIGHTEN)
        self._swerve = np.clip(self._swerve + turn * dt, 0, _WIDEST)
        self._headway += np.einsum("nd,nd->n", moving, wanted) / speed * dt
        gained = (self._headway > self._radius) | (speed <= 1e-3)
        self._headway = np.where(gained, 0, np.maximum(self._headway, -4 * self._radius))
        self._waited = np.where(gained, 0, self._waited + dt * blocked)
        self._since_survey += dt
        self.queued &= self._waited > 0

    def find_queues(
        self, positions: Array, everyone: Discs, field: Callable[[Array], Array], spacing: float
    ) -> None:
        """Follow each waiting robot's flow to its end, and see whether the way there is full."""
        waiting = np.flatnonzero(self._waited > PATIENCE / 3)
        if not len(waiting) or self._since_survey < _SURVEY:
            return
        self._since_survey = 0.0
        ends = positions[waiting]
        for _ in range(16):
            before, flow = ends, np.nan_to_num(field(ends))
            ends = ends + flow / np.maximum(norms(flow), 1e-9)[:, None] * spacing / 2
        ends = (ends + before) / 2
        settled = np.einsum("nd,nd->n", np.nan_to_num(field(2 * ends - before)), flow) <= 0
        distance = norms(ends - positions[waiting])
        ahead = tree(everyone.positions).query_ball_point(ends, distance, return_length=True)
        places = (2 * distance / spacing) ** positions.shape[1]
        self.queued[waiting] = settled & ((ahead >= _CROWDED * places) | (distance < spacing))
