"""Starts, stops and new plans that cross each other."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from lab import BOWL, Robot
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import Float64MultiArray, Header, String

from schrod_swarm.control.supervision.mission import RUNNING, Mission
from schrod_swarm.problem.occupancy import OccupancyMap
from schrod_swarm.ros.messages import latched
from schrod_swarm.ros.nodes import displays

ON_MAP = {"map": {"topic": "map"}, "goals": [[3, 0]], "goal_radius": 0.3, "clearance": 0.2}


class Peer:
    """Speaks on swarm/mission, as a planner does."""

    def __init__(self, lab):
        self._heard = lab.record(String, "swarm/mission", latched(64))
        self._publisher = lab.publisher(String, "swarm/mission", latched())

    @property
    def mission(self):
        return max((Mission.parse(m.data) for m in self._heard), key=lambda m: m.rank)

    def post(self, mission, **changes):
        changed = replace(mission, revision=mission.revision + 50, **changes)
        self._publisher.publish(String(data=json.dumps(asdict(changed))))


@pytest.fixture
def flying(lab):
    """A robot under way whose planner has died, and the mission as it was then."""
    planner = lab.start("planner", problem=lab.problem(**BOWL), autostart=True)
    lab.start("controller", agents=["robot_0"], pose_timeout=10.0)
    robot, peer = Robot(lab), Peer(lab)
    robot.moves()
    lab.wait(1)
    planner.terminate()
    planner.wait(20)
    assert peer.mission.state == RUNNING
    return robot, peer


def test_replans_made_without_knowledge_of_a_stop_do_not_undo_it(lab, flying):
    robot, peer = flying
    running = peer.mission
    assert lab.call("stop")
    robot.stops()
    peer.post(running)
    assert robot.stays_still(2)


def test_a_start_waits_for_its_own_plan_and_a_replan_does_not(lab, flying):
    robot, peer = flying
    peer.post(peer.mission, problem="0" * 64 + ":1000")
    lab.wait(1)
    robot.reaches(-1, 0, 0)
    peer.post(peer.mission, starts=peer.mission.starts + 1)
    lab.says("robot_0", "on its way")
    robot.stops()
    assert robot.stays_still(1)


def test_a_new_problem_does_not_restart_a_mission_that_has_ended(lab):
    keys = BOWL | {"horizon": 1}
    lab.start("planner", problem=lab.problem(**keys))
    lab.start("controller", agents=["robot_0"])
    robot = Robot(lab)
    lab.says("robot_0", "waiting for swarm/start")
    assert lab.call("start")
    lab.says("robot_0", "has ended")
    lab.publisher(String, "swarm/problem").publish(String(data=json.dumps(BOWL)))
    lab.says("robot_0", "waiting for swarm/start")
    assert robot.stays_still(1)
    assert lab.call("start")
    robot.reaches(-1, 0, 0)


def test_a_planner_that_waits_for_a_map_outlives_bad_messages(lab):
    planner = lab.start("planner", problem=lab.problem(**ON_MAP, speed=0.3), autostart=True)
    lab.start("controller", agents=["robot_0"])
    status, robot = lab.record(String, "swarm/planner_status", latched(10)), Robot(lab)
    problems = lab.publisher(String, "swarm/problem")
    maps = lab.publisher(OccupancyGrid, "map", latched())
    lab.publisher(Header, "swarm/heartbeat").publish(Header())
    for publisher, message, words in [
        (problems, String(data="sigam: 3"), "still no plan"),
        (problems, String(data=json.dumps(BOWL | {"swarm": {"rate": 1e10}})), "rate"),
        (maps, OccupancyGrid(), "size and data disagree"),
    ]:
        publisher.publish(message)
        lab.until(lambda words=words: status and words in status[-1].data)
    grid = displays.occupancy(OccupancyMap(np.zeros((80, 41), np.int8), 0.1, (-4.0, -2.05, 0.0)))
    maps.publish(grid)
    robot.reaches(0.3, 0, 0)
    problems.publish(String(data=json.dumps(BOWL)))
    robot.reaches(-1, 0, 0)
    maps.publish(grid)  # this mission has no use for it
    lab.wait(2)
    robot.reaches(-1, 0, 0)
    assert planner.poll() is None


@pytest.mark.parametrize("witness", ["planner", "controller"])
def test_a_restarted_controller_learns_where_a_silent_neighbour_stands(lab, witness):
    fleet = {"drift": "emulated", "radius": 0.15, "max_speed": 0.3}
    planner = lab.start("planner", problem=lab.problem(**BOWL), autostart=True)
    places = {"a": (2, 0, 0), "b": (1.6, 0, 0), "c": (-2.5, 0, 0)}
    names = "abc" if witness == "controller" else "ab"
    hosts = {name: lab.start("controller", agents=[name], **fleet) for name in names}
    robots = {name: Robot(lab, name, places[name]) for name in names}
    relayed = lab.record(Float64MultiArray, "swarm/last_seen", latched(64))
    # These poses never move, so the first robot may be stopped for that before the last sets off.
    lab.until(lambda: all(any(u.any() for _, u in robot.commands) for robot in robots.values()))
    lab.until(lambda: set(lab.diagnoses) == set(names))
    lab.wait(2)
    hosts["b"].terminate()
    lab.says("b", "its controller has shut down")
    lab.until(lambda: relayed)
    lab.wait(2)
    for gone in (hosts["a"], *[planner] * (witness == "controller")):
        gone.terminate()
        gone.wait(20)
    lab.start("controller", agents=["a"], **fleet)
    # Alone it would head for the origin at full speed. The neighbour's margin pushes it back.
    lab.wait(1)
    robots["a"].next(lambda command: command[0] > 0.05)


def test_a_robot_that_reboots_with_its_controller_waits_for_a_new_start(lab):
    fleet = {"drift": "emulated", "radius": 0.15, "start_poses": {"a": [2.5, 0.0, 0.0]}}
    lab.start("planner", problem=lab.problem(**BOWL), autostart=True)
    host, robot = lab.start("controller", **fleet), Robot(lab, "a", (-1.5, 0, 0))
    relayed = lab.record(Float64MultiArray, "swarm/last_seen", latched(64))
    robot.reaches(-1, 0, 0)

    def restart(pose):
        lab.wait(2)
        relayed.clear()
        host.terminate()
        host.wait(20)
        lab.until(lambda: len(relayed) > 1)
        robot.pose = pose
        return lab.start("controller", **fleet)

    host = restart(robot.pose)  # the base ran on, so it rejoins
    robot.reaches(-1, 0, 0)
    restart((0, 0, 0))
    lab.says("a", "last seen elsewhere")
    lab.wait(1)
    assert robot.stays_still(2)
    assert lab.call("start")
    robot.reaches(-2.5, 0, 0)
