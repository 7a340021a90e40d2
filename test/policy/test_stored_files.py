"""Files that an earlier release wrote. Never regenerate them: add a folder for a new format."""

import json

import numpy as np
import pytest
from oracles import DATA

import schrod_swarm as ss

FOLDER = DATA / "format_1"
RECORDED = json.loads((FOLDER / "answers.json").read_text())


@pytest.mark.parametrize("kind", RECORDED)
def test_a_stored_policy_gives_the_answers_it_gave(kind):
    policy, answers = ss.load_policy(FOLDER / f"{kind}.policy"), RECORDED[kind]
    x = np.array(answers["x"])
    assert policy.problem == ss.load_problem(FOLDER / f"{kind}.yaml")
    np.testing.assert_allclose(policy.control(0.4, x), answers["control"], rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(policy.value(0.4, x), answers["value"], rtol=1e-5)
    np.testing.assert_allclose(policy.steer(0.4, x, 0), answers["quiet"], rtol=1e-5, atol=1e-6)
