"""Any drift, states without noise and states that wrap, against independent solutions."""

import re

import numpy as np
import pytest
from oracles import points_in, relative_rms
from scipy.integrate import solve_ivp
from scipy.linalg import eig, solve_continuous_are, solve_continuous_lyapunov
from scipy.stats import multivariate_normal

import schrod_swarm as ss
from schrod_swarm.analysis.forecast import forecast_for

SWIRL = [[-0.2, -1.5], [1.5, 0.3]]
INERTIA = [[0, 1], [0, 0]]
PLANAR = [[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, -0.2, 0.5], [0, 0, -0.5, -0.2]]
CART = {
    "state": ["x", "v"],
    "drift": ["v", "0"],
    "sigma": [0, 0.4],
    "cost": "x^2/2",
    "horizon": "stationary",
    "domain": [[-2, 2]] * 2,
}


def solve(problem):
    return ss.solve(problem, progress=False)


def linear(matrix, sigma, horizon, **keys):
    """The drift is matrix @ x, the cost Σ (k + 1) xₖ²/2, and σ²R is 0.16."""
    names = list("abcd")[: len(matrix)]
    return ss.Problem(
        state=names,
        drift=["+".join(f"({m})*{name}" for m, name in zip(row, names)) for row in matrix],
        cost="+".join(f"{k + 1}*{name}^2/2" for k, name in enumerate(names)),
        sigma=sigma,
        control_weight=[0.16 / s**2 if s else 1 for s in sigma],
        horizon=horizon,
        domain=[[-2, 2]] * len(names),
        **keys,
    )


def riccati(matrix, sigma, left):
    """The gain, the value's matrix, and the value at 0 or, with no horizon, the average cost."""
    a, size, noise = np.array(matrix, float), len(matrix), np.diag(np.square(sigma))
    q, reach = np.diag(np.arange(1.0, size + 1)), noise / 0.16
    if np.isinf(left):
        p = solve_continuous_are(a, np.sqrt(reach), q, np.eye(size))
        return reach @ p, p, np.trace(noise @ p) / 2

    def rate(_, y):
        p = y[:-1].reshape(size, size)
        return [*(q + a.T @ p + p @ a - p @ reach @ p).ravel(), np.trace(noise @ p) / 2]

    *p, level = solve_ivp(rate, (0, left), np.zeros(size**2 + 1), rtol=1e-9, atol=1e-12).y[:, -1]
    return reach @ np.reshape(p, a.shape), np.reshape(p, a.shape), level


@pytest.mark.parametrize("horizon", [2.0, np.inf])
@pytest.mark.parametrize(
    ("matrix", "sigma"),
    [
        (SWIRL, [0.4, 0.4]),
        (SWIRL, [0.2, 0.8]),
        (INERTIA, [0, 0.4]),
        ([[0, 1, 0], [0.2, -1, 0], [0, 1, 0]], [0, 0.4, 0.4]),
        (PLANAR, [0, 0, 0.4, 0.4]),
    ],
)
def test_linear_drifts_match_riccati(matrix, sigma, horizon):
    policy = solve(problem := linear(matrix, sigma, horizon))
    x = points_in(problem, 500)
    assert policy.error_estimate < 1e-3
    for t in [0] if problem.stationary else [0, 1.1, 1.8]:
        gain, p, level = riccati(matrix, sigma, horizon - t)
        value = ((x @ p) * x).sum(axis=1) / 2 + (0 if problem.stationary else level)
        assert relative_rms(policy.control(t, x), -x @ gain.T) < 2 * policy.error_estimate
        assert relative_rms(policy.value(t, x), value) < 2 * policy.value_error_estimate
    assert not policy.control(0, x)[:, np.equal(sigma, 0)].any()
    assert policy.law.average_cost == (pytest.approx(level, 2e-3) if problem.stationary else None)


def test_a_long_horizon_costs_no_more_than_settling():
    policy = solve(linear(INERTIA, [0, 0.4], 1e4, time_limit=5))
    gain, _, average = riccati(INERTIA, [0, 0.4], np.inf)
    assert policy.control(5000, [1, 1]) == pytest.approx(-gain @ [1, 1], rel=1e-3)
    assert policy.value(0, [0, 0]) == pytest.approx(1e4 * average, rel=1e-3)


def test_a_gain_that_swings_for_many_turns_is_stored_at_enough_times():
    """A spring that is to be at 0 at the horizon. Only the sine of the phase left has an effect."""
    keys = {"drift": ["2*v", "-2*x"], "cost": "0", "terminal_cost": "x^2/8", "horizon": 8}
    policy = solve(problem := ss.Problem(**{**CART, **keys}, tolerance=2e-3, time_limit=5))
    x, left = points_in(problem, 100), np.linspace(0.5, 8, 31)[:, None]
    miss = x[:, 0] * np.cos(2 * left) + x[:, 1] * np.sin(2 * left)
    exact = -np.sin(2 * left) * miss / (4 + left / 2 - np.sin(4 * left) / 8)
    found = np.array([policy.control(8 - tau, x)[:, 1] for tau in left.flat])
    assert relative_rms(found, exact) < policy.error_estimate


def test_a_drift_and_a_cost_that_follow_the_time():
    """Seen from a frame that the drift carries along, the goal stands still."""
    keys = {"state": "x", "sigma": 0.3, "horizon": 2, "domain": [[-2, 2]]}
    policy = solve(ss.Problem(**keys, drift="2*cos(2*t)", cost="(x - sin(2*t))^2/2"))
    x = np.linspace(-2, 2, 41)[:, None]
    for t in (0, 0.7, 1.5):
        assert relative_rms(policy.control(t, x), -np.tanh(2 - t) * (x - np.sin(2 * t))) < 1e-3


def test_a_ring_with_a_current_matches_the_fourier_eigenproblem():
    keys = {"state": "a", "periodic": "a", "domain": [[0, "2*pi"]], "horizon": "stationary"}
    policy = solve(ss.Problem(**keys, drift="1", cost="cos(a)", sigma=0.7))
    k, heat, x = np.arange(-30, 31), 0.7**2, np.linspace(-7, 14, 300)[:, None]
    energy = (np.eye(len(k), k=1) + np.eye(len(k), k=-1)) / (2 * heat)
    levels, modes = eig(energy + np.diag(heat * k**2 / 2 - 1j * k))
    waves = np.exp(1j * k * x) * modes[:, levels.real.argmin()]
    control = heat * ((1j * k * waves).sum(axis=1) / waves.sum(axis=1)).real
    assert relative_rms(policy.control(0, x)[:, 0], control) < 1.5 * policy.error_estimate < 1.5e-3
    assert policy.law.average_cost == pytest.approx(heat * levels.real.min(), rel=1e-3)


def test_a_car_that_can_only_steer_pays_what_was_predicted():
    problem = ss.Problem(
        state=["x", "y", "heading"],
        drift=["cos(heading)", "sin(heading)", "0"],
        periodic=["heading"],
        sigma=[0, 0, 0.7],
        cost="x^2 + y^2",
        horizon=3,
        domain=[[-3, 3], [-3, 3], ["-pi", "pi"]],
        tolerance=0.3,
    )
    flown = ss.simulate(problem, policy := solve(problem), 500)
    assert flown.costs.mean() == pytest.approx(policy.value(0, flown.positions[0]).mean(), rel=0.02)


def test_a_potential_written_as_a_drift_gives_the_same_policy(solved):
    exact = solved("two_goals")
    drift = [f"{y}*sin(2*x*y)/2 - {x}^3/6" for x, y in ("xy", "yx")]
    policy = solve(exact.problem.replace(potential=None, drift=drift, tolerance=0.01))
    x = points_in(exact.problem)
    for t in (0, 2, 3.6):
        assert relative_rms(policy.control(t, x), exact.control(t, x)) < policy.error_estimate
        assert relative_rms(policy.value(t, x), exact.value(t, x)) < policy.value_error_estimate


def test_a_pendulum_swings_up_at_the_predicted_cost(solved):
    policy = solved("pendulum")
    flown = ss.simulate(policy.problem, policy, 300)
    first, last = flown.positions[0], flown.positions[-1]
    assert np.mean(np.cos(last[:, 0]) < -0.9) > 0.95
    assert ss.forecast(policy.problem, policy).distance(2, flown.positions[100]) < 0.1
    settled = flown.times[-1] * policy.law.average_cost
    predicted = policy.value(0, first) - policy.value(0, last) + settled
    assert flown.costs.mean() == pytest.approx(predicted.mean(), rel=0.03)


@pytest.mark.filterwarnings("ignore:the default tolerance")
@pytest.mark.parametrize(
    "keys",
    [
        {"cost": "(x - 1)^2/2 + 20*(x > 1.3)", "horizon": 3, "time_limit": 8},
        {
            "drift": ["0.3", "0.2*sin(x/3)"],
            "sigma": 0.05,
            "cost": "100*(x^2 + v^2 < 4)",
            "terminal_cost": "(x - 7)^2 + v^2",
            "horizon": 20,
            "domain": [[-10, 10]] * 2,
            "start_density": "x < -4",
        },
    ],
)
def test_agents_keep_out_of_a_wall_at_the_predicted_cost(keys, tmp_path):
    problem = ss.Problem(**{**CART, "start_density": "x < 0", **keys})
    solve(problem).save(tmp_path / "policy")
    policy = ss.load_policy(tmp_path / "policy")
    flown = ss.simulate(problem, policy, 300, rate=50)
    assert flown.costs.mean() == pytest.approx(policy.value(0, flown.positions[0]).mean(), rel=0.05)


def test_a_narrow_feature_is_resolved_or_named():
    problem = ss.Problem(**{**CART, "cost": "x^2/2 + 9*exp(-((x - 0.51)/0.002)^2)"}, time_limit=1)
    with pytest.raises(ss.ProblemError, match=r"cost: a feature near \(0.51"):
        solve(problem)


def test_a_refused_tolerance_names_one_that_works():
    problem = ss.load_problem("pendulum").replace(tolerance=1e-4, time_limit=2)
    with pytest.raises(ss.ProblemError, match="out of reach") as refusal:
        solve(problem)
    enough = float(re.search(r"'tolerance: ([\d.e-]+)'", str(refusal.value))[1])
    assert solve(problem.replace(tolerance=enough)).error_estimate <= enough
    with pytest.warns(UserWarning, match="default tolerance") as caught:
        assert solve(problem.replace(tolerance=None)).value_error_estimate < 0.05
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"drift": ["x", "0"]}, "cannot reach 'x'"),
        ({"drift": ["x + v", "0"], "sigma": [0.4, 0], "cost": "x^2"}, "cannot reach 'v'"),
        ({"cost": "x"}, "run off to infinity"),
        ({"cost": "-x^2", "horizon": 6}, "run off to infinity"),
        ({"memory_limit": 1e-5}, "memory_limit"),
        ({"time_limit": 0.01}, "time_limit"),
    ],
)
def test_what_has_no_solution_within_its_limits_is_refused(keys, words):
    with pytest.raises(ss.ProblemError, match=words):
        solve(ss.Problem(**{**CART, **keys}))


CART_AND_POLE = [[0, 1, 0, 0], [0, 0, 0, 0], [0, -1, 0, 1], [0, 0, 9.8, 0]]


@pytest.mark.slow
def test_a_linear_drift_too_unstable_for_sweeps_is_solved_all_the_same():
    policy = solve(problem := linear(CART_AND_POLE, [0, 0.4, 0, 0], 3))
    x = points_in(problem, 500)
    for t in (0, 1.13, 2.5):
        gain, p, level = riccati(CART_AND_POLE, [0, 0.4, 0, 0], 3 - t)
        assert relative_rms(policy.control(t, x), -x @ gain.T) < 3 * policy.error_estimate < 1e-2
        assert relative_rms(policy.value(t, x), ((x @ p) * x).sum(axis=1) / 2 + level) < 1e-3


@pytest.mark.slow
def test_riccatis_equation_passes_over_no_brief_pulse():
    problem = linear(CART_AND_POLE, [0, 0.4, 0, 0], 3, time_limit=4)
    pulsed = problem.replace(cost=f"{problem.to_dict()['cost']} + 100*(t > 1)*(t < 1.01)")
    _, _, level = riccati(CART_AND_POLE, [0, 0.4, 0, 0], 3)
    assert solve(pulsed).value(0, [0] * 4) == pytest.approx(level + 1, rel=1e-3)


@pytest.mark.slow
def test_a_sweep_that_diverges_blames_the_drift_and_points_to_local_control():
    problem = linear(CART_AND_POLE, [0, 0.4, 0, 0], 3)
    with pytest.raises(ss.ProblemError, match=r"^drift: it is unstable.*all the same.*local_pol"):
        solve(problem.replace(drift=["b", "0", "d - b", "9.8*c + 0.1*sin(c)"]))


def test_five_states_are_sent_to_local_control():
    problem = ss.Problem(state=list("abcde"), sigma=1, horizon=1, domain=[[-1, 1]] * 5)
    with pytest.raises(ss.ProblemError, match="local_policy"):
        solve(problem)


def test_far_outside_the_control_is_bounded_and_leads_back():
    problem = ss.Problem(**{**CART, "cost": "1 - exp(-x^2)"}, tolerance=0.01)
    policy = solve(problem)
    assert np.abs(policy.control(0, [[1e300, -1e300], [-1e9, 0], [0, 1e9]])).max() < 20
    far = problem.replace(domain=[[40, 41], [3, 4]])
    ends = ss.simulate(far, policy, 20, duration=200).positions[-1]
    assert policy.covers(ends).all()


@pytest.mark.parametrize(
    "drift",
    [["8*v", "-8*x"], ["-30*t*x", "0"], ["v", "100*(t > 1)*(t < 1.02)"], ["v", "-90*(t > 2.53)*x"]],
)
def test_simulated_agents_follow_a_drift_that_swings_stiffens_or_switches(drift):
    problem = ss.Problem(**{**CART, "drift": drift, "horizon": 3})
    first, last = ss.simulate(problem, None, 1, noise=0).positions[[0, -1], 0]
    exact = solve_ivp(
        lambda t, x: problem.dynamics.drift(x[None], t)[0], (0, 3), first, max_step=0.01, rtol=1e-7
    )
    assert last == pytest.approx(exact.y[:, -1], abs=0.02)


def test_simulated_agents_pay_for_a_pulse_in_full():
    problem = ss.Problem(**{**CART, "cost": "100*(t > 1)*(t < 1.02)", "horizon": 3})
    assert ss.simulate(problem, None, 1).costs == pytest.approx(2)


def test_the_forecast_follows_a_brief_kick():
    """The kick moves the mean to a radius of 1, where the swirl turns it."""
    keys = {"drift": ["6*v", "-6*x + 500*(t > 0.1)*(t < 0.102)"], "cost": "0", "horizon": 1}
    problem = ss.Problem(**{**CART, **keys}, start_density="exp(-(x^2 + v^2)/0.02)")
    policy = solve(problem.replace(tolerance=0.1))
    x = ss.simulate(problem, None, 2000).positions[-1]
    assert x.mean(axis=0) == pytest.approx([np.sin(6 * 0.899), np.cos(6 * 0.899)], abs=0.04)
    assert forecast_for(100, problem, policy, None).distance(1, x) < 0.06


def test_the_forecast_settles_on_the_gaussian_of_lyapunov():
    policy = solve(problem := linear(INERTIA, [0, 0.4], "stationary"))
    closed = INERTIA - riccati(INERTIA, [0, 0.4], np.inf)[0]
    settled = multivariate_normal([0, 0], solve_continuous_lyapunov(closed, -np.diag([0, 0.16])))
    forecast, x = ss.forecast(problem, policy), settled.rvs(2000, random_state=0)
    assert forecast.distance(8, x) < 0.04
    assert relative_rms(forecast.density(8, x), settled.pdf(x)) < 0.1
    with pytest.raises(ss.ProblemError, match="use forecast"):
        policy.stationary_density(x)
