import re

import pytest

import schrod_swarm as ss
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.fleet_files import config_folder
from schrod_swarm.ros.launching import graph


@pytest.mark.parametrize("path", sorted(config_folder().glob("*.yaml")), ids=lambda path: path.stem)
def test_profiles_load_and_keep_robots_apart(path):
    fleet = ss.load_fleet(path.stem)
    assert fleet.radius > 0
    assert Fleet.from_parameters(fleet.to_parameters()) == fleet


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"max_sped": 1}, "did you mean 'max_speed'"),
        ({"max_speed": 0}, "max_speed: must be positive"),
        ({"drive": "ackermann"}, "drive: .*differential"),
        ({"agents": ["a b"]}, "agents: .*no ROS name"),
        ({"agents": ["<x/>"]}, "agents: .*no ROS name"),
        ({"agents": ["a", "a"]}, "agents: .*repeated"),
        ({"agents": ["a"], "start_poses.b": [0, 0, 0]}, "start_poses: 'a' is missing"),
        ({"agents": ["a", "b"], "command_topic": "/cmd_vel"}, "all robots would share"),
        ({"radius": None}, "radius: it has no value"),
        ({"max_wheel_speed": 1}, "needs 'wheel_separation'"),
        ({"scan_topic": "scan"}, "give the robots a 'radius'"),
        ({"drive": "differential", "command_frame": "world"}, "command_frame: "),
        ({"fence": [1, 0]}, "fence: "),
        ({"pose_topic": "{0.__class__}"}, "pose_topic: "),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(ss.ProblemError, match=message):
        Fleet.from_parameters(parameters)


def test_a_list_that_ros_would_refuse_is_warned_of(tmp_path):
    (tmp_path / "f.yaml").write_text("/**:\n  ros__parameters:\n    start_poses: {a: [0, 0.5, 0]}")
    with pytest.warns(UserWarning, match="a mixes whole numbers"):
        assert ss.load_fleet(tmp_path / "f.yaml").start_poses == {"a": (0, 0.5, 0)}


def test_a_fleet_must_fit_the_problem():
    with pytest.raises(ss.ProblemError, match="drive: 'differential' needs a 2-D"):
        ss.load_fleet("turtlebot3").check(ss.load_problem("double_well"))


def test_the_robots_graph_has_no_simulator_and_waits_for_a_start():
    processes = {p.executable: p for p in graph.robots(graph.Options(fleet="turtlebot4"))}
    assert set(processes) == {"swarm_planner", "swarm_controller", "swarm_reporter"}
    assert processes["swarm_planner"].parameters["autostart"] is False


def test_lockstep_refuses_to_split_robots_that_must_keep_apart():
    options = graph.Options(fleet="turtlebot3", lockstep="true", processes="2")
    with pytest.raises(ss.ProblemError, match=r"processes: .* use 1, or run in real time"):
        graph.simulated(options)


def test_controllers_are_spread_over_processes():
    processes = graph.simulated(graph.Options(agents="10", processes="3"))
    shares = [p.parameters["agents"] for p in processes if p.executable == "swarm_controller"]
    assert [name for share in shares for name in share] == [f"robot_{k}" for k in range(10)]
    assert len(shares) == 3


def test_rviz_and_the_recorder_join_on_request(tmp_path):
    (tmp_path / "bag_0").mkdir()
    options = graph.Options(rviz="true", record="true", out=str(tmp_path))
    with pytest.warns(UserWarning, match="playing it sends them again"):
        processes = {p.name: p for p in graph.simulated(options)}
    assert processes["rviz"].arguments[1].endswith("swarm.rviz")
    assert processes["recorder"].arguments[-1] == str(tmp_path / "bag_1")
    *_, clock, _, pattern, _, _ = processes["recorder"].arguments
    topics = "/robot_3/odom", "/swarm/states", "/robot_3/camera", "/swarm/mission"
    assert [bool(re.search(pattern, topic)) for topic in topics] == [True, True, False, False]
    assert clock == "--use-sim-time"


@pytest.mark.filterwarnings("ignore:.*playing it")
def test_no_process_ends_the_others_on_real_robots():
    processes = graph.robots(graph.Options(fleet="turtlebot3", rviz="true", record="true"))
    assert all(process.optional for process in processes)
    assert {p.executable for p in processes if not p.respawn} == {"rviz2", "ros2"}
