"""Listens to what a swarm says of itself: for the console, and briefly for `status`."""

import time
from collections.abc import Callable
from typing import Any

from std_msgs.msg import Header, String

from schrod_swarm.console.swarm import Swarm
from schrod_swarm.control.reports import SILENCE
from schrod_swarm.ros import messages
from schrod_swarm.ros.protocol import reports
from schrod_swarm.ros.protocol.plans import PlanFollower
from schrod_swarm.ros.runtime import SwarmNode

_DISCOVERY = 5.0
"""Seconds that the planner and the robots may take to be heard."""


def listen_to_swarm(node: SwarmNode) -> Swarm:
    """The swarm in the node's namespace, which is kept up to date but for its poses and plan."""
    swarm, now = Swarm(node.get_namespace()), time.monotonic
    swarm.others = reports.listen(node, lambda heard, at: swarm.hear_reports(heard, at, now()))
    node.create_subscription(
        Header,
        messages.HEARTBEAT,
        lambda beat: swarm.hear_planner(messages.from_stamp(beat.stamp), now()),
        messages.best_effort(),
    )
    node.create_subscription(
        String,
        "swarm/planner_status",
        lambda note: swarm.hear_note(note.data, now()),
        messages.latched(8),
    )
    return swarm


class Status(SwarmNode):
    """Hands the swarm's overview to `tell`, and finishes, once nobody new has spoken for long."""

    def __init__(self, name: str, tell: Callable[[dict[str, Any]], object]) -> None:
        super().__init__(name)
        self._swarm, self._tell = listen_to_swarm(self), tell
        self._plans = PlanFollower(
            self, lambda plan: plan.problem, lambda: None, table=lambda _: False
        )
        self._born = self._changed_at = time.monotonic()
        self._most_heard = 0
        self.every(0.1, self._poll)

    def _poll(self) -> None:
        now, swarm = time.monotonic(), self._swarm
        heard = swarm.planner_is_heard(now), sum(report.count for report in swarm.reports(now))
        if sum(heard) > self._most_heard:
            self._most_heard, self._changed_at = sum(heard), now
        complete = all(heard) or now - self._born > _DISCOVERY
        if complete and now - self._changed_at > SILENCE and not self.finished:
            swarm.follow(self._plans.mission, self._plans.prepared)
            self._tell(swarm.overview(now))
            self.finished = True
