"""`check --draw` and `check --fleet`."""

import numpy as np
import pytest
from drawings import write_map
from PIL import Image

from schrod_swarm.cli.main import main

MISSION = "map: map.yaml\ngoals: [[{}, 1]]\ngoal_radius: 0.3\nclearance: 0.2\nspeed: 0.2\n"
OPEN, NO_ROUTE, ROBOT = (0x3D, 0x7F, 0x96), (0xF3, 0xE6, 0xC4), (0xFF, 0x7A, 0x1A)


@pytest.fixture(autouse=True)
def two_rooms(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    write_map(tmp_path, np.tile(254 * (np.arange(100) != 50), (60, 1)))
    (tmp_path / "p.yaml").write_text(MISSION.format(4))


def places_of(colour):
    """Rows and columns of the drawing, as shares of its size."""
    pixels = np.asarray(Image.open("d.png").convert("RGB"))
    return np.argwhere((pixels == colour).all(axis=2)) / pixels.shape[:2]


@pytest.mark.filterwarnings("default")
def test_a_map_is_drawn_with_its_fleet_and_each_warning_comes_once(tmp_path, capsys):
    (tmp_path / "f.yaml").write_text("radius: 0.11\nmax_speed: 22\nstart_poses: {a: [1, 2.0, 0]}")
    assert main(["check", "p.yaml", "--fleet", "f.yaml", "--draw", "d.png"]) == 0
    said = capsys.readouterr().err
    assert [said.count(words) for words in ("22 cm/s", "a starts in a wall, off")] == [1, 1]
    assert np.median(places_of(NO_ROUTE)[:, 1]) < 0.4 < 0.6 < np.median(places_of(OPEN)[:, 1])
    robot = places_of(ROBOT)
    assert robot[robot[:, 1] < 0.5].mean(axis=0) == pytest.approx([0.39, 0.25], abs=0.06)


def test_a_goal_that_is_refused_is_still_drawn(tmp_path, capsys):
    (tmp_path / "p.yaml").write_text(MISSION.format(2.52))
    assert main(["check", "p.yaml", "--draw", "d.png"]) == 2
    assert "is in a wall" in capsys.readouterr().err
    assert places_of(ROBOT)[:, 1].mean() == pytest.approx(0.53, abs=0.05)


def test_a_picture_is_drawn_the_right_way_up(tmp_path):
    Image.fromarray(np.uint8([[0, 255], [255, 255]])).save("a.png")
    keys = "state: [x, y]\nsigma: 1\nhorizon: 1\ndomain: [[0, 1], [0, 1]]\n"
    (tmp_path / "p.yaml").write_text(keys + "target_density: {image: a.png}")
    assert main(["check", "p.yaml", "--draw", "d.png"]) == 0
    assert (np.median(places_of((0, 0, 0)), axis=0) < 0.4).all()


@pytest.mark.parametrize("name", ["map.png", "p.yaml", "nowhere/d.png"])
def test_a_drawing_never_replaces_an_input(tmp_path, name):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["check", "p.yaml", "--draw", name]) == 2
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
