import numpy as np
import pytest
from oracles import Riccati

import schrod_swarm as ss
from schrod_swarm.swarm.advice import advise
from schrod_swarm.swarm.fleet import Fleet


def test_the_papers_swarm_gathers_at_its_goals(solved):
    policy = solved("two_goals")
    run = ss.simulate(policy.problem, policy, agents=4000, seed=0)
    final = run.positions[-1]
    distance = np.minimum(np.linalg.norm(final - 1, axis=1), np.linalg.norm(final + 1, axis=1))
    assert run.positions.shape == (41, 4000, 2)
    assert run.costs.mean() == pytest.approx(0.81, abs=0.04)
    assert (distance < 0.6).mean() >= 0.99
    assert ss.simulate(policy.problem, None, 4000).costs.mean() == pytest.approx(2.12, abs=0.15)


def test_the_integrator_matches_ornstein_uhlenbeck():
    problem = Riccati([[2]], [[2]], [[0]], 0.5, 1, [[0.999, 1.001]]).problem()
    run = ss.simulate(problem, None, agents=100_000)
    t, spread = run.times, 0.25 / 4
    assert run.positions.mean(axis=(1, 2)) == pytest.approx(np.exp(-2 * t), abs=3e-3)
    assert run.positions.var(axis=(1, 2)) == pytest.approx(spread * (1 - np.exp(-4 * t)), abs=1e-3)
    assert run.costs.mean() == pytest.approx(spread + (1 - spread) * (1 - np.exp(-4)) / 4, rel=0.01)


def test_a_seed_fixes_the_run(solved):
    policy = solved("double_well")
    one, same, other = (ss.simulate(policy.problem, policy, 5, seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(one.positions, same.positions)
    assert not np.allclose(one.positions, other.positions)


@pytest.mark.parametrize("name", ["double_well", "wind_field"])
def test_realised_cost_is_the_predicted_cost(solved, name):
    policy = solved(name)
    run = ss.simulate(policy.problem, policy, agents=2000, rate=100)
    assert run.costs.mean() == pytest.approx(policy.value(0, run.positions[0]).mean(), rel=0.01)


def test_emulated_drift_flies_the_same_paths(solved):
    policy = solved("double_well")
    physical, emulated = (
        ss.simulate(policy.problem, policy, 20, fleet=Fleet(drift=drift), noise=0, rate=1000)
        for drift in ("physical", "emulated")
    )
    np.testing.assert_allclose(emulated.positions, physical.positions, atol=0.01)
    np.testing.assert_allclose(emulated.costs, physical.costs, rtol=0.01, atol=1e-3)


def test_agents_that_escape_stay_finite():
    assert np.isfinite(ss.simulate(ss.load_problem("unstable_cubic"), None, 200).positions).all()


def test_advice_on_speed_and_rate(solved):
    assert advise(solved("two_goals"), Fleet()) == []
    assert "max_speed is 0.22" in advise(solved("two_goals"), ss.load_fleet("turtlebot3"))[0]
    stiff = Riccati([[0]], [[900]], [[0]], 0.3, 1, [[-1, 1]]).problem()
    assert "too slow" in advise(ss.solve(stiff), Fleet())[0]
