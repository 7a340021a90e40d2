"""The mission's state, shared without a master.

Every member repeats the newest state it knows, and the highest revision wins. So a stop reaches
everyone, and a restarted controller catches up, even when the planner is gone.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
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
        """A total order, in which a stop wins a tie."""
        return (
            self.revision,
            self.state == STOPPED,
            -self.start,
            self.state,
            self.problem,
            self.policy,
        )

    @classmethod
    def parse(cls, text: str) -> Mission | None:
        try:
            given = json.loads(text)
            mission = cls(
                **{key: type(default)(given[key]) for key, default in asdict(cls()).items()}
            )
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            return None
        return mission if mission.state in (WAITING, RUNNING, STOPPED) else None


class MissionBoard:
    """A member also repeats the state and serves `swarm/stop`. Others only listen."""

    def __init__(self, node: SwarmNode, on_change: Callable[[], None], *, member: bool) -> None:
        self.mission = Mission()
        self._on_change, self._stop_wanted = on_change, False
        self._publisher = node.create_publisher(String, _TOPIC, latched()) if member else None
        node.create_subscription(String, _TOPIC, self._hear, latched(64))
        if member:
            node.create_service(Trigger, "swarm/stop", self._stop)
            node.every(_REPEAT, self._repeat)

    def post(self, **changes: Any) -> None:
        self._adopt(replace(self.mission, revision=self.mission.revision + 1, **changes))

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
        if self._stop_wanted and heard.state == RUNNING:  # the stop came before any mission did
            heard = replace(heard, revision=heard.revision + 1, state=STOPPED)
        self._stop_wanted = False
        self._adopt(heard)

    def _stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._stop_wanted = not self.mission.problem
        # Every member serves this call. One that has already heard of it must not post again, or
        # it could outrank a start that follows at once.
        if self.mission.state != STOPPED:
            self.post(state=STOPPED)
        response.success, response.message = True, "stopped until the next swarm/start"
        return response
