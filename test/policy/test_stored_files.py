"""Files that an earlier release wrote. Never regenerate them: add a folder for a new format."""

import json

import numpy as np
import pytest
from oracles import DATA

import schrod_swarm as ss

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
