"""Turns the messages of each `pose_type` into plain samples."""

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import QoSProfile

from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.supervision.poses import PoseSample
from schrod_swarm.ros import messages
from schrod_swarm.ros.topics import pose_topic

POSE_MESSAGES = {"odometry": Odometry, "pose": PoseStamped, "amcl": PoseWithCovarianceStamped}
Listener = Callable[[PoseSample], None]


def subscribe(
    node: Node, name: str, fleet: Fleet, qos: QoSProfile, on_pose: Listener, on_fix: Listener
) -> list[Any]:
    """Subscribe a robot's node to its poses. The first subscription is to the fast stream."""

    def stream(kind: Any, topic: str, listener: Listener, qos: QoSProfile) -> Any:
        return node.create_subscription(kind, topic, lambda m: listener(_sample(m)), qos)

    own = POSE_MESSAGES[fleet.pose_type], pose_topic(fleet, name)
    if fleet.pose_source.corrects_odometry:
        return [stream(Odometry, "odom", on_pose, qos), stream(*own, on_fix, messages.latched())]
    return [stream(*own, on_pose, qos)]


def _sample(message: Any) -> PoseSample:
    pose, header = getattr(message.pose, "pose", message.pose), message.header
    place, turn = pose.position, pose.orientation
    return PoseSample(
        messages.from_stamp(header.stamp),
        header.frame_id,
        (place.x, place.y, place.z),
        (turn.x, turn.y, turn.z, turn.w),
    )
