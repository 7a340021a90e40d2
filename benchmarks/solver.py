"""The solver and the lookup, beside general-purpose tools."""

import subprocess
import sys
from collections.abc import Iterator

import numpy as np
from scipy.interpolate import RectBivariateSpline, RegularGridInterpolator

import schrod_swarm as ss
from benchmarks.measure import Row, best_time, in_fresh_process, reference_error, timed
from schrod_swarm.arrays import Array
from schrod_swarm.numerics.grid import Grid


def py_pde(problem: ss.Problem) -> tuple[float, float]:
    """Seconds and error of the HJB equation itself, on the coarsest grid that reaches 1e-3."""
    import pde

    grid = pde.CartesianGrid([[-2.5, 2.5]] * 2, 200)
    points, transform = grid.cell_coords.reshape(-1, 2), problem.transform
    fields = {
        "q": pde.ScalarField(grid, transform.cost.scalar(points).reshape(grid.shape)),
        "b": pde.VectorField(grid, transform.drift(points).T.reshape(2, *grid.shape)),
    }
    rate = f"q + dot(b, gradient(v)) - gradient_squared(v)/2 + {problem.sigma**2 / 2}*laplace(v)"
    equation = pde.PDE({"v": rate}, consts=fields, bc={"curvature": 0})
    value = pde.ScalarField(grid)
    step = pde.RungeKuttaSolver(equation, adaptive=False).make_stepper(value, 0.005)
    step(value.copy(), 0, 0.005)  # compiles
    slices, seconds, done = {}, 0.0, 0.0
    for t in (3.9, 3.6, 2.97, 2.0, 1.0, 0.0):
        seconds += timed(lambda t=t, done=done: step(value, done, 4 - t))[0]
        slices[t], done = RectBivariateSpline(*grid.axes_coords, value.data.copy()), 4 - t

    def control(t: float, x: Array) -> Array:
        return -np.column_stack([slices[t].ev(*x.T, dx=1), slices[t].ev(*x.T, dy=1)])

    return seconds, reference_error(control)


def solving() -> Iterator[Row]:
    problem = ss.load_problem("two_goals")
    theirs, their_error = py_pde(problem)
    ours = best_time(lambda: ss.solve(problem.replace(), progress=False))
    error = reference_error(ss.solve(problem).control)
    yield Row(
        "solve, beside py-pde",
        f"{theirs / ours:.1f}x faster: {ours:.3f} s at {error:.0e}, "
        f"{theirs:.2f} s at {their_error:.0e}",
        "15x faster",
        theirs / ours >= 15,
    )
    kernel, field = np.random.default_rng(0).random((2, 113, 113))
    bare = best_time(lambda: [kernel @ field @ kernel.T for _ in range(80)])
    yield Row(
        "solve, beside bare products",
        f"{ours / bare:.1f}x of {bare * 1e3:.0f} ms",
        "within 10x",
        ours <= 10 * bare,
    )
    command = [sys.executable, "-m", "schrod_swarm", "simulate", "two_goals"]
    whole = best_time(lambda: subprocess.check_output(command), 3)
    yield Row("plan and simulate, whole process", f"{whole:.2f} s")


def lookup() -> Iterator[Row]:
    policy = ss.solve(ss.load_problem("two_goals"))
    grid, times = Grid(policy.problem.domain, (200, 200)), np.linspace(0, 4, 81)
    table = np.array([policy.control(t, grid.points).reshape(200, 200, 2) for t in times])
    linear = RegularGridInterpolator((times, *grid.axes), table)

    def theirs(t: float, x: Array) -> Array:
        return linear(np.column_stack([np.full(len(x), t), x]))

    x, clock = np.random.default_rng(0).uniform(-2, 2, (100_000, 2)), iter(np.arange(0.013, 4, 0.1))
    seconds = [best_time(lambda f=f: f(next(clock), x)) for f in (policy.control, theirs)]
    errors = reference_error(policy.control), reference_error(theirs)
    yield Row(
        "lookup of 100,000, beside SciPy",
        f"{seconds[1] / seconds[0]:.1f}x faster: {seconds[0] * 1e3:.0f} ms at {errors[0]:.0e}, "
        f"{seconds[1] * 1e3:.0f} ms at {errors[1]:.0e}",
        "faster",
        seconds[0] < seconds[1],
    )


def solve_example(name: str, keys: dict[str, float]) -> tuple[float, float]:
    seconds, policy = timed(lambda: ss.solve(ss.load_problem(name).replace(**keys), progress=False))
    return seconds, policy.error_estimate


def hard() -> Iterator[Row]:
    for what, name, keys in (
        ("2-D at σ = 0.05", "two_goals", {"sigma": 0.05, "time_limit": 600}),
        ("3-D", "wind_field", {}),
    ):
        (seconds, error), peak = in_fresh_process(solve_example, name, keys)
        measured = f"{seconds:.1f} s, {peak:.2f} GB, estimated error {error:.0e}"
        yield Row(what, measured, "1e-3 under 4 GB", peak < 4 and error < 1e-3)
