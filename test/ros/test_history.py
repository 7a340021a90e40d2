"""The history of real robots, and two swarms side by side."""

import json
import subprocess
import sys
from argparse import Namespace

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseStamped
from lab import BOWL, Base, Robot
from test_goals import ROUTE, floor, goal

from schrod_swarm.cli.report import report
from schrod_swarm.ros.launching import graph


@pytest.mark.filterwarnings("ignore:the fleet has no start_poses")
def test_a_real_run_is_kept_across_goals_a_stop_and_kills(lab):
    fleet = {"agents": ["free", "stuck"], "drift": "emulated"}
    (lab.folder / "fleet.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": fleet}}))
    problem = lab.problem(map=floor().to_source(), **ROUTE | {"goals": [[1, 0]], "speed": 0.5})
    out = lab.folder / "out"
    options = graph.Options(problem=problem, fleet=str(lab.folder / "fleet.yaml"), out=str(out))
    processes = {process.executable: process for process in graph.robots(options)}
    children = {name: lab.launch(process) for name, process in processes.items()}
    free, _ = Base(lab, "free", (0, 0, 0)), Robot(lab, "stuck", (-2, 1.5, 0))

    def kept(words):
        return sum(path.read_text().count(words) for path in out.glob("*.jsonl"))

    lab.until(lambda: kept("NOT_STARTED") >= 2 and kept('"plan"'))
    assert lab.call("start")
    lab.says("free", "arrived")
    children["swarm_reporter"].kill()
    reporter = lab.launch(processes["swarm_reporter"])
    lab.until(lambda: kept('"plan"') == 2)
    frames = kept('"poses":[[')
    lab.until(lambda: kept('"poses":[[') > frames)  # or it would miss the turn
    goals = lab.publisher(PoseStamped, "goal_pose")
    goals.publish(goal(-2, 0))
    lab.until(lambda: free.pose[0] < 0)
    lab.says("free", "arrived")
    assert lab.call("stop")
    lab.until(lambda: kept("STOPPED") == 2)
    reporter.kill()

    data, text = report(Namespace(folder=str(out)))
    assert (data["starts"], data["stops"], data["goals"], data["stalled"]) == (1, 1, 1, ["stuck"])
    assert data["robots"]["free"]["state"] == "arrived"
    assert data["robots"]["free"]["position"][:2] == pytest.approx(free.pose[:2], abs=0.01)
    assert data["robots"]["free"]["distance"] == pytest.approx(free.travelled, abs=0.2)
    assert "stuck: stalled at (-2.00, 1.50)" in text
    assert (out / "history.png").exists()
    assert f"schrod-swarm report {out}" in lab.logs[-1].read_text()


def test_two_swarms_share_a_domain_and_the_first_to_end_leaves_the_other(lab):
    problem = lab.problem(**BOWL | {"sigma": 0.01, "swarm": {"agents": 2, "duration": 300}})
    options = graph.Options(problem=problem, namespace="/site/east", out=str(lab.folder / "east"))
    east = [lab.launch(process) for process in graph.simulated(options)]
    lab.says("site/east/robot_1", "moving")
    words = "run", "double_well", "--agents", "2", "--real-time", "--namespace", "west", "--json"
    command = [sys.executable, "-m", "schrod_swarm", *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as west:
        lab.until(lambda: "west/robot_1" in lab.diagnoses)
        lab.until(lambda: lab.node.count_publishers("/west/clock"))
        clocks = [lab.node.count_publishers(f"{n}/clock") for n in ("", "/site/east", "/west")]
        lab.until(lambda: west.poll() is not None)
        assert json.loads(west.stdout.read())["duration"] == pytest.approx(1)
    assert clocks == [0, 1, 1]
    assert not {"robot_0", "robot_1"} & lab.diagnoses.keys()
    assert [child.poll() for child in east] == [None] * 4
    lab.diagnoses.clear()
    lab.says("site/east/robot_0", "moving")
    data, _ = report(Namespace(folder=str(lab.folder / "east")))
    assert list(data["robots"]) == ["robot_0", "robot_1"]
    assert np.abs(data["robots"]["robot_0"]["position"]).max() < 0.5  # it began further out


def test_controllers_that_are_started_by_hand_have_names_of_their_own(lab):
    path = lab.folder / "fleet.yaml"
    path.write_text(yaml.safe_dump({"swarm_controller": {"ros__parameters": {"max_speed": 0.25}}}))
    lab.start("planner", problem=lab.problem(**BOWL), autostart=True)
    for name in "ab":
        words = "--ros-args", "--params-file", str(path), "-p", f"agents:=[{name}]"
        program = sys.executable, "-m", "schrod_swarm.ros.main", "swarm_controller"
        lab.children.append(subprocess.Popen([*program, *words]))
    Robot(lab, "a").reaches(-0.25, 0, 0)
    wanted = {"swarm_controller_a", "swarm_controller_b"}
    lab.until(lambda: {n for n in lab.node.get_node_names() if n.startswith("swarm_")} == wanted)
