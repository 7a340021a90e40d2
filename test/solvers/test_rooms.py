"""Problems beyond quadrature, against closed forms and by the cost that agents really pay."""

import functools
import re
import warnings

import numpy as np
import pytest
from oracles import DATA, Riccati, around_a_disc, points_in, reference, relative_rms, two_docks

import schrod_swarm as ss
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.solvers.cost import by_upwind_sweeps

pytestmark = pytest.mark.filterwarnings("ignore:the default tolerance")
TILTED = [[1, 0.5], [0.5, -1]]


def room(name):
    return ss.load_problem(DATA / "rooms" / f"{name}.yaml")


@functools.cache
def policy_of(name):
    with pytest.warns(UserWarning, match="value is off by about") as caught:
        policy = ss.solve(room(name), progress=False)
    assert len(caught) == 1
    return policy


def upwind(problem):
    return by_upwind_sweeps(SolveRequest.of(problem), np.inf)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        Riccati([[-1]], [[2]], [[3]], 0.02, 2, [[-3, 3]]),
        Riccati([[-0.5]], [[1]], [[0]], 0.1, 3, [[4, 6]]),
        Riccati([[-2]], [[0.01]], [[0]], 0.3, 2, [[-1, 2]]),
        Riccati([[1]], [[1]], [[0]], 0.6, 1, [[-1, 1]]),
        Riccati([[1]], [[1]], [[0]], 0.05, 300, [[-1, 1]]),
        Riccati(TILTED, [[2, 0.3], [0.3, 1]], [[1, 0], [0, 4]], 0.1, 2, [[1, 4], [-3, 0]], 0.5),
        Riccati(TILTED, [[2, 0.3], [0.3, 1]], [[0, 0]] * 2, 0.1, "stationary", [[-2, 4], [-3, 1]]),
        Riccati(np.diag([1, -1, 0.3]), 2 * np.eye(3), np.eye(3), 0.05, 1, [[-2, 2]] * 3),
    ],
    ids=["unstable", "off centre", "far out", "loud", "long", "2-D", "endless", "3-D"],
)
def test_upwind_sweeps_against_riccati(case):
    problem = case.problem()
    (table, _, estimate), x = upwind(problem), points_in(problem)
    error = relative_rms(table.value(0, x), case.value(0, x))
    assert error < min(0.01, 3 * estimate + 1e-4)
    assert relative_rms(table.gradient(0, x) / -case.R, case.control(0, x)) < 0.02


def test_upwind_sweeps_against_the_papers_reference_table():
    table, control_error, value_error = upwind(ss.load_problem("two_goals"))
    for t, x, v, u in reference("two_goals")[:3]:
        assert relative_rms(table.value(t, x), v) < min(0.01, 3 * value_error)
        assert relative_rms(-table.gradient(t, x), u) < 3 * control_error


@pytest.mark.parametrize("t", [0, 20, 44])
def test_two_docks_against_the_closed_form(t):
    policy = policy_of("two_docks")
    x = points_in(policy.problem, 20_000)
    error = relative_rms(policy.value(t, x), two_docks(policy.problem, t, x))
    assert error < min(0.01, 3 * policy.value_error_estimate)
    truth = [
        two_docks(policy.problem, t, x - h) - two_docks(policy.problem, t, x + h)
        for h in 1e-6 * np.eye(2)
    ]
    assert (
        relative_rms(policy.control(t, x), np.transpose(truth) / 2e-6) < 3 * policy.error_estimate
    )


@pytest.mark.slow
def test_a_hard_disc_costs_what_the_shortest_way_around_it_does():
    policy = policy_of("hard_disc")
    problem = policy.problem.replace(start_density="x^2 + y^2 > 4.4")
    flown = ss.simulate(problem, policy, 2000)
    best = around_a_disc(flown.positions[0], np.array([7, 6]), 2, 60) + 0.02**2 * np.log(121)
    error = relative_rms(policy.value(0, flown.positions[0]), best)
    assert error < min(0.02, 3 * policy.value_error_estimate)
    assert flown.costs.mean() == pytest.approx(best.mean(), rel=0.005)
    assert (np.hypot(*flown.positions.T) > 2).all()


@pytest.mark.slow
def test_a_thin_post_is_steered_around():
    post = "0.05*((x - 2)^2 + y^2) + 100*exp(-((x + 0.013)^2 + y^2)/(2*0.03^2))"
    keys = {"state": ["x", "y"], "sigma": 0.03, "horizon": 8, "domain": [[-3, 3]] * 2}
    problem = ss.Problem(**keys, cost=post, start_density="(-1.5 < x < -1)*(abs(y) < 0.1)")
    policy = ss.solve(problem)
    flown = ss.simulate(problem, policy, 300, rate=50)
    assert np.hypot(*(flown.positions + np.array([0.013, 0])).T).min() > 0.06
    assert flown.costs.mean() == pytest.approx(policy.value(0, flown.positions[0]).mean(), rel=0.01)


@pytest.mark.slow
def test_an_endless_room_is_the_limit_of_a_long_one():
    endless, x = policy_of("endless_bumps"), points_in(room("endless_bumps"))
    long = ss.solve(endless.problem.replace(horizon=300)).value(0, np.vstack([x, [7, 6]]))
    assert relative_rms(endless.value(0, x), long[:-1] - long[-1]) < 0.005
    variance = 0.05**2 / (2 * 0.02**0.5)
    assert endless.stationary_density([7, 6]) == pytest.approx(1 / (2 * np.pi * variance), rel=0.02)


def test_a_saved_policy_is_the_same_policy(tmp_path):
    policy = policy_of("two_docks")
    policy.save(tmp_path / "p")
    loaded, x = ss.load_policy(tmp_path / "p"), 3 * points_in(policy.problem)
    np.testing.assert_array_equal(loaded.control(7.3, x), policy.control(7.3, x))
    np.testing.assert_array_equal(loaded.value(7.3, x), policy.value(7.3, x))
    assert loaded.value_error_estimate == policy.value_error_estimate < policy.error_estimate


@pytest.mark.slow
def test_the_forecast_of_a_quiet_room_agrees_with_agents():
    policy = policy_of("two_docks")
    density, flown = ss.forecast(policy.problem, policy), ss.simulate(policy.problem, policy, 3000)
    for index in (600, 200):
        assert density.distance(flown.times[index], flown.positions[index]) < 0.04
    assert density.distance(20, flown.positions[300]) > 0.06
    # At t = 20 those bound for one dock have shrunk toward it by 81/121, evenly.
    inner = np.array([7, 6]) + np.random.default_rng(0).uniform(-3, 0, (200, 2))
    assert density.density(20, inner).mean() == pytest.approx((121 / 81) ** 2 / 400, rel=0.1)


@pytest.mark.slow
def test_a_written_tolerance_is_refused_with_one_that_works():
    problem = room("two_docks").replace(time_limit=5)
    with pytest.raises(ss.ProblemError, match="remove 'tolerance'") as refusal:
        ss.solve(problem.replace(tolerance=1e-3))
    offered = float(re.search(r"tolerance: ([\d.]+)'", str(refusal.value))[1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert ss.solve(problem.replace(tolerance=offered)).error_estimate <= offered


def test_a_time_limit_that_allows_nothing_is_named():
    with pytest.raises(ss.ProblemError, match="raise 'time_limit'"):
        ss.solve(room("bumps").replace(time_limit=0.01))


@pytest.mark.parametrize(
    "keys", [{"cost": "y^2 - 0.01*x^2"}, {"terminal_cost": "(y > 0) - x^2"}, {"cost": "-exp(x)"}]
)
def test_a_room_whose_cost_has_no_floor_is_refused_before_any_sweep(keys):
    def never(*_):
        raise AssertionError("a sweep began")

    with pytest.raises(ss.ProblemError, match="run off to infinity"):
        ss.solve(room("hard_disc").replace(**keys), progress=never)


def test_local_control_works_where_quadrature_does_not():
    problem, x = room("hard_disc").replace(cost="x > 9.5", horizon=10), np.array([[-3.0, 1.0]])
    np.testing.assert_allclose(ss.local_policy(problem).control(0, x), ([7, 6] - x) / 10.5, 0.01)


@pytest.mark.slow
def test_a_bridge_too_quiet_for_quadrature_follows_the_optimal_transport():
    policy = ss.solve(room("quiet_bridge").replace(sigma=0.01))
    x = policy.problem.start_density.sample(1000, np.random.default_rng(0))
    straight = [2, 1] + 2**0.5 * (x - [-2, 0]) - x
    assert relative_rms(policy.control(0, x), straight) < min(0.02, 3 * policy.error_estimate)


@pytest.mark.slow
def test_a_bridge_through_a_neck_ends_on_its_target(tmp_path):
    policy_of("neck").save(tmp_path / "p")
    policy = ss.load_policy(tmp_path / "p")
    paths = ss.simulate(policy.problem, policy, 2000, rate=300).positions
    np.testing.assert_allclose(paths[-1].mean(axis=0), [7, 0], atol=0.06)
    np.testing.assert_allclose(paths[-1].var(axis=0), 0.2, rtol=0.15)
    assert (paths[..., 1] ** 2 - 5 * paths[..., 0] ** 2 < 0.36).mean() > 0.999
