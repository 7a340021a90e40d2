"""Where the robots of other processes were last seen. Nobody is ever forgotten."""

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.robots import Discs
from schrod_swarm.control.safety.collision import margin
from schrod_swarm.control.status import Status
from schrod_swarm.control.supervision.poses import xyz
from schrod_swarm.problem.names import identity

COLUMNS = (
    *("id", "x", "y", "z", "yaw", "radius", "status"),
    "uncertainty",  # how far from there it may be when the commands already sent have acted
    "speed",  # that it will not exceed until we have acknowledged a higher one
    "reach",  # its stopping distance from that speed
    "blind",  # seconds for which it may go on unheard
    *("margin", "top_speed"),  # from which the dispatcher plans for it
    *("session", "sent"),  # which tell the newer of two sightings
)
ID, _X, _Y, _Z, YAW, _RADIUS, STATUS, _UNCERTAINTY, _SPEED, _REACH, _BLIND = range(11)
_MARGIN, _TOP_SPEED, _SESSION, _SENT = range(11, len(COLUMNS))
_LEFT, _HEARD = len(COLUMNS), len(COLUMNS) + 1
"""Two more are kept, on our clock: the earliest that the message left, and when it came."""
PLACEMENT = 0.5
"""Radii by which a robot that was put down by hand may miss its start pose."""
SILENT = 0.5
"""Seconds after which a robot's last sighting is passed on, and between two such messages."""


class Sightings:
    def __init__(self, fleet: Fleet, own: Array) -> None:
        self._own, self._rows = own, np.empty((0, len(COLUMNS) + 2))
        starts = np.zeros((len(fleet.start_poses), len(COLUMNS)))
        for row, (name, (*place, yaw)) in zip(starts, fleet.start_poses.items(), strict=True):
            row[:_RADIUS] = identity(name), *xyz(place), yaw
        names = list(fleet.start_poses)
        starts[:, _RADIUS], starts[:, _MARGIN] = fleet.radii(names), fleet.each(names, margin)
        starts[:, _UNCERTAINTY] = PLACEMENT * starts[:, _RADIUS]
        self.add(starts, -np.inf, -np.inf)  # until it speaks, a robot is where it began

    def add(self, rows: Array, left: float, now: float) -> None:
        """Sightings from the robots' own controller."""
        rows = rows[~np.isin(rows[:, ID], self._own)]
        rows = np.column_stack([rows, np.full((len(rows), 2), [left, now])])
        together = np.concatenate([rows, self._rows])
        self._rows = together[np.unique(together[:, ID], return_index=True)[1]]

    def add_hearsay(self, rows: Array) -> Array:
        """Sightings that a third process passed on. Returns those of this process's own robots."""
        held = np.vstack([self._rows, np.zeros(len(COLUMNS) + 2)])
        old = held[np.searchsorted(self._rows[:, ID], rows[:, ID])]
        unknown = (old[:, ID] != rows[:, ID]) | (old[:, _SESSION] == 0)
        newer = (old[:, _SESSION] == rows[:, _SESSION]) & (old[:, _SENT] < rows[:, _SENT])
        if (unknown | newer).any():
            self.add(rows[unknown | newer], -np.inf, -np.inf)
        return rows[np.isin(rows[:, ID], self._own)]

    def silent(self, now: float) -> Array:
        """The sightings to pass on, for a process that started after these robots' last word."""
        return self._to_pass_on(now - self._rows[:, _HEARD] > SILENT)

    def not_from(self, sessions: list[float]) -> Array:
        """The sightings to pass on that came from none of these sessions."""
        return self._to_pass_on((self._rows[:, _SESSION, None] != sessions).all(axis=1))

    def _to_pass_on(self, chosen: Array) -> Array:
        rows = self._rows
        return rows[chosen & (rows[:, _RADIUS] > 0) & (rows[:, _SESSION] > 0), : len(COLUMNS)]

    def heard_since(self, when: float) -> Array:
        """The rows of the robots whose own controller has spoken since then."""
        return self._rows[self._rows[:, _HEARD] >= when, : len(COLUMNS)]

    def status(self, since: float) -> Array:
        """In the order of `discs`. A robot that has been silent since then stands still."""
        return np.where(self._rows[:, _HEARD] >= since, self._rows[:, STATUS], Status.HELD)

    def discs(self, now: float, dimension: int) -> Discs:
        rows = self._rows
        unseen = np.minimum(now - rows[:, _LEFT], rows[:, _BLIND])
        uncertainty = rows[:, _UNCERTAINTY] + rows[:, _SPEED] * unseen
        positions = rows[:, _X : _X + dimension]
        place = rows[:, ID], positions, rows[:, _RADIUS], uncertainty
        return Discs(*place, 0 * positions, *rows[:, [_REACH, _MARGIN, _TOP_SPEED]].T)
