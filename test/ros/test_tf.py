import math
import time

import pytest
from geometry_msgs.msg import TransformStamped
from lab import BOWL, Robot

from schrod_swarm.ros.messages import latched, to_stamp

TFMessage = pytest.importorskip("tf2_msgs.msg", reason="needs tf2_msgs: make tf-message").TFMessage


def link(parent, child, x, y, yaw=0.0, ahead=0.0):
    message = TransformStamped(child_frame_id=child)
    message.header.frame_id = parent
    message.header.stamp = to_stamp(time.time_ns() + int(ahead * 1e9))
    place, turn = message.transform.translation, message.transform.rotation
    place.x, place.y, turn.z, turn.w = float(x), float(y), math.sin(yaw / 2), math.cos(yaw / 2)
    return TFMessage(transforms=[message])


@pytest.mark.parametrize("prefixed", [True, False], ids=["prefixed frames", "own topics"])
def test_poses_come_from_tf_in_either_convention(lab, prefixed):
    lab.start("planner", problem=lab.problem(**BOWL), autostart=True)
    lab.start("controller", agents=["a", "b"], pose_type="tf")
    robots, timers = {name: Robot(lab, name, topic="unused") for name in "ab"}, []
    lab.says("a", "no pose yet")
    for name, x in (("a", 1), ("b", -2)):
        topic, own = ("/tf", f"{name}/") if prefixed else (f"/{name}/tf", "")
        fixed = lab.node.create_publisher(TFMessage, f"{topic}_static", latched())
        fixed.publish(link(f"{own}base_footprint", f"{own}base_link", 0.1, 0))
        moving = lab.node.create_publisher(TFMessage, topic, 100)
        for period, keys in (
            (0.2, ("map", f"{own}odom", x, 0, math.pi / 2, 1.0)),  # AMCL dates it a second ahead
            (0.05, (f"{own}odom", f"{own}base_footprint", 0.4, 0)),
        ):
            timers.append(
                lab.node.create_timer(period, lambda p=moving, k=keys: p.publish(link(*k)))
            )
    robots["a"].reaches(-0.5, 1, 0)  # at (1, 0.5), facing +y
    robots["b"].reaches(-0.5, -2, 0)
    timers[0].cancel()
    timers[3].cancel()
    lab.says("a", "odom' is")
    lab.says("b", "stale pose: none for")


def test_the_viewer_publishes_the_transforms_that_nobody_else_does(lab):
    theirs = lab.node.create_publisher(TFMessage, "/tf", 100)
    lab.node.create_timer(0.05, lambda: theirs.publish(link("odom", "robot_1/base_link", 0, 0)))
    lab.start("simulator", problem="two_goals", agents=2)
    lab.start("viewer")
    heard, frames = lab.record(TFMessage, "/tf"), lab.positions()

    def ours():
        return [m.transforms for m in heard if m.transforms[0].header.frame_id == "map"]

    [found] = lab.until(lambda: frames and len(ours()) > 5 and ours()[-1])
    place = found.transform.translation
    assert (found.child_frame_id, place.x, place.y) == ("robot_0/base_link", *frames[0][0])
