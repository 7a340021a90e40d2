"""Robots with a controller each, which know of each other only what a slow network brings."""

import math
from dataclasses import replace

import numpy as np
import pytest
from drawings import mission
from encounters import HOLONOMIC, PLANNER, WHEELED, Toward, closest, fly, random_encounter

import schrod_swarm as ss
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.safety.link import Link
from schrod_swarm.control.safety.message import VERSION, Message
from schrod_swarm.control.supervision.reasons import Reason

PAIR = [(Toward((1, 0)), [[-1, 0, 0]]), (Toward((-1, 0)), [[1, 0, math.pi]])]
TRIO = [*PAIR, (Toward((0, 4)), [[0, 1.5, math.pi / 2]])]


def halts(outcome):
    return [loop.halt and loop.halt.reason for loop in outcome.loops]


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 0.3, 0.6])
@pytest.mark.parametrize("fleet", [WHEELED, HOLONOMIC], ids=["wheeled", "holonomic"])
def test_head_on_over_a_slow_network(fleet, delay):
    positions = fly(fleet, PAIR, 30, delay=delay).positions
    assert closest(positions) >= 2 * fleet.radius
    np.testing.assert_allclose(positions[-1], [[1, 0], [-1, 0]], atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_random_encounters(seed):
    gap, arrived = random_encounter(seed)
    assert gap >= 0
    assert arrived in (True, None)


def test_the_age_of_a_sighting_is_never_less_than_the_truth_whatever_the_clocks():
    rng, fleet = np.random.default_rng(0), Fleet(radius=0.1)
    ours, theirs, post = Link(fleet, np.array([1]), 500), Link(fleet, np.array([2]), -7), []
    for t in np.arange(0, 20, 0.1):
        for entry in [entry for entry in post if entry[0] <= t]:
            _, link, message = post.pop(next(k for k, e in enumerate(post) if e is entry))
            link.hear(message, t + 500 if link is ours else t * 1.0004 - 7)
        row = np.array([[2, t, 0, 0, 0, 0.1, 0, 0, 1, 0, 99, 0.01, 1]])  # at x = t, going 1 m/s
        post.append((t + rng.uniform(0.2, 0.4), ours, theirs.speak(t * 1.0004 - 7, row)))
        post.append((t + rng.uniform(0.0, 0.2), theirs, ours.speak(t + 500)))
        seen = ours.sightings.discs(t + 500, 2)
        for x, doubt in zip(seen.positions[:, 0], seen.position_uncertainty):
            assert t - x <= doubt + 1e-9
            assert t < 2 or doubt < t - x + 0.25


@pytest.mark.parametrize(
    ("severed", "expected"),
    [
        (lambda a, b: a == 0, [Reason.UNHEARD, None, None]),
        (lambda a, b: b == 0, [Reason.CUT_OFF, None, None]),
        (lambda a, b: 0 in (a, b), [Reason.CUT_OFF, None, None]),
        (lambda a, b: {a, b} == {0, 1}, [Reason.UNHEARD, Reason.UNHEARD, None]),
        (lambda a, b: (a in (0, PLANNER)) != (b in (0, PLANNER)), [Reason.CUT_OFF, None, None]),
    ],
    ids=["mute", "deaf", "alone", "one pair", "split"],
)
def test_whoever_is_not_heard_stops(severed, expected):
    outcome = fly(WHEELED, TRIO, 9, severed=lambda t, a, b: t > 1.5 and severed(a, b))
    assert halts(outcome) == expected
    assert closest(outcome.positions) >= 2 * WHEELED.radius
    assert [not outcome.commands[-30:, k].any() for k in range(3)] == list(map(bool, expected))


@pytest.mark.slow
def test_the_rest_go_round_a_dead_robot_with_no_planner():
    outcome = fly(WHEELED, TRIO, 30, dead={1: 3, PLANNER: 1})
    assert closest(outcome.positions) >= 2 * WHEELED.radius
    assert outcome.positions[-1, 0, 0] > 0.9


@pytest.mark.parametrize("required", [False, True])
def test_a_lone_robot_can_be_told_to_stop_without_its_link(required):
    outcome = fly(replace(WHEELED, require_link=required), PAIR[:1], 4, dead={PLANNER: 2})
    assert outcome.commands[15].any()
    assert outcome.commands[-1].any() != required


def test_a_message_of_another_shape_is_ignored():
    for flat in ([], [1] * 9, [1] * 5 + [0, 0, 0, 0.5, 7], [np.nan] * 5 + [0] * 4):
        assert Message.from_array(np.array(flat, dtype=float)) is None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["turtlebot3", "turtlebot4", "holonomic", "gazebo"])
def test_the_profiles_survive_twice_their_latency_with_poses_in_error(name):
    fleet = replace(ss.load_fleet(name), start_poses={}, agents=())
    starts = [[np.cos(a), np.sin(a), a + 3] for a in np.arange(6) * 1.05]
    troubles = {"latency": 2 * fleet.latency, "pose_error": fleet.pose_error}
    outcome = fly(
        fleet, [(Toward((0, 0)), starts[:3]), (Toward((0, 0)), starts[3:])], 15, **troubles
    )
    assert 2 * fleet.radius <= closest(outcome.positions) < 3 * fleet.radius


@pytest.mark.parametrize("latency", [0.1, 0.2, 0.4])
def test_a_response_that_is_slower_than_declared_is_warned_of(latency):
    [loop] = fly(
        WHEELED, [(Toward((0.6, 0.5)), [[0, 0, -0.5]])], 8, latency=latency, pose_age=0.2
    ).loops
    expected = [f"after {latency:.2f} s"] * (latency > 0.1)
    assert [
        w.text[len("it responds to commands ") :][:12] for w in loop.warnings.values()
    ] == expected
    assert not loop.faults


@pytest.mark.slow
def test_robots_with_old_poses_pass_a_door(tmp_path):
    free = np.ones((100, 60), dtype=bool)
    free[50, :], free[50, 25:35] = False, True
    problem = mission(tmp_path, free, [[4, 1.5]], clearance=0.2, goal_radius=0.7, speed=0.22)
    starts = [[x, y, 0] for x in (0.8, 1.5) for y in (0.7, 1.4, 2.3)]
    arrived = problem.objective.arrived
    outcome = fly(
        WHEELED, [(ss.solve(problem), starts)], 90, until=lambda x: arrived(x).all(), pose_age=0.4
    )
    walls = problem.objective.floor.map.to_world(np.argwhere(~free))
    assert np.linalg.norm(outcome.positions.reshape(-1, 1, 2) - walls, axis=2).min() > 0.11 + 0.025
    assert (outcome.positions[-1, :, 0] > 2.8).all()


@pytest.mark.slow
@pytest.mark.parametrize(("every", "stagger"), [(12, 0), (16, 0), (20, 10), (30, 15), (60, 30)])
@pytest.mark.parametrize("witness", [PLANNER, 2])
def test_two_that_hear_only_a_third_in_bursts_never_touch(witness, every, stagger):
    """Each has a majority at times, so they may take turns, and must learn where the other went."""
    starts = [[-1.5, 0, 0], [0, -1.5, 0], [3, 3, 0]][: 2 + (witness == 2)]
    groups = [(Toward(goal), [start]) for goal, start in zip([(0, 0), (0, 0), (3, 3)], starts)]

    def severed(t, sender, receiver):
        if t < 1 or sender == witness:
            return False
        return receiver != witness or (round(10 * t) + sender * stagger) % every >= every // 12

    outcome = fly(HOLONOMIC, groups, 25, severed=severed)
    assert closest(outcome.positions) >= 2 * HOLONOMIC.radius


@pytest.mark.parametrize("flat", [[7, 1, 0, 0, 1, *[0] * 5], [-VERSION - 1, *[0] * 20]])
def test_robots_stand_still_while_another_release_is_heard(flat):
    link = Link(WHEELED, np.array([1]), 0)
    link.hear(np.array([3.0, 1, 4, 1, 5, 9, 2, 6]), 10)
    assert link.halt(10) is None
    link.hear(np.array(flat, dtype=float), 10)
    assert link.halt(11).reason is Reason.OTHER_RELEASE
    assert link.halt(12) is None
