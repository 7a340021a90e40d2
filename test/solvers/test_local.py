import time

import numpy as np
import pytest
from oracles import Riccati, reference, relative_rms

import schrod_swarm as ss
from schrod_swarm.solvers.local import LocalPolicy, with_fallback


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two_goals", "double_well", "unstable_cubic"])
def test_reference_tables(name):
    policy = ss.local_policy(ss.load_problem(name))
    for t, x, _, u in reference(name):
        assert relative_rms(policy.control(t, x), u) < 1e-2


@pytest.mark.parametrize("horizon", [2, "stationary"])
def test_far_outside_the_domain_under_strong_drift(horizon):
    case = Riccati([[-2]], [[1]], [[0]], 0.1, horizon, [[-1, 1]])
    x = np.array([[30.0], [-12.0]])
    np.testing.assert_allclose(
        ss.local_policy(case.problem()).control(0.5, x), case.control(0.5, x), rtol=1e-2
    )


def test_the_work_does_not_depend_on_the_domain():
    problem = ss.load_problem("two_goals")
    narrow, wide = (ss.local_policy(problem.replace(domain=k * problem.domain)) for k in (1, 100))
    np.testing.assert_array_equal(narrow.control(1, [0.3, 1]), wide.control(1, [0.3, 1]))


def test_one_solve_serves_an_agents_whole_mission():
    policy = ss.local_policy(ss.load_problem("two_goals"))
    ss.simulate(policy.problem, policy, agents=1)
    assert policy.solves == 1


@pytest.mark.slow
def test_the_cost_is_the_tables(solved):
    table = solved("two_goals")
    local, tabled = (
        ss.simulate(table.problem, p, 40, 0) for p in (ss.local_policy(table.problem), table)
    )
    assert local.costs.mean() == pytest.approx(tabled.costs.mean(), rel=0.02)


def test_without_waiting_it_answers_nan_until_the_solve_is_in():
    problem, x = ss.load_problem("double_well"), np.array([[0.2]])
    policy, deadline = LocalPolicy(problem, wait=False), time.monotonic() + 60
    assert np.isnan(policy.steer(0, x, 0)).all()
    while np.isnan(policy.steer(0, x, 0)).any() and time.monotonic() < deadline:
        time.sleep(0.01)
    assert policy.steer(0, x, 0) == pytest.approx(ss.local_policy(problem).control(0, x))


def test_a_table_falls_back_on_local_control():
    case = Riccati([[1]], [[2]], [[0]], 0.3, 2, [[-1, 1]])
    table, x = ss.solve(case.problem()), np.array([[0.5], [9.0]])
    assert relative_rms(table.control(0, x), case.control(0, x)) > 0.1
    assert relative_rms(with_fallback(table).control(0, x), case.control(0, x)) < 1e-2


@pytest.mark.parametrize("x", [1e5, 1e15, 1e29])
def test_a_wild_position_gets_the_way_back_and_no_solve(solved, x):
    policy, points = solved("two_goals"), np.array([[x, 0]])
    np.testing.assert_array_equal(
        with_fallback(policy).control(0, points), policy.control(0, points)
    )


def test_a_position_lost_in_rounding_is_refused():
    with pytest.raises(ss.ProblemError, match="too far out"):
        ss.local_policy(ss.load_problem("two_goals")).control(0, [1e15, 0])
