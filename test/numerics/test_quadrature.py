import numpy as np
import pytest
from oracles import Riccati, points_in, relative_rms
from scipy.special import logsumexp

from schrod_swarm.numerics import spline
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.numerics.kernel import Kernel
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.solvers.finite import Sweep

NODES = np.arange(1500.0)
LINES = {
    "gentle": np.sin(NODES / 40),
    "moves a hundred widths": 90 * NODES,
    "thousands of e-folds": -((NODES - 600) ** 2) / 20,
    "paths part": 60 * np.abs(NODES - 777.3),
    "holes": np.where(NODES % 400 < 30, 0, -3000.0),
}


@pytest.mark.parametrize(("width", "stride"), [(0.8, 1), (1.2, 7), (0.9, 40), (6.0, 1)])
def test_the_fast_kernel_matches_the_plain_sum(width, stride):
    lines, outputs = np.array(list(LINES.values())), 1400 // stride
    exponent = -((50 + stride * np.arange(outputs)[:, None] - NODES) ** 2) / (2 * width**2)
    plain = logsumexp(lines[:, None] + exponent, axis=2) - np.log(width * np.sqrt(2 * np.pi))
    fast = Kernel(width, len(NODES), outputs, 50, stride)(lines)
    np.testing.assert_allclose(fast, plain, rtol=1e-12, atol=1e-8)


@pytest.mark.parametrize("stride", [1, 3])
@pytest.mark.parametrize("span", [1, 100, 600])
def test_many_short_lines_skip_only_what_rounding_would_lose(stride, span):
    nodes, outputs = np.arange(300.0), 280 // stride
    lines = span * (np.random.default_rng(0).random((20, 300)) < 0.01)
    exponent = -((10 + stride * np.arange(outputs)[:, None] - nodes) ** 2) / 2
    plain = logsumexp(lines[:, None] + exponent, axis=2) - np.log(np.sqrt(2 * np.pi))
    np.testing.assert_allclose(Kernel(1.0, 300, outputs, 10, stride)(lines), plain, atol=1e-10)


@pytest.mark.parametrize("shape", [(300,), (13, 17), (260, 20), (12, 14, 13)])
def test_the_spline_is_exact_on_quintics(shape):
    grid, d = Grid(np.array([[-1.0, 2]] * len(shape)), shape), len(shape)
    coefficients = spline.fit((sum(grid.mesh) / d) ** 5)
    x = np.random.default_rng(0).uniform(-1, 2, (3000, d))
    mean = x.mean(axis=1)
    np.testing.assert_allclose(spline.value(grid, coefficients, x), mean**5, atol=1e-9)
    slopes = spline.gradient(grid, coefficients, x)
    np.testing.assert_allclose(slopes, np.outer(5 * mean**4, np.ones(d) / d), atol=1e-8)


def test_the_sweep_is_fourth_order_in_time():
    case = Riccati([[-1]], [[2]], [[1]], 0.5, 1.5, [[-2, 2]])
    problem = case.problem(tolerance=1e-8)
    sweep, x = Sweep(SolveRequest.of(problem)), points_in(problem)
    tables = [
        sweep.table(Grid(np.array([[-6.0, 6]]), (80,)), time_step_scale)
        for time_step_scale in (0.8, 0.4, 0.2)
    ]
    errors = [relative_rms(-table.gradient(0, x), case.control(0, x)) for table in tables]
    steps = [len(table.times) - 1 for table in tables]
    assert -np.diff(np.log(errors)) / np.diff(np.log(steps)) == pytest.approx([4, 4], abs=0.15)
