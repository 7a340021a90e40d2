"""One robot's node: its poses and scans in, and its commands out."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.node import Node
from rclpy.parameter import Parameter
from sensor_msgs.msg import LaserScan

from schrod_swarm.control.drives import rotated
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.supervision.laser import Laser, Scan
from schrod_swarm.control.supervision.localisation import PoseTracker
from schrod_swarm.control.supervision.poses import PoseSample, xyz
from schrod_swarm.control.supervision.reasons import Diagnostic
from schrod_swarm.ros import messages
from schrod_swarm.ros.robots import peers
from schrod_swarm.ros.robots.pose_sources import PoseInput, TopicPoses
from schrod_swarm.ros.robots.tf import TransformPoses
from schrod_swarm.ros.runtime import SwarmNode
from schrod_swarm.ros.topics import from_swarm, topic_of


class Agent:
    """`heard` is called with each pose, and told whether it has just turned bad."""

    def __init__(
        self,
        host: SwarmNode,
        name: str,
        fleet: Fleet,
        source: TopicPoses | TransformPoses,
        heard: Callable[[bool], None],
    ) -> None:
        # The host keeps the clock, the parameters and the log. Without their services a node has
        # few endpoints to discover. It takes the process's remappings, but not its name.
        namespace = f"{host.get_namespace().rstrip('/')}/{name}"
        rules = ["--ros-args", "-r", "__node:=controller", "-r", f"__ns:={namespace}"]
        remappable = "__" not in namespace  # valid in a name, but no rule can hold it
        self.node = Node(
            "controller",
            namespace=namespace,
            cli_args=rules if remappable else None,
            use_global_arguments=remappable,
            enable_rosout=False,
            start_parameter_services=False,
            parameter_overrides=[
                Parameter(key, value=False)
                for key in ("start_type_description_service", "use_sim_time")
            ],
        )
        self._host, self._name, self._fleet, self._heard = host, name, fleet, heard
        self.tracker, self.laser = (
            PoseTracker(name, fleet),
            Laser(fleet) if fleet.scan_topic else None,
        )
        self._message = TwistStamped() if fleet.command_type == "twist_stamped" else Twist()
        if isinstance(self._message, TwistStamped):
            self._message.header.frame_id = (
                "base_link" if fleet.command_frame == "body" else messages.WORLD_FRAME
            )
        self.publisher = self.node.create_publisher(
            type(self._message), self._topic("command_topic"), messages.reliable()
        )
        self.pose_streams = source.subscribe(
            PoseInput(name, self.node, self._topic, self.tracker, self._on_pose)
        )
        self._scans = []
        if self.laser is not None:
            topic = self._topic("scan_topic")
            self._scans = [
                self.node.create_subscription(
                    LaserScan, topic, self._on_scan, messages.best_effort()
                )
            ]

    def _topic(self, key: str) -> str:
        """A remapping may name it from the swarm's namespace, as well as from the robot's."""
        topic = from_swarm(self._fleet, key, self._name)
        remapped = self._host.resolve_topic_name(topic)
        unchanged = remapped == self._host.resolve_topic_name(topic, only_expand=True)
        return topic_of(self._fleet, key, self._name) if unchanged else remapped

    def _on_pose(self, sample: PoseSample) -> None:
        tracker = self.tracker
        sound, stamp = not tracker.fault, tracker.stamp
        tracker.on_pose(sample, time.monotonic())
        leapt = abs(tracker.stamp - stamp) > 1e9 * self._fleet.oldest_pose
        self._heard(sound and (bool(tracker.fault) or leapt))

    def _on_scan(self, m: LaserScan) -> None:
        stamp = messages.from_stamp(m.header.stamp)
        if self.laser is not None and (pose := self.tracker.pose_at(stamp)) is not None:
            scan = Scan(
                stamp,
                m.angle_min,
                m.angle_increment,
                m.range_min,
                m.range_max,
                np.asarray(m.ranges),
            )
            self.laser.on_scan(scan, pose, time.monotonic())

    def send(self, command: list[float], stamp: Any) -> None:
        twist, velocity = self._message, xyz(command[:-1])
        if isinstance(twist, TwistStamped):
            twist.header.stamp, twist = stamp, twist.twist
        if self._fleet.command_frame == "world":
            velocity = rotated(np.array([velocity]), np.array([self.tracker.frame_yaw]))[0].tolist()
        elif len(command) == 4 and any(command):
            velocity = self.tracker.untilted(velocity)
        twist.linear.x, twist.linear.y, twist.linear.z = velocity
        twist.angular.z = command[-1]
        self.publisher.publish(self._message)

    def mismatch(self) -> Diagnostic | None:
        """Looks at the other nodes on its topics."""
        for stream in self.pose_streams[:1]:
            self.tracker.publishers = self.node.count_publishers(stream.topic_name)
        return peers.mismatch(self.node, self.publisher, [*self.pose_streams, *self._scans])
