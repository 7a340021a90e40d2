"""What controller processes tell each other, and what that lets their robots do.

A robot announces a speed with its position. Its neighbours take it to be anywhere that this speed
can have brought it, so it may go faster only once all of them have acknowledged a higher one. A
robot at rest thus takes no more room than its body, however slow the network is.
"""

import math
from collections import deque

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.control.coordination.routes import ROUTE_COLUMNS, Routes, Traffic
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.safety.message import Message, is_of_another_release
from schrod_swarm.control.safety.peers import GONE, PLANNER, Peers, Sender
from schrod_swarm.control.safety.sightings import COLUMNS, Sightings
from schrod_swarm.control.supervision.reasons import Diagnostic, Reason
from schrod_swarm.problem.names import identity

_TIMEOUT, _TIMEOUT_PERIODS = 1.5, 4
"""A link is lost after the longer of these. It must outlast a round trip and a few lost messages,
but a robot that falls silent grows by how far it could go in this time."""
_HEADROOM, _CREEP = 1.25, 0.01
"""A robot announces this many times the speed that it could use, and so many m/s more."""


class Link:
    """Times are seconds on this process's steady clock. With no robots it is the planner's."""

    def __init__(self, fleet: Fleet, ids: Array, now: float) -> None:
        self.period = 0.1
        self.sightings = Sightings(fleet, ids)
        self._fleet, self._born = fleet, now
        self._peers = Peers(int(ids[0]) + 1 if len(ids) else PLANNER)
        self._names = {identity(name) + 1: name for name in fleet.names}
        self._announced: deque[tuple[float, Array]] = deque([(now, np.zeros(len(ids)))])
        self._stranger_heard_at = -math.inf
        self._latest: dict[int, Message] = {}
        self.listens = fleet.radius > 0 or fleet.require_link or not len(ids)
        """Points have no use for their neighbours. They only speak, for those who watch."""

    @property
    def timeout(self) -> float:
        return max(_TIMEOUT, _TIMEOUT_PERIODS * self.period)

    def hear(self, flat: Array, now: float) -> None:
        if (message := Message.from_array(flat)) is not None:
            left = self._peers.hear(message.sender, message.echoes, now, self.timeout)
            if left is not None and len(message.sightings):
                self.sightings.add(message.sightings, left, now)
                self._latest[message.sender.name] = message
            if left is not None and len(message.hearsay):
                self.sightings.add_hearsay(message.hearsay)
        elif is_of_another_release(flat):
            self._stranger_heard_at = now

    def traffic(self, now: float, dimension: int) -> Traffic:
        """Of the controllers that hear each other and can fly, the one with the lowest name
        leads."""
        heard = {
            name: self._latest[name]
            for name in self._peers.linked(now, self.timeout)
            if name in self._latest
        }
        leader = min(
            [self._peers.name, *(name for name, message in heard.items() if message.can_dispatch)]
        )
        routes = Routes.from_rows(heard[leader].routes, dimension) if leader in heard else None
        hits = np.concatenate([np.empty((0, 2)), *(message.hits for message in heard.values())])
        return Traffic(leader not in heard, routes, self.sightings.status(now - self.timeout), hits)

    def speak(
        self,
        now: float,
        rows: Array | None = None,
        said: Traffic | None = None,
        *,
        leaving: bool = False,
    ) -> Array:
        """The next message. `rows` has all the columns of a sighting but the last two.

        `said` is this process's part in the traffic, if it is flying.
        """
        peers, given, hits = self._peers, np.empty((0, ROUTE_COLUMNS)), np.empty((0, 2))
        state = GONE if leaving or not self.listens else peers.declare(now, self.timeout)
        sender = Sender(peers.name, peers.session, now, state)
        rows = np.empty((0, len(COLUMNS) - 2)) if rows is None else rows
        rows = np.column_stack([rows, np.full((len(rows), 2), [peers.session, now])])
        if said is not None:
            hits = hits if said.hits is None else said.hits
            if said.routes is not None:
                given = said.routes[~np.isin(said.routes.ids, rows[:, 0])].to_rows()
        rows = rows[np.isfinite(rows).all(axis=1)]
        hearsay = self.sightings.not_from(list(peers.active(now, self.timeout).values()))
        return Message(
            sender, said is not None, peers.echoes(now), rows, hearsay, given, hits
        ).to_array()

    def halt(self, now: float) -> Diagnostic | None:
        """Why this process's robots must stand still, if the link is the reason."""
        if not self.listens:
            return None
        peers, timeout = self._peers, self.timeout
        linked = peers.linked(now, timeout)
        if now - self._stranger_heard_at < timeout:
            return Reason.OTHER_RELEASE()
        if deaf := peers.deaf(now, timeout):
            return Reason.UNHEARD(who=self._names.get(deaf[0], "another robot"))
        if not peers.has_majority(now, timeout) or (self._fleet.require_link and not linked):
            return Reason.CUT_OFF()
        if not linked and now - self._born < timeout:
            return Reason.LISTENING()
        return None

    def write_off_silent(self, now: float) -> None:
        """Whoever starts the mission anew vouches that the robots that are missing stand still."""
        self._peers.write_off(now, self.timeout)

    def allowed_speeds(self, now: float) -> Array | float:
        """For each robot, the least speed that any neighbour may believe it to keep to."""
        oldest = self._oldest_acknowledged(now)
        if oldest is None:
            return np.inf
        believed = [speeds for when, speeds in self._announced if when >= oldest]
        return np.min(believed or [self._announced[-1][1]], axis=0)

    def announce(self, now: float, possible: Array, commanded: Array, top: float) -> Array:
        """The speeds to announce, from those that the robots could use and those that they do.

        One falls only over a round trip. Two robots that each gave theirs up as soon as they heard
        the other's would never move.
        """
        then, before = self._announced[-1]
        oldest = self._oldest_acknowledged(now)
        round_trip = 0 if oldest is None else now - oldest
        kept = before * round_trip / (round_trip + now - then + 1e-9)
        wanted = np.minimum(_HEADROOM * possible + _CREEP * (possible > 0), top)
        speeds = np.maximum(np.maximum(wanted, kept * (kept > _CREEP / 5)), commanded)
        self._announced.append((now, speeds))
        while self._announced[0][0] < now - self.timeout:
            self._announced.popleft()
        return speeds

    def _oldest_acknowledged(self, now: float) -> float | None:
        linked = self._peers.linked(now, self.timeout)
        if self._peers.voters() <= linked.keys():  # then nobody relies on the planner's hearsay
            linked.pop(PLANNER, None)
        return min(linked.values(), default=None)
