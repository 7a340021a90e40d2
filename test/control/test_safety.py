from dataclasses import replace

import numpy as np
import pytest
from drawings import mission
from encounters import HOLONOMIC, OPEN_FLOOR, WHEELED, Toward, closest, fly, head_on, ring

import schrod_swarm as ss
from schrod_swarm.control.controller import Surroundings, SwarmController
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.robots import Discs, Robots
from schrod_swarm.control.safety.collision import SafetyFilter
from schrod_swarm.control.status import Status

BOTH = pytest.mark.parametrize("fleet", [WHEELED, HOLONOMIC], ids=["wheeled", "holonomic"])


def standing(positions, radius):
    none = np.zeros(len(positions))
    return Discs(
        none - 1, positions, none + radius, none, 0 * positions, none, none + radius / 10, none + 1
    )


def assert_within_limits(fleet, commands):
    change = np.diff(commands, axis=0) / 0.1
    for found, limit in [
        (np.linalg.norm(commands[..., :2], axis=2), fleet.max_speed),
        (np.abs(commands[..., 2]), fleet.max_turn_rate),
        (np.linalg.norm(change[..., :2], axis=2), fleet.max_acceleration),
        (np.abs(change[..., 2]), fleet.max_turn_acceleration),
    ]:
        assert found.max() <= limit + 1e-9


@pytest.mark.slow
@BOTH
def test_two_blocks_swap_head_on(fleet):
    outcome = fly(fleet, head_on(0, jitter=0), 55)
    assert closest(outcome.positions) >= 2 * fleet.radius
    assert (outcome.positions[-1, :, 0] * np.repeat([-1, 1], 20) > 1).all()
    assert_within_limits(fleet, outcome.commands)


@pytest.mark.slow
@BOTH
def test_a_symmetric_ring_unties_itself(fleet):
    groups, goals = ring(8)
    outcome = fly(fleet, groups, 30)
    assert closest(outcome.positions) >= 2 * fleet.radius
    np.testing.assert_allclose(outcome.positions[-1], goals, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 0.1, 0.3])
@pytest.mark.parametrize(
    "fleet",
    [WHEELED, HOLONOMIC, replace(HOLONOMIC, max_speed=1.5, max_acceleration=np.inf)],
    ids=["wheeled", "holonomic", "instant"],
)
def test_robots_side_by_side_do_not_cut_in_on_old_sightings(fleet, delay):
    groups = [(Toward((2, -side)), [[-2, 0.4 * side, 0]]) for side in (1, -1)]
    goals = np.array([[2, -1], [2, 1]])
    positions = fly(
        fleet, groups, 80, until=lambda x: np.abs(x - goals).max() < 0.04, delay=delay
    ).positions
    assert closest(positions) >= 2 * fleet.radius
    np.testing.assert_allclose(positions[-1], goals, atol=0.05)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_robot_takes_no_more_than_its_share_wherever_the_neighbour_really_is(dimension):
    rng, guard = np.random.default_rng(0), SafetyFilter(Fleet(radius=0.1), 0.1, 0, None)
    here = np.zeros((1, dimension))
    for _ in range(200):
        seen, wanted = rng.normal(size=(2, 1, dimension)) * [[[0.3]], [[2]]]
        doubt = rng.uniform(0, 0.9) * np.linalg.norm(seen)
        both = replace(
            standing(np.vstack([here, seen]), 0.1), position_uncertainty=np.array([0, doubt])
        )
        cells = guard.cells([both], 1)
        velocity = cells.project(wanted)
        step = 0.1 * (velocity * cells.allowed_share(velocity))[0]
        ways = rng.normal(size=(100, dimension))
        truths = seen + doubt * ways / np.linalg.norm(ways, axis=1, keepdims=True)
        distances = np.linalg.norm(truths, axis=1)
        assert (truths @ step / distances <= np.maximum(distances - 0.2, 0) / 2 + 1e-9).all()


def test_a_robot_that_pushes_on_still_backs_out_of_the_buffer():
    near = Surroundings(standing(np.array([[0.23, 0]]), 0.11))
    controller = SwarmController(OPEN_FLOOR, Toward((4, 0)), HOLONOMIC, 1)
    assert controller.compute_commands(0, Robots.at(np.zeros((1, 2))), 0.1, near)[0, 0] < -0.01


@pytest.mark.slow
@pytest.mark.parametrize("drive", ["holonomic", "differential"])
def test_fast_robots_with_weak_brakes(drive):
    fleet = replace(WHEELED, drive=drive, max_speed=1.5, max_acceleration=0.4)
    outcome = fly(fleet, head_on(1), 25)
    assert closest(outcome.positions) >= 2 * fleet.radius
    assert_within_limits(fleet, outcome.commands)


@pytest.mark.slow
@pytest.mark.parametrize("latency", [0.3, 0.6])
@pytest.mark.parametrize(
    "fleet",
    [WHEELED, HOLONOMIC, replace(HOLONOMIC, max_acceleration=np.inf)],
    ids=["wheeled", "holonomic", "instant"],
)
def test_commands_that_are_long_on_their_way(fleet, latency):
    starts = [[1.5, 0, np.pi], [-1, 0.1, 0], [0.2, 2, -1.5], [0, -1.3, 1.5], [1, 1.4, 3]]
    groups = [(Toward((0, 0)), [start]) for start in starts]
    assert closest(fly(replace(fleet, latency=latency), groups, 20).positions) >= 2 * fleet.radius


def test_two_drones_that_meet_on_one_vertical_get_past():
    space = OPEN_FLOOR.replace(state=["x", "y", "z"], domain=[[-5, 5]] * 3)

    class Swap:
        def control(self, t, x):
            return np.array([[0, 0, -1], [0, 0, 1]])[: len(x)] - x

    fleet = replace(HOLONOMIC, start_poses={"a": (0, 0, 1, 0), "b": (0, 0, -1, 0)})
    run = ss.simulate(space, Swap(), fleet=fleet, duration=20)
    np.testing.assert_allclose(run.positions[-1], -run.positions[0], atol=0.01)
    assert closest(run.positions) >= 2 * fleet.radius


def test_without_the_filter_they_collide():
    assert closest(fly(replace(HOLONOMIC, radius=0), head_on(0), 10).positions) < 0.1


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("drift", ["physical", "emulated"])
def test_forty_robots_on_the_papers_example(solved, drift, noise):
    policy, fleet = solved("two_goals"), Fleet(radius=0.08, drift=drift, noise=noise)
    assert closest(ss.simulate(policy.problem, policy, 40, fleet=fleet).positions) >= 0.16


def test_three_dimensions(solved):
    policy = solved("wind_field")
    assert (
        closest(ss.simulate(policy.problem, policy, 40, fleet=Fleet(radius=0.15)).positions) >= 0.3
    )


def test_the_filter_leaves_a_lone_robot_untouched(solved):
    policy, x = solved("two_goals"), np.array([[-1.5, 0.3], [1.2, -1.8]])
    commands = SwarmController(policy.problem, policy, Fleet(radius=0.1), 2).compute_commands(
        1, Robots.at(x), 0.1
    )
    np.testing.assert_array_equal(commands[:, :2], policy.control(1, x))


def test_commands_are_in_the_body_frame():
    commands = SwarmController(OPEN_FLOOR, Toward((1, 0)), Fleet(), 1).compute_commands(
        0, Robots.at(np.zeros((1, 2)), np.array([np.pi / 2])), 0.1
    )
    assert commands[0] == pytest.approx([0, -1, 0])


@pytest.mark.parametrize("reverse", [True, False])
def test_a_goal_behind(reverse):
    outcome = fly(replace(WHEELED, allow_reverse=reverse), [(Toward((-1, 0)), [[0, 0, 0]])], 15)
    assert (outcome.commands[..., 0].min() < 0) == reverse
    assert outcome.positions[-1, 0] == pytest.approx([-1, 0], abs=0.02)


@BOTH
def test_the_fence_holds(fleet):
    outcome = fly(replace(fleet, fence=(-1, 1, -1, 1)), [(Toward((5, 3)), [[0, 0, 0]])], 15)
    assert 0.8 < outcome.positions.max() <= 1 - fleet.radius


@pytest.mark.parametrize("drive", ["holonomic", "differential"])
def test_the_fence_holds_points_with_weak_brakes(solved, drive):
    policy, fence = solved("two_goals"), (-0.8, 0.8, -0.8, 0.8)
    fleet = Fleet(drive=drive, drift="emulated", max_speed=1, max_acceleration=0.3, fence=fence)
    assert 0.7 < np.abs(ss.simulate(policy.problem, policy, fleet=fleet).positions).max() <= 0.8


@pytest.mark.slow
@pytest.mark.parametrize("drive", ["holonomic", "differential"])
def test_fast_robots_fill_a_goal_and_do_not_circle_it(tmp_path, drive):
    room = np.ones((120, 80), dtype=bool)
    problem = mission(tmp_path, room, [[3, 2]], clearance=0.17, goal_radius=0.5, speed=1)
    fleet = replace(WHEELED, drive=drive, max_speed=1, max_acceleration=0.5)
    run = ss.simulate(problem, ss.solve(problem), 5, fleet=fleet, duration=30)
    speeds = np.linalg.norm(np.diff(run.positions[-50:], axis=0), axis=2) / 0.1
    assert speeds.mean() < 0.15  # robots that circle go at about 0.4 m/s
    assert problem.objective.arrived(run.positions[-1]).all()
    assert closest(run.positions) >= 2 * fleet.radius


def test_a_holonomic_drive_must_be_free_to_reverse():
    with pytest.raises(ss.ProblemError, match="set 'drive: differential'"):
        Fleet(allow_reverse=False)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_command_that_is_not_finite_is_not_clamped_but_zeroed(bad):
    controller = SwarmController(OPEN_FLOOR, Toward((bad, 1)), HOLONOMIC, 2)
    assert not controller.compute_commands(0, Robots.at(np.array([[0, 0], [np.nan, 0]])), 0.1).any()
    assert controller.status.tolist() == [Status.NO_COMMAND, Status.POSE_NOT_FINITE]


def test_a_robot_that_is_shut_in_is_reported():
    angles = np.arange(6) * np.pi / 3
    others = standing(0.245 * np.column_stack([np.cos(angles), np.sin(angles)]), 0.11)
    controller = SwarmController(OPEN_FLOOR, Toward((4, 0)), HOLONOMIC, 1)
    for _ in range(50):
        controller.compute_commands(0, Robots.at(np.zeros((1, 2))), 0.1, Surroundings(others))
    assert controller.status[0] == Status.STALLED


@pytest.mark.slow
@BOTH
def test_a_crowd_passes_a_door_without_touching_the_walls(tmp_path, fleet):
    free = np.ones((120, 60), dtype=bool)
    free[50, :], free[50, 24:36] = False, True
    problem = mission(
        tmp_path,
        free,
        [[5, 1.5]],
        clearance=0.2,
        goal_radius=0.8,
        speed=0.2,
        start_density="exp(-x^4/8)",
    )
    run = ss.simulate(problem, ss.solve(problem), 12, fleet=fleet, duration=80)
    walls = problem.objective.floor.map.to_world(np.argwhere(~free))
    gaps = np.linalg.norm(run.positions[::2].reshape(-1, 1, 2) - walls, axis=2)
    assert gaps.min() >= fleet.radius + 0.025
    assert closest(run.positions) >= 2 * fleet.radius
    assert (run.positions[-1, :, 0] > 3.5).all()


def test_a_robot_with_no_pose_cannot_spoil_the_commands_of_others():
    steep = OPEN_FLOOR.replace(potential="exp(x - 30)")  # it overflows where such a robot is parked
    controller = SwarmController(steep, Toward((1, 0)), Fleet(radius=0.1), 2)
    commands = controller.compute_commands(0, Robots.at(np.array([[0, 0], [np.nan, 0]])), 0.1)
    np.testing.assert_allclose(commands, [[1, 0, 0], [0, 0, 0]])


@pytest.mark.slow
@BOTH
def test_replans_keep_the_commands_in_flight_and_the_stall_timers(fleet):
    def replan(t, loops, world):
        for loop, (policy, _) in zip(loops, groups) if t % 0.5 == 0 else ():
            loop.set_plan(replace(policy))

    (groups, goals), late = ring(4, 0.6), replace(fleet, latency=0.6)
    steady, replanned = (fly(late, groups, 8, each_step=step) for step in (None, replan))
    np.testing.assert_array_equal(replanned.positions, steady.positions)
    assert closest(replanned.positions) >= 2 * fleet.radius
    np.testing.assert_allclose(
        fly(fleet, groups, 20, each_step=replan).positions[-1], goals, atol=0.05
    )
