import numpy as np
import pytest
from oracles import Riccati

import schrod_swarm as ss
from schrod_swarm.policy.grid import Grid

AGENTS = 50_000
CHANCE = 1.95 / np.sqrt(AGENTS)  # Kolmogorov's 99.9% point


def test_a_gaussian_follows_its_closed_form():
    case = Riccati([[-1]], [[3]], [[0]], 0.5, "stationary", [[-3, 3]])
    problem = case.problem(start_density="exp(-(x-1)^2 / (2*0.3^2))")
    forecast, x = ss.forecast(problem, ss.solve(problem)), np.linspace(-3, 3, 601)
    for t in (0, 1e-5, 0.01, 0.3, 0.777, 2, 50, np.inf):
        mean, variance = np.exp(-2 * t), 0.0625 + (0.09 - 0.0625) * np.exp(-4 * t)
        truth = np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        np.testing.assert_allclose(forecast.density(t, x[:, None]), truth, atol=2e-3)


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


def test_the_forecast_decays_at_the_certified_rate(solved):
    policy, x = solved("unstable_cubic"), np.linspace(-2, 2, 801)[:, None]
    forecast = ss.forecast(policy.problem, policy)
    gaps = [np.abs(forecast.density(t, x) - forecast.density(9, x)).sum() for t in (2.5, 3)]
    assert 2 * np.log(gaps[0] / gaps[1]) == pytest.approx(3.1994665836, rel=0.02)


def test_a_policy_for_other_dynamics_is_refused(solved):
    with pytest.raises(ss.ProblemError, match="other dynamics"):
        ss.forecast(ss.load_problem("unstable_cubic"), solved("double_well"))
