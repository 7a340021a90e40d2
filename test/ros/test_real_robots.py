"""What real networks, real robots and their operators do."""

import math
import subprocess
import sys

import numpy as np
import pytest
from encounters import WHEELED
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from lab import BOWL, Base, Robot, SlowNetwork, set_pose
from nav_msgs.msg import OccupancyGrid
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String

import schrod_swarm as ss
from schrod_swarm.problem.occupancy import OccupancyMap
from schrod_swarm.ros.launching import graph
from schrod_swarm.ros.messages import latched
from schrod_swarm.ros.nodes import displays


@pytest.fixture
def planned(lab):
    lab.start("planner", problem=lab.problem(**BOWL), autostart=True)
    return lab


def head_on(lab, delay):
    """Two robots with a process each, bound for one spot. Returns them, and each gap as it
    comes."""
    lab.start("planner", problem=lab.problem(**BOWL), autostart=True, wait_for=2)
    network, gaps = SlowNetwork(lab, "ab", delay), []
    for name in "ab":
        lab.start("controller", remap=network.remap(name), agents=[name], **WHEELED.to_parameters())
    a, b = Base(lab, "a", (-0.9, 0, 0)), Base(lab, "b", (0.9, 0, math.pi))
    lab.node.create_timer(0.02, lambda: gaps.append(math.dist(a.pose[:2], b.pose[:2]) - 0.22))
    return network, gaps


@pytest.mark.parametrize("delay", [0.3, 0.6])
def test_head_on_over_a_slow_network(lab, delay):
    _, gaps = head_on(lab, delay)
    lab.until(lambda: gaps and min(gaps) < 0.35)
    lab.wait(6)
    print(f"the least gap was {1000 * min(gaps):.0f} mm")
    assert min(gaps) > 0


def test_a_robot_that_is_no_longer_heard_stops(lab):
    network, gaps = head_on(lab, 0.05)
    lab.until(lambda: gaps and gaps[-1] < 1.3)
    network.cut.add("a")
    lab.until(lambda: any(words in lab.diagnoses["a"] for words in ("not heard", "cut off")))
    lab.wait(3)
    assert min(gaps) > 0
    assert gaps[-1] == gaps[-50]


def test_a_frozen_pose_stops_the_robot_until_the_next_start(planned):
    planned.start("controller", agents=["a"], **WHEELED.to_parameters())
    robot = Robot(planned, "a", (-1, 0, 0))
    robot.moves()
    planned.says("a", "does not respond")
    assert robot.stays_still(1)
    assert planned.call("start")
    robot.moves()


def test_laser_returns_hold_a_robot_back_and_a_stale_scan_stops_it(planned):
    planned.start("controller", agents=["a"], scan_topic="scan", **WHEELED.to_parameters())
    robot = Base(planned, "a", (-1.5, 0, 0))
    planned.says("a", "no scan yet")
    publisher, reached = (
        planned.node.create_publisher(LaserScan, "a/scan", qos_profile_sensor_data),
        [],
    )

    def scan():  # of a wall along x = -1
        (x, _, yaw), message = robot.pose, LaserScan(angle_increment=math.tau / 360, range_max=3.5)
        ranges = (-1 - x) / np.cos(yaw + np.arange(360) * math.tau / 360 + 1e-9)
        message.ranges = np.where(ranges > 0, ranges, np.inf).tolist()
        publisher.publish(message)
        reached.append(x)

    timer = planned.node.create_timer(0.2, scan)
    planned.until(lambda: robot.pose[0] > -1.2)
    planned.wait(3)
    assert max(reached) < -1 - WHEELED.radius
    timer.cancel()
    planned.says("a", "stale scan")


def test_a_speed_limit_set_at_run_time_takes_effect_and_the_rest_is_refused(planned):
    planned.start("controller", agents=["a"])
    robot, client = (
        Robot(planned, "a"),
        planned.node.create_client(SetParameters, "/controller_1/set_parameters"),
    )
    robot.reaches(-1, 0, 0)
    planned.until(client.service_is_ready)

    def accepted(name, value):
        message = Parameter(name, value=value).to_parameter_msg()
        future = client.call_async(SetParameters.Request(parameters=[message]))
        planned.until(future.done)
        return future.result().results[0].successful

    assert not any(
        accepted(*pair) for pair in [("max_speed", -1.0), ("agents", ["b"]), ("use_sim_time", True)]
    )
    assert accepted("max_speed", 0.1)
    robot.reaches(-0.1, 0, 0)

    reader = planned.node.create_client(GetParameters, "/controller_1/get_parameters")
    planned.until(reader.service_is_ready)
    asked = reader.call_async(GetParameters.Request(names=["max_speed", "pose_timeout"]))
    planned.until(asked.done)
    assert [value.double_value for value in asked.result().values] == [0.1, 0.5]


def test_the_answer_to_start_names_the_problem_the_missing_and_odd_odometry(lab):
    poses = {"a": [1.0, 0.0, 0.0], "b": [2.0, 0.0, 0.0]}
    lab.start("planner", problem="two_goals", default_problem=True, start_poses=poses)
    controller, robot = (
        lab.start("controller", agents=["a"], start_poses=poses),
        Robot(lab, "a", (0.7, 0, 0)),
    )
    lab.says("a", "waiting for swarm/start; its first odometry was not zero")
    lab.wait(1)
    assert lab.call("start")
    for words in (
        "WARNING: no problem was given",
        "two_goals",
        "1 agents",
        "missing: b",
        "a: its first",
        "(1.70, 0.00)",
    ):
        assert words in lab.answer
    robot.moves()
    assert lab.call("stop")
    controller.kill()
    lab.wait(3)
    assert not lab.call("start")
    assert "missing: a, b" in lab.answer


def test_a_simulated_run_never_moves_a_real_robot_of_the_same_name(lab):
    robot = Robot(lab)
    command = [
        sys.executable,
        "-m",
        "schrod_swarm",
        "run",
        "two_goals",
        "--real-time",
        "--agents",
        "2",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            lab.until(lambda: process.poll() is not None)
        finally:
            process.terminate()
        log = process.stderr.read()
    assert "/robot_0 seems to be a real robot" in log and 'File "' not in log
    assert not any(command.any() for _, command in robot.commands)


def test_a_real_controller_does_not_fly_a_simulations_mission(lab):
    for process in graph.simulated(
        graph.Options(agents="1", out=str(lab.folder), pictures="false")
    ):
        lab.launch(process)
    lab.start("controller", agents=["real"])
    robot, watched = Robot(lab, "real"), lab.record(Twist, "robot_0/cmd_vel")
    lab.until(lambda: any(message.linear.x for message in watched))  # one who only listens may
    lab.says("real", "a simulation's")
    assert not any(command.any() for _, command in robot.commands)


def test_topics_can_be_named_and_remapped(planned):
    fix = PoseWithCovarianceStamped()
    set_pose(fix.pose.pose, 1, 0)
    planned.node.create_publisher(PoseWithCovarianceStamped, "/fix", latched()).publish(fix)
    rules = ["amcl_pose:=/fix", "a/cmd_vel:=/base/cmd_vel"]
    planned.start(
        "controller", remap=rules, agents=["a"], pose_type="amcl", odometry_topic="/base/wheels"
    )
    assert Robot(planned, "base", (7, 7, 0), topic="wheels").moves() == pytest.approx(
        [-1, 0, 0], abs=5e-3
    )


def test_the_mavros_profile_commands_in_the_world_frame(lab):
    keys = {**BOWL, "state": ["x", "y", "z"], "cost": "(x^2+y^2+z^2)/2", "domain": [[-2, 2]] * 3}
    lab.start("planner", problem=lab.problem(**keys), autostart=True)
    lab.start("controller", **ss.load_fleet("mavros").to_parameters() | {"agents": ["a"]})
    commands = lab.record(TwistStamped, "a/mavros/setpoint_velocity/cmd_vel")
    Robot(lab, "a", (1.5, 0, 1), PoseStamped, "mavros/local_position/pose", qos_profile_sensor_data)
    linear = lab.until(lambda: next((m.twist.linear for m in commands if m.twist.linear.x), None))
    assert (linear.x < 0, linear.y / linear.x) == (True, pytest.approx(0, abs=1e-2))


def test_a_map_that_covers_a_goal_still_reaches_the_robots(lab):
    keys = {
        "map": {"topic": "map"},
        "goals": [[2, 0], [-3, 0]],
        "goal_radius": 0.3,
        "clearance": 0.2,
    }
    lab.start("planner", problem=lab.problem(**keys, speed=0.3), autostart=True)
    lab.start("controller", agents=["robot_0"], pose_timeout=10.0)
    robot, maps = Robot(lab, pose=(0, 0, 0)), lab.publisher(OccupancyGrid, "map", latched())
    status = lab.record(String, "swarm/planner_status", latched(10))
    for covered, speed in [([], 0.3), ([60], -0.3), ([10, 60], 0), ([], 0.3)]:
        cells = np.zeros((80, 41), np.int8)
        for column in covered:
            cells[column - 4 : column + 4] = 100
        maps.publish(displays.occupancy(OccupancyMap(cells, 0.1, (-4.0, -2.05, 0.0))))
        robot.reaches(speed, 0, 0)
    assert any("2 of the goals cannot be reached" in message.data for message in status)
