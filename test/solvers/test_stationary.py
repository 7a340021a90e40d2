import numpy as np
import pytest
from oracles import Riccati, points_in, reference, relative_rms, worst_error
from scipy.linalg import eigh_tridiagonal

import schrod_swarm as ss

STILL = "stationary"


def test_the_papers_unstable_cubic(solved):
    policy = solved("unstable_cubic")
    [(_, x, _, u)] = reference("unstable_cubic")
    assert relative_rms(policy.control(0, x), u) < 1e-3
    np.testing.assert_array_equal(policy.control(0, x), policy.control(99, x))
    x = np.linspace(-2, 2, 4001)
    p = policy.stationary_density(x[:, None]) * 1e-3
    assert p.sum() == pytest.approx(1, abs=1e-6)
    assert p @ x == pytest.approx(-0.0244273153, abs=2e-5)
    assert np.sqrt(p @ (x - p @ x) ** 2) == pytest.approx(0.1976576380, abs=2e-5)


@pytest.mark.parametrize(
    "case",
    [
        Riccati([[-1]], [[2]], [[0]], 0.02, STILL, [[-3, 3]]),  # f spans 20,000 e-folds
        Riccati([[-0.5]], [[1]], [[0]], 0.1, STILL, [[4, 6]]),  # the well is outside
        Riccati(
            [[1, 0.5], [0.5, -1]],
            [[2, 0.3], [0.3, 1]],
            [[0, 0]] * 2,
            0.1,
            STILL,
            [[1, 4], [-3, 0]],
            0.5,
        ),
        Riccati(np.diag([1, -1, 0.3]), 2 * np.eye(3), np.zeros((3, 3)), 0.3, STILL, [[-2, 2]] * 3),
    ],
    ids=["quiet", "off centre", "2-D", "3-D"],
)
def test_algebraic_riccati(case):
    policy = ss.solve(case.problem())
    error = worst_error(policy, case.control)
    assert error < 1e-3
    assert 1 / 3 < policy.error_estimate / error < 3


def by_recurrence(cost, sigma):
    """Finite differences, with the ratios f[i+1]/f[i] run in from each end, which is stable."""
    h = 2.0**-11
    x = np.arange(-3.5, 3.5 + h, h)
    diagonal = 2 + 2 * h**2 * cost(x) / sigma**4
    _, vectors = eigh_tridiagonal(diagonal, -np.ones(len(x) - 1), select="i", select_range=(0, 0))
    f = np.abs(vectors[:, 0])
    level = (np.sum(np.diff(f) ** 2) + (diagonal - 2) @ f**2) / (f @ f)
    meet = len(x) // 2 if cost(1.0) == cost(-1.0) else int(f.argmax())
    steps = np.empty(len(x) - 1)
    for indices, sign in ((range(meet), 1), (range(len(x) - 1, meet, -1), -1)):
        ratio = np.inf
        for i in indices:
            ratio = diagonal[i] - level - 1 / ratio
            steps[i if sign > 0 else i - 1] = sign * np.log(ratio)
    return lambda _, at: np.interp(at, x[:-1] + h / 2, sigma**2 * steps / h)


@pytest.mark.parametrize(("tilt", "sigma"), [(1e-4, 0.3), (1e-3, 0.15), (0.5, 0.15)])
def test_wells_that_are_nearly_degenerate(tilt, sigma):
    problem = ss.Problem(
        state="x", cost=f"(x^2-1)^2 + {tilt}*x", sigma=sigma, horizon=STILL, domain=[-2, 2]
    )
    truth = by_recurrence(lambda x: (x**2 - 1) ** 2 + tilt * x, sigma)
    assert worst_error(ss.solve(problem), truth, count=5000) < 1e-3


def test_equal_wells_get_equal_shares_on_a_lopsided_domain():
    """The gap is about e^-80, so any bias of the grid would empty one well."""
    problem = ss.Problem(state="x", cost="(x^2-1)^2", sigma=0.15, horizon=STILL, domain=[-2, 3.1])
    policy, x = ss.solve(problem), np.linspace(0, 2, 999)[:, None]
    assert relative_rms(-policy.control(0, -x), policy.control(0, x)) < 1e-3
    assert policy.stationary_density([1.0]) == pytest.approx(
        policy.stationary_density([-1.0]), rel=1e-2
    )


def test_rival_wells_in_two_dimensions():
    keys = {"cost": "(x^2-1)^2 + 1e-3*x + y^2/2", "sigma": 0.3, "horizon": STILL}
    policy = ss.solve(ss.Problem(state=["x", "y"], domain=[[-1.5, 1.5], [-1, 1]], **keys))
    along_x, x = by_recurrence(lambda x: (x**2 - 1) ** 2 + 1e-3 * x, 0.3), points_in(policy.problem)
    assert (
        relative_rms(policy.control(0, x), np.column_stack([along_x(0, x[:, 0]), -x[:, 1]])) < 1e-3
    )


@pytest.mark.parametrize(("pull", "gain"), [(1, 0), (-1, -2)])
def test_with_no_cost_control_is_needed_only_against_an_unstable_drift(pull, gain):
    keys = {"state": "x", "sigma": 0.3, "horizon": STILL, "domain": [-3, 3]}
    policy = ss.solve(ss.Problem(**keys, potential=f"{pull}*x^2/2"))
    x = np.linspace(-3, 3, 61)[:, None]
    np.testing.assert_allclose(policy.control(0, x), gain * x, atol=3e-3)
    assert policy.stationary_density([0.0]) == pytest.approx((np.pi * 0.09) ** -0.5, rel=1e-3)


def test_a_refuted_design_is_refused_and_an_unknown_one_warned_of():
    keys = {"state": "x", "sigma": 0.5, "horizon": STILL, "domain": [-1, 1]}
    with pytest.raises(ss.ProblemError, match=r"A1.*add a term"):
        ss.solve(ss.Problem(**keys, cost="tanh(x^2)"))
    with pytest.warns(UserWarning, match="not shown to be stable"):
        ss.solve(ss.Problem(**keys, cost="x^2 + 1e-9/(x - 1000)^2"))
