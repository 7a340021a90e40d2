import numpy as np
import pytest
from linear_quadratic import LinearQuadratic, in_states, names

import schrod_swarm as ss
from schrod_swarm.problem.expressions.field import Field
from schrod_swarm.problem.expressions.graph import Function, derivative, gradient

SQUARES = " + ".join(f"{name}^2" for name in names(99))
ANY = {"sigma": 1, "horizon": 1}


def test_one_pass_and_matrices_give_the_gradient_that_each_axis_does():
    cost = "max(x0, x1*x2)*abs(x3) + log(exp(x4) + exp(2*x0))/(1 + x1^2) + 3*(x2 + x2 - t + 1)^2"
    q, x = in_states(6, cost=cost, **ANY).transform.q, np.random.default_rng(0).normal(size=(9, 6))
    expected = Function(*(derivative(q, axis) for axis in range(6)))(x, 0.3)
    np.testing.assert_allclose(Field(gradient(q, 6), 6)(x.T, 0.3).T, expected, atol=1e-12)


@pytest.mark.parametrize("divisor", [SQUARES, "(x7 - 0.3)^2 + x50^2"])
def test_a_pole_is_found_and_a_rounded_one_is_allowed(divisor):
    with pytest.raises(ss.ProblemError, match="not finite"):
        in_states(100, cost=f"1/({divisor})", **ANY)
    in_states(100, cost=f"1/(0.01 + {divisor.replace('x7^2', 'x7*x7')})", **ANY)


def test_a_narrow_start_in_a_hundred_states():
    problem = in_states(100, start_density=f"exp(-({SQUARES})/(2*0.05^2))*(x99 > 1)", **ANY)
    x = ss.simulate(problem, None, 300, duration=0.1).positions[0]
    assert x[:, :99].std() == pytest.approx(0.05, rel=0.02)
    assert np.quantile(x[:, 99], [0, 0.5, 1]) == pytest.approx([1, 1.5, 2], abs=0.1)
    with pytest.raises(ss.ProblemError, match="product of factors"):
        problem.replace(start_density=f"{SQUARES} < 1")


def test_a_cost_with_a_term_for_each_pair_of_states_is_read():
    case = LinearQuadratic(np.eye(30), np.ones((30, 30)) / 7, np.eye(30), np.ones(30), 1)
    cost = case.problem().transform.cost.scalar(np.ones((1, 30)))
    assert cost == pytest.approx(450 / 7, rel=1e-5)
