"""Costs that change with time, against closed forms and the cost that agents really pay."""

import numpy as np
import pytest
from oracles import points_in, relative_rms

import schrod_swarm as ss
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.solvers.cost import by_upwind_sweeps

LINE = {"state": "x", "sigma": 0.3, "horizon": 4, "domain": [-2, 3]}


def chase(**keys):
    return ss.Problem(**{**LINE, "cost": "2*1.5^2*(x - 0.4*t)^2/2", "control_weight": 2, **keys})


def chasing(t, x, w=0.4, omega=1.5):
    left = omega * (4 - t)
    return -omega * np.tanh(left) * (x - np.multiply(w, t)) + np.multiply(w, 1 - 1 / np.cosh(left))


@pytest.mark.parametrize("make", [ss.solve, ss.local_policy])
def test_a_moving_goal_has_its_closed_form(make):
    problem = chase()
    policy, x = make(problem), points_in(problem)[:20]
    for t in (0, 0.77, 2.5, 3.9):
        assert relative_rms(policy.control(t, x), chasing(t, x)) < 1e-3


def test_a_goal_that_moves_in_the_plane_and_leaves_the_domain():
    cost = "2.25*((x - 0.9*t)^2 + (y + 0.2*t)^2)"
    problem = chase(state=["x", "y"], cost=cost, domain=[[-2, 2]] * 2)
    policy, x = ss.solve(problem), points_in(problem)
    for t in (0, 1.3, 3.7):
        assert relative_rms(policy.control(t, x), chasing(t, x, [0.9, -0.2])) < 1e-3


def test_upwind_sweeps_follow_a_moving_goal():
    problem = chase(sigma=0.02)
    table, *_ = by_upwind_sweeps(SolveRequest.of(problem), np.inf)
    x = points_in(problem)
    for t in (0, 1.3, 3):
        assert relative_rms(table.gradient(t, x) / -2, chasing(t, x)) < 1e-2


def test_a_cost_that_switches_on_keeps_the_tolerance():
    problem = ss.Problem(**LINE, cost="(t > 2)*x^2/2")
    policy, x = ss.solve(problem), points_in(problem)
    for t in (0, 1.5, 1.99, 2.01, 3):
        gain = np.tanh(4 - t) if t > 2 else 1 / (1 / np.tanh(2) + 2 - t)
        assert relative_rms(policy.control(t, x), -gain * x) < 1e-3


@pytest.mark.slow
def test_a_brief_pulse_is_not_missed():
    problem = ss.Problem(**LINE, cost="50*exp(-((t - 1.37)/0.01)^2)*x^2", tolerance=0.01)
    x, weight = points_in(problem), 2 * 50 * 0.01 * np.sqrt(np.pi)  # as good as a terminal cost
    assert relative_rms(ss.solve(problem).control(0, x), -x / (1 / weight + 1.37)) < 1e-2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the default tolerance")
def test_agents_wait_for_a_gate_and_pay_what_was_predicted():
    problem = ss.Problem(
        **{**LINE, "sigma": 0.1},
        cost="30*(abs(x) < 0.2)*(t < 2)",
        terminal_cost="2*(x - 1.5)^2",
        start_density="-1.5 < x < -0.5",
    )
    policy = ss.solve(problem)
    run = ss.simulate(problem, policy, agents=300, rate=100)
    assert run.positions[190].max() < 0 < 0.5 < run.positions[-1].min()
    assert run.costs.mean() == pytest.approx(policy.value(0, run.positions[0]).mean(), rel=0.04)


def test_the_forecast_and_the_realised_cost_follow_the_time():
    problem = chase()
    policy = ss.solve(problem)
    run = ss.simulate(problem, policy, agents=2000, rate=50)
    assert run.costs.mean() == pytest.approx(policy.value(0, run.positions[0]).mean(), rel=0.01)
    assert ss.forecast(problem, policy).distance(3, run.positions[150]) < 0.04


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cost": "(x - t)^2", "horizon": "stationary"}, "cost: .*'t'.*stationary"),
        ({"drift": ["sin(t)"], "horizon": "stationary"}, "drift: .*'t'.*stationary"),
        ({"cost": "x^2/(t - 1)"}, r"cost: not finite .* at t = 1;"),
    ],
)
def test_what_cannot_change_with_time_is_refused_by_name(keys, message):
    with pytest.raises(ss.ProblemError, match=message):
        ss.Problem(**{**LINE, **keys})


@pytest.mark.parametrize("name", ["t", "density"])
def test_a_name_of_the_users_own_keeps_its_meaning(name):
    endless = {**LINE, "horizon": "stationary"}
    as_state = ss.Problem(**{**endless, "state": name}, cost=f"{name}^2/2")
    as_parameter = ss.Problem(**endless, parameters={name: 2}, cost=f"x^2/{name}")
    for problem in (as_state, as_parameter):
        assert ss.certify(problem).decay_rate == pytest.approx(1)


def test_no_certificate_is_given_for_a_cost_that_changes():
    with pytest.raises(ss.ProblemError, match="theory does not cover"):
        ss.certify(chase())


@pytest.mark.filterwarnings("ignore:the default tolerance")
@pytest.mark.parametrize(("keys", "error"), [({}, 3e-3), ({"sigma": 0.01, "time_limit": 8}, 0.05)])
def test_a_bridge_follows_a_cost_that_moves(keys, error):
    """The mean m obeys m'' = m − 9 sin(2πt), and is 0 at both ends."""
    ends = dict.fromkeys(("start_density", "target_density"), "exp(-x^2/0.2)")
    problem = ss.Problem(**{**LINE, "horizon": 1, **ends, **keys}, cost="(x - 9*sin(2*pi*t))^2/2")
    policy, x = ss.solve(problem), np.linspace(-2, 2, 401)
    density = ss.forecast(problem, policy).density(0.25, x[:, None])
    assert np.average(x, weights=density) == pytest.approx(9 / (1 + 4 * np.pi**2), rel=error)
    quiet = ss.simulate(problem, policy, agents=1000, noise=0, rate=40).positions
    assert (quiet[30] - quiet[0]).mean() == pytest.approx(-9 / (1 + 4 * np.pi**2), rel=0.1)
