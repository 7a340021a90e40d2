import json
import shutil
import subprocess

import pytest

pytest.importorskip("launch_ros", reason="launch_ros has no wheel; source a ROS 2 install")
pytestmark = [
    pytest.mark.usefixtures("domain"),
    pytest.mark.skipif(not shutil.which("ros2"), reason="needs the ros2 command"),
]


def launch(*words):
    command = ["ros2", "launch", "schrod_swarm", *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def test_the_swarm_flies_and_the_launch_ends(tmp_path):
    done = launch("swarm.launch.py", "agents:=5", "lockstep:=true", f"out:={tmp_path}")
    assert done.returncode == 0, done.stdout
    assert json.loads((tmp_path / "summary.json").read_text())["agents"] == 5


def test_bad_input_fails_the_launch():
    done = launch("robots.launch.py", "fleet:=turtlebot5")
    assert done.returncode != 0
    assert "did you mean 'turtlebot" in done.stdout + done.stderr


def test_copies_of_the_released_launch_files_still_import():
    from schrod_swarm.nodes import gazebo, graph, launching

    assert launching.describe(graph.simulated, "problem").entities
    assert callable(gazebo.graph)
