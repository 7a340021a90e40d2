"""A robot moves only on poses and scans that can be true."""

import math
from dataclasses import replace

import numpy as np
import pytest
from encounters import HOLONOMIC, WHEELED, Toward

import schrod_swarm as ss
from schrod_swarm.control.drives import follow, ramp
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.loop import ControlLoop
from schrod_swarm.control.supervision.laser import Laser, Scan
from schrod_swarm.control.supervision.localisation import PoseTracker
from schrod_swarm.control.supervision.poses import PoseSample, PoseSnapshot
from schrod_swarm.control.supervision.reasons import Reason
from schrod_swarm.control.supervision.roster import Readiness, Roster
from schrod_swarm.control.supervision.transforms import TransformTree, look_up
from schrod_swarm.simulation.world import World


def at(x, y, yaw=0.0, frame="odom", stamp=1, z=0.0):
    return PoseSample(stamp, frame, (x, y, z), (0, 0, math.sin(yaw / 2), math.cos(yaw / 2)))


def drive(fleet, sense, seconds=6, goal=(3, 0), start=(0, 0, 0), scan=None):
    """One robot, whose true pose reaches its tracker through `sense`. Returns its loop and path."""
    world = World(Toward.problem, replace(fleet, start_poses={"a": start}), 1, 0)
    loop, tracker, laser, path = (
        ControlLoop(fleet, ("a",), -9),
        PoseTracker("a", fleet),
        Laser(fleet),
        [],
    )
    loop.set_plan(Toward(goal))
    tracker.set_mission(2, True, True)
    for step in range(1, 10 * seconds):
        now, stamp, pose = step / 10, step * 10**8, (*world.positions[0], world.headings[0])
        tracker.on_pose(replace(sense(now, *pose), stamp=stamp), now)
        fault = tracker.fault
        if scan is not None:
            laser.on_scan(Scan(stamp, 0, math.tau / 360, 0.12, 3.5, scan(now, *pose)), pose, now)
            fault = laser.fault(stamp, now)
        seen = PoseSnapshot(
            np.array([tracker.pose]),
            np.array([tracker.received]),
            np.array([stamp]),
            {0: fault} if fault else {},
        )
        seen.returns = None if scan is None else laser.returns[None]
        world.step(loop.step(seen, now, None, stamp, now), 0.1)
        path.append(world.positions[0])
    return loop, np.array(path)


def y_up(_, x, y, yaw):
    return PoseSample(0, "world", (x, 0.05, -y), (0, math.sin(yaw / 2), 0, math.cos(yaw / 2)))


@pytest.mark.parametrize(
    ("fleet", "sense", "goal", "reason"),
    [
        (WHEELED, lambda t, *p: at(*p), (3, 1), None),
        (WHEELED, lambda t, *p: at(0, 0), (3, 0), Reason.NO_RESPONSE),
        (WHEELED, lambda t, *p: at(0, 0), (0, 3), Reason.NO_RESPONSE),
        (WHEELED, lambda t, x, y, yaw: at(min(x, 0.1), y, yaw), (3, 0), Reason.NO_RESPONSE),
        (WHEELED, lambda t, x, y, yaw: at(x, y, yaw + math.pi), (3, 0), Reason.WRONG_RESPONSE),
        (WHEELED, y_up, (3, 3), Reason.TILTED),
        (HOLONOMIC, y_up, (0, 3), Reason.OFF_THE_FLOOR),
        (
            replace(WHEELED, fence=(-4, 4, -4, 4)),
            lambda t, *p: at(1000, 0),
            (3, 0),
            Reason.FAR_OUTSIDE,
        ),
        (
            WHEELED,
            lambda t, x, y, yaw: at(x + round(10 * t) % 2, y, yaw),
            (3, 0),
            Reason.TWO_STREAMS,
        ),
    ],
)
def test_a_pose_that_cannot_be_true_stops_the_robot_soon(fleet, sense, goal, reason):
    loop, path = drive(fleet, sense, goal=goal)
    assert (loop.faults[0].reason if loop.faults else None) == reason
    assert (np.linalg.norm(path[-1]) < 0.45) == bool(loop.faults)
    assert loop.commands.any() != bool(loop.faults)


def test_a_frozen_pose_that_thaws_is_trusted_again():
    loop, path = drive(WHEELED, lambda t, *p: at(0, 0) if t < 3 else at(*p))
    np.testing.assert_array_equal(path[24], path[28])
    assert loop.commands.any()


def test_a_frozen_pose_is_not_blamed_on_latency():
    loop, _ = drive(WHEELED, lambda t, *p: at(0, 0), seconds=2)
    assert (loop.faults[0].reason, loop.warnings) == (Reason.NO_RESPONSE, {})


def test_a_correction_by_a_localiser_is_no_fault():
    loop, _ = drive(WHEELED, lambda t, x, y, yaw: at(x - 0.3 * (t > 2), y, yaw))
    assert not loop.faults


@pytest.mark.parametrize(
    ("radius", "differ", "stopped"), [(0.1, False, 2), (0, True, 2), (0, False, 0)]
)
def test_robots_on_one_spot_stand_still(radius, differ, stopped):
    loop = ControlLoop(Fleet(radius=radius, max_speed=1), ("a", "b", "c"), -9)
    loop.set_plan(Toward((3, 0)))
    poses = np.array([[0, 0, 0, 0], [0.01, 0, 0, 0], [1, 1, 0, 0]])
    seen = PoseSnapshot(poses, np.zeros(3), np.zeros(3), frames_differ=differ)
    assert loop.step(seen, 0, None, 1, 0).any(axis=1).tolist() == [not stopped, not stopped, True]
    assert [fault.reason for fault in loop.faults.values()] == [Reason.SAME_SPOT] * stopped


@pytest.mark.parametrize("started", [False, True])
def test_odometry_may_be_reset_only_before_the_start(started):
    tracker = PoseTracker("a", replace(WHEELED, start_poses={"a": (2, 0, 0)}))
    tracker.set_mission(2, started, started)
    tracker.on_pose(at(1, 0.5), 0)
    assert (tracker.fault, "taken to be at (3.00, 0.50)" in tracker.warning.text) == (None, True)
    tracker.on_pose(at(0, 0), 0.1)
    if started:
        assert tracker.fault.reason is Reason.ODOMETRY_RESET
    else:
        assert (tracker.fault, tracker.warning, tracker.pose[0]) == (None, None, 2)


def post(now, x, y, yaw):
    """The ranges to a post of radius 0.1 m at (1, 0)."""
    ahead = complex(1 - x, -y) * np.exp(-1j * (yaw + np.arange(360) * math.tau / 360))
    hit = (np.abs(ahead.imag) < 0.1) & (ahead.real > 0)
    return np.where(hit, ahead.real - np.sqrt(np.abs(0.01 - ahead.imag**2)), np.inf)


@pytest.mark.parametrize("fleet", [WHEELED, HOLONOMIC], ids=["wheeled", "holonomic"])
def test_a_robot_goes_round_what_its_laser_sees(fleet):
    _, path = drive(replace(fleet, scan_topic="scan"), lambda t, *p: at(*p), 25, (2, 0), scan=post)
    assert np.linalg.norm(path - [1, 0], axis=1).min() >= 0.1 + fleet.radius
    assert path[-1] == pytest.approx([2, 0], abs=0.05)


def test_a_scan_that_says_nothing_is_stale():
    def scan(now, *pose):
        return post(now, *pose) * (1 if now < 1 else np.nan)

    loop, path = drive(replace(WHEELED, scan_topic="scan"), lambda t, *p: at(*p), scan=scan)
    assert (loop.faults[0].reason, path[-1, 0] < 0.4) == (Reason.STALE_SCAN, True)


def test_scans_follow_rep_117_and_the_lasers_mount():
    laser = Laser(replace(WHEELED, scan_topic="scan", scan_pose=(0.1, 0, math.pi / 2)))
    ranges = [1, -np.inf, np.nan, np.inf, 9, 0.01]
    laser.on_scan(Scan(0, 0, -math.pi / 2, 0.12, 3.5, np.array(ranges)), (5, 5, 0), 0)
    found = laser.returns[np.isfinite(laser.returns[:, 0])]
    np.testing.assert_allclose(found, [[5.22, 5], [5.1, 6]], atol=1e-9)


def test_a_chain_of_transforms_is_dated_by_the_robots_own_link():
    tree = TransformTree()
    tree.add("/odom", at(1, 0, math.pi / 2, "map", stamp=11 * 10**9))
    tree.add("base_footprint", at(2, 0, 0, "odom", stamp=10**10))
    tree.add("base_link", at(0.1, 0, 0, "base_footprint", stamp=-1))
    tree.add("dock", at(1, 1, 0, "map", stamp=-1))
    pose, _ = look_up([tree], "map", "base_link")
    assert (pose.stamp, pose.planar) == (10**10, pytest.approx((1, 2.1, math.pi / 2)))
    assert look_up([tree], "dock", "base_link")[0].planar[:2] == pytest.approx((0, 1.1))
    assert look_up([tree], "world", "base_link")[0].reason is Reason.NO_TRANSFORM
    tree.add("base_footprint", at(2, 0, 0, "odom", stamp=2 * 10**10))
    assert look_up([tree], "map", "base_link")[0].reason is Reason.OLD_TRANSFORM


def test_only_live_robots_count_for_a_start():
    roster = Roster(("a", "b", "c"))
    assert not roster.all_gone(0)
    roster.hear(Readiness("one", "p", 1, ["a"], ["a"]), 0)
    roster.hear(Readiness("two", "p", 1, ["b"], ["b"], ["b: odd"]), 9)
    assert roster.describe("p", 10).endswith("missing: a, c; warning: b: odd")
    assert (roster.count_ready("p", 10), roster.all_gone(10), roster.all_gone(30)) == (
        1,
        False,
        True,
    )


def test_no_command_exceeds_a_wheels_limit_and_the_target_is_still_reached():
    fleet, rng = ss.load_fleet("turtlebot3"), np.random.default_rng(0)
    commands = np.zeros((500, 3))
    for _ in range(10):
        target = follow(fleet, rng.uniform(-0.2, 0.2, (500, 2)), np.zeros(500), 0.1)
        for _ in range(12):
            commands = ramp(fleet, target, commands, 0.1)
            assert (np.abs(commands[:, 0]) + 0.08 * np.abs(commands[:, 2])).max() <= 0.209 + 1e-9
        np.testing.assert_allclose(commands, target, atol=1e-9)
