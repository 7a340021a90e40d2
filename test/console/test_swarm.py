"""What the console and `status` make of what they hear, and of silence."""

import re
from pathlib import Path

import numpy as np
import pytest

import schrod_swarm as ss
from schrod_swarm.console.swarm import Swarm
from schrod_swarm.console.table import describe
from schrod_swarm.control.reports import Report, left_to_go
from schrod_swarm.control.supervision.mission import Mission
from schrod_swarm.control.supervision.reasons import Reason
from schrod_swarm.problem.names import identities


def speak(swarm, now, *names):
    swarm.hear_reports([Report.of(n, Reason.MOVING(), pose_age=0.1) for n in names], 0, now)
    swarm.hear_poses(np.column_stack([identities(names), np.ones((len(names), 5))]), now)


def test_whatever_falls_silent_is_an_alarm_within_two_seconds():
    swarm = Swarm("/")
    swarm.follow(Mission().started(0), None)
    swarm.hear_planner(0, now=10)
    speak(swarm, 10, "robot_10", "robot_2", "robot_9")
    assert swarm.frame(11)["alarms"] == []
    speak(swarm, 11.6, "robot_10", "robot_2")
    frame = swarm.frame(11.7)
    assert [(r["name"], r["code"], r["frozen"]) for r in frame["robots"]] == [
        ("robot_9", "CONTROLLER_SILENT", True),
        ("robot_2", "MOVING", False),
        ("robot_10", "MOVING", False),
    ]
    assert frame["robots"][0]["pose_age"] == 1.8
    assert [alarm[:11] for alarm in frame["alarms"]] == ["The planner", "robot_9: it"]
    assert frame["mission"]["state"] == "running"
    assert swarm.frame(14)["mission"]["state"] == "unknown"


def test_a_position_that_stops_coming_is_frozen_though_its_robot_is_well():
    swarm = Swarm("/")
    speak(swarm, 0, "a")
    swarm.hear_planner(0, now=2)
    swarm.hear_reports([Report.of("a", Reason.MOVING(), pose_age=0.1)], 0, now=2)
    frame = swarm.frame(2)
    assert frame["robots"][0]["frozen"]
    assert frame["alarms"] == ["No position is reaching the console from a."]


def test_a_robots_own_word_outranks_the_planners():
    swarm, missed = Swarm("/"), Reason.CONTROLLER_SILENT(seconds=9)
    speak(swarm, 0, "a")
    swarm.hear_reports([Report.of("a", missed), Report.of("b", missed)], 0, now=0.1)
    assert {r.name: r.state for r in swarm.reports(0.2)} == {"a": "moving", "b": "silent"}
    speak(swarm, 0.3, "b")
    assert swarm.overview(0.4)["counts"] == {"moving": 2}


def test_a_large_swarm_is_counted_whole_and_thinned_to_its_faults_first():
    swarm = Swarm("/")
    speak(swarm, 0, *(f"robot_{k}" for k in range(1500)))
    swarm.hear_reports([Report.of("robot_1499", Reason.NO_ROUTE())], 0, now=0)
    overview = swarm.overview(0)
    assert overview["counts"] == {"fault": 1, "moving": 1499}
    assert (len(overview["robots"]), overview["robots"][0]["name"]) == (1000, "robot_1499")
    assert describe(overview).endswith("and 500 more")


def test_the_terminal_gets_no_control_characters():
    swarm = Swarm("/")
    swarm.hear_reports([Report.of("a", Reason.BAD_PLAN(failure="\x1b[2J\nb"))], 0, now=0)
    assert re.search(
        r"^a +- +fault +- +- +- +BAD_PLAN .* \[2J b$", describe(swarm.overview(0)), re.M
    )


def test_a_warning_is_added_to_the_state_and_an_error_replaces_it():
    warned = Report.of("a", Reason.MOVING(), Reason.NO_LISTENER(topic="t"))
    assert (warned.state, warned.code) == ("moving", "NO_LISTENER")
    assert Report.of("a", Reason.MOVING(), Reason.TWO_STREAMS()).state == "fault"


def test_the_way_to_go_is_each_teams_own():
    problem = ss.load_problem("warehouse").replace(control_weight=3.0)
    places = np.array([[4.9, 0.0], [4.9, 1.7], [-4.9, 2.0], [np.nan, 0.0], [-2.0, 0.0]])
    ids = identities(["robot_0", "robot_1", "robot_10", "robot_2", "robot_3"])
    metres, seconds = left_to_go(ss.solve(problem), 0.0, places, ids, top_speed=0.25)
    assert metres[:3] == pytest.approx([1.7 - 0.5, 0, 2.0 - 0.5], rel=0.1)  # straight to the rim
    assert seconds[:3] == pytest.approx(metres[:3] / 0.25)
    assert not np.isfinite(metres[3:]).any()  # unseen, and in a shelf


def test_every_code_and_no_other_has_its_row_in_the_manual():
    page = (Path(__file__).parents[2] / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `([A-Z_]+)` \|", page, re.M)
    assert sorted(rows) == sorted(Reason.__members__)
