"""The robots of one controller process, on topics of their own or batched into arrays."""

import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_msgs.msg import Float64MultiArray

from schrod_swarm.arrays import Array
from schrod_swarm.nodes import messages, peers
from schrod_swarm.nodes.messages import Rows
from schrod_swarm.nodes.poses import PoseTracker
from schrod_swarm.nodes.runtime import SwarmNode
from schrod_swarm.nodes.topics import command_topic, pose_topic
from schrod_swarm.nodes.verdicts import Verdict
from schrod_swarm.swarm.fleet import Fleet


def identity(name: str) -> int:
    return zlib.crc32(name.encode())


@dataclass
class Sighting:
    """The latest that is known of each robot."""

    poses: Array
    """Columns x, y, z and yaw."""
    received: Array
    """On the steady clock."""
    stamps: Array
    faults: dict[int, Verdict] = field(default_factory=dict)


class AgentCrew:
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

    def look(self) -> Sighting:
        trackers = [agent.tracker for agent in self._agents]
        return Sighting(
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

    def mismatch(self, index: int) -> Verdict | None:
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
        tracker, kind = self.tracker, self._fleet.pose_type
        leap = 1e9 * self._fleet.oldest_pose

        def on_pose(message: Any) -> None:
            sound, stamp = not tracker.fault, tracker.stamp
            tracker.on_pose(message.header, message.pose if kind == "pose" else message.pose.pose)
            heard(sound and (bool(tracker.fault) or abs(tracker.stamp - stamp) > leap))

        topic = pose_topic(self._fleet, self._name)
        streams: list[tuple[Any, ...]] = [
            (
                PoseStamped if kind == "pose" else Odometry,
                "odom" if kind == "amcl" else topic,
                on_pose,
                self._pose_qos,
            )
        ]
        if kind == "amcl":
            streams.append(
                (
                    PoseWithCovarianceStamped,
                    topic,
                    lambda m: tracker.on_fix(m.header, m.pose.pose),
                    messages.latched(),
                )
            )
        self._subscriptions = [self.node.create_subscription(*stream) for stream in streams]

    def send(self, command: list[float], stamp: Any) -> None:
        twist = self._message
        if isinstance(twist, TwistStamped):
            twist.header.stamp, twist = stamp, twist.twist
        if len(command) == 4 and any(command):
            command[:3] = self.tracker.untilted(command[:3])
        linear = twist.linear
        linear.x, linear.y, linear.z = messages.xyz(command[:-1])
        twist.angular.z = command[-1]
        self.publisher.publish(self._message)

    def mismatch(self) -> Verdict | None:
        return peers.mismatch(self.node, self.publisher, self._subscriptions)


class BatchCrew:
    """The agents from `first` to `first + count` of one array of states and one of commands."""

    names: tuple[str, ...] = ()
    alarmed = False
    pacing = (0.4, 2.5)
    """Looser: an answer to stale states would take most of the next period."""

    def __init__(
        self, host: SwarmNode, first: int, count: int, on_round: Callable[[], None]
    ) -> None:
        self.identities = np.arange(first, first + count)
        self.fresh, self._first, self._on_round = False, first, on_round
        self._sighting = Sighting(
            np.full((count, 4), np.nan), np.full(count, -np.inf), np.zeros(count, dtype=np.int64)
        )
        self._publisher = host.create_publisher(
            Float64MultiArray, messages.COMMANDS, messages.reliable()
        )
        host.create_subscription(
            Float64MultiArray, messages.STATES, self._on_states, messages.reliable()
        )

    def _on_states(self, message: Float64MultiArray) -> None:
        rows, seen = Rows.from_message(message), self._sighting
        if rows is None or rows.values.shape[1] > 4 or rows.first > self._first:
            return
        own = rows.values[self._first - rows.first :][: len(seen.poses)]
        if len(own) < len(seen.poses):
            return
        seen.poses = np.zeros_like(seen.poses)
        seen.poses[:, : own.shape[1] - 1], seen.poses[:, 3] = own[:, :-1], own[:, -1]
        seen.received[:], seen.stamps[:], self.fresh = time.monotonic(), rows.stamp, True
        self._on_round()

    def look(self) -> Sighting:
        return self._sighting

    def send(self, commands: Array, stamp: int) -> None:
        self.fresh = False
        self._publisher.publish(Rows(stamp, self._first, commands).to_message())

    def heard_by_all(self) -> bool:
        return bool(self._publisher.get_subscription_count())
