import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

import schrod_swarm as ss
from schrod_swarm.ros.launching import gazebo
from schrod_swarm.ros.launching.graph import Options


@pytest.fixture
def world(tmp_path):
    gazebo.graph(Options(problem="floor_plan", agents="5", out=str(tmp_path)))
    return tmp_path / "world.sdf"


def numbers(element, path):
    return np.array(element.find(path).text.split(), float)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ign"), reason="needs ignition-tools and libsdformat-dev")
def test_sdformat_accepts_the_world_and_rejects_a_broken_one(world):
    def check():
        done = subprocess.run(["ign", "sdf", "-k", world], capture_output=True, text=True)
        return (done.stdout + done.stderr).strip()

    assert check().startswith("Valid.") and "Error" not in check()
    world.write_text(world.read_text().replace("<child>left", "<child>nothing"))
    assert "Error" in check()


def test_the_world_has_the_maps_walls_and_robots_clear_of_them(world):
    navigation, root = ss.load_problem("floor_plan").objective, ElementTree.parse(world)
    walls = root.find(".//model[@name='_walls']")
    points = np.random.default_rng(0).uniform(*navigation.floor.map.bounds.T, (5000, 2))
    covered = np.zeros(len(points), dtype=bool)
    for box in walls.iter("collision"):
        centre = numbers(walls, "pose")[:2] + numbers(box, "pose")[:2]
        covered |= (np.abs(points - centre) < numbers(box, ".//size")[:2] / 2).all(axis=1)
    np.testing.assert_array_equal(covered, navigation.floor.in_wall(points))
    starts = [numbers(root, f".//model[@name='robot_{k}']/pose")[:2] for k in range(5)]
    assert navigation.floor.map.look_up(navigation.reachable, np.array(starts), False).all()


def test_the_plugins_speak_on_the_bridged_topics(world):
    text = world.read_text()
    for entry in gazebo.bridge(ss.load_fleet("holonomic"))[1:]:
        assert f"topic>{entry['gz_topic_name']}<" in text


def test_a_namespace_reaches_the_bridge_and_the_clock(tmp_path):
    graph = gazebo.graph(Options(agents="1", namespace="/east", out=str(tmp_path)))
    entries = yaml.safe_load((tmp_path / "bridge.yaml").read_text())
    topics = {entry["ros_topic_name"] for entry in entries}
    assert topics == {"/east/clock", "/east/robot_0/cmd_vel", "/east/robot_0/odom"}
    assert all("/clock:=clock" in process.ros_arguments(tmp_path) for process in graph)
    assert [process.environment(tmp_path)["GZ_PARTITION"] for process in graph[-2:]] == ["east"] * 2


@pytest.mark.parametrize(
    ("statuses", "chosen"),
    [
        ({"ign": 0}, "ign"),
        ({"gz": 0}, "gz"),
        ({"gz": 0, "ign": 0}, "gz"),
        ({"gz": 1, "ign": 0}, "ign"),
    ],
)
def test_gazebo_is_started_by_the_program_that_is_installed(
    tmp_path, monkeypatch, statuses, chosen
):
    for name, status in statuses.items():
        (tmp_path / name).write_text(f"#!/bin/sh\nexit {status}")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert gazebo.graph(Options(agents="1", out=str(tmp_path)))[-1].executable == chosen
