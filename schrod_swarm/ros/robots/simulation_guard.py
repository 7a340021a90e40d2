"""Keeps a simulation's commands from a real robot that has the name of a simulated one."""

import math
from collections.abc import Callable

from schrod_swarm.errors import RunError
from schrod_swarm.ros.robots.agent import Agent

_SETTLE, _AGAIN = 0.5, 1.0
"""Seconds: for a new listener's other endpoints to be discovered, and between later looks."""
_UNKNOWN = "_NODE_NAME_UNKNOWN_"


class SimulationGuard:
    """Tools such as `ros2 topic echo` may listen to the commands. A robot shows itself by living in
    the robot's namespace or by publishing there."""

    def __init__(self, agent: Agent, simulator: str, fail: Callable[[RunError], None]) -> None:
        self._agent, self._simulator, self._fail = agent, simulator, fail
        self._listeners, self._changed_at, self._looked_at = 0, -math.inf, -math.inf
        self._alone = self._clear = True

    def allows(self, now: float) -> bool:
        """False while a new listener is not yet known. If it is a real robot, the node fails."""
        if (listeners := self._agent.publisher.get_subscription_count()) != self._listeners:
            self._listeners, self._changed_at, self._clear = listeners, now, False
        if not self._clear or (not self._alone and now - self._looked_at > _AGAIN):
            self._look(now)
        return self._clear

    def _look(self, now: float) -> None:
        node, self._looked_at = self._agent.node, now
        listeners = node.get_subscriptions_info_by_topic(self._agent.publisher.topic_name)
        strangers = [peer for peer in listeners if peer.node_name != self._simulator]
        known = len(listeners) >= self._listeners and all(
            p.node_name != _UNKNOWN for p in strangers
        )
        self._alone = not strangers
        self._clear = known and (self._alone or now - self._changed_at > _SETTLE)
        if not (known and strangers):
            return
        home = node.get_namespace() + "/"
        found = [peer for peer in strangers if f"{peer.node_namespace}/".startswith(home)]
        topics = {name for name, _ in node.get_topic_names_and_types() if name.startswith(home)}
        topics = (topics | {s.topic_name for s in self._agent.pose_streams}) - {
            self._agent.publisher.topic_name
        }
        for topic in topics:
            ours = self._simulator, _UNKNOWN, node.get_name()
            found += [
                p for p in node.get_publishers_info_by_topic(topic) if p.node_name not in ours
            ]
        if found:
            self._clear = False
            why = (
                f"{node.get_namespace()} seems to be a real robot (the node {found[0].node_name} "
                "is no part of this simulation); give the simulation another ROS_DOMAIN_ID"
            )
            self._fail(RunError(why))
