"""Lets a restarted planner go on from the goals, maps and problems that the last one was sent.

They are all in the mission's problem, which every controller holds. The mission also names its
origin: what its planner was started with. A planner with the same origin fetches that problem.
"""

import hashlib
import json
import math
import threading
import time
from collections import deque

from schrod_swarm.control.supervision.mission import Mission
from schrod_swarm.control.supervision.roster import Readiness
from schrod_swarm.errors import RunError
from schrod_swarm.ros.nodes.edits import Edit
from schrod_swarm.ros.protocol.blob_transfer import BlobStore
from schrod_swarm.ros.protocol.plans import problem_from_blobs
from schrod_swarm.ros.runtime import SwarmNode

_PATIENCE = 15.0
"""Seconds in which some node must have sent the problem."""
_LISTENING = 5.0
"""Seconds after which a planner that has heard no controller takes it that there is no mission."""


class Handover:
    """`beginnings` is plain data that differs whenever two planners would start other missions."""

    def __init__(self, node: SwarmNode, beginnings: object) -> None:
        self.origin = hashlib.sha256(json.dumps(beginnings, default=str).encode()).hexdigest()
        self.own: deque[str] = deque(maxlen=256)
        """The names of the latest problems that this planner has made, or taken over."""
        self.under_way = False
        self._node, self._wanted, self._arrived = node, Mission(), threading.Event()
        self._blobs: BlobStore | None = None
        self._informed_at = time.monotonic() + _LISTENING

    @property
    def informed(self) -> bool:
        """Whether the planner would by now have heard of a mission that an earlier one left."""
        return time.monotonic() >= self._informed_at

    def hear(self, report: Readiness, mission: Mission) -> None:
        """A controller that holds the plan which this planner knows of has no other to tell of."""
        if report.is_a_controller and report.problem == mission.problem:
            self._informed_at = -math.inf

    def begin(self, mission: Mission) -> bool:
        """Starts to fetch the mission's problem, if an earlier planner of this origin made it."""
        known = mission.problem in (self._wanted.problem, *self.own)
        if self.under_way or known or mission.origin != self.origin:
            return False
        self.under_way, self._wanted = True, mission
        self._arrived.clear()
        self._blobs = self._blobs or BlobStore(self._node, self._on_arrival)
        self._blobs.keep(mission.problem_blobs)
        return True

    def _on_arrival(self) -> None:
        if self._blobs and self._blobs.held.keys() >= set(self._wanted.problem_blobs):
            self._arrived.set()

    def wait(self) -> Edit:
        """Blocks, so it is for the planning thread."""
        if not (self._blobs and self._arrived.wait(_PATIENCE)):
            raise RunError("no node has sent the problem that the last planner left")
        blobs = [self._blobs.held[name] for name in self._wanted.problem_blobs]
        return Edit.from_notes(*problem_from_blobs(blobs))

    def end(self, *, taken_over: bool) -> None:
        assert self._blobs is not None
        self.under_way = False
        self.own.extend([self._wanted.problem] if taken_over else [])
        self._blobs.keep([])
