import time

import numpy as np
import pytest
from linear_quadratic import LinearQuadratic, han_jentzen_e, han_jentzen_e_answer, in_states, names
from oracles import relative_rms
from scipy.special import ndtr

import schrod_swarm as ss
from schrod_swarm.solvers.paths.policy import SamplingWarning

pytestmark = pytest.mark.filterwarnings("error::schrod_swarm.solvers.paths.policy.SamplingWarning")


def points(count, dimension):
    return np.random.default_rng(1).uniform(-1, 1, (count, dimension))


def each(term, count):
    return " + ".join(f"({term.replace('X', name)})" for name in names(count))


def independent(count, **keys):
    """So many copies of a problem in one state X, and their value and control from its table."""
    many, one = (
        in_states(n, **{k: each(v, n) if "X" in str(v) else v for k, v in keys.items()})
        for n in (count, 1)
    )
    table = ss.solve(one, progress=False)

    def answer(x):
        column = x.reshape(-1, 1)
        values, controls = table.value(0, column), table.control(0, column)
        return values.reshape(x.shape).sum(axis=1), controls.reshape(x.shape)

    return many, answer


def test_han_jentzen_and_e():
    x = np.array([np.zeros(100), np.ones(100)])
    found = ss.local_policy(han_jentzen_e(100)).estimate(0, x)
    value, control = han_jentzen_e_answer(x[1])
    assert found.value == pytest.approx([4.5901617, value], rel=1e-3)
    assert relative_rms(found.control, np.array([0 * control, control])) < 0.02


def with_inertia(horizon):
    sigma = np.array([0, 0, 0.4, 0.3])
    return LinearQuadratic(np.eye(4, k=2), np.diag([4, 4, 0, 0]), np.zeros((4, 4)), sigma, horizon)


@pytest.mark.parametrize(
    "case", [LinearQuadratic.coupled(20), with_inertia(3), with_inertia("stationary")]
)
def test_riccati(case):
    policy, x = ss.local_policy(case.problem()), points(3, len(case.A))
    value, control = case.answer(0.3, x)
    assert policy.value(0.3, x) == pytest.approx(value, rel=2e-3)
    assert relative_rms(policy.control(0.3, x), control) < 2e-3


def test_a_moving_goal_to_the_horizon_and_after():
    problem = in_states(5, cost=each("2*(X - 0.4*t)^2", 5), sigma=0.3, horizon=2)
    policy, x = ss.local_policy(problem), points(2, 5)
    for t in (0.5, 1.99, 2):
        control = -2 * np.tanh(2 * (2 - t)) * (x - 0.4 * t) + 0.4 * (1 - 1 / np.cosh(2 * (2 - t)))
        np.testing.assert_allclose(policy.control(t, x), control, atol=1e-3)
    assert not policy.value(7, x).any()


def test_windows_follow_a_moving_goal():
    problem = in_states(1, cost="2*(x0 - 0.4*t)^2", sigma=0.3, horizon=2)
    control = -2 * np.tanh(1.6) * (1 - 0.48) + 0.4 * (1 - 1 / np.cosh(1.6))
    assert ss.local_policy(problem).control(1.2, [1]) == pytest.approx([control], rel=5e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"cost": "abs(X)"},
        {"cost": "3*(t > 0.73)*(X - 1)^2"},
        {"potential": "X^4/4 - X^2/2", "cost": "(X - 1)^2"},
    ],
)
def test_independent_states_agree_with_the_table_of_one(keys):
    problem, answer = independent(6, **keys, sigma=0.4, horizon=1.5)
    found, (value, control) = ss.local_policy(problem).estimate(0, x := points(2, 6)), answer(x)
    assert found.value == pytest.approx(value, rel=3e-3)
    assert relative_rms(found.control, control) < 0.02


@pytest.mark.parametrize("t", [0, 0.995, 1, 1.004, 1.01, 1.02])
def test_a_brief_pulse_counts_in_full_wherever_the_steps_fall(t):
    """Linear costs make the control the pulse's remaining area, and the drift only shifts v."""
    pulse = {"cost": "100*(t > 1)*(t < 1.01)*x0", "drift": ["0", "3*(t >= 1)", "0", "0"]}
    problem = in_states(4, **pulse, terminal_cost="x1", sigma=0.5, horizon=2)
    found = ss.local_policy(problem).estimate(t, np.zeros(4))
    area, wait = 100 * np.clip(1.01 - t, 0, 0.01), max(1 - t, 0)
    value = 3 * (2 - t - wait) - (2 - t) / 2 - area**2 * wait / 2 - area**3 / 600
    assert found.control == pytest.approx([-area, -1, 0, 0], abs=1e-6)
    assert found.value == pytest.approx(value, abs=1e-4)


def test_both_ways_round_a_hill_are_counted():
    hill = {"cost": "4*exp(-4*(x0^2 + x1^2))", "terminal_cost": "2*((x0 - 1.5)^2 + x1^2)"}
    problem = in_states(2, **hill, sigma=0.3, horizon=2)
    table, x = ss.solve(problem, progress=False), np.array([[-1.5, 0], [-1.4, 0.1], [0.4, 0.8]])
    found = ss.local_policy(problem, samples=4096).estimate(0, x)
    assert found.value == pytest.approx(table.value(0, x), rel=3e-3)
    assert relative_rms(found.control, table.control(0, x)) < 0.02


def test_eight_wells_around_a_maximum_are_counted_and_sixty_four_are_warned_of():
    wells = {"terminal_cost": "(X^2 - 1)^2", "sigma": 0.3, "horizon": 1}
    (problem, answer), x = independent(4, **wells), np.array([[0, 0, 0, 1.0]])
    assert ss.local_policy(problem).value(0, x) == pytest.approx(answer(x)[0], rel=3e-3)
    with pytest.warns(SamplingWarning, match="routes of like cost"):
        ss.local_policy(independent(6, **wells)[0]).value(0, np.zeros(6))


def test_a_pendulum_may_swing_up_either_way():
    problem = ss.Problem(
        state=["angle", "rate"],
        drift=["rate", "-4*sin(angle)"],
        periodic=["angle"],
        sigma=[0, 0.5],
        cost="3*(1 + cos(angle)) + 0.1*rate^2",
        horizon=4,
        domain=[["-pi", "pi"], [-6, 6]],
    )
    control = ss.local_policy(problem).control(0, [[0, 0], [0.3, 0], [2 * np.pi - 0.3, 0]])
    assert not control[:, 0].any()
    assert abs(control[1, 1]) > 1
    assert control[[0, 2], 1] == pytest.approx([0, -control[1, 1]], abs=0.2)


def test_a_jump():
    problem, x = in_states(6, terminal_cost="3*(x0 < 0.5)", sigma=0.5, horizon=1), points(4, 6)
    found, depth = ss.local_policy(problem, samples=20_000).estimate(0, x), 2 * x[:, 0] - 1
    f = ndtr(depth) + np.exp(-12) * ndtr(-depth)
    control = 0.5 * np.exp(-(depth**2) / 2) / np.sqrt(2 * np.pi) / f
    assert found.value == pytest.approx(-0.25 * np.log(f), abs=0.01)
    assert found.control[:, 0] == pytest.approx(control, abs=0.03)


def test_the_control_is_steady_just_before_a_wall_switches_on():
    keys = {"cost": "(t > 1)*(x0 < 0)", "sigma": 0.5, "horizon": 2}
    policy = ss.local_policy(in_states(1, **keys), samples=4096)
    before, after = (policy.control(t, [0.1]) for t in (1 - 1e-7, 1))
    assert before == pytest.approx(after, abs=0.25)
    assert after > 0.5


def test_the_tip_of_a_cone_has_no_slope():
    problem = in_states(4, cost="sqrt(x0^2 + x1^2)", sigma=0.5, horizon=1)
    assert ss.local_policy(problem).control(0, np.zeros(4)) == pytest.approx(0, abs=0.02)


def test_the_standard_errors_are_those_seen_over_seeds():
    problem, x = han_jentzen_e(5), np.ones(5)
    value, control = han_jentzen_e_answer(x)
    found = [ss.local_policy(problem, samples=1024, seed=k).estimate(0, x) for k in range(60)]
    in_value = [(each.value - value) / each.value_error for each in found]
    in_control = [(each.control - control) / each.control_error for each in found]
    for scores in in_value, in_control:
        assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.25)


def test_an_answer_does_not_depend_on_other_questions():
    problem = in_states(
        4, cost=each("X^4", 4), drift=["x1", "-x0", "0", "x2"], sigma=0.5, horizon=1
    )
    used, x = ss.local_policy(problem, samples=512), 2 * points(3, 4)
    flights = [ss.simulate(problem, used, 2).costs for _ in range(2)]
    np.testing.assert_array_equal(*flights)
    alone = ss.local_policy(problem, samples=512).control(0.95, x[1])
    np.testing.assert_allclose(used.control(0.95, x)[1], alone, rtol=1e-7)
    assert (ss.local_policy(problem, samples=512, seed=1).control(0.95, x[1]) != alone).all()


@pytest.mark.parametrize(
    ("cost", "words"),
    [(each("5*sin(25*X)", 4), "too few samples"), ("sqrt(x0 + 2.1)", "not finite")],
)
def test_warnings(cost, words):
    problem = in_states(4, terminal_cost=cost, sigma=0.5, horizon=1)
    with pytest.warns(SamplingWarning, match=words):
        ss.local_policy(problem).value(0, np.full(4, -1.5))


def test_refusals():
    with pytest.raises(ss.ProblemError, match=r"'density'.*whole swarm"):
        ss.local_policy(in_states(1, cost="x0^2 + density", sigma=0.5, horizon=1))
    slope = in_states(4, cost="x0", sigma=0.5, horizon="stationary")
    with pytest.raises(ss.ProblemError, match="give 'horizon' in seconds"):
        ss.local_policy(slope).control(0, np.zeros(4))
    with pytest.raises(ss.ProblemError, match="samples"):
        ss.local_policy(slope, samples=0)


def test_a_flight_costs_what_riccatis_feedback_does():
    case = LinearQuadratic.coupled(8)
    problem = case.problem()

    class Exact:
        def control(self, t, x):
            return case.answer(t, x)[1]

    flown, best = (ss.simulate(problem, p, 4).costs for p in (ss.local_policy(problem), Exact()))
    assert flown == pytest.approx(best, rel=5e-3)


def test_without_waiting_a_control_is_fresh_and_near_or_nan():
    case, x, deadline = with_inertia(3), points(2, 4), time.monotonic() + 60
    policy = ss.local_policy(case.problem(), wait=False)
    assert np.isnan(policy.steer(0, x, 0)).all()
    while np.isnan(control := policy.steer(0, x[::-1], 0)).any() and time.monotonic() < deadline:
        time.sleep(0.01)
    assert relative_rms(control, case.answer(0, x[::-1])[1]) < 0.01
    assert np.isnan(policy.steer(0, x + 5, 0)).all()
    assert np.isnan(policy.steer(2, x, 0)).all()
