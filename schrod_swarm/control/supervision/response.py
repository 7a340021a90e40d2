"""Compares what robots were told to do with what their poses show."""

from collections import deque

import numpy as np

from schrod_swarm.arrays import Array, norms
from schrod_swarm.control.drives import rotated, wrapped
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.supervision.reasons import Diagnostic, Reason

_TRAVEL, _TURN = 0.15, 1.5
"""Metres or radians of commands after which a pose must have answered. Less may be lost in slack
wheels and in noise."""
_ANSWER = 0.2
"""The least share of that which counts as an answer."""
_WINDOW, _MEMORY = 1.0, 8.0
"""Seconds: the least that is compared, beside two latencies, and the most."""
_STEP = 0.09
"""Seconds between the records that are kept, at least."""
_STRIDE = 3
"""Records from one comparison to the next."""
_LAGS = np.arange(0, 1.51, 0.025)
"""The latencies that are tried on the record."""
_LATE = 0.07
"""Seconds beyond the declared latency that are worth a warning."""
_LEVER = 0.1
"""Metres that count as much as a radian: about a robot's radius."""
_EVIDENCE, _FORGETTING = 1e-4, 0.985
"""Square metres of misfit that another latency must save, and the share kept each time."""


class ResponseMonitor:
    """Tracks have the columns x, y, z, yaw and the length of the path."""

    def __init__(self, fleet: Fleet, count: int) -> None:
        self._fleet, self._clock, self._records = fleet, 0.0, 0
        self._told, self._seen = np.zeros((count, 5)), np.zeros((count, 5))
        self._poses = np.full((count, 4), np.nan)
        self._record: deque[tuple[float, Array, Array, Array]] = deque()
        self._misfit = np.zeros((len(_LAGS), count))
        self._valid_from = np.zeros(count)
        self._frozen_at: dict[int, Array] = {}
        self.faults: dict[int, Diagnostic] = {}
        self.lost_travel = np.zeros(count)
        """For a robot with a fault: the metres that it was told to go, and that no pose showed."""

    def clear_fault(self) -> None:
        self.faults, self._frozen_at = {}, {}
        self.lost_travel[:], self._valid_from[:] = 0, self._clock

    def update(self, poses: Array, ages: Array, sound: Array, commands: Array, dt: float) -> None:
        """`commands` were held for the last `dt` seconds. Poses that are not `sound` are
        skipped."""
        self._clock += dt
        linear = commands[:, :-1] * dt
        self._told[:, : linear.shape[1]] += rotated(linear, np.nan_to_num(poses[:, 3]))
        self._told[:, 3:] += np.column_stack([commands[:, -1] * dt, norms(linear)])
        if self._record and self._clock - self._record[-1][0] < _STEP:
            return
        step = poses - self._poses
        step[:, 3], self._poses = wrapped(step[:, 3]), poses.copy()
        elapsed = self._clock - self._record[-1][0] if self._record else 0
        reach = self._fleet.top_speed * (elapsed + self._fleet.pose_timeout / 2 + 1e-9)
        usable = sound & (norms(step[:, :3]) <= reach + 2 * self._fleet.pose_error)
        self._valid_from[~usable] = (
            self._clock
        )  # a localiser's leap is no answer, nor the lack of one
        self._seen += np.where(usable[:, None], np.column_stack([step, norms(step[:, :3])]), 0)
        self._record.append((self._clock, self._told.copy(), self._clock - ages, self._seen.copy()))
        while self._record[0][0] < self._clock - _MEMORY:
            self._record.popleft()
        self._thaw()
        self._records += 1
        if len(self._record) > _STRIDE and self._records % _STRIDE == 0:
            self._compare(*map(np.array, zip(*self._record, strict=True)))

    def warnings(self) -> dict[int, Diagnostic]:
        """For the robots that answer their commands later than the fleet says."""
        declared = self._fleet.latency
        best, within = (
            self._misfit.argmin(axis=0),
            self._misfit[declared + 1e-9 >= _LAGS].min(axis=0),
        )
        late = (_LAGS[best] > declared + _LATE) & (
            2 * self._misfit.min(axis=0) + _EVIDENCE < within
        )
        return {
            k: Reason.SLOW_RESPONSE(seconds=_LAGS[best[k]], declared=declared)
            for k in np.flatnonzero(late).tolist()
        }

    def _thaw(self) -> None:
        """A pose that stood still is trusted again once it moves. One that went astray is not."""
        for k, then in list(self._frozen_at.items()):
            if self._has_moved(self._poses[k] - then):
                del self._frozen_at[k], self.faults[k]
                self.lost_travel[k], self._valid_from[k] = 0, self._clock

    def _has_moved(self, change: Array) -> bool:
        moved = norms(change[:3]) + _LEVER * abs(wrapped(change[3]))
        return bool(moved > _ANSWER * _TRAVEL + 2 * self._fleet.pose_error)

    def _compare(self, times: Array, told: Array, measured_at: Array, seen: Array) -> None:
        fleet, robots = self._fleet, np.arange(told.shape[1])

        def told_by(when: Array) -> Array:
            place = np.interp(when, times, np.arange(len(times)))
            row = np.minimum(place.astype(int), len(times) - 2)
            before, after = told[row, robots], told[row + 1, robots]
            return before + (place - row)[..., None] * (after - before)

        valid = times[:, None] >= self._valid_from
        expected = told_by(measured_at[-1] - _LAGS[:, None]) - told_by(
            measured_at[-1 - _STRIDE] - _LAGS[:, None]
        )
        misfit = np.square((expected - (seen[-1] - seen[-1 - _STRIDE]))[..., 3:] * [_LEVER, 1]).sum(
            axis=2
        )
        self._misfit = _FORGETTING * self._misfit + misfit * valid[-1 - _STRIDE]

        asked, shown = told_by(measured_at - fleet.latency), seen[-1] - seen
        asked = asked[-1] - asked
        long_ago = valid & (measured_at[-1] - measured_at >= _WINDOW + 2 * fleet.latency)
        for part, least in ((slice(0, 3), _TRAVEL + 4 * fleet.pose_error), (slice(3, 4), _TURN)):
            size = norms(asked[..., part])
            telling = long_ago & (size >= least)
            row = len(times) - 1 - telling[::-1].argmax(axis=0), robots
            answer = (asked[row][:, part] * shown[row][:, part]).sum(axis=1)
            for k in np.flatnonzero(telling[row] & (answer < _ANSWER * size[row] ** 2)).tolist():
                if k in self.faults:
                    continue
                self.lost_travel[k] = self._told[k, 4] - told[row[0][k], k, 4]
                if self._has_moved(shown[max(row[0][k], len(times) - 1 - 2 * _STRIDE), k]):
                    self.faults[k] = Reason.WRONG_RESPONSE()
                else:
                    self.faults[k], self._frozen_at[k] = Reason.NO_RESPONSE(), self._poses[k]
        self._misfit[:, list(self.faults)] = 0  # a pose that never answers only looks late
