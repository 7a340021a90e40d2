"""Pictures of a shape, as phones, scanners and drawing programs save them."""

import re

import numpy as np
import pytest
from PIL import Image, ImageOps

import schrod_swarm as ss

pytestmark = pytest.mark.filterwarnings("error")
SHAPE = np.zeros((48, 64), dtype=bool)
SHAPE[8:40, 8:16] = SHAPE[32:40, 8:40] = True  # an L, which no turn or mirror leaves alone


def drawn(shape, ground):
    return np.where(SHAPE[..., None] if np.ndim(shape) == 1 else SHAPE, shape, ground).astype("u1")


def load(path, **options):
    keys = {"state": ["x", "y"], "sigma": 0.2, "horizon": 1, "domain": [[0, 1], [0, 1]]}
    return ss.Problem(**keys, target_density={"image": path, **options})


def on_shape(problem, shape=SHAPE):
    """The share of the mass."""
    ink = problem.target_density.pixels.T[::-1]
    return ink[shape].sum() / ink.sum()


def saved(folder, pixels, name="a.png", **options):
    Image.fromarray(pixels).save(folder / name, **options)
    return folder / name


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
def test_a_picture_is_turned_as_a_viewer_turns_it(tmp_path, orientation, name):
    exif = Image.Exif()
    exif[0x0112] = orientation
    path = saved(tmp_path, drawn(0, 255), name, exif=exif)
    with Image.open(path) as image:
        seen = np.asarray(ImageOps.exif_transpose(image)) < 128
    assert on_shape(load(path), seen) > 0.99


@pytest.mark.parametrize(
    ("name", "mode"),
    [("a.gif", "P"), ("a.tif", "CMYK"), ("a.tif", "F"), ("a.webp", "RGB"), ("a.pbm", "1")],
)
def test_formats(tmp_path, name, mode):
    Image.fromarray(drawn(0, 255)).convert(mode).save(tmp_path / name)
    assert on_shape(load(tmp_path / name)) > 0.98


def test_sixteen_bits_are_scaled(tmp_path):
    path = saved(tmp_path, drawn(55, 255).astype(np.uint16) * 257)
    assert np.unique(load(path).target_density.pixels).tolist() == [0, 200]


@pytest.mark.parametrize("colour", [0, 128, 250, 255])
@pytest.mark.parametrize("options", [{}, {"invert": True}])
def test_any_colour_on_a_clear_ground(tmp_path, colour, options):
    path = saved(tmp_path, drawn([colour] * 3 + [255], [0, 0, 0, 0]))
    assert on_shape(load(path, **options)) == 1


def test_a_white_shape_with_a_dark_edge_is_warned_of(tmp_path):
    pixels = drawn([255] * 4, [0] * 4)
    pixels[40, 8:40, 3] = 255
    with pytest.warns(UserWarning, match="invert: true"):
        load(saved(tmp_path, pixels))
    assert on_shape(load(tmp_path / "a.png", invert=True)) == 1


@pytest.mark.parametrize("ground", [0, 40])
def test_light_on_dark_is_warned_of_and_can_be_inverted(tmp_path, ground):
    path = saved(tmp_path, drawn(255, ground))
    with pytest.warns(UserWarning, match="takes 100% .*invert: true") as caught:
        problem = load(path)
        assert ss.Problem(**problem.replace(horizon=2).to_dict()).horizon == 2
    assert len(caught) == 1
    assert on_shape(problem) == on_shape(load(path, invert=False)) == 0
    assert on_shape(load(path, invert=True, threshold=0.5)) == 1


@pytest.mark.parametrize(
    ("shape", "ground", "remedy"), [(255, 0, "write 'invert: true'"), (0, 200, "write 'threshold")]
)
def test_a_shape_may_reach_the_edge(tmp_path, shape, ground, remedy):
    cross = np.full((90, 90), ground, dtype=np.uint8)
    cross[30:60] = cross[:, 30:60] = shape
    with pytest.warns(UserWarning, match=remedy):
        load(saved(tmp_path, cross))


@pytest.mark.parametrize(("paper", "shadow"), [(245, 0), (200, 0), (215, 60)])
def test_the_threshold_that_is_offered_clears_the_paper(tmp_path, paper, shadow):
    light = paper - shadow * np.linspace(0, 1, 64) + np.random.default_rng(0).normal(0, 3, (48, 64))
    path = saved(tmp_path, drawn(30, np.minimum(light, 255)))
    with pytest.warns(UserWarning, match="the background takes") as caught:
        load(path)
    offered = re.search(r"'threshold: ([\d.]+)'", str(caught[0].message))[1]
    assert on_shape(load(path, threshold=offered)) == 1


@pytest.mark.parametrize(
    "pixels",
    [
        np.zeros((9, 9)),
        np.pad(np.full((90, 90), 255), 3),
        np.tile(np.linspace(255, 0, 50), (50, 1)),
        np.kron([[0, 255]], np.ones((40, 20))),
        np.kron([[0, 253]], np.ones((40, 20))),
    ],
    ids=["even", "frame", "ramp", "half", "off-white half"],
)
def test_a_drawing_with_no_background_is_taken_as_it_is(tmp_path, pixels):
    ink = load(saved(tmp_path, pixels.astype(np.uint8))).target_density.pixels
    assert np.array_equal(ink.T[::-1], 255 - pixels.astype(np.uint8))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\0\0\0\x18ftypheic\0\0\0\0mif1heic", "HEIC"),
        (b'<?xml version="1.0"?><svg/>', "SVG"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"P5 6000 6000 255\n", "25,000,000 pixels; crop it or scale it down"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, data, message):
    (tmp_path / "a.png").write_bytes(data)
    with pytest.raises(ss.ProblemError, match=message):
        load(tmp_path / "a.png")
