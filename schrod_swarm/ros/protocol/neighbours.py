"""Carries a `Link` over ROS: one topic for all, and one message a process a period."""

import time
from collections.abc import Callable

import numpy as np
from std_msgs.msg import Float64MultiArray

from schrod_swarm.arrays import Array
from schrod_swarm.control.safety.link import Link
from schrod_swarm.control.safety.sightings import COLUMNS, SILENT
from schrod_swarm.ros import messages
from schrod_swarm.ros.messages import Rows
from schrod_swarm.ros.runtime import SwarmNode


class Neighbours:
    """Every listener also repeats the last sightings of silent robots, for new processes."""

    def __init__(
        self, node: SwarmNode, link: Link, on_relayed: Callable[[Array], object] | None = None
    ) -> None:
        self._link, self._on_relayed = link, on_relayed or link.sightings.add_hearsay
        self._publisher = node.create_publisher(
            Float64MultiArray, messages.NEIGHBOURS, messages.best_effort()
        )
        if link.listens:
            node.create_subscription(
                Float64MultiArray, messages.NEIGHBOURS, self._hear, messages.best_effort(256)
            )
            node.create_subscription(
                Float64MultiArray, messages.LAST_SEEN, self._overhear, messages.latched(64)
            )
            self._relay = node.create_publisher(
                Float64MultiArray, messages.LAST_SEEN, messages.latched()
            )
            node.every(SILENT, self._pass_on)

    def tell(self, flat: Array) -> None:
        message = Float64MultiArray()
        message.data = messages.typed_array("d", flat.view(np.uint8))
        self._publisher.publish(message)

    def _hear(self, message: Float64MultiArray) -> None:
        self._link.hear(np.frombuffer(message.data), time.monotonic())

    def _pass_on(self) -> None:
        if len(rows := self._link.sightings.silent(time.monotonic())):
            self._relay.publish(Rows(0, 0, rows).to_message())

    def _overhear(self, message: Float64MultiArray) -> None:
        rows = Rows.from_message(message)
        if rows is not None and rows.values.shape[1] == len(COLUMNS):
            self._on_relayed(rows.values[np.isfinite(rows.values).all(axis=1)])
