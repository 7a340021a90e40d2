"""Swarms that pay for their own density, against closed forms and by flying them."""

import numpy as np
import pytest
from oracles import points_in, relative_rms
from scipy.integrate import solve_bvp

import schrod_swarm as ss
from schrod_swarm.problem.kernel_density import density_at_samples

LINE = {"state": "x", "sigma": 0.5, "domain": [-2.5, 2.5]}
GAUSSIAN = {**LINE, "cost": "x^2/2 + 0.3*log(density)", "start_density": "exp(-x^2/0.5)"}


def gaussian_game(ends, horizon, weight=1):
    """P and S over time, from the two conditions that `ends` gives on them."""

    def rates(t, y):
        return [y[0] ** 2 / weight - 1 + 0.3 / y[1], 0.25 - 2 * y[0] * y[1] / weight]

    times = np.linspace(0, horizon, 100)
    return solve_bvp(rates, ends, times, np.outer([0, 0.25], np.ones(100)), tol=1e-8).sol


@pytest.mark.parametrize("names", ["x", "xy"])
def test_the_stationary_gaussian_game(names):
    squares = " + ".join(f"{name}^2" for name in names)
    problem = ss.Problem(
        state=list(names),
        cost=f"{squares} + 0.3*log(density)",
        sigma=0.4,
        control_weight=2,
        horizon="stationary",
        domain=[[-2, 2]] * len(names),
    )
    policy, x = ss.solve(problem), points_in(problem)
    variance = (0.3 + np.sqrt(0.3**2 + 2 * 2 * 0.4**4)) / 4
    assert relative_rms(policy.control(0, x), -(0.4**2) * x / (2 * variance)) < 1e-3
    density = np.exp(-(x**2).sum(axis=1) / (2 * variance)) / (2 * np.pi * variance) ** (
        len(names) / 2
    )
    assert relative_rms(policy.stationary_density(x), density) < 1e-3


@pytest.mark.parametrize(("beta", "average"), [(3.1371, 1.5266), (12.5484, 3.5966)])
def test_the_gross_pitaevskii_values(beta, average):
    keys = {"state": "x", "sigma": 1, "horizon": "stationary", "domain": [-4, 4]}
    policy = ss.solve(ss.Problem(**keys, cost=f"x^2/2 + {beta}*density"))
    assert policy.average_cost == pytest.approx(average, rel=1e-4)


def test_the_gaussian_game_with_a_horizon():
    problem = ss.Problem(**GAUSSIAN, horizon=2, control_weight=0.5)
    exact = gaussian_game(lambda first, last: [first[1] - 0.25, last[0]], 2, weight=0.5)
    policy, x = ss.solve(problem), points_in(problem)
    forecast = ss.forecast(problem, policy)
    for t in (0, 0.4, 1.1, 1.9):
        gain, variance = exact(t)
        assert relative_rms(policy.control(t, x), -gain * x / 0.5) < 1e-3
        peak = (2 * np.pi * variance) ** -0.5
        assert forecast.density(t, [0]) == pytest.approx(peak, rel=1e-3)
    assert policy.residual < 1e-4
    assert 0 <= policy.exploitability < 1e-4


def test_the_gaussian_game_as_a_bridge():
    problem = ss.Problem(**GAUSSIAN, horizon=1, target_density="exp(-x^2/0.2)", tolerance=1e-3)
    exact = gaussian_game(lambda first, last: [first[1] - 0.25, last[1] - 0.1], 1)
    policy, x = ss.solve(problem), points_in(problem)
    for t in (0, 0.5, 0.95):
        assert relative_rms(policy.control(t, x), -exact(t)[0] * x) < 2e-3
    quiet = ss.simulate(problem, policy, agents=2000, noise=0).positions[-1]
    assert quiet.var() == pytest.approx(0.1, rel=0.08)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the default tolerance")
def test_a_crowd_spreads_and_pays_what_was_predicted():
    crowd = ss.load_problem("crowd")
    alone = crowd.replace(parameters={"crowding": 0})
    policy, careless = ss.solve(crowd), ss.solve(alone)
    x = points_in(crowd, 5000)
    peaks = [ss.forecast(p.problem, p).density(1.5, x).max() for p in (policy, careless)]
    assert peaks[0] < 0.75 * peaks[1]
    assert policy.exploitability < 0.01
    run = ss.simulate(crowd, policy, agents=3000, rate=20)
    assert run.costs.mean() == pytest.approx(policy.value(0, run.positions[0]).mean(), rel=0.02)

    class Deviators:
        """One agent in ten ignores the crowd."""

        def control(self, t, x):
            deviates = np.arange(len(x))[:, None] % 10 == 0
            return np.where(deviates, careless.control(t, x), policy.control(t, x))

    mixed = ss.simulate(crowd, Deviators(), agents=3000, rate=20)
    assert mixed.costs[::10].mean() > run.costs[::10].mean()


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_agents_find_the_density_that_they_were_drawn_from(dimension):
    points = np.random.default_rng(0).normal(size=(20_000, dimension)) * [1, 0.1, 3][:dimension]
    points[0] = 1e9
    found = density_at_samples(points, np.array([[-1, 1]] * dimension))
    mean = np.prod(1 / (np.sqrt(4 * np.pi) * np.array([1, 0.1, 3][:dimension])))
    assert found.mean() == pytest.approx(mean, rel=0.06)
    assert np.isfinite(np.log(found)).all()


@pytest.mark.slow
def test_a_swarm_that_collapses_gets_no_policy():
    keys = {**GAUSSIAN, "cost": "x^2 - 20*density^3", "horizon": 2, "time_limit": 5}
    with pytest.raises(ss.ProblemError, match=r"cost: the swarm's density d\w+ not converge"):
        ss.solve(ss.Problem(**keys))


def test_too_little_noise_is_refused_with_a_noise_to_try():
    problem = ss.load_problem("crowd").replace(sigma=0.01)
    with pytest.raises(ss.ProblemError, match=r"try 'sigma: 0\.\d+'"):
        ss.solve(problem)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"terminal_cost": "density"}, "terminal_cost: only 'cost'"),
        ({"cost": "x^2 + (density > 1)"}, "cost: a comparison with 'density'"),
        ({"drift": ["-x"]}, "'density' needs the paper's agents"),
        ({"cost": "log(1 - density)"}, "cost: not finite .* at density = "),
    ],
)
def test_what_cannot_hold_the_density_is_refused_by_name(keys, message):
    with pytest.raises(ss.ProblemError, match=message):
        ss.Problem(**{**GAUSSIAN, "horizon": 1, **keys})


@pytest.mark.parametrize("ask", [ss.certify, ss.local_policy])
def test_what_needs_a_fixed_cost_is_refused(ask):
    with pytest.raises(ss.ProblemError, match="density"):
        ask(ss.Problem(**GAUSSIAN, horizon="stationary"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the default tolerance")
@pytest.mark.parametrize("horizon", [10, "stationary"])
def test_dear_crowding_flattens_the_cost_where_the_swarm_is(horizon):
    """With little noise, x² + βp is the same all over the swarm (Thomas and Fermi)."""
    keys = {"cost": "x^2 + 5*density", "sigma": 0.25, "start_density": "exp(-x^2)"}
    problem = ss.Problem(**{**LINE, **keys}, horizon=horizon)
    x = np.linspace(-1, 1, 9)[:, None]
    density = ss.forecast(problem, ss.solve(problem)).density(problem.horizon / 2, x)
    assert relative_rms(density, (3.75 ** (2 / 3) - x[:, 0] ** 2) / 5) < 0.02


def test_a_refused_tolerance_suggests_one_that_works():
    problem = ss.Problem(**LINE, cost="x^2 + density", horizon=2, tolerance=1e-7, time_limit=2)
    with pytest.raises(ss.ProblemError, match="write 'tolerance: ") as refusal:
        ss.solve(problem)
    tolerance = float(str(refusal.value).split()[-1].strip("'"))
    assert ss.solve(problem.replace(tolerance=tolerance)).error_estimate <= tolerance
