"""Stop rules, mission merging and pose checks, as functions of plain data."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from encounters import OPEN_FLOOR

from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.robots import Robots
from schrod_swarm.control.supervision.clocks import ClockWatch
from schrod_swarm.control.supervision.localisation import PoseTracker
from schrod_swarm.control.supervision.mission import RUNNING, STOPPED, Mission, merge
from schrod_swarm.control.supervision.poses import PoseSample
from schrod_swarm.control.supervision.reasons import Reason
from schrod_swarm.control.supervision.stop_rules import PlanState, mission_halt, stale_poses

STARTED = Mission().started(0)
FLYING = PlanState(STARTED, STARTED, OPEN_FLOOR.replace(horizon=5))


def reason(diagnostic):
    return diagnostic and diagnostic.reason


def at(x, y, yaw=0.0, frame="odom", stamp=1):
    return PoseSample(stamp, frame, (x, y, 0.0), (0, 0, math.sin(yaw / 2), math.cos(yaw / 2)))


@pytest.mark.parametrize(
    ("changes", "t", "expected"),
    [
        ({}, 1, None),
        ({}, 5, Reason.ENDED),
        ({}, -0.2, Reason.ABOUT_TO_START),
        ({}, -9, Reason.START_AHEAD),
        ({"mission": STARTED.stopped(), "problem": None}, 1, Reason.STOPPED),
        ({"mission": Mission()}, 1, Reason.NOT_STARTED),
        ({"mission": STARTED.started(0)}, 1, Reason.PLAN_ON_ITS_WAY),
        ({"mission": STARTED.revised(problem="new")}, 1, None),
        ({"problem": None}, 1, Reason.NO_PLAN),
        ({"problem": None, "failure": "damaged"}, 1, Reason.BAD_PLAN),
    ],
)
def test_when_the_mission_lets_robots_move(changes, t, expected):
    assert reason(mission_halt(replace(FLYING, **changes), t, Fleet())) == expected


def test_poses_that_are_silent_late_or_early():
    faults = stale_poses(Fleet(), np.array([0.1, 0.6, 0.1, 0.1]), np.array([0.9, 0.6, 1.1, -0.6]))
    assert {k: f.reason for k, f in faults.items()} == {
        1: Reason.POSE_SILENT,
        2: Reason.POSE_STAMP,
        3: Reason.POSE_STAMP,
    }


def test_members_agree_whatever_the_order_and_a_stop_beats_what_crossed_it():
    replanned = STARTED.revised(problem="a").revised(problem="b")
    for order in itertools.permutations(
        [STARTED, STARTED.stopped(), replanned, replanned.started(9)]
    ):
        believed = Mission()
        for heard in order:
            believed = merge(believed, heard, stop_owed=False)
        assert believed == STARTED.stopped()
    assert merge(believed, believed.started(9), stop_owed=False).state == RUNNING


def test_a_stop_served_before_anyone_was_heard_still_holds():
    veteran = STARTED.stopped().started(1).stopped().started(2)
    merged = merge(Mission().stopped(), veteran, stop_owed=True)
    assert merged.state == STOPPED
    assert merge(veteran, merged, stop_owed=False) == merged


def test_a_clock_that_jumps_is_a_fault_until_it_is_cleared():
    watch = ClockWatch(0.5, simulated=False)
    assert reason(watch.fault(0, 0)) == Reason.NO_CLOCK
    watch.clear_fault()
    assert watch.fault(10**10, 1) is watch.fault(11 * 10**9, 2) is None
    for stamp, now in ((14 * 10**9, 3), (15 * 10**9, 4)):
        assert reason(watch.fault(stamp, now)) == Reason.CLOCK_JUMPED
    watch.clear_fault()
    assert watch.fault(16 * 10**9, 5) is None


@pytest.mark.parametrize(
    ("sample", "expected"),
    [
        (at(math.nan, 0), Reason.POSE_NOT_FINITE),
        (at(0, 0, frame="camera"), Reason.WRONG_FRAME),
        (replace(at(0, 0), orientation=(0, 0, 0, 0)), Reason.BAD_QUATERNION),
    ],
)
def test_a_bad_pose_is_refused_and_the_last_good_one_kept(sample, expected):
    tracker = PoseTracker("a", Fleet(start_poses={"a": (2, 0, math.pi / 2)}))
    tracker.on_pose(at(0.05, 0), 0)
    tracker.on_pose(sample, 0.1)
    assert reason(tracker.fault) == expected
    assert tracker.pose == pytest.approx((2, 0.05, 0, math.pi / 2))


def test_a_slice_of_robots_keeps_their_identities():
    robots = Robots.at(np.eye(3), ids=np.array([7, 8, 9]))[np.array([False, True, True])]
    assert (robots.ids.tolist(), robots.positions[0].tolist()) == ([8, 9], [0, 1, 0])
