"""The robots of one controller process, each with a node and topics of its own."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.node import Node
from rclpy.parameter import Parameter

from schrod_swarm.arrays import Array
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.robots import identity
from schrod_swarm.control.supervision.localisation import PoseTracker
from schrod_swarm.control.supervision.poses import PoseSample, PoseSnapshot, xyz
from schrod_swarm.control.supervision.reasons import Diagnostic
from schrod_swarm.ros import messages
from schrod_swarm.ros.robots import peers, pose_sources
from schrod_swarm.ros.runtime import SwarmNode
from schrod_swarm.ros.topics import command_topic


class PerRobotIO:
    """One node for each robot. `on_round` is called when all have a pose that is not yet used."""

    pacing = (0.85, 1.3)
    """In periods: the least time between two answers, and the longest wait for a round."""
    alarmed = False
    """A pose has just turned bad, and the stop must not wait for the next period."""

    def __init__(
        self, host: SwarmNode, fleet: Fleet, on_round: Callable[[], None], lockstep: bool
    ) -> None:
        self.names, self._on_round = fleet.agents, on_round
        self.identities = np.array([identity(name) for name in self.names])
        self._waiting = set(range(len(self.names)))
        self._agents = [_Agent(host, name, fleet, lockstep) for name in self.names]
        for index, agent in enumerate(self._agents):
            agent.listen(partial(self._heard, index))
            host.companions.append(agent.node)

    @property
    def fresh(self) -> bool:
        return not self._waiting

    def _heard(self, index: int, alarming: bool) -> None:
        self._waiting.discard(index)
        self.alarmed |= alarming
        if alarming or not self._waiting:
            self._on_round()

    def look(self) -> PoseSnapshot:
        trackers = [agent.tracker for agent in self._agents]
        return PoseSnapshot(
            np.array([tracker.pose for tracker in trackers]),
            np.array([tracker.received for tracker in trackers]),
            np.array([tracker.stamp for tracker in trackers]),
            {index: tracker.fault for index, tracker in enumerate(trackers) if tracker.fault},
        )

    def send(self, commands: Array, stamp: int) -> None:
        self._waiting, self.alarmed = set(range(len(self.names))), False
        header_stamp = messages.to_stamp(stamp)
        for agent, command in zip(self._agents, commands.tolist(), strict=True):
            agent.send(command, header_stamp)

    def heard_by_all(self) -> bool:
        return all(agent.publisher.get_subscription_count() for agent in self._agents)

    def mismatch(self, index: int) -> Diagnostic | None:
        return self._agents[index].mismatch()


class _Agent:
    def __init__(self, host: SwarmNode, name: str, fleet: Fleet, lockstep: bool) -> None:
        # The host keeps the clock, the parameters and the log. Without their services a node
        # has few endpoints to discover.
        self.node = Node(
            "controller",
            namespace=f"{host.get_namespace().rstrip('/')}/{name}",
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
            parameter_overrides=[Parameter("start_type_description_service", value=False)],
        )
        self.tracker, self._fleet, self._name = PoseTracker(name, fleet), fleet, name
        self._pose_qos = messages.reliable() if lockstep else messages.best_effort()
        self._message = TwistStamped() if fleet.command_type == "twist_stamped" else Twist()
        if isinstance(self._message, TwistStamped):
            self._message.header.frame_id = "base_link"
        self.publisher = self.node.create_publisher(
            type(self._message), command_topic(fleet, name), messages.reliable()
        )
        self._subscriptions: list[Any] = []

    def listen(self, heard: Callable[[bool], None]) -> None:
        tracker, leap = self.tracker, 1e9 * self._fleet.oldest_pose

        def on_pose(sample: PoseSample) -> None:
            sound, stamp = not tracker.fault, tracker.stamp
            tracker.on_pose(sample, time.monotonic())
            heard(sound and (bool(tracker.fault) or abs(tracker.stamp - stamp) > leap))

        self._subscriptions = pose_sources.subscribe(
            self.node, self._name, self._fleet, self._pose_qos, on_pose, tracker.on_fix
        )

    def send(self, command: list[float], stamp: Any) -> None:
        twist = self._message
        if isinstance(twist, TwistStamped):
            twist.header.stamp, twist = stamp, twist.twist
        if len(command) == 4 and any(command):
            command[:3] = self.tracker.untilted(command[:3])
        linear = twist.linear
        linear.x, linear.y, linear.z = xyz(command[:-1])
        twist.angular.z = command[-1]
        self.publisher.publish(self._message)

    def mismatch(self) -> Diagnostic | None:
        return peers.mismatch(self.node, self.publisher, self._subscriptions)
