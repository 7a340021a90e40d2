"""Shares the mission's state on `swarm/mission`, and serves `swarm/stop`."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from std_msgs.msg import String
from std_srvs.srv import Trigger

from schrod_swarm.control.supervision.mission import Mission, merge
from schrod_swarm.ros.messages import latched
from schrod_swarm.ros.runtime import SwarmNode

_TOPIC = "swarm/mission"
_REPEAT = 0.5


class MissionStateSync:
    """A member also repeats the state and serves `swarm/stop`. Others only listen."""

    def __init__(self, node: SwarmNode, on_change: Callable[[], None], *, member: bool) -> None:
        self.mission = Mission()
        self._on_change, self._in_touch = on_change, False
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

    def _adopt(self, mission: Mission) -> None:
        self.mission = mission
        self._repeat()
        self._on_change()

    def _repeat(self) -> None:
        if self._publisher is not None and self.mission.revision:
            self._publisher.publish(String(data=json.dumps(asdict(self.mission))))

    def _hear(self, message: String) -> None:
        heard = Mission.parse(message.data)
        merged = self.mission if heard is None else merge(self.mission, heard, self._stop_owed)
        if merged is not self.mission:
            self._in_touch, self._stop_owed = True, False
            self._adopt(merged)

    def _stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._stop_owed = not self._in_touch
        self._adopt(self.mission.stopped())
        response.success, response.message = True, "stopped until the next swarm/start"
        return response
