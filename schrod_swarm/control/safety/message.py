"""What one controller process tells the others each period, and its layout on the wire."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.control.coordination.routes import ROUTE_COLUMNS
from schrod_swarm.control.safety.peers import ECHO_COLUMNS, Sender
from schrod_swarm.control.safety.sightings import COLUMNS

VERSION = 2
"""Of the layout. A message begins with its negative, where version 1 had the sender's name."""
_WIDTHS = (len(ECHO_COLUMNS), len(COLUMNS), len(COLUMNS), ROUTE_COLUMNS, 2)
_HEADER = 2 + len(Sender._fields)
_FIRST_LAYOUT = 5, (5, 13, 13, 22, 2)
"""The header's length and the tables' widths in version 1."""


@dataclass(frozen=True)
class Message:
    sender: Sender
    can_dispatch: bool
    echoes: Array
    """The latest word that the sender has from each peer."""
    sightings: Array
    """Its own robots."""
    hearsay: Array
    """Where the robots stand whose controllers the sender does not know to be active."""
    routes: Array
    """From the process that dispatches."""
    hits: Array
    """Laser returns that hold the sender's robots back."""

    def to_array(self) -> Array:
        header = [-VERSION, *self.sender, self.can_dispatch]
        tables = self.echoes, self.sightings, self.hearsay, self.routes, self.hits
        return np.concatenate([header, [len(t) for t in tables], *(t.ravel() for t in tables)])

    @classmethod
    def from_array(cls, flat: Array) -> Message | None:
        """None if it does not have this layout."""
        if (tables := _tables(flat, _HEADER, _WIDTHS)) is None or flat[0] != -VERSION:
            return None
        name, session, sent, state, can_dispatch = flat[1:_HEADER].tolist()
        return cls(Sender(int(name), session, sent, state), bool(can_dispatch), *tables)


def is_of_another_release(flat: Array) -> bool:
    """Whether it comes from a controller or a planner that has another layout."""
    if len(flat) > _HEADER and flat[0] < 0:
        return bool(flat[0] != -VERSION and flat[0] in range(-100, 0))
    return _tables(flat, *_FIRST_LAYOUT) is not None


def _tables(flat: Array, header: int, widths: tuple[int, ...]) -> list[Array] | None:
    """After the header come the tables' numbers of rows, and then their entries."""
    counts, body = np.split(flat[header:], [len(widths)])
    if len(counts) < len(widths) or not (np.abs(flat) < 1e30).all():
        return None
    if (counts < 0).any() or (counts % 1).any() or counts @ widths != len(body):
        return None
    parts = np.split(body, np.cumsum(counts * widths).astype(int)[:-1])
    return [part.reshape(-1, width) for part, width in zip(parts, widths, strict=True)]
