"""Shares the mission's state on `swarm/mission`, and serves `swarm/stop`."""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from std_msgs.msg import String
from std_srvs.srv import Trigger

from schrod_swarm.control.supervision.holds import Holds
from schrod_swarm.control.supervision.mission import STOPPED, Mission, merge
from schrod_swarm.ros.messages import latched
from schrod_swarm.ros.runtime import SwarmNode

_TOPIC = "swarm/mission"
_REPEAT = 0.5
_FORGOTTEN = 2.0
"""Seconds after which a listener gives up a state that no member repeats, for whatever one does.
Or else it would outlive its swarm, and take no notice of the next."""


class MissionStateSync:
    """A member also repeats the state and serves `swarm/stop`. Others only listen."""

    def __init__(self, node: SwarmNode, on_change: Callable[[], None], *, member: bool) -> None:
        self.mission, self.holds = Mission(), Holds()
        self._log = node.get_logger()
        self._on_change, self._in_touch = on_change, False
        self._confirmed_at = time.monotonic()
        self._stop_owed = False
        """A stop was served before any other member was heard, so it may be outranked unseen."""
        self._publisher = node.create_publisher(String, _TOPIC, latched()) if member else None
        node.create_subscription(String, _TOPIC, self._hear, latched(64))
        if member:
            node.create_service(Trigger, "swarm/stop", self._stop)
            node.every(_REPEAT, self._repeat)

    def post(self, **changes: Any) -> None:
        self._adopt(self.mission.revised(**changes))

    def start(self, when: int) -> None:
        self._stop_owed = False
        self._adopt(self.mission.started(when))

    def order(self, agent: str, order: str) -> None:
        """Hold, release or resume one robot."""
        self.holds.give(agent, order, time.time_ns())
        self._adopt(self.mission)

    def _adopt(self, mission: Mission) -> None:
        stopped = mission.state == STOPPED and self.mission.state != STOPPED
        self.mission = mission
        self._repeat()
        self._on_change()
        if stopped and self._publisher is not None:
            self._log.info("the swarm has stopped, until the next swarm/start")

    def _repeat(self) -> None:
        """The holds go with the mission, so that a new controller never knows only the latter."""
        if self._publisher is not None and (self.mission.revision or self.holds.orders):
            state = {**asdict(self.mission), "holds": self.holds.orders}
            self._publisher.publish(String(data=json.dumps(state)))

    def _hear(self, message: String) -> None:
        if (heard := Mission.parse(message.data)) is None:
            return
        merged, now = merge(self.mission, heard, self._stop_owed), time.monotonic()
        if self._publisher is None and now > self._confirmed_at + _FORGOTTEN:
            merged = self.mission if heard == self.mission else heard
        if merged == heard:
            self._confirmed_at = now
        if merged is not self.mission:
            self._in_touch, self._stop_owed = True, False
        if self.holds.hear(json.loads(message.data).get("holds")) or merged is not self.mission:
            self._adopt(merged)

    def _stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._stop_owed = not self._in_touch
        self._adopt(self.mission.stopped())
        response.success, response.message = True, "stopped until the next swarm/start"
        return response
