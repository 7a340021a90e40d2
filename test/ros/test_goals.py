"""Goals, maps and orders that come while the swarm runs, and what becomes of them at a restart."""

import json
import signal

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from lab import BOWL, Base, Robot, patched, set_pose
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import String
from visualization_msgs.msg import Marker

import schrod_swarm as ss
from schrod_swarm.problem.occupancy import OccupancyMap
from schrod_swarm.ros.grids import Thresholds
from schrod_swarm.ros.messages import latched
from schrod_swarm.ros.nodes import displays

ROUTE = {"goals": [[3, 0]], "goal_radius": 0.3, "clearance": 0.2, "speed": 0.3}
PATIENT = patched("from schrod_swarm.ros.nodes import handover; handover._LISTENING = 600")


def floor(value=0):
    return OccupancyMap(np.full((81, 41), value, np.int8), 0.1, (-4.05, -2.05, 0.0))


def goal(x, y, frame="map"):
    message = PoseStamped()
    message.header.frame_id = frame
    set_pose(message.pose, x, y)
    return message


def restart(lab, process, kind, **parameters):
    process.kill()
    process.wait(20)
    return lab.start(kind, **parameters)


def heads(robot, x, y):
    robot.next(lambda command: np.allclose(command[:2], [0.3 * x, 0.3 * y], atol=0.03))


def test_goals_for_everyone_a_team_and_a_robot_outlive_the_planner(lab):
    teams = {"east": {"agents": ["b"], "goals": [[3, 0]]}}
    problem = lab.problem(map=floor().to_source(), teams=teams, **ROUTE)
    names, status = (
        ["a", "b", "site/_c__1"],
        lab.record(String, "swarm/planner_status", latched(20)),
    )
    planner = lab.start("planner", problem=problem, autostart=True)
    lab.start("controller", agents=names, pose_timeout=10.0)
    a, b, c = (Robot(lab, name, (0, 0, 0)) for name in names)
    heads(c, 1, 0)
    orders = lab.publisher(String, "swarm/goal")
    orders.publish(String(data=json.dumps({"goal": [0, 1.5], "team": "easy"})))
    lab.until(lambda: "did you mean 'east'" in status[-1].data)
    orders.publish(String(data=json.dumps({"goal": [0, 1.5], "team": "east"})))
    lab.publisher(PoseStamped, "site/_c__1/goal_pose").publish(goal(0, -1.5, "/map"))
    heads(b, 0, 1), heads(c, 0, -1)
    seen = [len(robot.commands) for robot in (b, c)]

    planner = restart(lab, planner, "planner", problem=problem, autostart=True)
    lab.until(lambda: "where the last planner left off" in lab.logs[-1].read_text())
    own = lab.publisher(PoseStamped, "a/goal_pose", to="planner_2")
    own.publish(goal(-3, 0, "a/map"))  # it builds on them
    heads(a, -1, 0)
    assert min(command[1] for _, command in b.commands[seen[0] :]) > 0.25
    assert max(command[1] for _, command in c.commands[seen[1] :]) < -0.25

    restart(lab, planner, "planner", problem=lab.problem(**BOWL))
    lab.says("a", "waiting for swarm/start")


@pytest.mark.parametrize("stopped", [False, True])
def test_a_goal_and_starts_wait_until_a_restarted_planner_has_heard_the_swarm(lab, stopped):
    """The controller is frozen meanwhile, and the planner's patience outlasts any load."""
    problem = lab.problem(map=floor().to_source(), **ROUTE)
    status = lab.record(String, "swarm/planner_status", latched(20))
    planner = lab.start("planner", problem=problem, autostart=True, agents=["a", "b"])
    host = lab.start("controller", agents=["a", "b"], pose_timeout=100.0)
    a, b = (Robot(lab, name, (0, 0, 0)) for name in "ab")
    heads(b, 1, 0)
    lab.publisher(PoseStamped, "b/goal_pose").publish(goal(0, 1.5))
    heads(b, 0, 1)
    if stopped:
        assert lab.call("stop")
        lab.says("b", "stopped")

    planner.terminate()
    planner.wait(20)
    host.send_signal(signal.SIGSTOP)
    try:
        early = ["swarm/start:=early/start", "a/goal_pose:=early/goal"]  # only the new one has them
        lab.start("planner", PATIENT, early, problem=problem, agents=["a", "b"])
        lab.until(lambda: "call swarm/start" in lab.logs[-1].read_text())
        lab.publisher(PoseStamped, "early/goal").publish(goal(-3, 0))
        assert all(lab.call("early/start") for _ in range(4))
        lab.wait(1)
    finally:
        host.send_signal(signal.SIGCONT)
    if stopped:
        lab.until(lambda: any("not started" in note.data for note in status))
        assert b.stays_still(0.5)
        assert lab.call("early/start")
    heads(a, -1, 0), heads(b, 0, 1)


def test_a_graded_volatile_map_and_a_latched_goal_in_its_frame(lab):
    problem = lab.problem(map={"topic": "map"}, **ROUTE)
    early = lab.node.create_publisher(PoseStamped, "goal_pose", latched())
    early.publish(goal(-3, 0, "robot1/map"))
    status = lab.record(String, "swarm/planner_status", latched(20))
    planner = lab.start("planner", problem=problem, autostart=True)
    lab.start("controller", agents=["a"], pose_timeout=10.0)
    robot, grid = Robot(lab, "a", (0, 0, 0)), displays.occupancy(floor(8))
    grid.header.frame_id = "/robot1/map"
    lab.publisher(OccupancyGrid, "map").publish(grid)
    heads(robot, -1, 0)
    own = lab.publisher(PoseStamped, "a/goal_pose")
    own.publish(goal(0, 1.5, "robot2/map"))
    lab.until(lambda: "'robot2/map', and not in the frame 'robot1/map'" in status[-1].data)
    own.publish(goal(0, 1.5, "robot1/map"))
    heads(robot, 0, 1)
    seen = len(robot.commands)

    # The map is not sent again, and the goal that is still latched is an old one.
    restart(lab, planner, "planner", problem=problem)
    lab.until(lambda: "where the last planner left off" in lab.logs[-1].read_text())
    lab.wait(3)
    assert min(command[1] for _, command in robot.commands[seen:]) > 0.25
    early.publish(goal(3, 0, "robot1/map"))
    heads(robot, 1, 0)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [-1, 0, 0, 0, -1, -1, 100, 100, 100]),
        ({"free_thresh": 0.29}, [-1, 0, 0, 0, 0, -1, 100, 100, 100]),
        ({"free_thresh": 0.7}, [-1, 0, 0, 0, 0, 0, 0, 100, 100]),
        ({"occupied_thresh": 0.08}, [-1, 0, 100, 100, 100, 100, 100, 100, 100]),
        ({"free_thresh": 25}, "write 0.25"),
        ({"free_thresh": 0.7, "occupied_thresh": 0.3}, "would make walls free"),
    ],
)
def test_thresholds_for_a_map_by_topic(keys, expected):
    grid = OccupancyMap(np.int8([[-1, 0, 8, 25, 29, 64, 65, 100, -2]]), 0.1, (0.0, 0.0, 0.0))
    if isinstance(expected, str):
        with pytest.raises(ss.ProblemError, match=expected):
            Thresholds.read(keys)
    else:
        assert Thresholds.read(keys).apply(grid).cells[0].tolist() == expected


def test_rviz_is_told_to_delete_the_goals_that_are_gone():
    before = displays.goals(np.array([[0, 0, 0.3], [1, 0, 0.5], [2, 0, 0.3]]))
    after = displays.goals(np.array([[3, 0, 0.5]]), len(before))
    assert [(m.id, len(m.points), m.scale.x) for m in before] == [(0, 2, 0.6), (1, 1, 1.0)]
    assert [(m.id, m.action) for m in after] == [(0, Marker.ADD), (1, Marker.DELETE)]


WATCH_IMPORTS = """
import sys, threading
def watch(event, details):
    if event == "import" and details[0].startswith("scipy."):
        print("SciPy loads on", threading.current_thread().name, flush=True)
sys.addaudithook(watch)
"""


@pytest.mark.parametrize("on_a_map", [True, False])
def test_a_controller_loads_no_library_on_the_thread_that_sends_commands(lab, on_a_map):
    """An arrival needs SciPy, and so does a second robot whose poses are in another frame."""
    keys = {"map": floor().to_source(), **ROUTE, "goals": [[0.8, 0]]} if on_a_map else BOWL
    lab.start("planner", problem=lab.problem(**keys), autostart=True)
    lab.start("controller", patched(WATCH_IMPORTS), agents=["a", "b"], drift="emulated")
    Base(lab, "a", (0.1, 0, 0))
    lab.says("a", "arrived" if on_a_map else "moving")
    late = Robot(lab, "b", (-2, 1, 0))
    late.frame = "b/odom"
    late.moves()
    log = lab.logs[-1].read_text()
    assert "SciPy loads on" in log
    assert "SciPy loads on MainThread" not in log


def test_a_volatile_localiser_is_heard(lab):
    lab.start("planner", problem=lab.problem(**BOWL), autostart=True)
    lab.start("controller", agents=["a"], pose_type="amcl")
    robot, fix = Robot(lab, "a", (0, 0, 0)), PoseWithCovarianceStamped()
    lab.says("a", "no pose from AMCL")
    fix.header.frame_id = "/map"
    set_pose(fix.pose.pose, 2, 0)
    lab.publisher(PoseWithCovarianceStamped, "a/amcl_pose").publish(fix)
    robot.reaches(-2, 0, 0)


def test_one_robot_is_held_released_and_resumed_through_a_restart(lab):
    lab.start("planner", problem=lab.problem(**BOWL), autostart=True)
    host = lab.start("controller", agents=["a", "b"])
    a, b = Robot(lab, "a"), Robot(lab, "b")
    a.moves()
    assert lab.call("a/hold")
    lab.wait(0.3)
    assert a.stays_still(0.5)
    b.moves()
    lab.says("a", "resume")

    seen = len(a.commands)
    restart(lab, host, "controller", agents=["a", "b"])
    lab.wait(0.3)
    b.moves()
    lab.until(lambda: lab.call("start"))  # a robot may hear its new controller before the planner
    assert a.stays_still(0.5)
    assert not np.any([command for _, command in a.commands[seen:]])

    assert lab.call("b/release")
    lab.wait(0.5)
    seen = len(b.commands)
    lab.wait(1)
    assert len(b.commands) == seen
    assert not b.commands[-1][1].any()  # or a base with no timeout would drive on
    assert lab.call("stop")
    lab.until(lambda: len(b.commands) > seen)
    assert lab.call("start") and lab.call("a/resume") and lab.call("b/resume")
    a.moves(), b.moves()
    assert "the swarm has stopped" in lab.logs[-1].read_text()
