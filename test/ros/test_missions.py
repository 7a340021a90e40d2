import itertools
import json
import time

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseStamped, Twist
from lab import BOWL, Robot, set_pose
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

import schrod_swarm as ss
from schrod_swarm.control.fleet_files import config_folder
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.table import Table
from schrod_swarm.policy.laws.table import TableLaw
from schrod_swarm.problem.occupancy import OccupancyMap
from schrod_swarm.ros.launching import gazebo
from schrod_swarm.ros.launching.graph import Options
from schrod_swarm.ros.messages import latched
from schrod_swarm.ros.nodes import displays


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_nodes_start_in_any_order(lab, order):
    problem = lab.problem(**BOWL | {"horizon": 4, "terminal_cost": "x^2 + y^2", "sigma": 0.05})
    nodes = [
        ("planner", {"problem": problem, "autostart": True, "use_sim_time": True}),
        ("simulator", {"problem": problem, "agents": 2}),
        ("controller", {"agents": ["robot_0", "robot_1"], "use_sim_time": True}),
    ]
    frames, results = lab.positions(), lab.record(String, "swarm/result", latched())
    for index in order:
        lab.start(nodes[index][0], **nodes[index][1])
        lab.wait(2)
    lab.until(lambda: results)
    assert json.loads(results[0].data)["mean_cost"] > 1  # they began far out
    assert np.abs(frames[-1]).max() < 0.3


def test_the_mission_outlives_its_planner(lab):
    """With only g = x²/2, u* = −x/(1 + T − t), so a command shows the controller's mission time."""
    problem = lab.problem(
        **BOWL
        | {"cost": 0, "terminal_cost": "x^2/2", "horizon": 200, "sigma": 0.05, "tolerance": 1e-5}
    )
    planner = lab.start("planner", problem=problem)
    first, _ = (lab.start("controller", agents=[name]) for name in "ab")
    a, b = Robot(lab, "a"), Robot(lab, "b")
    for name in "ab":
        lab.says(name, "waiting for swarm/start")
    lab.call("start")
    began = time.monotonic()
    a.moves(), b.moves()
    planner.kill()
    lab.wait(2)
    a.moves()
    first.kill()
    lab.wait(0.5)
    lab.start("controller", agents=["a"])
    when, command = a.next(np.any)
    assert 201 + 1 / command[0] == pytest.approx(when - began, abs=1)
    b.moves()
    assert lab.call("stop")
    a.stops(), b.stops()
    assert a.stays_still(1)


def test_a_table_of_100_megabytes_arrives_whole(lab):
    grid, rng = Grid(np.array([[-3.0, 3]] * 2), (3600, 3600)), np.random.default_rng(0)
    table = Table(grid, np.zeros(1), rng.normal(0, 1e-3, (1, 3604, 3604)))
    policy = ss.Policy(TableLaw(ss.Problem(**BOWL), table), 0.0)
    policy.save(path := lab.folder / "large.policy")
    assert path.stat().st_size > 100e6
    lab.start("planner", policy=str(path), autostart=True)
    lab.start("controller", agents=["robot_0"])
    command = Robot(lab, pose=(2.9, 1, 0)).moves()
    assert command[:2] == pytest.approx(policy.control(0, [2.9, 1]), abs=1e-9)


def test_a_policy_for_another_problem_is_refused(lab, solved):
    solved("double_well").save(path := lab.folder / "other.policy")
    assert lab.start("planner", problem="two_goals", policy=str(path)).wait(60) == 2
    assert "was not planned for two_goals" in lab.logs[0].read_text()


def test_the_simulator_holds_a_command_until_its_timeout(lab):
    problem = lab.problem(**BOWL)
    lab.start("planner", problem=problem, autostart=True, wait_for=0, use_sim_time=True)
    lab.start("simulator", problem=problem, agents=1, noise=0.0, command_timeout=0.7, endless=True)
    frames = lab.positions()
    publisher = lab.node.create_publisher(Twist, "robot_0/cmd_vel", 1)
    twist = Twist()
    lab.until(
        lambda: (
            "has started" in lab.logs[0].read_text()
            and len(frames) > 30
            and publisher.get_subscription_count()
        )
    )
    lab.wait(1)
    twist.linear.x = 1.0
    publisher.publish(twist)
    seen = len(frames)
    lab.until(lambda: len(frames) > seen + 25)
    assert frames[-1] - frames[0] == pytest.approx(np.array([[0.7, 0]]))


def test_a_map_by_topic_a_clicked_goal_and_bad_requests(lab):
    cells = np.zeros((80, 41), np.int8)
    cells[60:63, :5] = 100
    grid = displays.occupancy(OccupancyMap(cells, 0.1, (-4.0, -2.05, 0.0)))
    keys = {
        "map": {"topic": "map"},
        "goals": [[3, 0]],
        "goal_radius": 0.3,
        "clearance": 0.2,
        "speed": 0.3,
    }
    lab.start("planner", problem=lab.problem(**keys), autostart=True)
    lab.start("controller", agents=["robot_0"], pose_timeout=10.0)
    status = lab.record(String, "swarm/planner_status", latched(10))
    clicks = lab.publisher(PoseStamped, "goal_pose")
    problems = lab.publisher(String, "swarm/problem")
    lab.until(lambda: status)
    lab.node.create_publisher(OccupancyGrid, "map", latched()).publish(grid)
    robot = Robot(lab, pose=(0, 0, 0))
    robot.reaches(0.3, 0, 0)
    seen = len(robot.commands)

    def click(x, y):
        goal = PoseStamped()
        goal.header.frame_id = "map"
        set_pose(goal.pose, x, y)
        clicks.publish(goal)

    click(-3, 0)
    robot.reaches(-0.3, 0, 0)
    click(2.15, -1.8)
    lab.until(lambda: "goal 1 at (2.15, -1.8) is in a wall" in status[-1].data)
    click(np.nan, 0)
    lab.until(lambda: "not finite" in status[-1].data)
    problems.publish(String(data="sigam: 3"))
    lab.until(lambda: "did you mean 'sigma'" in status[-1].data)
    robot.reaches(-0.3, 0, 0)
    problems.publish(String(data=json.dumps(keys | {"speed": 0.2})))
    robot.reaches(0.2, 0, 0)
    # Every command came from one whole plan or another: there was never a gap.
    assert {round(c[0], 2) for _, c in robot.commands[seen:]} == {0.3, -0.3, 0.2}
    robot.pose = (2.15, -1.8, 0)
    lab.says("robot_0", "no route")


@pytest.mark.parametrize("name", ["two_goals", "floor_plan", "double_well"])
def test_the_viewer_feeds_the_displays_in_the_rviz_config(lab, name):
    config = yaml.safe_load((config_folder() / "swarm.rviz").read_text())["Visualization Manager"]
    kinds = {"Map": OccupancyGrid, "PointCloud2": PointCloud2, "MarkerArray": MarkerArray}
    shown = {
        d["Name"]: lab.record(kinds[d["Class"].split("/")[1]], d["Topic"]["Value"], latched())
        for d in config["Displays"]
    }
    del shown["Forecast" if name == "floor_plan" else "Map"]
    lab.start("planner", problem=name)
    lab.start("simulator", problem=name, agents=7)
    lab.start("viewer")
    frames = lab.positions()
    lab.until(lambda: frames and all(shown.values()) and len(shown["Trails"]) > 2)
    agents = shown["Agents"][-1]
    points = np.frombuffer(agents.data, "<f4").reshape(7, 3)
    np.testing.assert_allclose(points[:, : frames[0].shape[1]], frames[0], atol=1e-6)
    assert agents.header.frame_id == config["Global Options"]["Fixed Frame"]
    labels = [marker for marker in shown["Trails"][-1].markers if marker.ns == "names"]
    assert [label.text for label in labels] == [f"robot_{k}" for k in range(7)]
    assert [label.pose.position.x for label in labels] == pytest.approx(frames[0][:, 0])
    assert np.isfinite(np.frombuffer(shown["Value"][-1].data, "<f4")).all()
    assert len(shown["Control"][-1].markers[0].points) > 50


@pytest.mark.parametrize("fleet", ["gazebo", "turtlebot4"])
def test_the_gazebo_bridge_matches_the_controllers_topics(lab, fleet):
    processes = gazebo.graph(Options(fleet=fleet, agents="2", out=str(lab.folder)))
    lab.launch(next(p for p in processes if p.executable == "swarm_controller"))
    for entry in yaml.safe_load((lab.folder / "bridge.yaml").read_text()):
        inward = entry["direction"] == "GZ_TO_ROS"
        look = (
            lab.node.get_subscriptions_info_by_topic
            if inward
            else lab.node.get_publishers_info_by_topic
        )
        [peer] = lab.until(lambda look=look, entry=entry: look(entry["ros_topic_name"]))
        assert peer.topic_type == entry["ros_type_name"]
        assert inward or peer.qos_profile.reliability.name == "RELIABLE"


def test_the_simulator_follows_the_noise_of_a_new_problem(lab):
    problem = lab.problem(**BOWL | {"sigma": 1})
    lab.start("planner", problem=problem, autostart=True, wait_for=0, use_sim_time=True)
    lab.start("simulator", problem=problem, agents=500, batched=True, endless=True)
    frames = lab.positions()

    def spread():
        return (frames[-1] - frames[-2]).std() / 0.1**0.5 if len(frames) > 1 else 0

    lab.until(lambda: 0.9 < spread() < 1.1)
    lab.publisher(String, "swarm/problem").publish(String(data=json.dumps(BOWL | {"sigma": 0.05})))
    assert lab.until(lambda: 0.045 < spread() < 0.055, timeout=30)
