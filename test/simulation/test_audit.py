"""A simulation warns when its agents pay far more or less than their policy predicted."""

import pytest
from oracles import DATA

import schrod_swarm as ss
from schrod_swarm.simulation.audit import CostWarning

pytestmark = [
    pytest.mark.filterwarnings("error::schrod_swarm.simulation.audit.CostWarning"),
    pytest.mark.filterwarnings("ignore:the default tolerance"),
]


def case(name, **keys):
    return ss.load_problem(DATA / "answers" / f"{name}.yaml").replace(**keys)


@pytest.mark.parametrize("agents", [8, 40, 2000])
def test_a_policy_that_misses_the_walls_is_caught(agents):
    blind = ss.solve(case("corridor", cost=0))
    with pytest.warns(CostWarning, match=r"paid [\d.]+ on average, but the policy predicted 0,"):
        ss.simulate(case("corridor"), blind, agents)


@pytest.mark.parametrize("name", ["double_well", "unstable_cubic"])
@pytest.mark.parametrize("extra", [20, -20])
def test_paying_more_or_less_is_caught_with_or_without_a_horizon(solved, name, extra):
    problem = ss.load_problem(name)
    with pytest.warns(CostWarning):
        ss.simulate(
            problem.replace(cost=f"{problem.to_dict()['cost']} + ({extra})"), solved(name), 400
        )


@pytest.mark.parametrize("name", ["corridor_with_drift", "cost_past_the_edge", "rival_docks"])
def test_neither_chance_nor_slow_commands_raise_a_false_alarm(name):
    policy = ss.solve(problem := case(name))
    for agents, rate in [(8, 10), (40, 10), (5000, 2), (5000, 10), (2000, 100)]:
        assert len(ss.simulate(problem, policy, agents, rate=rate).costs) == agents


def test_a_run_that_is_cut_short_or_has_other_noise_is_no_alarm(solved):
    problem, policy = ss.load_problem("two_goals"), solved("two_goals")
    assert ss.simulate(problem, policy, 2000, duration=0.5).times[-1] == 0.5
    assert ss.simulate(problem, policy, 400, noise=0.6).costs.mean() > 1.2
