import numpy as np
import pytest
from linear_quadratic import in_states, names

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
