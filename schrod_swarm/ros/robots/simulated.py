"""The simulator's side of each robot's own topics."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry

from schrod_swarm.arrays import Array
from schrod_swarm.control.drives import rotated
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.supervision.poses import xyz
from schrod_swarm.errors import ProblemError
from schrod_swarm.ros import messages
from schrod_swarm.ros.robots.pose_sources import POSE_MESSAGES
from schrod_swarm.ros.runtime import SwarmNode
from schrod_swarm.ros.topics import from_swarm


class SimulatedRobotTopics:
    """With `start_poses`, odometry starts at zero as a real robot's does.

    The robots are of one type, and `on_command` is given their `rows` in the whole swarm.
    """

    def __init__(
        self,
        node: SwarmNode,
        fleet: Fleet,
        dimension: int,
        rows: Array,
        on_command: Callable[[int, list[float]], None],
    ) -> None:
        if not fleet.pose_source.simulated:
            raise ProblemError(
                f"pose_type: '{fleet.pose_type}' is not simulated; use 'odometry' or 'pose'"
            )
        self._origins, self._yaws = None, np.zeros(len(fleet.agents))
        if fleet.odometry_origins:
            self._origins = np.array([fleet.start_poses[name] for name in fleet.agents])
        pose_kind = POSE_MESSAGES[fleet.pose_type]
        stamped, wheeled = fleet.command_type == "twist_stamped", fleet.drive == "differential"
        self._outputs: list[tuple[Any, Any]] = []
        for index, name in enumerate(fleet.agents):

            def heard(message: Any, index: int = index) -> None:
                twist = message.twist if stamped else message
                linear = [twist.linear.x, 0.0 if wheeled else twist.linear.y, twist.linear.z]
                if fleet.command_frame == "world":
                    linear = rotated(np.array([linear]), -self._yaws[index, None])[0].tolist()
                on_command(rows[index], [*linear[:dimension], twist.angular.z])

            message = pose_kind()
            default_frame = messages.WORLD_FRAME if self._origins is None else f"{name}/odom"
            message.header.frame_id = fleet.pose_frame.replace("{agent}", name) or default_frame
            if pose_kind is Odometry:
                message.child_frame_id = f"{name}/base_link"
            topic = from_swarm(fleet, "pose_topic", name)
            self._outputs.append(
                (node.create_publisher(pose_kind, topic, messages.reliable()), message)
            )
            topic = from_swarm(fleet, "command_topic", name)
            node.create_subscription(
                TwistStamped if stamped else Twist, topic, heard, messages.reliable()
            )

    def show(self, states: Array, stamp: int, velocities: Array | None = None) -> None:
        """Rows of the position and the yaw and, for robots with inertia, of the world velocity."""
        if velocities is not None:
            for (_, message), row in zip(
                self._outputs, rotated(velocities, -states[:, -1]).tolist(), strict=True
            ):
                linear = message.twist.twist.linear
                linear.x, linear.y, linear.z = xyz(row)
        if self._origins is not None:
            moved = states - self._origins
            states = np.column_stack([rotated(moved[:, :-1], -self._origins[:, -1]), moved[:, -1]])
        self._yaws = states[:, -1]
        header_stamp = messages.to_stamp(stamp)
        for (publisher, message), (*place, yaw) in zip(self._outputs, states.tolist(), strict=True):
            pose = message.pose.pose if isinstance(message, Odometry) else message.pose
            pose.position.x, pose.position.y, pose.position.z = xyz(place)
            pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
            message.header.stamp = header_stamp
            publisher.publish(message)
