import math

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from lab import BOWL, Robot, set_pose
from rclpy.qos import qos_profile_sensor_data
from scipy.spatial.transform import Rotation

from schrod_swarm.control.fleet_files import config_folder
from schrod_swarm.ros.launching.graph import PACKAGE, Process
from schrod_swarm.ros.messages import latched


@pytest.fixture
def planned(lab):
    lab.start("planner", problem=lab.problem(**BOWL), autostart=True)
    return lab


def test_odometry_is_offset_by_the_start_pose(planned):
    planned.start(
        "controller", start_poses={"y": [2.0, 0.0, math.pi / 2]}, command_type="twist_stamped"
    )
    robot = Robot(planned, "y", (1, 0, 0), command=TwistStamped)  # at (2, 1), facing +y
    assert robot.moves() == pytest.approx([-1, 2, 0], abs=5e-3)


def test_a_robot_with_no_pose_is_an_obstacle_at_its_start_pose(planned):
    poses = {"a": [2.0, 0.0, 0.0], "b": [1.65, 0.0, 0.0]}
    planned.start("controller", start_poses=poses, drift="emulated", radius=0.15, max_speed=0.3)
    robot = Robot(planned, "a", (0, 0, 0))
    robot.moves()
    planned.wait(1)
    assert min(command[0] for _, command in robot.commands) > -0.05  # it wants −0.3, toward b


def test_an_orientation_of_all_zeros_is_no_pose(lab):
    lab.start("controller", agents=["a"], pose_type="pose")
    publisher, pose = lab.publisher(PoseStamped, "a/pose"), PoseStamped()
    pose.pose.orientation.w = 0.0
    lab.node.create_timer(0.05, lambda: publisher.publish(pose))
    lab.says("a", "no unit quaternion")


def test_best_effort_motion_capture_and_a_speed_limit(planned):
    planned.start("controller", agents=["a"], pose_type="pose", pose_topic="mocap", max_speed=0.5)
    robot = Robot(planned, "a", (0, 2, math.pi), PoseStamped, "mocap", qos_profile_sensor_data)
    assert robot.moves() == pytest.approx([0, 0.5, 0], abs=5e-3)


def test_amcl_is_silent_at_rest_and_odometry_fills_in(planned):
    fix = PoseWithCovarianceStamped()
    fix.header.frame_id = "map"
    set_pose(fix.pose.pose, 0, 2, -math.pi / 2)
    planned.node.create_publisher(PoseWithCovarianceStamped, "a/amcl_pose", latched()).publish(fix)
    planned.start("controller", agents=["a"], pose_type="amcl")
    robot = Robot(planned, "a", (7, 7, 0))
    assert robot.moves() == pytest.approx([2, 0, 0], abs=5e-3)
    planned.wait(1)
    robot.pose = (7.5, 7, 0)
    robot.reaches(1.5, 0, 0)
    robot.pose = (10, 7, 0)
    planned.says("a", "AMCL has been silent")


def test_a_tilted_drone_is_commanded_in_its_body_frame(lab):
    keys = {**BOWL, "state": ["x", "y", "z"], "cost": "(x^2+y^2+z^2)/2", "domain": [[-2, 2]] * 3}
    lab.start("planner", problem=lab.problem(**keys), autostart=True)
    lab.start("controller", agents=["a"], pose_type="pose")
    pose, turn = PoseStamped(), Rotation.from_euler("zyx", [0.7, -0.4, 0.3])
    place, way = pose.pose.position, pose.pose.orientation
    (place.x, place.y, place.z) = (1.0, -0.5, 1.5)
    (way.x, way.y, way.z, way.w) = turn.as_quat().tolist()
    publisher = lab.node.create_publisher(PoseStamped, "a/pose", 1)
    commands = lab.record(Twist, "a/cmd_vel")
    lab.node.create_timer(0.05, lambda: publisher.publish(pose))
    linear = lab.until(lambda: commands and commands[-1].linear.z and commands[-1].linear)
    np.testing.assert_allclose(
        turn.apply([linear.x, linear.y, linear.z]), [-1, 0.5, -1.5], atol=5e-3
    )


def test_a_robot_runs_its_own_controller_from_the_fleet_file(planned):
    """ROS itself reads the file here."""
    arguments = "--ros-args", "--params-file", str(config_folder() / "turtlebot3.yaml"), "--"
    planned.launch(
        Process(PACKAGE, "swarm_controller", "alone", {"agents": ["robot_1"]}, arguments)
    )
    Robot(planned, "robot_1", (0, 0, 0), command=TwistStamped).next(
        lambda command: command[0] > 0.15
    )
    assert "robot_0" not in planned.diagnoses
