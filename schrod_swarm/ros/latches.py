"""Hears the last word of latched publishers, on topics whose publishers may also be volatile.

A latched subscription hears no volatile publisher, and both sides log a warning about that. So
each topic has a volatile subscription, and gets a latched one too once a publisher is latched.
"""

from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from schrod_swarm.ros import messages
from schrod_swarm.ros.runtime import SwarmNode

_PERIOD, _LOOKS = 0.1, 10
"""Every so many seconds, so many topics are looked up, since that takes a while."""


class Latches:
    def __init__(self, host: SwarmNode) -> None:
        self._topics: deque[tuple[Node, Any, Callable[[Any], object]]] = deque()
        host.every(_PERIOD, self._look)

    def add(self, node: Node, volatile: Any, listener: Callable[[Any], object]) -> None:
        """`listener` gets what is latched on the topic of the subscription `volatile`.

        A message that is sent later comes to both.
        """
        self._topics.append((node, volatile, listener))

    def _look(self) -> None:
        for _ in range(min(_LOOKS, len(self._topics))):
            node, volatile, listener = entry = self._topics.popleft()
            peers = node.get_publishers_info_by_topic(volatile.topic_name)
            qualities = [peer.qos_profile for peer in peers]
            latched = [q for q in qualities if q.durability == DurabilityPolicy.TRANSIENT_LOCAL]
            if any(q.reliability == ReliabilityPolicy.RELIABLE for q in latched):
                node.create_subscription(
                    volatile.msg_type, volatile.topic, listener, messages.latched()
                )
            else:
                self._topics.append(entry)
