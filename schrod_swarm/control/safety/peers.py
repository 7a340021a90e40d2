"""Who hears whom among the controller processes, and how old each one's word is.

Every message repeats, for each peer, the send time of that peer's latest message and how long it
was held. That is the timestamp exchange of NTP (Mills, 1991), and it gives two things with no need
for clocks to agree: proof that the peer hears us, and the earliest that its message can have left.

An echo is also a vote, which lapses like a lease (Gray and Cheriton, 1989). A process moves only
while a majority echoes its word that it is active. Any two majorities share a voter, whose later
vote names the holder of the earlier one. So of two that do not hear each other, one stops.
"""

import math
import random
from collections.abc import Set
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from schrod_swarm.arrays import Array

ACTIVE, CUT_OFF, GONE = 0, 1, 2
"""A process that is cut off or gone has stopped its robots. One that is gone also has no vote."""
PLANNER = 0
"""Its name. A controller is named by the identity of its first robot."""
ECHO_COLUMNS = ("name", "session", "sent", "held", "state")
_PLANNERS_VOTE = 0.5
"""Enough to break a tie between controllers, and no more."""
_CLOCK_DRIFT = 1e-3
"""Seconds per second by which two steady clocks may part. NTP slews each by up to half of this."""


class Sender(NamedTuple):
    name: int
    session: float
    """Tells a restarted process from the one before it."""
    sent: float
    """On its own steady clock."""
    state: float


@dataclass
class _Peer:
    """Times are on our steady clock, except `sent`."""

    session: float
    state: float
    sent: float = -math.inf
    heard_at: float = -math.inf
    acknowledged: float = -math.inf
    """When we sent the latest of our messages that it is known to have."""
    offset: float = -math.inf
    """Our clock less its clock is at least this."""
    witnessed: set[int] = field(default_factory=set)
    """The active processes that it had heard lately, when it last spoke."""


class Peers:
    def __init__(self, name: int) -> None:
        self.name, self.session = name, float(random.SystemRandom().getrandbits(52))
        self._peers: dict[int, _Peer] = {}
        self._active_since = math.inf

    def echoes(self, now: float) -> Array:
        rows = [
            (name, peer.session, max(peer.sent, -1e18), min(now - peer.heard_at, 1e18), peer.state)
            for name, peer in self._peers.items()
        ]
        return np.reshape(rows, (-1, len(ECHO_COLUMNS)))

    def hear(self, sender: Sender, echoes: Array, now: float, timeout: float) -> float | None:
        """The earliest that the message can have left, on our clock. None if it is to be
        ignored."""
        name, session, sent, state = sender
        if name == self.name:
            return None
        peer = self._peers.get(name)
        if peer is None or peer.session != session:
            peer = self._peers[name] = _Peer(session, state)
        if sent <= peer.sent:  # overtaken on the way
            return None
        peer.offset -= _CLOCK_DRIFT * min(now - peer.heard_at, 1e9)
        if sent + peer.offset > now:  # our clock stood still, as in a suspend
            peer.offset = -math.inf
        peer.sent, peer.heard_at, peer.state, peer.witnessed = sent, now, state, set()
        for other, their_session, their_sent, held, their_state in echoes.tolist():
            if other == self.name and their_session == self.session and held < 1e9:
                peer.acknowledged = their_sent
                peer.offset = max(peer.offset, their_sent + held - sent)
            elif other != self.name:
                if other not in self._peers:
                    self._peers[int(other)] = _Peer(their_session, their_state)
                if their_state == ACTIVE and held < timeout:
                    peer.witnessed.add(int(other))
        return min(sent + peer.offset, now)

    def linked(self, now: float, timeout: float) -> dict[int, float]:
        """The peers that are known to hear us, and when we sent the latest that each has heard."""
        return {
            name: peer.acknowledged
            for name, peer in self._peers.items()
            if now - peer.acknowledged < timeout and peer.state != GONE
        }

    def declare(self, now: float, timeout: float) -> int:
        """The state to send now. Votes from before a CUT_OFF never count again."""
        active = self._is_majority(self.linked(now, timeout).keys())
        self._active_since = min(self._active_since, now) if active else math.inf
        return ACTIVE if active else CUT_OFF

    def has_majority(self, now: float, timeout: float) -> bool:
        """Whether most processes know that this one is active."""
        linked = self.linked(now, timeout)
        return self._is_majority({name for name in linked if linked[name] >= self._active_since})

    def _is_majority(self, names: Set[int]) -> bool:
        voters = self.voters()
        votes = 1 + len(voters & names) + _PLANNERS_VOTE * (PLANNER in names)
        return 2 * votes > 1 + len(voters) + _PLANNERS_VOTE

    def voters(self) -> set[int]:
        """The other controllers that have not gone."""
        return {name for name, peer in self._peers.items() if peer.state != GONE} - {PLANNER}

    def active(self, now: float, timeout: float) -> dict[int, float]:
        """The sessions of the peers that have lately said that they are active, by name."""
        return {
            name: peer.session
            for name, peer in self._peers.items()
            if peer.state == ACTIVE and now - peer.heard_at < timeout
        }

    def deaf(self, now: float, timeout: float) -> list[int]:
        """Controllers that may be moving their robots, and are not known to hear us."""
        linked, alive = self.linked(now, timeout), set(self.active(now, timeout))
        alive.update(*(self._peers[name].witnessed for name in linked))
        return sorted(alive - linked.keys() - {PLANNER})

    def write_off(self, now: float, timeout: float) -> None:
        """Take the votes of the silent controllers away, until they speak again."""
        for peer in self._peers.values():
            if now - peer.heard_at > timeout:
                peer.state = GONE
