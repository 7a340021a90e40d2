import numpy as np
import pytest
from oracles import Riccati

import schrod_swarm as ss
from schrod_swarm.numerics.grid import Grid

AGENTS = 50_000
CHANCE = 1.95 / np.sqrt(AGENTS)  # Kolmogorov's 99.9% point


@pytest.mark.slow
def test_a_gaussian_follows_its_closed_form():
    case = Riccati([[-1]], [[3]], [[0]], 0.5, "stationary", [[-3, 3]])
    problem = case.problem(start_density="exp(-(x-1)^2 / (2*0.3^2))")
    forecast, x = ss.forecast(problem, ss.solve(problem)), np.linspace(-3, 3, 601)
    for t in (0, 1e-5, 0.01, 0.3, 0.777, 2, 50, np.inf):
        mean, variance = np.exp(-2 * t), 0.0625 + (0.09 - 0.0625) * np.exp(-4 * t)
        truth = np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        np.testing.assert_allclose(forecast.density(t, x[:, None]), truth, atol=2e-3)


def test_a_tight_start_is_resolved_or_warned_of():
    case = Riccati(np.zeros((2, 2)), np.eye(2), np.zeros((2, 2)), 0.3, "stationary", [[-3, 3]] * 2)
    start = "exp(-((x-1.013)^2 + y^2) / (2*{}^2))"
    problem, t = case.problem(start_density=start.format(0.02)), 0.02
    policy, grid = ss.solve(problem), Grid(np.array([[0.7, 1.3], [-0.3, 0.3]]), (121, 121))
    variance = 0.045 + (0.02**2 - 0.045) * np.exp(-2 * t)
    squares = np.square(grid.points - [1.013 * np.exp(-t), 0]).sum(axis=1)
    truth = np.exp(-squares / (2 * variance)) / (2 * np.pi * variance)
    found = ss.forecast(problem, policy).density(t, grid.points)
    assert np.abs(found - truth).sum() * grid.spacing.prod() < 0.01  # cell averages blur it by 0.6%
    with pytest.warns(UserWarning, match="tighter than the forecast's grid"):
        ss.forecast(case.problem(start_density=start.format(0.004)), policy)


@pytest.mark.parametrize("name", ["two_goals", "unstable_cubic", "double_well"])
def test_the_mass_is_kept(solved, name):
    policy = solved(name)
    forecast, d = ss.forecast(policy.problem, policy), policy.problem.dimension
    grid = Grid(np.array([[-3.0, 3]] * d), (6001,) if d == 1 else (401, 401))
    for t in (0.03, 0.25, 0.61, 1):
        assert forecast.masses(t)[1].sum() == pytest.approx(1, abs=1e-9)
        assert forecast.density(t, grid.points).sum() * grid.spacing.prod() == pytest.approx(
            1, abs=1e-6
        )


class TooStrong:
    def __init__(self, policy):
        self.control = lambda t, x: 1.2 * policy.control(t, x)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rate"), [("two_goals", 50), ("unstable_cubic", 400)])
def test_it_agrees_with_agents_and_not_with_a_wrong_controller(solved, name, rate):
    policy = solved(name)
    forecast = ss.forecast(policy.problem, policy)

    def distances(controller):
        run = ss.simulate(policy.problem, controller, AGENTS, rate=rate, duration=1.5)
        steps = [round(share * (len(run.times) - 1)) for share in (0.2, 0.5, 1)]
        return [forecast.distance(run.times[k], run.positions[k]) for k in steps]

    assert max(distances(policy)) < CHANCE
    assert max(distances(TooStrong(policy))) > 2 * CHANCE


@pytest.mark.slow
def test_the_forecast_decays_at_the_certified_rate(solved):
    policy, x = solved("unstable_cubic"), np.linspace(-2, 2, 801)[:, None]
    forecast = ss.forecast(policy.problem, policy)
    gaps = [np.abs(forecast.density(t, x) - forecast.density(9, x)).sum() for t in (2.5, 3)]
    assert 2 * np.log(gaps[0] / gaps[1]) == pytest.approx(3.1994665836, rel=0.02)


def test_a_policy_for_other_dynamics_is_refused(solved):
    with pytest.raises(ss.ProblemError, match="other dynamics"):
        ss.forecast(ss.load_problem("unstable_cubic"), solved("double_well"))
