"""Poses from TF, and poses into it. Only this module needs tf2_msgs, and only when it is used."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile

from schrod_swarm.arrays import Array
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.supervision.poses import PoseSample
from schrod_swarm.control.supervision.reasons import Reason
from schrod_swarm.control.supervision.transforms import TransformTree, look_up
from schrod_swarm.errors import ProblemError
from schrod_swarm.ros import messages
from schrod_swarm.ros.robots.pose_sources import PoseInput, sample_of
from schrod_swarm.ros.topics import qualified

_BASES = ("base_link", "base_footprint")
_DEPTH = 100
_LISTENING = 10
"""Calls for which the broadcaster only listens, to learn which frames have a publisher."""


def message_type() -> Any:
    try:
        from tf2_msgs.msg import TFMessage
    except ImportError:
        raise ProblemError(
            "pose_type: 'tf' needs the package tf2_msgs, which PyPI lacks; source a ROS 2 install"
        ) from None
    return TFMessage


def _listen(
    node: Node, topic: str, tree: TransformTree, on_links: Callable[[list[str]], None]
) -> None:
    def heard(message: Any, static: bool) -> None:
        for link in message.transforms:
            stamp = -1 if static else messages.from_stamp(link.header.stamp)
            sample = sample_of(
                stamp, link.header.frame_id, link.transform.translation, link.transform.rotation
            )
            tree.add(link.child_frame_id, sample)
        if not static:
            on_links([link.child_frame_id.lstrip("/") for link in message.transforms])

    kind = message_type()
    node.create_subscription(kind, topic, lambda m: heard(m, False), messages.best_effort(_DEPTH))
    node.create_subscription(
        kind, f"{topic}_static", lambda m: heard(m, True), messages.latched(_DEPTH)
    )


class TransformPoses:
    """Robots either prefix their frames on the shared /tf, or have a /tf in their namespace.

    Both are heard. A frame with no prefix on the shared topic can be only a lone robot's.
    """

    def __init__(self, host: Node, fleet: Fleet, qos: QoSProfile) -> None:
        self._fleet, self._shared, self._namespace = fleet, TransformTree(), host.get_namespace()
        self._frames: dict[str, dict[str, Callable[[], None]]] = {}
        """By the frame that moves with a robot, and then by its name: how to update its pose."""
        self._lost: dict[str, Callable[[], None]] = {}
        _listen(host, "/tf", self._shared, self._on_shared)

    def subscribe(self, robot: PoseInput) -> list[Any]:
        own = TransformTree()
        update = self._lost[robot.name] = partial(self._update, robot, own)
        _listen(robot.node, robot.topic("pose_topic"), own, lambda _: update())
        return []

    def _on_shared(self, children: list[str]) -> None:
        for waiting in (self._lost, *(self._frames.get(child, {}) for child in children)):
            for update in list(waiting.values()):
                update()

    def _update(self, robot: PoseInput, own: TransformTree) -> None:
        fleet, name, trees = self._fleet, robot.name, (own, self._shared)
        frame = fleet.pose_frame.replace("{agent}", name).lstrip("/") or messages.WORLD_FRAME
        bases = [fleet.base_frame.replace("{agent}", name).lstrip("/")]
        if not fleet.base_frame:
            plain = [base for base in _BASES if base in own.links or len(fleet.names) == 1]
            prefixes = qualified(self._namespace, name), name
            bases = [*(f"{prefix}/{base}" for prefix in prefixes for base in _BASES), *plain]
        base = next((b for b in bases if any(b in tree.links for tree in trees)), bases[0])
        found, moving = look_up(trees, frame, base)
        if isinstance(found, PoseSample):
            self._lost.pop(name, None)
            self._frames.setdefault(moving, {})[name] = partial(self._update, robot, own)
            if found.stamp != robot.tracker.stamp or not found.stamp:
                robot.on_pose(found)
        elif found.reason is not Reason.NO_TRANSFORM or math.isinf(robot.tracker.received):
            robot.tracker.refuse(found)


class Broadcaster:
    """Publishes `map` to `<agent>/base_link` for the robots whose frames nobody else publishes.

    The frame begins with the swarm's namespace, since all swarms share /tf.
    """

    def __init__(self, node: Node) -> None:
        self._kind, self._calls, self._namespace = message_type(), 0, node.get_namespace()
        self._taken: set[str] = set()
        self._stamps: deque[int] = deque(maxlen=_DEPTH)
        self._publisher = node.create_publisher(self._kind, "/tf", messages.reliable(_DEPTH))
        node.create_subscription(self._kind, "/tf", self._hear, messages.best_effort(_DEPTH))
        node.create_subscription(self._kind, "/tf_static", self._hear, messages.latched(_DEPTH))

    def _hear(self, message: Any) -> None:
        for link in message.transforms:
            ours = (
                link.header.frame_id == messages.WORLD_FRAME
                and messages.from_stamp(link.header.stamp) in self._stamps
            )
            if not ours:
                self._taken.add(link.child_frame_id.lstrip("/").rpartition("/")[0])

    def publish(self, poses: Mapping[str, Array], stamp: int) -> None:
        """`poses` has x, y, z and yaw by name."""
        self._calls += 1
        if self._calls <= _LISTENING or stamp in self._stamps:
            return
        self._stamps.append(stamp)
        message = self._kind()
        for agent, pose in poses.items():
            if (name := qualified(self._namespace, agent)) not in self._taken:
                link, (x, y, z, yaw) = (
                    TransformStamped(child_frame_id=f"{name}/base_link"),
                    pose.tolist(),
                )
                link.header.frame_id, link.header.stamp = (
                    messages.WORLD_FRAME,
                    messages.to_stamp(stamp),
                )
                place, turn = link.transform.translation, link.transform.rotation
                place.x, place.y, place.z, turn.z, turn.w = (
                    x,
                    y,
                    z,
                    math.sin(yaw / 2),
                    math.cos(yaw / 2),
                )
                message.transforms.append(link)
        if message.transforms:
            self._publisher.publish(message)
