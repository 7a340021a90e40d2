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


BOTH = """
from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

def generate_launch_description():
    path = get_package_share_directory("schrod_swarm") + "/launch/swarm.launch.py"
    return LaunchDescription([
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(path),
            launch_arguments=[("namespace", name), ("problem", f"{name}.yaml"), ("agents", "2")],
        )
        for name in ("east", "west")
    ])
"""


def test_two_swarms_in_one_launch_both_finish(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "both.launch.py").write_text(BOTH)
    for name, horizon in (("east", 1), ("west", 20)):
        keys = {"state": "x", "cost": "x^2", "sigma": 1, "horizon": horizon, "domain": [-3, 3]}
        (tmp_path / f"{name}.yaml").write_text(json.dumps(keys))
    subprocess.run(["ros2", "launch", "both.launch.py"], check=True, timeout=300)
    found = {
        p.parent.name: json.loads(p.read_text()) for p in tmp_path.glob("out/*/*/summary.json")
    }
    assert {name: summary["duration"] for name, summary in found.items()} == {"east": 1, "west": 20}


def test_bad_input_fails_the_launch():
    done = launch("robots.launch.py", "fleet:=turtlebot5")
    assert done.returncode != 0
    assert "did you mean 'turtlebot" in done.stdout + done.stderr


def test_copies_of_the_released_launch_files_still_import():
    from schrod_swarm.nodes import gazebo, graph, launching

    assert launching.describe(graph.simulated, "problem").entities
    assert callable(gazebo.graph)
