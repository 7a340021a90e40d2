"""Teams and their traffic, with real processes."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest
from drawings import mixed_floor, on_map
from encounters import WHEELED
from geometry_msgs.msg import PoseStamped
from lab import Base, set_pose
from std_msgs.msg import String

import schrod_swarm as ss
from schrod_swarm.ros.messages import latched

FREE = np.ones((80, 40), dtype=bool)
FREE[32:48], FREE[:, 15:25] = False, True
STARTS = {
    "a": (1.1, 0.7, 0),
    "b": (1.1, 1.3, 0),
    "c": (2.9, 0.7, math.pi),
    "d": (2.9, 1.3, math.pi),
}
TEAMS = {
    "east": {"agents": ["a", "b"], "goals": [[3.4, 1]]},
    "west": {"agents": ["c", "d"], "goals": [[0.6, 1]]},
}


def test_four_processes_trade_rooms_and_outlive_the_planner(lab):
    keys = on_map(FREE, teams=TEAMS, goal_radius=0.4, speed=0.4).to_dict()
    fleet = WHEELED.to_parameters() | {"max_speed": 0.4}
    planner = lab.start("planner", problem=lab.problem(**keys), autostart=True, wait_for=4)
    for name in STARTS:
        lab.start("controller", agents=[name], **fleet)
    robots, gaps = [Base(lab, name, pose) for name, pose in STARTS.items()], []

    def measure():
        gaps.append(
            min(math.dist(a.pose[:2], b.pose[:2]) for a in robots for b in robots if a is not b)
        )

    lab.node.create_timer(0.05, measure)
    lab.until(lambda: any(abs(robot.pose[0] - 2) < 0.3 for robot in robots))
    planner.kill()
    goals = [(3.4, 1)] * 2 + [(0.6, 1)] * 2
    lab.until(
        lambda: all(math.dist(r.pose[:2], g) <= 0.4 for r, g in zip(robots, goals)), timeout=180
    )
    assert min(gaps) >= 2 * WHEELED.radius


def test_a_goal_for_one_robot_leaves_the_other_where_it_is(lab):
    keys = on_map(FREE, goals=[[0.6, 1]], goal_radius=0.4).to_dict()
    lab.start("planner", problem=lab.problem(**keys), autostart=True, wait_for=2)
    lab.start("controller", agents=["a", "b"], **WHEELED.to_parameters())
    a, b = Base(lab, "a", (0.6, 1, 0)), Base(lab, "b", (1.2, 1, 0))
    lab.says("b", "arrived")
    lab.until(lambda: not any(c.any() for robot in (a, b) for _, c in robot.commands[-10:]))
    publisher, goal = lab.publisher(PoseStamped, "b/goal_pose"), PoseStamped()
    before = a.pose
    set_pose(goal.pose, 1.2, 1.7)
    publisher.publish(goal)
    lab.until(lambda: math.dist(b.pose[:2], (1.2, 1.7)) < 0.1)
    assert math.dist(a.pose[:2], before[:2]) < 0.03


@pytest.mark.usefixtures("domain")
def test_a_run_flies_as_simulate_does_and_names_who_cannot_arrive(domain, tmp_path):
    teams = {"east": {"agents": ["robot_0"], "goals": [[3.4, 1]]}}
    problem = on_map(
        FREE, teams=teams, goals=[[0.6, 1]], goal_radius=0.1, swarm={"agents": 3, "duration": 25}
    )
    (tmp_path / "p.yaml").write_text(json.dumps(problem.to_dict()))
    words = "run", tmp_path / "p.yaml", "--fleet", "gazebo", "--json"
    done = subprocess.run(
        [sys.executable, "-m", "schrod_swarm", *words], capture_output=True, text=True, timeout=300
    )
    with pytest.warns(UserWarning, match="hold only 1 of 2"):
        expected = ss.simulate(problem, ss.solve(problem), fleet="gazebo")
    summary = json.loads(done.stdout)
    np.testing.assert_allclose(summary["final_positions"], expected.positions[-1], atol=1e-3)
    assert (summary["arrived"], summary["not_arrived"]) == (2, expected.not_arrived)
    assert "hold only 1 of 2" in done.stderr


def test_a_run_flies_each_type_at_its_own_speed(domain, tmp_path):
    problem, fleet = mixed_floor()
    (tmp_path / "p.yaml").write_text(json.dumps(problem.replace(swarm={"duration": 12}).to_dict()))
    (tmp_path / "f.yaml").write_text(json.dumps(fleet))
    words = "run", tmp_path / "p.yaml", "--fleet", tmp_path / "f.yaml", "--out", tmp_path
    subprocess.run([sys.executable, "-m", "schrod_swarm", *words], check=True, timeout=300)
    flown = np.load(tmp_path / "trajectories.npz")
    moves = np.linalg.norm(np.diff(flown["positions"], axis=0), axis=2)
    speeds = (moves / np.diff(flown["times"])[:, None]).max(axis=0)
    assert speeds[:3].max() == pytest.approx(0.6, rel=0.02)
    assert speeds[3:].max() == pytest.approx(0.3, rel=0.02)


def test_goals_for_bodies_are_small_are_answered_and_outlive_the_planner(lab):
    fleet = {"agents": ["a", "b"], **WHEELED.to_parameters(), "max_speed": 0.5}
    fleet["fence"] = [0.0, 4.0, 0.0, 2.0]
    problem = lab.problem(**on_map(FREE, goals="none", speed=0.5).to_dict())
    events, status = (
        lab.record(String, "swarm/job_events"),
        lab.record(String, "swarm/mission", latched()),
    )
    planner = lab.start("planner", problem=problem, autostart=True, wait_for=2, **fleet)
    lab.start("controller", **fleet)
    a, b = Base(lab, "a", (0.5, 0.5, 0)), Base(lab, "b", (0.5, 1.5, 0))
    lab.says("b", "no goal")
    lab.until(lambda: lab.node.count_publishers("swarm/job_events"))
    orders, first = lab.publisher(String, "swarm/goal", 10), json.loads(status[-1].data)

    def send(name, agent, *goal):
        orders.publish(String(data=json.dumps({"id": name, "agent": agent, "goal": goal})))

    def states(name):
        records = [json.loads(event.data) for event in events]
        return [record["state"] for record in records if record["id"] == name]

    send("early", "a", 1.2, 1.5), send("far", "a", 3.3, 1), send("far", "b", 1, 1)
    send("wall", "b", 2, 0.2), send("nobody", "c", 1, 1), send(7, "b", "here")
    lab.until(lambda: states("far") == ["queued", "active", "done"])
    assert math.dist(a.pose[:2], (3.3, 1)) <= 0.3
    assert b.travelled < 0.5
    assert states("early") == ["queued", "active", "cancelled"]
    assert states("wall") == states("nobody") == states(7) == ["queued", "refused"]
    assert any("in a wall" in event.data for event in events)
    mission = json.loads(status[-1].data)
    assert (mission["policy"], mission["map"]) == ("", first["map"])
    assert int(mission["problem"].split(":")[1]) < 1000

    planner.kill()
    lab.start("planner", problem=problem, **fleet)
    lab.until(lambda: "where the last planner left off" in lab.logs[-1].read_text())
    lab.publisher(String, "swarm/goal", to="planner_2")
    send("next", "b", 1.2, 0.6)
    lab.until(lambda: math.dist(b.pose[:2], (1.2, 0.6)) <= 0.3)
    assert math.dist(a.pose[:2], (3.3, 1)) <= 0.3
    assert not json.loads(status[-1].data)["policy"]
