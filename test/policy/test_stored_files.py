"""Files that an earlier release wrote. Never regenerate them: add a folder for a new format."""

import json

import numpy as np
import pytest
from oracles import DATA

import schrod_swarm as ss
from schrod_swarm.report.recording import Recording

RECORDED = [
    pytest.param(folder / kind, answers, id=f"{folder.name}-{kind}")
    for folder in sorted(DATA.glob("format_*"))
    for kind, answers in json.loads((folder / "answers.json").read_text()).items()
]


@pytest.mark.parametrize(("stem", "answers"), RECORDED)
def test_a_stored_policy_gives_the_answers_it_gave(stem, answers):
    policy = ss.load_policy(stem.with_suffix(".policy"))
    x, team = np.array(answers["x"]), answers.get("team")
    assert policy.problem == ss.load_problem(stem.with_suffix(".yaml"))
    control = policy.control(0.4, x, team=team)
    np.testing.assert_allclose(control, answers["control"], rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(policy.value(0.4, x, team=team), answers["value"], rtol=1e-5)
    if "quiet" in answers:
        np.testing.assert_allclose(policy.steer(0.4, x, 0), answers["quiet"], rtol=1e-5, atol=1e-6)
    for name, figure in answers.get("figures", {}).items():
        assert getattr(policy, name) == figure


RELEASED = DATA / "released_0_2"
ANSWERS = json.loads((RELEASED / "answers.json").read_text())


def test_a_released_fleet_and_map_policy_open_whole():
    fleet = ss.load_fleet(RELEASED / "fleet.yaml")
    assert json.loads(json.dumps(fleet.to_parameters())) == ANSWERS["fleet"]
    policy = ss.load_policy(RELEASED / "teams.policy")
    assert policy.problem == ss.load_problem(RELEASED / "teams.yaml")
    control = policy.control(0, ANSWERS["x"], team="west")
    np.testing.assert_allclose(control, ANSWERS["control"], atol=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_released_history_opens_whole():
    [path], known = RELEASED.glob("history*"), ANSWERS["history"]
    recording = Recording(path)
    assert recording.duration == known["duration"]
    assert recording.radius == known["radius"]
    assert {track.name: track.outcome.state for track in recording.tracks} == known["outcomes"]
    np.testing.assert_allclose(recording.places, known["places"])
    np.testing.assert_allclose(recording.travelled, known["travelled"], atol=1e-6)
    assert recording.problem == ss.load_problem(RELEASED / "teams.yaml")
