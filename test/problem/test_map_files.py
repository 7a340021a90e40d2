from pathlib import Path

import numpy as np
import pytest
from drawings import write_map

from schrod_swarm import ProblemError
from schrod_swarm.problem.occupancy import read_map

GREYS = [[0, 89, 128, 205, 254]]


def cells(folder, pixels=GREYS, **keys):
    return read_map(write_map(folder, pixels, **keys), Path()).cells[:, 0].tolist()


@pytest.mark.parametrize("image", ["map.pgm", "map.png", "map.bmp"])
def test_formats(tmp_path, image):
    assert cells(tmp_path, image=image) == [100, 100, -1, -1, 0]


@pytest.mark.parametrize("negate", [1, 7, True, "true"])
def test_negate(tmp_path, negate):
    assert cells(tmp_path, negate=negate) == [0, -1, -1, 100, 100]


def test_modes(tmp_path):
    assert cells(tmp_path, mode="Scale") == [100, 100, 67, 0, 0]
    assert cells(tmp_path, mode="raw", negate=1) == [0, 89, -1, -1, -1]


def test_thresholds_are_inclusive(tmp_path):
    assert cells(tmp_path, [[204, 102]], free_thresh=0.2, occupied_thresh=0.6) == [0, 100]


def test_what_is_not_opaque_is_unknown(tmp_path):
    pixels = [[[254, 254, 254, 255], [254, 254, 254, 200], [0, 0, 0, 0]]]
    assert cells(tmp_path, pixels) == cells(tmp_path, pixels, mode="scale") == [0, -1, -1]


def test_grey_that_becomes_free_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="1 grey cells free"):
        assert cells(tmp_path, free_thresh=0.25)[3] == 0


def test_row_zero_is_the_bottom_and_yaw_turns_the_map(tmp_path):
    grid = read_map(
        write_map(tmp_path, [[254, 254], [254, 0]], resolution=1, origin=[10, 20, np.pi / 2]),
        Path(),
    )
    assert grid.to_world(np.argwhere(grid.cells == 100)) == pytest.approx(np.array([[9.5, 21.5]]))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"negate": None}, "negate: missing"),
        ({"origin": [0, 0]}, "origin: each entry needs 3"),
        ({"resolution": 0}, "resolution: must be positive"),
        ({"mode": "binary"}, "mode: .*trinary"),
        ({"image": "map.gif"}, "image: cannot use"),
    ],
)
def test_a_bad_map_names_the_key(tmp_path, keys, message):
    with pytest.raises(ProblemError, match=f"^map: .*{message}"):
        cells(tmp_path, **keys)
