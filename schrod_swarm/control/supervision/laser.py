"""One robot's laser: its latest scan as points in the world, and whether it is fresh."""

import math
from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.supervision.poses import Planar, compose
from schrod_swarm.control.supervision.reasons import Diagnostic, Reason

SECTORS = 72
"""Only the nearest return in each is kept. At 5°, a robot's width spans many of them."""
_TIMEOUT = 0.6
"""Seconds, or `pose_timeout` if that is longer: three scans of the slowest common lasers."""


@dataclass(frozen=True)
class Scan:
    """As in sensor_msgs/LaserScan."""

    stamp: int
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    ranges: Array


class Laser:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self._timeout = fleet, max(_TIMEOUT, fleet.pose_timeout)
        self._received, self._stamp = -math.inf, 0
        self.returns = np.full((SECTORS, 2), np.nan)

    def on_scan(self, scan: Scan, pose: Planar, now: float) -> None:
        """`pose` is where the robot was when the scan was taken. REP 117 gives the special
        values."""
        fleet, ranges = self._fleet, np.asarray(scan.ranges, dtype=float)
        angles = scan.angle_min + scan.angle_increment * np.arange(len(ranges))
        if np.isnan(ranges).all() or not np.isfinite(angles).all() or not scan.range_max > 0:
            return  # it says nothing, and is no evidence that the way is clear
        too_close = np.isneginf(ranges)
        hit = too_close | ((ranges >= scan.range_min) & (ranges <= scan.range_max) & (ranges > 0))
        hit &= ~np.isposinf(ranges)
        ranges = np.where(too_close, max(scan.range_min, 1e-3), ranges)[hit]
        x, y, yaw = compose(pose, (fleet.scan_pose[0], fleet.scan_pose[1], fleet.scan_pose[2]))
        offsets = ranges * np.exp(1j * (angles[hit] + yaw)) + complex(x - pose[0], y - pose[1])
        # A return from within the body is a part of the robot. One that is too close touches it.
        offsets = offsets[(np.abs(offsets) >= fleet.radius) | too_close[hit]]
        offsets = offsets[np.argsort(np.abs(offsets))]
        sectors = (np.angle(offsets) / math.tau % 1 * SECTORS).astype(int) % SECTORS
        sectors, nearest = np.unique(sectors, return_index=True)
        self.returns = np.full((SECTORS, 2), np.nan)
        self.returns[sectors] = np.column_stack([offsets.real, offsets.imag])[nearest] + pose[:2]
        self._received, self._stamp = now, scan.stamp

    def fault(self, stamp: int, now: float) -> Diagnostic | None:
        if math.isinf(self._received):
            return Reason.NO_SCAN_YET()
        lag = (stamp - self._stamp) / 1e9 if self._stamp else 0
        if (
            now - self._received > self._timeout
            or lag > self._timeout + self._fleet.clock_tolerance
        ):
            return Reason.STALE_SCAN(seconds=self._timeout)
        return None
