"""The mission's state, shared without a master.

Every member repeats the newest state it knows. A stop outranks whatever was decided without
knowledge of it; after that, the highest revision wins. So a stop reaches everyone, and a restarted
controller catches up, even when the planner is gone.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import asdict, astuple, dataclass, replace
from typing import Any

from std_msgs.msg import String
from std_srvs.srv import Trigger

from schrod_swarm.nodes.messages import latched
from schrod_swarm.nodes.runtime import SwarmNode

WAITING, RUNNING, STOPPED = "waiting", "running", "stopped"
_TOPIC = "swarm/mission"
_REPEAT = 0.5


@dataclass(frozen=True)
class Mission:
    revision: int = 0
    starts: int = 0
    stops: int = 0
    """How often the swarm has been started and stopped. A replan is neither."""
    state: str = WAITING
    start: int = 0
    """Nanoseconds on the ROS clock."""
    problem: str = ""
    policy: str = ""
    """Names of blobs. With no policy, every controller solves locally."""
    duration: float = 0.0
    """How long a simulated run lasts at most."""

    @property
    def rank(self) -> tuple[Any, ...]:
        """A total order."""
        return self.stops, self.revision, -self.start, *astuple(self)

    @classmethod
    def parse(cls, text: str) -> Mission | None:
        try:
            given = json.loads(text)
            mission = cls(
                **{key: type(default)(given[key]) for key, default in asdict(cls()).items()}
            )
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            return None
        sound = mission.state in (WAITING, RUNNING, STOPPED) and 0 <= mission.start < 2**62
        return mission if sound else None


class MissionBoard:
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
        self._adopt(replace(self.mission, revision=self.mission.revision + 1, **changes))

    def start(self, when: int) -> None:
        self._stop_owed = False
        self.post(state=RUNNING, start=when, starts=self.mission.starts + 1)

    def _adopt(self, mission: Mission) -> None:
        self.mission = mission
        self._repeat()
        self._on_change()

    def _repeat(self) -> None:
        if self._publisher is not None and self.mission.revision:
            self._publisher.publish(String(data=json.dumps(asdict(self.mission))))

    def _hear(self, message: String) -> None:
        heard = Mission.parse(message.data)
        if heard is None or heard.rank <= self.mission.rank:
            return
        if self._stop_owed and heard.state != STOPPED:
            heard = replace(heard, state=STOPPED, stops=heard.stops + 1)
        self._in_touch, self._stop_owed = True, False
        self._adopt(heard)

    def _stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._stop_owed = not self._in_touch
        # Every member serves this call. One that has already heard of it must not post again, or
        # it could outrank a start that follows at once.
        if self.mission.state != STOPPED:
            self.post(state=STOPPED, stops=self.mission.stops + 1)
        response.success, response.message = True, "stopped until the next swarm/start"
        return response
