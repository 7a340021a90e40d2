"""Robots whose control is an acceleration."""

from dataclasses import replace

import numpy as np
import pytest

import schrod_swarm as ss
from schrod_swarm.control.abilities import check_for_nodes
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.inertia import Inertia
from schrod_swarm.control.robots import Robots

PUCKS = ss.Problem(
    state=["east", "p", "north", "q"],
    drift=["p", "-p/2", "q", "-q/2"],
    sigma=[0, 0.3, 0, 0.3],
    horizon=6,
    domain=[[-3, 3]] * 4,
    swarm={"rate": 50},
)
STARTS = {"a": (2.0, -1.0, 0.7)}


class Spring:
    def control(self, t, x):
        return np.column_stack([0 * x[:, 0], -x[:, 0] - x[:, 1], 0 * x[:, 0], -x[:, 2] - x[:, 3]])


def flight(**fleet):
    return ss.simulate(PUCKS, Spring(), fleet=Fleet(start_poses=STARTS, noise=0, **fleet))


def test_pairs_are_found_from_the_drift():
    assert (PUCKS.dynamics.position_axes, PUCKS.dynamics.velocity_axes) == ([0, 2], [1, 3])
    assert not PUCKS.replace(drift=["p", "0", "p", "0"]).dynamics.velocity_axes


def test_emulated_drift_moves_robots_as_the_real_one_does():
    real, emulated = flight(), flight(drift="emulated")
    assert real.positions[0, 0].tolist() == [2, 0, -1, 0]
    assert np.abs(real.positions[-1]).max() < 0.05
    np.testing.assert_allclose(emulated.positions, real.positions, atol=0.01)
    assert emulated.costs == pytest.approx(real.costs, rel=0.02)


def test_the_limits_are_on_the_velocity_and_its_change():
    velocities = flight(drift="emulated", max_speed=0.4, max_acceleration=0.5).positions[:, 0, 1::2]
    assert np.hypot(*velocities.T).max() == pytest.approx(0.4, rel=1e-4)
    assert 50 * np.hypot(*np.diff(velocities, axis=0).T).max() == pytest.approx(0.5, rel=1e-6)


def test_poses_that_are_a_period_old_do_not_make_the_velocity_chatter():
    inertia, period, zero = Inertia(PUCKS, Fleet()), PUCKS.period, np.zeros(1)
    states = [np.zeros((1, 4)), np.array([[0, 0.1, 0, 0]])]  # a kick, which is seen late
    for _ in range(20):
        seen = replace(Robots.at(states[-2]), ages=zero + period)
        command = inertia.to_velocities(np.array([[0, 1.0, 0, 0, 0]]), seen)
        push = inertia.from_velocities(command, states[-1], zero)[:, :-1]
        states.append(states[-1] + push * period)
    assert push[0] == pytest.approx([0, 1, 0, 0])


@pytest.mark.parametrize(
    "setting", [{"radius": 0.1}, {"fence": (-1, 1, -1, 1)}, {"drive": "differential"}]
)
def test_what_the_safety_filter_cannot_honour_is_refused(setting):
    with pytest.raises(ss.ProblemError, match=f"^{next(iter(setting))}: .* inertia"):
        flight(**setting)


@pytest.mark.parametrize(
    ("problem", "fleet", "words"),
    [
        (ss.load_problem("pendulum"), Fleet(), "'theta' wraps around"),
        (PUCKS, Fleet(pose_type="pose"), "need their velocity"),
        (PUCKS.replace(drift=["2*p", "0", "q", "0"]), Fleet(), "no control acts on 'east'"),
        (PUCKS.replace(sigma=0.3), Fleet(), "4 coordinates"),
    ],
)
def test_the_nodes_refuse_what_no_pose_can_give(problem, fleet, words):
    with pytest.raises(ss.ProblemError, match=words):
        check_for_nodes(fleet, problem)
