"""Turns the messages of each `pose_type` into plain samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import QoSProfile

from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.supervision.localisation import PoseTracker
from schrod_swarm.control.supervision.poses import PoseSample
from schrod_swarm.ros import messages
from schrod_swarm.ros.latches import Latches
from schrod_swarm.ros.runtime import SwarmNode

POSE_MESSAGES = {"odometry": Odometry, "pose": PoseStamped, "amcl": PoseWithCovarianceStamped}


@dataclass(frozen=True)
class PoseInput:
    """Where one robot's poses come in, and where they go."""

    name: str
    node: Node
    topic: Callable[[str], str]
    """From a fleet parameter's name to the topic that the node should use."""
    tracker: PoseTracker
    on_pose: Callable[[PoseSample], None]


class TopicPoses:
    def __init__(self, host: SwarmNode, fleet: Fleet, qos: QoSProfile) -> None:
        self._fleet, self._qos = fleet, qos
        self._latches = Latches(host) if fleet.pose_source.corrects_odometry else None

    def subscribe(self, robot: PoseInput) -> list[Any]:
        """The subscriptions on which the robot's peers are checked. The first is the fast
        stream."""

        def stream(
            kind: Any, key: str, listener: Callable[[PoseSample], None], qos: QoSProfile
        ) -> Any:
            return robot.node.create_subscription(
                kind, robot.topic(key), lambda m: listener(_sample(m)), qos
            )

        kind = POSE_MESSAGES[self._fleet.pose_type]
        if self._latches is None:
            return [stream(kind, "pose_topic", robot.on_pose, self._qos)]
        fixes = stream(kind, "pose_topic", robot.tracker.on_fix, messages.best_effort())
        self._latches.add(robot.node, fixes, lambda m: robot.tracker.on_fix(_sample(m)))
        return [stream(Odometry, "odometry_topic", robot.on_pose, self._qos), fixes]


def _sample(message: Any) -> PoseSample:
    pose, header = getattr(message.pose, "pose", message.pose), message.header
    sample = sample_of(
        messages.from_stamp(header.stamp), header.frame_id, pose.position, pose.orientation
    )
    if not isinstance(message, Odometry):
        return sample
    velocity = message.twist.twist.linear
    return replace(sample, velocity=(velocity.x, velocity.y, velocity.z))


def sample_of(stamp: int, frame: str, place: Any, turn: Any) -> PoseSample:
    return PoseSample(stamp, frame, (place.x, place.y, place.z), (turn.x, turn.y, turn.z, turn.w))
