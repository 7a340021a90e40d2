import tracemalloc

import numpy as np
import pytest
from oracles import Riccati, points_in, reference, relative_rms, worst_error
from scipy.special import logsumexp

import schrod_swarm as ss
from schrod_swarm.progress import ProgressBar

TILTED, EYE = [[1, 0.5], [0.5, -1]], np.eye(3)
CASES = {
    "plain": Riccati([[1]], [[2]], [[1]], 0.5, 2, [[-3, 3]]),
    "quiet": Riccati([[1]], [[2]], [[0]], 0.02, 2, [[-3, 3]]),
    "quiet and unstable": Riccati([[-1]], [[2]], [[3]], 0.02, 2, [[-3, 3]]),
    "off centre": Riccati([[-0.5]], [[1]], [[0]], 0.1, 3, [[4, 6]]),
    "stiff ending": Riccati([[0]], [[0]], [[200]], 0.1, 1, [[-3, 3]]),
    "loud": Riccati([[1]], [[1]], [[0]], 3, 5, [[-1, 1]]),
    "long": Riccati([[1]], [[1]], [[0]], 0.3, 100, [[-1, 1]]),
    "2-D": Riccati(TILTED, [[2, 0.3], [0.3, 1]], [[1, 0], [0, 4]], 0.1, 2, [[1, 4], [-3, 0]], 0.5),
    "2-D quiet": Riccati(TILTED, [[2, 0.3], [0.3, 1]], [[0, 0]] * 2, 0.02, 2, [[-3, 3]] * 2),
    "3-D": Riccati(
        [[1, 0.5, 0], [0.5, -1, 0.2], [0, 0.2, 0.3]],
        2 * EYE,
        EYE,
        0.3,
        1.5,
        [[-2, 2], [0, 3], [-1, 1]],
    ),
    "3-D unstable": Riccati(-EYE / 2, EYE, 0 * EYE, 0.08, 2, [[-2, 2]] * 3),
}


@pytest.mark.parametrize("name", CASES)
def test_riccati_to_tolerance_with_an_honest_estimate(name):
    case = CASES[name]
    policy = ss.solve(case.problem())
    error, x = worst_error(policy, case.control), points_in(policy.problem)
    assert error < 1e-3
    assert 1 / 3 < policy.error_estimate / error < 3
    assert relative_rms(policy.value(0, x), case.value(0, x)) < 1e-3


@pytest.mark.parametrize("name", ["two_goals", "double_well"])
def test_reference_tables(solved, name):
    policy = solved(name)
    error = max(relative_rms(policy.control(t, x), u) for t, x, _, u in reference(name))
    assert error < 1e-3
    assert 1 / 3 < policy.error_estimate / error < 3
    assert max(relative_rms(policy.value(t, x), v) for t, x, v, _ in reference(name)) < 1e-3


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5, 1e-7])
def test_other_tolerances(tolerance):
    case = CASES["plain"]
    assert worst_error(ss.solve(case.problem(tolerance=tolerance)), case.control) < tolerance


@pytest.mark.slow
@pytest.mark.parametrize(("share", "sigma"), [(0.97, 0.1), (0.97, 0.5), (0.995, 0.5)])
def test_a_terminal_reward_that_all_but_draws_paths_to_infinity(share, sigma):
    """Under ν = x², there is no solution once g bends down by 4/(1 − exp(−4T))."""
    case = Riccati([[2]], [[0]], [[-4 * share / (1 - np.exp(-7.2))]], sigma, 1.8, [[-3, 3]])
    assert worst_error(ss.solve(case.problem()), case.control) < 1e-3


def test_paths_that_run_far_outside_the_domain():
    case = Riccati([[-2]], [[0.01]], [[0]], 0.3, 2, [[-1, 2]])
    assert worst_error(ss.solve(case.problem()), case.control) < 1e-3


def cole_hopf(problem):
    """With only a terminal cost, f is one Gaussian integral."""
    y = np.linspace(-12, 12, 12_001)
    log_f = -problem.transform.terminal_cost.scalar(y[:, None]) / problem.sigma**2

    def control(t, x):
        terms = log_f - (x - y) ** 2 / (2 * problem.sigma**2 * (problem.horizon - t))
        mean = np.exp(terms - logsumexp(terms, axis=1, keepdims=True)) @ y
        return (mean[:, None] - x) / (problem.horizon - t)

    return control


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terminal_cost", "sigma"),
    [("(x^2 - 1)^2", 0.1), ("abs(x - 0.3)", 0.3), ("-12*exp(-(x - 6)^2/2)", 0.6)],
    ids=["ridge", "kink", "reward far outside"],
)
def test_terminal_costs_against_direct_integration(terminal_cost, sigma):
    problem = ss.Problem(
        state="x", terminal_cost=terminal_cost, sigma=sigma, horizon=2, domain=[-2, 2]
    )
    assert worst_error(ss.solve(problem), cole_hopf(problem), count=300, closest=0.03) < 1e-3


@pytest.mark.slow
def test_a_ridge_that_moves_is_right_between_slices_too():
    problem = ss.Problem(
        state="x", terminal_cost="(x^2 - 1)^2 + x/2", sigma=0.12, horizon=2, domain=[-2, 2]
    )
    policy, truth, x = ss.solve(problem), cole_hopf(problem), np.linspace(-2, 2, 500)[:, None]
    for t in np.linspace(0, 1.95, 23):
        assert relative_rms(policy.control(t, x), truth(t, x)) < 1e-3


@pytest.mark.slow
def test_the_margin_holds_paths_that_drift_out_near_the_horizon():
    keys = {"state": "x", "potential": "sin(5*x)", "cost": "x^2", "sigma": 0.3, "horizon": 2}
    wide = ss.solve(ss.Problem(**keys, domain=[-4, 4], tolerance=1e-4))
    assert worst_error(ss.solve(ss.Problem(**keys, domain=[-3, 3])), wide.control) < 1e-3


def test_a_constant_cost_needs_no_control():
    policy = ss.solve(
        ss.Problem(state="x", potential="x^4", cost=2, sigma=1, horizon=3, domain=[0, 1])
    )
    assert policy.control(1, [0.5]) == pytest.approx(0, abs=1e-12)
    assert policy.value(1, [0.5]) == pytest.approx(4)


@pytest.mark.slow
def test_too_much_memory_is_refused_before_it_is_allocated():
    problem = ss.load_problem("two_goals").replace(sigma=0.01, memory_limit=0.5, tolerance=1e-3)
    tracemalloc.start()
    with pytest.raises(ss.ProblemError, match=r"needs about .* GB.*write 'tolerance: "):
        ss.solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5e9


def test_a_cost_with_no_floor_is_refused():
    with pytest.raises(ss.ProblemError, match="run off to infinity"):
        ss.solve(ss.Problem(state="x", cost="-x^4", sigma=0.3, horizon=2, domain=[-3, 3]))


def test_a_solve_shows_progress(capsys):
    ss.solve(CASES["plain"].problem(), progress=ProgressBar(delay=0))
    assert "solving on" in capsys.readouterr().err
