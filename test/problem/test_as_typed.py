"""Numbers, points, paths, names and YAML, as people and their editors write them."""

import math
import re

import numpy as np
import pytest
from drawings import write_map

import schrod_swarm as ss
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.problem.documents import parse_document

pytestmark = pytest.mark.filterwarnings("error")
LINES = {"map": "map.yaml", "goals": "[[4, 1]]", "goal_radius": 0.3, "clearance": 0.2, "speed": 0.2}
ECHOED = """
  header:
    stamp: {sec: 17, nanosec: 5}
    frame_id: map
  pose:
    position: {x: 4.0, y: 1.0, z: 0.0}
    orientation: {x: 0.0, y: 0.0, z: 0.7071068, w: 0.7071068}
"""


@pytest.fixture
def load(tmp_path):
    write_map(tmp_path, np.full((60, 100), 254))

    def load(**lines):
        text = "".join(f"{key}: {value}\n" for key, value in (LINES | lines).items())
        (tmp_path / "problem.yaml").write_text(text, encoding="utf-8")
        return ss.load_problem(tmp_path / "problem.yaml")

    return load


def fleet_of(folder, text):
    (folder / "fleet.yaml").write_text(text, encoding="utf-8")
    return ss.load_fleet(folder / "fleet.yaml")


@pytest.mark.parametrize(
    "lines",
    [
        {"goal_radius": "30 cm", "clearance": "200mm", "speed": "0.72 km/h"},
        {"speed": "20 cm/s", "swarm": "{rate: 10 Hz}", "memory_limit": "4000 MB"},
        {"time_limit": "1 min", "unknown": "Wall", "map": "“map.yaml”"},
        *({"goals": text} for text in ("(4, 1)", "[(4, 1)]", "4.0, 1.0", "[[400 cm, 1 m]]")),
        *({"goals": text} for text in ("{x: 4, y: 1}", "[{x:4, y:1, z:0}]", "np.array([[4, 1]])")),
        {"goals": "{header: {frame_id: /map}, point: {x: 4, y: 1, z: 0}}"},
        *({"goals": text} for text in ("4 1", "[[4. 1.]]", "[[5 -1, 1]]", "[5 -1, 1]")),
        {"goals": "geometry_msgs.msg.Point(x=4.0, y=1.0, z=0.0)"},
        {"goals": "{poses: [{position: {x: 4, y: 1}}]}"},
    ],
    ids=str,
)
def test_other_ways_to_say_the_same(load, lines):
    assert load(**lines) == load()


@pytest.mark.parametrize(
    "goals", ["[[4, 1, 1.57]]", "[4, 1, 0, 0, 0, 0, 1]", "[{x: 4, y: 1, theta: 1}]", ECHOED]
)
def test_a_goals_yaw_is_read_and_not_used(load, goals):
    with pytest.warns(UserWarning, match=r"point \(4, 1\). A goal's yaw is not used") as caught:
        problem = load(goals=goals)
        assert problem.replace(speed=0.2) == load()
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ({"speed": "0,2"}, r"speed: got '0,2'; write 0\.2$"),
        ({"speed": "1,500"}, r"write 1\.500, or 1500"),
        ({"speed": "0.2#m/s"}, r"write 0\.2, and begin any comment"),
        ({"speed": "30 cm"}, "cannot be turned into m/s"),
        ({"speed": "fast"}, "write a number"),
        ({"sigma": "5 cm"}, r"write 0\.05$"),
        ({"swarm": "{rate: 100 ms}"}, "cannot be turned into Hz"),
        ({"swarm": "{rate: 2,5}"}, "a point in place of the comma"),
        ({"swarm": "\n  agents: 1 000"}, "write 1000"),
        ({"clearance_cm": 20}, r"write 'clearance: 0\.2'"),
        ({"goal_diameter": 1}, "half of it"),
        ({"goals": "[[4,5, 1,5]]"}, "a point in each decimal"),
        ({"goals": "[[4,5, 1]]"}, r"write \[4\.5, 1\], and otherwise \[4, 5, 1\]"),
        ({"goals": "[[3, 1], [4, 1,5]]"}, r"write \[4, 1\.5\]"),
        ({"goals": "{position: [4,5, 1,5]}"}, "write its fields"),
        ({"goals": "{frame_id: odom, pose: {x: 4, y: 1}}"}, "in the frame 'odom'"),
        ({"goals": f"P(x={'a.' * 50_000}, x=1)"}, "goals: cannot read"),
        ({"swarm": "{agents: 1,000}"}, "or with neither if the comma marks thousands"),
        ({"swarm": "\n  agents:3"}, "a space after each ':'"),
        ({"speed": "min(0,5, 1)"}, "write decimals with a point"),
        ({"speed": "1/2pi"}, "brackets around any product that is a divisor"),
        ({"goal_tolerance": 0.3}, "write 'goal_radius'"),
        ({"goals": "[[400, 100]]"}, r"reaches from \(0, 0\) to \(5, 3\) in metres"),
        ({"goals": ECHOED.replace("map", "base_link")}, "in the frame 'base_link'"),
        ({"goals": "{x: 4, y: 1, orientation: {z: 90}}"}, "no unit quaternion"),
        ({"map": "package://nowhere/map.yaml"}, "'nowhere' is not on AMENT_PREFIX_PATH"),
        ({"map": "deep/" * 60 + "floor_2.yaml"}, r"(deep/){60}floor_2\.yaml"),
    ],
)
def test_advice_keeps_the_meaning(load, lines, message):
    with pytest.raises(ss.ProblemError, match=message):
        load(**lines)


@pytest.mark.parametrize(
    ("lines", "message"),
    [({"goal_radius": 30}, "covers the whole map"), ({"speed": 22}, r"write 0\.22 for 22 cm/s")],
)
def test_a_problem_in_another_unit_is_warned_of_once(load, tmp_path, lines, message):
    with pytest.warns(UserWarning, match=message) as caught:
        ss.solve(load(**lines).replace(clearance=0.1)).save(tmp_path / "p")
        ss.load_policy(tmp_path / "p")
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"max_speed": 22}, r"max_speed: .*write 0\.22 for 22 cm/s"),
        ({"latency": 100}, r"latency: .*write 0\.1 for 100 ms"),
        ({"radius": 105}, r"0\.105 for 105 mm"),
        ({"max_turn_rate": 90}, r"1\.571 for 90 deg/s"),
        ({"start_poses.a": [0, 0, 90]}, r"start_poses: a: yaw: .*1\.571 for 90 deg"),
    ],
)
def test_a_fleet_in_another_unit_is_warned_of(parameters, message):
    with pytest.warns(UserWarning, match=message):
        Fleet.from_parameters(parameters)


@pytest.mark.parametrize(
    "parameters",
    [
        {"start_poses": {"/a": ["4 m", 1, "90°"]}},
        {"start_poses": {"a": "(4, 1, pi/2)"}, "agents": "/a/"},
        {"start_poses": parse_document("a:" + ECHOED)},
        {"start_poses.a.x": 4.0, "start_poses.a.y": 1.0, "start_poses.a.yaw": math.pi / 2},
    ],
)
def test_start_poses(parameters):
    fleet = Fleet.from_parameters(parameters)
    assert fleet.names == ("a",)
    assert fleet.start_poses["a"] == pytest.approx((4, 1, math.pi / 2))


def test_forms_of_points_may_be_mixed(load):
    assert load(goals="[(4, 1), {x: 3, y: 1}, [2, 1]]") == load(goals=[[4, 1], [3, 1], [2, 1]])


def test_seven_numbers_are_six_states_and_a_yaw(load):
    fleet = Fleet.from_parameters({"start_poses.a": [4, 1, 0, 0, 0, 1, 0]})
    assert fleet.start_poses["a"] == (4, 1, 0, 0, 0, 1, 0)
    with pytest.raises(ss.ProblemError, match=r"\[4\.0, 1\.0, 3\.1416\] in the plane"):
        fleet.check(load())


def test_a_goal_that_is_shut_in_does_not_cover_the_map(load, tmp_path):
    pixels = np.pad(np.full((58, 98), 254), 1)
    pixels[34:46, 74:86], pixels[35:45, 75:85] = 0, 254
    write_map(tmp_path, pixels)
    assert load(goal_radius=0.5).objective.area.free.sum() == 100  # and no warning


def test_an_image_in_a_package_of_another_machine(load, tmp_path):
    plain, path = load(), tmp_path / "map.yaml"
    path.write_text(path.read_text().replace("image: ", "image: package://far_away/maps/"))
    with pytest.warns(UserWarning, match="write 'image: map"):
        assert load() == plain


def test_a_message_from_python(load):
    messages = pytest.importorskip("geometry_msgs.msg", reason="it needs ROS's messages")
    goal = messages.PointStamped(point=messages.Point(x=4.0, y=1.0))
    assert load().replace(goals=[goal]) == load(goals=repr(goal)) == load()


def test_any_namespace_is_a_name():
    fleet = Fleet.from_parameters({"agents": ["/site/tb_1", "_spare", "r__2_"]})
    assert fleet.agents == ("site/tb_1", "_spare", "r__2_")
    for names, message in (["a", "/a"], "repeated"), (["a/1"], "no ROS name"), (["/"], "/cmd_vel"):
        with pytest.raises(ss.ProblemError, match=message):
            Fleet.from_parameters({"agents": names})


@pytest.mark.parametrize(
    "text",
    [
        "radius: 11 cm",
        "/**:\n\tros__parameters:\n\t\tradius:\t0.11\t# m",
        "/**:\n  swarm_controller:\n    ros__parameters: {radius: 0.11}",
        "amcl:\n  ros__parameters: {a: 1, scan_topic: a}\n/**:\n  ros__parameters: {radius: 0.11}",
    ],
)
def test_layouts_of_a_fleet_file(tmp_path, text):
    assert fleet_of(tmp_path, text) == Fleet(radius=0.11)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("/**:\n  ros__parameters: {radius: 0.1}\n  max_speed: 0.2", "max_speed: it is outside"),
        ("/**:\n  ros_parameters: {radius: 0.1}", "two underscores"),
        ("/**:\n  ros__parameters: {}\n/a/**:\n  ros__parameters: {radius: 1}", "one section"),
        *(
            (
                f"/**:\n  ros__parameters: {{radius: 0.1}}\n{name}:\n  ros__parameters: {own}",
                message,
            )
            for name, own, message in [
                ("/lab/swarm_controller", "{max_speed: 0.1, x: 1}", "lab/swarm_controller: all"),
                ("robot_0", "{max_speed: 0.1}", "robot_0: all"),
                ("swarm_controller", "{radius: 0.2}", "radius: two sections"),
            ]
        ),
    ],
)
def test_no_parameter_of_a_fleet_is_lost(tmp_path, text, message):
    with pytest.raises(ss.ProblemError, match=message):
        fleet_of(tmp_path, text)


@pytest.mark.parametrize(
    "start",
    ["~", "$HOME", "file://{}", "package://my_nav", "$(find-pkg-share my_nav)"],
)
def test_paths(load, tmp_path, monkeypatch, start):
    plain, start = load(), start.format(tmp_path)
    (tmp_path / "install/share").mkdir(parents=True)
    (tmp_path / "install/share/my_nav").symlink_to(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"/nowhere:{tmp_path}/install")
    assert load(map=f"{start}/map.yaml") == plain == ss.load_problem(f"{start}/problem.yaml")
    assert fleet_of(tmp_path, "radius: 0.1") == ss.load_fleet(f"{start}/fleet.yaml")
    ss.solve(plain).save(f"{start}/p")
    assert ss.load_policy(f"{start}/p").problem == ss.load_policy(tmp_path / "p").problem


@pytest.mark.parametrize(
    "text",
    [
        "a: 1\t# one\nb:\t\n\tc: 2\t\n",
        "\ufeffa:\u00a01\u200b\r\nb: {c:2}\r\n\x1a",
        "a:\u20091\nb:\n\u3000c: 2\u202f",
        "```yaml\na: 1\nb: {c: 2}\n```",
        "%YAML:1.0\n---\na: 1\nb: {c: 2}\n---\n",
        "<<: {a: 1, b: 0}\nb: {c: 2}",
    ],
)
def test_yaml_as_editors_save_it(text):
    assert parse_document(text) == {"a": "1", "b": {"c": "2"}}


def test_one_tab_among_spaces_is_read_if_only_one_width_fits():
    assert parse_document("a:\n    b: 1\n\tc: 2\n    d: 3") == {"a": {"b": "1", "c": "2", "d": "3"}}


def test_commas_within_a_formula_or_a_number_make_no_list():
    keys = {"state": "x, y", "horizon": 1, "domain": "((-1, 1), (0, 2))"}
    named = ss.Problem(**keys | {"domain": {"y": [0, 2], "x": [-1, 1]}}, sigma=1)
    assert named == ss.Problem(**keys, sigma=1) == named.replace(horizon=1)
    assert ss.Problem(**keys, sigma="(1)*max(0.1,0.2)").sigma == 0.2
    assert ss.Problem(**keys, **parse_document("sigma: [0, max(0.1, 0.2)]")).sigma == (0, 0.2)
    with pytest.raises(ss.ProblemError, match=r"write 1\.5e-1"):
        ss.Problem(**keys, sigma="1,5e-1")


def test_an_old_code_page_does_no_harm_in_a_comment(tmp_path):
    (tmp_path / "f.yaml").write_bytes("radius: 0.1  # größer".encode("cp1252"))
    assert ss.load_fleet(tmp_path / "f.yaml").radius == 0.1


@pytest.mark.parametrize(
    ("line", "mended"),
    [
        ("speed:0.2", "speed: 0.2"),
        ("speed = 0.2", "speed: 0.2"),
        ("goals: [[4, 1]", "goals: [[4, 1]]"),
        ("goals: [4, 1], [2, 2]", "goals: [[4, 1], [2, 2]]"),
        ("goals: [[4, 1] [2, 2]]", "goals: [[4, 1], [2, 2]]"),
        (" speed: 0.2", "speed: 0.2"),
        ("cost: lambda x, y: x*y", "cost: x*y"),
        ("cost: |x - 1|^2", "cost: abs(x - 1)^2"),
        ("pose_topic: {agent}/pose", "pose_topic: '{agent}/pose'"),
        (r'map: "C:\maps\room.yaml"', r"map: 'C:\maps\room.yaml'"),
    ],
)
def test_a_bad_line_is_shown_corrected(line, mended):
    with pytest.raises(ss.ProblemError, match=f"^line 2, .*write {re.escape(repr(mended))}$"):
        parse_document(f"a: 1\n{line}\nb: 2\n")


def test_a_tab_whose_width_matters_is_refused():
    with pytest.raises(ss.ProblemError, match="line 3 is indented with a tab"):
        parse_document("a:\n  b:\n\tc: 1")
