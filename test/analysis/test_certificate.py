import numpy as np
import pytest
from oracles import Riccati
from scipy.linalg import eigvalsh_tridiagonal
from scipy.special import ai_zeros

import schrod_swarm as ss
from schrod_swarm.analysis.growth import check_growth


def design(cost, **keys):
    state = ["x", "y", "z"][: 3 if "z" in cost else 2 if "y" in cost else 1]
    domain = [[-2, 2]] * len(state)
    return ss.Problem(
        **{
            "state": state,
            "cost": cost,
            "sigma": 0.3,
            "horizon": "stationary",
            "domain": domain,
            **keys,
        }
    )


def verdict(problem):
    return check_growth(problem.transform, problem.state).verdict


def test_the_papers_1d_example():
    found = ss.certify(ss.load_problem("unstable_cubic"))
    assert (found.stable, found.a0, found.a1, found.a2) == (True, "shown", "shown", "refuted")
    assert found.shift == pytest.approx(0.00156, abs=1e-5)
    assert found.average_cost == pytest.approx(0.19727170871, rel=1e-9)
    assert found.decay_rate == pytest.approx(3.1994665836, rel=1e-9)
    assert found.settling_time == pytest.approx(np.log(50) / 3.1994665836)


@pytest.mark.filterwarnings("ignore:the decay rate")
@pytest.mark.parametrize("name", ["two_goals", "wind_field"])
def test_other_examples_are_certified(name):
    assert ss.certify(ss.load_problem(name)).stable


@pytest.mark.parametrize(
    "case",
    [
        Riccati([[-1]], [[2]], [[0]], 0.02, "stationary", [[40, 46]]),
        Riccati(
            [[1, 0.5], [0.5, -1]],
            [[2, 0.3], [0.3, 1]],
            [[0, 0]] * 2,
            0.4,
            "stationary",
            [[-1, 1]] * 2,
            0.5,
        ),
        Riccati(np.eye(2), np.eye(2), np.zeros((2, 2)), 1, "stationary", [[-300, 300]] * 2),
    ],
)
def test_cost_and_rate_match_riccati(case):
    found, gain = ss.certify(case.problem()), case.gain(0)[0]
    assert found.average_cost == pytest.approx(case.sigma**2 * np.trace(gain) / 2, rel=1e-6)
    assert found.decay_rate == pytest.approx(
        np.linalg.eigvalsh(case.A + gain / case.R)[0], rel=1e-6
    )


def test_the_quartic_oscillator():
    """−f'' + x⁴f has the well-known levels 1.0603620905 and 3.7996730298."""
    found = ss.certify(design("x^4", sigma=2**0.5, control_weight=0.5))
    assert (found.average_cost, found.decay_rate) == pytest.approx((1.0603620905, 2.7393109393))


@pytest.mark.parametrize(
    ("bowl", "height", "place", "width", "sigma"),
    [(0.1, -5, 1, 0.02, 0.3), (1, 5, 0.2, 0.015, 0.5)],
)
def test_a_narrow_well_or_barrier_is_not_stepped_over(bowl, height, place, width, sigma):
    def by_differences(count):
        x, h = np.linspace(-5, 5, count, retstep=True)
        energy = (bowl * x**2 + height * np.exp(-(((x - place) / width) ** 2))) / sigma**2
        hop = np.full(count - 1, sigma**2 / (2 * h**2))
        return eigvalsh_tridiagonal(energy + 2 * hop[0], -hop, "i", (0, 1), tol=1e-12)

    lowest, second = (4 * by_differences(40_001) - by_differences(20_001)) / 3
    cost = f"{bowl}*x^2 + {height}*exp(-((x - {place})/{width})^2)"
    found = ss.certify(design(cost, sigma=sigma))
    assert (found.average_cost, found.decay_rate) == pytest.approx(
        (sigma**2 * lowest, second - lowest), rel=1e-6
    )


def test_a_cost_with_corners_gets_rough_figures_and_says_so():
    """Along each axis the levels are zeros of Airy's function and of its slope."""
    zeros, turns, *_ = ai_zeros(1)
    with pytest.warns(UserWarning, match="known only to"):
        found = ss.certify(design("abs(x) + abs(y)"))
    unit = (1 / (2 * 0.3**2)) ** (1 / 3)
    assert found.decay_rate == pytest.approx(unit * (turns[0] - zeros[0]), rel=0.01)
    assert found.average_cost == pytest.approx(-2 * 0.3**2 * unit * turns[0], rel=0.01)


def test_a_nearly_repeated_level_is_not_missed():
    alone = ss.certify(design("(x^2-1)^2", sigma=0.4))
    assert alone.decay_rate < 1e-3
    both = ss.certify(design("(x^2-1)^2 + y^2", sigma=0.4))
    assert both.decay_rate == pytest.approx(alone.decay_rate, rel=1e-6)


@pytest.mark.parametrize(
    "cost",
    [
        *("log(1 + x^2)", "abs(x)", "cosh(x) - x^6", "x^2 + 5*x*sin(x)", "(x - 1000)^2"),
        *("x^2 + y^4", "x^4 - x^3 + y^2", "x^2 + y^2 - 1.999*x*y", "sqrt(1 + x^2 + y^2)"),
        *("(1-x)^2 + 10*(y - x^2)^2", "(x^2 + y^2 - 1)^2", "x^2 + y^2 + z^4 + x*sin(y*z)"),
    ],
)
def test_growth_is_shown(cost):
    assert verdict(design(cost)) == "shown"


@pytest.mark.parametrize(
    "cost",
    [
        *("0*x", "x^3", "tanh(x^2)", "x^2/(1 + x^2)", "x^2 - 1e-12*x^4", "x^2*exp(-x^2/1e6)"),
        *("x^2 - exp(x - 500)", "exp(x)", "(x - y)^2", "(x - 2.7*y + 1)^2", "(y - x^2)^2"),
        *("(x*y - 1)^2", "(y - sin(x))^2", "x^2 - 2*x*y/3 + y^2/9", "(x - y)^2 + (y - 2*z)^2"),
    ],
)
def test_growth_is_refuted_with_a_way_out(cost):
    found = ss.certify(design(cost))
    assert (found.stable, found.a1, found.decay_rate) == (False, "refuted", None)
    assert np.linalg.norm(found.escape) == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "cost",
    [
        *("(x - pi*y)^2", "(y - x^5)^2", "(y - exp(x))^2", "(y - x - sin(x)/2 - x^2)^2"),
        *("x^2*sin(x)^2", "x^2 - 1/(x - 10)^2", "(x - sqrt(2)*y)^2 + z^2", "x^2*(1 + cos(x))"),
        *("log(1 + x^2) - log(2 + x^2)", "sqrt(1 + x^2) - abs(x)", "cosh(x)^2 - sinh(x)^2"),
    ],
)
def test_what_does_not_grow_is_never_certified(cost):
    assert verdict(design(cost)) != "shown"


def test_the_potential_can_cancel_the_cost():
    assert verdict(design("-x^2/2", potential="x^2/2")) == "refuted"
    assert verdict(design("-x^6/2 + 2*x^2", potential="x^4/4")) == "shown"


@pytest.mark.parametrize("cost", ["x^2 - 1e-3*x^4", "(x - y)^2", "tanh(x^2)"])
def test_the_remedy_mends_the_design(cost):
    term = ss.certify(design(cost)).remedy.split("such as ")[1]
    assert verdict(design(f"{cost} + {term}")) == "shown"
