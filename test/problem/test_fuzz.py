"""Whatever a reader is given, only ProblemError comes out. FUZZ_EXAMPLES makes the run longer.

A reader that refused everything, or nothing, would pass that. So each test must also see both.
"""

import contextlib
import hashlib
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import DATA

import schrod_swarm as ss
from schrod_swarm.control.fleet_files import config_folder
from schrod_swarm.problem.documents import parse_document
from schrod_swarm.problem.files import find_problem
from schrod_swarm.problem.poses import read_poses
from schrod_swarm.problem.schema import KEYS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BASE = {"state": ["x", "y"], "sigma": 0.5, "horizon": 1, "domain": [[-1, 1], [0, 2]]}
POLICIES = sorted((DATA / "format_1").glob("*.policy"))

formulas = st.recursive(
    st.sampled_from(["x", "y", "0", "1", "2", "0.5", "1e300", "1e-300", "99", "pi"]),
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds(
            "{}({})".format,
            st.sampled_from(["sin", "exp", "log", "sqrt", "abs", "tan", "cosh", "-"]),
            inner,
        )
    ),
    max_leaves=10,
)
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | formulas,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["image", "agents", "data", "shape", "cells", "topic", "x", 1]),
            inner,
            max_size=3,
        )
    ),
    max_leaves=6,
)
fragments = st.binary(max_size=3) | st.sampled_from(
    [b"[", b"{", b": ", b"\n", b"-", b"&a ", b"*a", b"!!", b"9e99", b"0", b'"', b"null", b"[]"]
)
edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), fragments), min_size=1, max_size=3)


def edited(data, changes, within=None):
    for share, removed, inserted in changes:
        at = int(share * (within or len(data)))
        data = data[:at] + inserted + data[at + removed :]
    return data


_ACCEPTED = []


def outcome(read, *arguments, **keys):
    result = None
    with contextlib.suppress(ss.ProblemError):
        result = read(*arguments, **keys)
    _ACCEPTED.append(result is not None)
    return result


def accepts_and_refuses(*strategies):
    """As `given`, and at least one input in fifty must be accepted, and one in fifty refused."""

    def decorate(check):
        def test(folder):
            _ACCEPTED.clear()
            given(st.tuples(*strategies))(lambda drawn: check(folder, *drawn))()
            assert 0.02 < np.mean(_ACCEPTED) < 0.98

        return test

    return decorate


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@accepts_and_refuses(
    formulas | st.text("xy01.e+-*/^(), sin", max_size=20) | st.text(max_size=20),
    st.sampled_from(["potential", "cost", "start_density"]),
)
def test_expressions(_, text, key):
    problem = outcome(ss.Problem, **BASE, **{key: text})
    if problem is not None:
        assert np.isfinite(problem.dynamics.drift(np.array([[0.3, 0.7]]))).all()


@accepts_and_refuses(st.sampled_from(KEYS), anything, st.booleans())
def test_problem_values(_, key, value, on_map):
    keys = ss.load_problem(DATA / "format_1" / "map.yaml").to_dict() if on_map else BASE
    problem = outcome(ss.Problem, **{**keys, key: value})
    assert problem is None or ss.Problem(**problem.to_dict()) == problem


@accepts_and_refuses(
    st.sampled_from(
        [
            b"goals: [(1, 2 cm), (3, 4, 90 deg)]",
            b"goals: Pose(position=Point(x=1, y=2), orientation=Quaternion(z=1, w=0))",
            b"goals:\n\theader: {frame_id: map}\n\tpose: {<<: {position: [1, 2]}}\n---",
        ]
    ),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), fragments), max_size=2),
)
def test_poses(_, text, changes):
    def read():
        return read_poses(
            "goals", parse_document(edited(text, changes).decode("latin-1")).get("goals"), ""
        )

    assert all(len(pose) in (2, 3) for pose in outcome(read) or ())


@accepts_and_refuses(edits)
def test_problem_files(folder, changes):
    (folder / "p.yaml").write_bytes(edited(find_problem("two_goals").read_bytes(), changes))
    problem = outcome(ss.load_problem, folder / "p.yaml")
    assert problem is None or problem.sigma > 0


@accepts_and_refuses(edits)
def test_fleet_files(folder, changes):
    text = (config_folder() / "turtlebot3.yaml").read_bytes()
    (folder / "f.yaml").write_bytes(edited(text[text.index(b"/**") :], changes))
    fleet = outcome(ss.load_fleet, folder / "f.yaml")
    assert fleet is None or fleet.max_speed > 0


@accepts_and_refuses(
    st.sampled_from(["room.yaml", "room.pgm", "ring.png"]), edits, st.sampled_from([None, 30])
)
def test_maps_and_images(folder, name, changes, within):
    shutil.copytree(
        DATA / "format_1", folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.policy")
    )
    (folder / name).write_bytes(edited((folder / name).read_bytes(), changes, within))
    problem = outcome(
        ss.load_problem, folder / ("bridge.yaml" if name == "ring.png" else "map.yaml")
    )
    assert problem is None or problem.dimension == 2


@given(st.sampled_from(POLICIES), edits, st.none() | st.floats(0, 1))
def test_a_truncated_or_altered_policy_is_never_used(folder, path, changes, cut):
    data = path.read_bytes()
    damaged = edited(data, changes) if cut is None else data[: int(cut * len(data))]
    (folder / "p").write_bytes(damaged)
    assert (outcome(ss.load_policy, folder / "p") is not None) == (damaged == data)


@accepts_and_refuses(
    st.sampled_from(POLICIES), st.floats(0, 1), st.sampled_from(b'0129-e.[]{}",: x')
)
def test_a_bad_header_under_a_good_checksum(folder, path, share, byte):
    body = bytearray(path.read_bytes()[:-32])
    body[8 + int(share * (7 + int.from_bytes(body[12:16], "little")))] = byte
    (folder / "p").write_bytes(body + hashlib.sha256(body).digest())
    policy = outcome(ss.load_policy, folder / "p")
    assert policy is None or policy.control(0, policy.problem.domain.T).shape[0] == 2
