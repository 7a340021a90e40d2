import os
import struct
import subprocess
import sys

import numpy as np
import pytest
from oracles import points_in

import schrod_swarm as ss


def test_shapes(solved):
    policy = solved("two_goals")
    assert policy.control(0, [0.1, 0.2]).shape == (2,)
    assert policy.control(0, np.zeros((5, 2))).shape == (5, 2)
    assert policy.control(0, np.zeros((0, 2))).shape == (0, 2)
    assert np.shape(policy.value(0, [0.1, 0.2])) == ()
    assert np.isnan(policy.control(0, [[np.nan, 0], [1, 1]])).tolist() == [[True] * 2, [False] * 2]
    with pytest.raises(ss.ProblemError, match=r"use \(n, 2\)"):
        policy.control(0, [1, 2, 3])


@pytest.mark.parametrize("name", ["two_goals", "unstable_cubic"])
def test_outside_the_table_the_command_is_bounded_and_leads_back(solved, name):
    policy = solved(name)
    directions = np.random.default_rng(0).normal(size=(50, policy.problem.dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for distance in (5, 1e3, 1e300):
        control = policy.control(1, distance * directions)
        assert np.abs(control).max() < 100
        assert ((control * directions).sum(axis=1) < 0).all()
    velocity = policy.control(1, 5 * directions) + policy.problem.dynamics.drift(5 * directions)
    assert ((velocity * directions).sum(axis=1) < 0).all()


def test_time_is_clamped_to_the_horizon(solved):
    policy, x = solved("double_well"), np.array([[0.5]])
    assert policy.control(1e9, x) == pytest.approx(-100 * (x - 1) / 10)  # −∇g/R
    assert policy.control(-5, x) == policy.control(0, x)


def test_a_saved_policy_is_the_same_policy(solved, tmp_path):
    policy = solved("two_goals")
    policy.save(tmp_path / "p")
    loaded, x = ss.load_policy(tmp_path / "p"), points_in(policy.problem)
    assert (loaded.problem, loaded.error_estimate) == (policy.problem, policy.error_estimate)
    np.testing.assert_array_equal(loaded.control(1.23, x), policy.control(1.23, x))


def test_a_failed_save_leaves_the_old_file(solved, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "p").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ss.ProblemError, match="No space left"):
        solved("double_well").save(tmp_path / "p")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_newer_format_asks_for_an_upgrade(solved, tmp_path):
    solved("double_well").save(path := tmp_path / "p")
    data = path.read_bytes()
    path.write_bytes(data[:8] + struct.pack("<I", 3) + data[12:])
    with pytest.raises(ss.ProblemError, match=r"version 3.*upgrade"):
        ss.load_policy(path)


def test_the_python_api_imports_no_ros():
    code = (
        "import sys, schrod_swarm as ss; [getattr(ss, name) for name in ss.__all__];"
        "print([m for m in sys.modules if m.split('.')[0] in ('rclpy', 'std_msgs', 'sympy')])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
