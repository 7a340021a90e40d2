"""Each cause of a stop, as a node outside sees it."""

import math
import signal
import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from lab import BOWL, Robot, patched
from rosgraph_msgs.msg import Clock

from schrod_swarm.ros.launching.graph import PACKAGE, Process
from schrod_swarm.ros.messages import from_stamp, latched, to_stamp

PERIOD, TIMEOUT = 0.5, 1.0
"""Long, so that the deadlines test the logic and not the machine's speed."""


def fly(lab, problem=None, pose=(1, 0, 0), **parameters):
    keys = {**BOWL, "swarm": {"rate": 1 / PERIOD}, **(problem or {})}
    planner = lab.start("planner", problem=lab.problem(**keys), autostart=True)
    controller = lab.start("controller", agents=["robot_0"], pose_timeout=TIMEOUT, **parameters)
    robot = Robot(lab, pose=pose)
    robot.moves()
    return robot, controller, planner


def test_faults_of_the_pose_stop_the_robot_until_they_pass(lab):
    robot, *_ = fly(lab, max_acceleration=0.5)  # a stop must not be ramped
    for attribute, bad, words in [
        ("silent", True, "stale pose"),
        ("pose", (math.nan, 0, 0), "not finite"),
        ("pose", (1, math.inf, 0), "not finite"),
        ("frame", "camera", "in the frame 'camera'"),
        ("frame", "map", "in the frame 'map'"),
        ("skew", -5, "wrong clock"),
        ("skew", 5, "wrong clock"),
    ]:
        robot.next(lambda command: command[0] < -0.4)
        good = getattr(robot, attribute)
        setattr(robot, attribute, bad)
        robot.publish()
        due = robot.sent_at + TIMEOUT * robot.silent
        assert -0.1 * robot.silent <= robot.stops() - due < PERIOD  # the last pose may be lost
        lab.says("robot_0", words)
        setattr(robot, attribute, good)
        lab.says("robot_0", "moving")


def test_a_command_that_is_not_finite(lab):
    robot, *_ = fly(
        lab, {"potential": "exp(x - 30)", "horizon": 1000}, drift="emulated", max_speed=1.0
    )
    lab.wait(PERIOD / 3)  # just after a tick, the next would be all but a period away
    robot.pose = (800, 0, 0)  # the drift overflows there
    robot.publish()
    due = robot.sent_at
    assert robot.stops() - due < PERIOD
    lab.says("robot_0", "no finite command")


def test_nothing_moves_without_a_plan_and_a_start(lab):
    lab.start("controller", agents=["robot_0"])
    robot = Robot(lab)
    lab.says("robot_0", "no valid plan")
    lab.start("planner", problem=lab.problem(**BOWL))
    lab.says("robot_0", "waiting for swarm/start")
    lab.until(lambda: robot.commands)
    assert not any(command.any() for _, command in robot.commands)
    assert lab.call("start")
    robot.reaches(-1, 0, 0)


def test_the_end_of_the_mission(lab):
    robot, *_ = fly(lab, {"horizon": 2.2, "terminal_cost": "x^2"})
    lab.call("start")
    due = time.monotonic() + 2.2
    lab.wait(1)
    assert -0.2 < robot.stops() - due < PERIOD
    lab.says("robot_0", "has ended")


def test_a_stop_is_latched_through_restarts_until_the_next_start(lab):
    robot, controller, planner = fly(lab)
    lab.finds("stop")
    due, seen = time.monotonic(), len(robot.commands)
    assert lab.call("stop")
    robot.stops()
    assert next(t for t, command in robot.commands[seen:] if not command.any()) - due < PERIOD
    controller.kill()
    lab.diagnoses.clear()
    lab.start("controller", agents=["robot_0"])
    lab.wait(1)
    lab.diagnoses.clear()
    lab.says("robot_0", "stopped by swarm/stop")
    assert robot.stays_still(1)
    planner.send_signal(signal.SIGINT)
    planner.wait(20)
    lab.start("planner", problem=lab.problem(**BOWL, swarm={"rate": 1 / PERIOD}), autostart=True)
    lab.until(lambda: "planned in" in lab.logs[-1].read_text())
    assert robot.stays_still(3)
    assert lab.call("start")
    robot.reaches(-1, 0, 0)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGTSTP])
def test_a_signal_sends_zero_before_the_end(lab, number):
    robot, controller, _ = fly(lab)
    due = time.monotonic()
    controller.send_signal(number)
    assert robot.stops() - due < PERIOD
    assert controller.wait(20) == 0
    lab.wait(0.3)
    assert not robot.commands[-1][1].any()


def test_a_clock_that_jumps_back_or_disagrees(lab):
    offset, clock = [0], lab.node.create_publisher(Clock, "/clock", 1)
    lab.node.create_timer(
        0.02, lambda: clock.publish(Clock(clock=to_stamp(time.time_ns() + int(offset[0] * 1e9))))
    )
    robot, *_ = fly(lab, use_sim_time=True, clock_tolerance=1.5)
    offset[0] = -1.0
    robot.stops()
    lab.says("robot_0", "clock jumped")
    assert robot.stays_still(1.5)
    lab.call("start")
    robot.moves()
    offset[0] = robot.skew = 30
    lab.says("robot_0", "from the planner's")
    assert robot.stays_still(1)


def test_diagnostics_name_a_peer_with_the_wrong_type_or_qos(lab):
    lab.start("controller", agents=["a", "b", "c"], pose_type="amcl")
    lab.node.create_subscription(TwistStamped, "a/cmd_vel", lambda _: None, 1)
    lab.node.create_publisher(PoseStamped, "b/amcl_pose", latched())
    lab.node.create_subscription(Twist, "c/cmd_vel", lambda _: None, latched())
    lab.says("a", "uses geometry_msgs/msg/TwistStamped, not geometry_msgs/msg/Twist")
    lab.says("b", "change pose_type")
    lab.says("c", "incompatible QoS on /c/cmd_vel")
    assert "transient local" in lab.diagnoses["c"]


@pytest.mark.parametrize("pose", [(1, 0, 0), (0.1, 0.1, 1.4)])
def test_odometry_that_is_reset_stops_its_robot_for_good(lab, pose):
    robot, *_ = fly(lab, pose=pose, start_poses={"robot_0": [1.0, 1.0, 0.0]})
    robot.pose = (0, 0, 0)
    lab.says("robot_0", "odometry was reset")
    robot.pose = (0.1, 0, 0)
    robot.stops()
    assert robot.stays_still(1)


@pytest.mark.parametrize("pose_type", ["odometry", "amcl"])
def test_a_reset_is_seen_though_the_base_was_nudged(lab, pose_type):
    fix = PoseWithCovarianceStamped()
    fix.pose.pose.position.x = 2.0
    lab.node.create_publisher(PoseWithCovarianceStamped, "robot_0/amcl_pose", latched()).publish(
        fix
    )
    robot, *_ = fly(
        lab, start_poses={"robot_0": [1.0, 1.0, 0.0]}, max_speed=0.3, pose_type=pose_type
    )
    robot.pose = (0.05, 0.1, 0)
    lab.says("robot_0", "odometry was reset")
    robot.stops()
    assert robot.stays_still(1)


@pytest.mark.parametrize(
    ("parameters", "words", "message"),
    [
        ({"agents": ["a"], "max_sped": 0.2}, (), "did you mean 'max_speed'"),
        ({"agents": 2, "start_poses": {"robot_0": [0.0, 0.0, 0.0]}}, (), "'robot_1' is missing"),
        ({"agents": ["a"]}, ("--params-file", "fleet.yaml"), "put --ros-args before"),
        ({}, ("--ros-args", "--params-file", "missing.yaml", "--"), "check any file's path"),
    ],
)
def test_bad_settings_end_the_node(lab, parameters, words, message):
    assert lab.launch(Process(PACKAGE, "swarm_controller", "bad", parameters, words)).wait(60) == 2
    assert message in lab.logs[0].read_text()


SLOW_STEPS = """
import time
from schrod_swarm.control.loop import ControlLoop
step = ControlLoop.step
ControlLoop.step = lambda *given: time.sleep(0.2) or step(*given)
"""


def test_a_controller_that_cannot_keep_up_with_its_poses_still_does_its_other_work(lab):
    """Reports wait in the same queue as stops. They are timed in commands, and not in seconds."""
    lab.start("planner", problem=lab.problem(**BOWL), autostart=True)
    fleet = {"command_type": "twist_stamped", "pose_timeout": 30.0, "clock_tolerance": 30.0}
    lab.start("controller", patched(SLOW_STEPS), agents=["robot_0"], **fleet)
    robot, commands = Robot(lab, command=TwistStamped), lab.record(TwistStamped, "robot_0/cmd_vel")
    robot.moves()
    lab.wait(3)
    reports = lab.record(DiagnosticArray, "/diagnostics")

    def own():
        return [from_stamp(m.header.stamp) for m in reports if m.status[0].message == "moving"]

    lab.until(lambda: len(own()) > 3)
    between, _ = np.histogram([from_stamp(m.header.stamp) for m in commands], own())
    assert between.min() <= 5
    assert lab.call("stop")
    robot.stops()


SLOW_POSES = """
import time
from schrod_swarm.control.supervision.localisation import PoseTracker
read = PoseTracker.on_pose
PoseTracker.on_pose = lambda *given: time.sleep(0.2 * (given[0].pose[0] > 1.01)) or read(*given)
"""


def test_a_controller_that_cannot_even_read_its_poses_stops_its_robots(lab):
    lab.start("planner", problem=lab.problem(**BOWL), autostart=True)
    lab.start("controller", patched(SLOW_POSES), agents=["robot_0"], clock_tolerance=30.0)
    robot = Robot(lab)
    robot.moves()
    robot.pose = 1.02, 0, 0
    lab.until(lambda: "too busy" in lab.logs[-1].read_text() and not robot.commands[-1][1].any())
    robot.pose = 1, 0, 0
    robot.reaches(-1, 0, 0)
