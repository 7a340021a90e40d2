import json
import tracemalloc
from argparse import Namespace

import numpy as np
import pytest
from drawings import mixed_floor

import schrod_swarm as ss
from schrod_swarm.cli.report import report
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.report import figures, recording
from schrod_swarm.report.folder import SUMMARY, write_report
from schrod_swarm.report.history import HistoryWriter, write_history
from schrod_swarm.report.history_figure import figure_of
from schrod_swarm.report.recording import Recording
from schrod_swarm.report.run import Run
from schrod_swarm.report.summary import summarise


@pytest.fixture
def path(tmp_path):
    """`a` drives 4 m and stalls for 3 s on its way. `site/b` stands, and fails at 8 s."""
    writer = HistoryWriter(path := tmp_path / "history_1.jsonl", 100, Fleet(radius=0.1))
    writer.event(100, "start", number=1)
    noise = np.random.default_rng(0).normal(0, 0.002, (121, 4))
    for step in range(121):
        t, seconds = 100 + step / 10, step / 10
        doing = "stalled" if 2 <= seconds < 5 else "moving" if seconds < 11 else "stopped"
        writer.state(t, "a", doing)
        writer.state(
            t, "site/b", "waiting" if seconds < 8 else "fault" if seconds < 11 else "stopped"
        )
        x = np.interp(seconds, [0, 2, 5, 11], [0, 1, 1, 4])
        writer.poses(t, {"a": np.array([x, 0, 0, 0]), "site/b": noise[step] + [0, 1, 0, 0]})
    writer.close()
    return path


def test_a_report_has_distances_times_and_trouble_that_a_stop_does_not_hide(path):
    data, text = report(Namespace(folder=str(path.parent)))
    a, b = data["robots"]["a"], data["robots"]["site/b"]
    assert (a["distance"], b["distance"]) == pytest.approx((4, 0), abs=0.02)
    assert a["seconds"] == pytest.approx({"moving": 8, "stalled": 3, "stopped": 1})
    assert (a["state"], b["state"]) == ("stopped", "fault")
    assert "a: stalled at (1.00, 0.00) for 3.0 s from 2.0 s" in text
    floor = figure_of(Recording(path)).axes[0]
    assert sorted(label.get_text() for label in floor.texts) == ["a", "site/b: fault"]


def test_a_line_that_a_kill_cut_short_costs_only_that_line(path):
    path.write_bytes(path.read_bytes()[:-9])
    writer = HistoryWriter(
        path, 50, Fleet(radius=0.1)
    )  # after a reboot, with a clock that is behind
    writer.poses(52, {"c": np.zeros(4), "a": np.array([5.0, 0, 0, 0])})
    writer.close()
    with pytest.warns(UserWarning, match="cut short"):
        read = Recording(path)
    assert [track.name for track in read.tracks] == ["a", "site/b", "c"]
    assert (read.duration, read.places[0, 0]) == pytest.approx((13.9, 5))


@pytest.mark.parametrize("damage", ['"event":"Stop"', '"event":"robots","names":["\\u001b[2J"]'])
def test_a_line_that_makes_no_sense_is_not_passed_over_in_silence(path, damage):
    path.write_text(f'{path.read_text()}{{"time":112,{damage}}}')
    with pytest.warns(UserWarning, match="damaged: line 13"):
        assert len(Recording(path).tracks) == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_history_that_was_saved_again_on_windows(path, encoding):
    expected = Recording(path).places
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    np.testing.assert_array_equal(Recording(path).places, expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y\n1,2\n", "is no history"),
        ('{"time": 0, "event": "begin", "format": 2}', "later release"),
        ('{"time": 0, "event": "begin", "format": 1, "date": "d", "radius": 0}', "no robot's pose"),
    ],
)
def test_what_cannot_be_drawn_is_refused_by_name(tmp_path, text, words):
    with pytest.raises(ss.ProblemError, match="holds no history"):
        report(Namespace(folder=str(tmp_path)))
    (tmp_path / "history_1.jsonl").write_text(text)
    with pytest.raises(ss.ProblemError, match=words):
        report(Namespace(folder=str(tmp_path)))


def test_a_longer_run_takes_no_more_memory_to_read(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "_MOST_FRAMES", 50)
    peaks = []
    for steps in (200, 2000):
        writer = HistoryWriter(path := tmp_path / f"{steps}.jsonl", 0, Fleet())
        for step in range(steps):
            writer.state(step, "a", ("moving", "stalled")[step % 2])
            writer.poses(step, {"a": np.array([step, 0, 0, 0])})
        writer.close()
        tracemalloc.start()
        assert Recording(path).travelled == pytest.approx([steps - 1])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_a_report_that_is_cut_short_leaves_no_summary_of_an_earlier_run(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    run = Run(ss.load_problem("two_goals"), None, Fleet(), np.zeros(1), np.zeros((1, 1, 2)), {})
    write_report(tmp_path, run, {}, pictures=False)
    assert (tmp_path / SUMMARY).exists()
    monkeypatch.setattr(figures, "draw", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_report(tmp_path, run, {}, pictures=True)
    assert not (tmp_path / SUMMARY).exists()


def test_a_run_without_ros_has_a_history_too(solved, tmp_path):
    policy = solved("floor_plan")
    flown = ss.simulate(policy.problem, policy, agents=3)
    positions = flown.positions.copy()
    positions[20:, 1] = positions[20, 1]
    failed = {"not_arrived": {"robot_1": "its way is blocked"}}
    for _ in range(2):
        write_history(
            tmp_path, Run(policy.problem, policy, Fleet(), flown.times, positions, failed)
        )
    data, text = report(Namespace(folder=str(tmp_path)))
    assert [robot["state"] for robot in data["robots"].values()] == [
        "arrived",
        "stalled",
        "arrived",
    ]
    assert data["robots"]["robot_2"]["position"][:2] == pytest.approx(positions[-1, 2], abs=1e-4)
    assert "its way is blocked" in text and "earlier runs     1" in text
    assert json.dumps(data, allow_nan=False)


def test_a_mixed_fleet_on_sent_goals_is_reported_with_each_radius_and_no_prediction(tmp_path):
    problem, parameters = mixed_floor()
    fleet = Fleet.from_parameters(parameters)
    flown = ss.simulate(problem, ss.solve(problem), fleet=fleet, duration=2)
    paid = {"mean_cost": 1.0, "cost_deviation": 0.1}
    run = Run(problem, None, fleet, flown.times, flown.positions, paid)
    write_report(tmp_path, run, summary := summarise(run, forecast=True), True)
    assert summary["predicted_cost"] is None
    assert summary["no_route"] == 0
    write_history(tmp_path, run)
    assert Recording(next(tmp_path.glob("history*"))).radii == {"p0": 0.45, "p1": 0.45}
