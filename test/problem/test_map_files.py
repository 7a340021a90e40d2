from pathlib import Path

import numpy as np
import pytest
from drawings import write_map
from PIL import Image

from schrod_swarm import ProblemError
from schrod_swarm.problem.occupancy import read_map

GREYS = [[0, 89, 128, 205, 254]]


def cells(folder, pixels=GREYS, **keys):
    return read_map(write_map(folder, pixels, **keys), Path()).cells[:, 0].tolist()


@pytest.mark.parametrize(
    "image", ["map.pgm", "map.png", "map.bmp", "map.gif", "map.tiff", "map.tga"]
)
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
        ({"origin": [0, 0]}, "origin: it needs 3"),
        ({"resolution": 0}, "resolution: must be positive"),
        ({"mode": "binary"}, "mode: .*trinary"),
        ({"image": "map.eps"}, "image: cannot use .*PostScript"),
        ({"occupied_thresh": 65, "free_thresh": 25}, r"occupied_thresh: .*write 0\.65"),
        ({"free_thresh": 19.6}, r"free_thresh: .*write 0\.196"),
        ({"free_thresh": -0.1}, "free_thresh: .*from 0 to 1$"),
        ({"free_thresh": 1}, "even the walls are free"),
        ({"origin": ["nan", 0, 0]}, "origin: x: .*finite"),
    ],
)
def test_a_bad_map_names_the_key(tmp_path, keys, message):
    with pytest.raises(ProblemError, match=f"^map: .*{message}"):
        cells(tmp_path, **keys)


def edited(folder, old, new):
    path = write_map(folder, GREYS)
    path.write_text(path.read_text().replace(old, new))
    return read_map(path, Path())


@pytest.mark.parametrize("yaw", ["-nan", "nan", ".NaN"])
def test_a_yaw_that_is_no_number_is_zero(tmp_path, yaw):
    with pytest.warns(UserWarning, match="taken as 0"):
        assert edited(tmp_path, "- 0\n- 0\n- 0", f"- 1\n- 2\n- {yaw}").origin == (1, 2, 0)


@pytest.mark.parametrize("image", ["/home/bo/maps/map.png", r"C:\maps\map.png", "maps/map.png"])
def test_an_image_that_moved_with_its_file(tmp_path, image):
    with pytest.warns(UserWarning, match="write 'image: map.png'"):
        assert edited(tmp_path, "map.png", image).cells[:, 0].tolist() == [100, 100, -1, -1, 0]


def test_an_image_that_was_renamed_is_offered_but_not_used(tmp_path):
    with pytest.raises(ProblemError, match=r"old\.pgm; did you mean 'image: map\.png'"):
        edited(tmp_path, "map.png", "old.pgm")


def test_colour_is_weighed_as_in_nav2(tmp_path):
    """The greys are those of `gm convert -type Grayscale`."""
    colours = [[[255, 0, 0], [0, 255, 0], [0, 0, 255], [255, 255, 0], [40, 90, 200]]]
    assert cells(tmp_path, colours, mode="raw") == [76, -1, 29, -1, 87]
    with pytest.warns(UserWarning, match="1 cells of a light colour"):
        assert cells(tmp_path, colours) == [100, -1, 100, 0, 100]


def test_a_map_is_not_turned_since_nav2_does_not_turn_it(tmp_path):
    path, exif = write_map(tmp_path, GREYS), Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.uint8(GREYS)).save(tmp_path / "map.png", exif=exif)
    with pytest.warns(UserWarning, match="Nav2 does not"):
        assert read_map(path, Path()).cells.shape == (5, 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"resolution": 5}, r"write 0\.05 for 5 cm"),
        ({"origin": [0, 0, 90]}, r"write 1\.571 for 90 deg"),
        ({"free_thresh": 0.18, "occupied_thresh": 0.1}, "swap the two"),
    ],
)
def test_unlikely_values_are_warned_of(tmp_path, keys, message):
    with pytest.warns(UserWarning, match=message):
        cells(tmp_path, **keys)
