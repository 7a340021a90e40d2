"""Any drift, and inertia: times, memory, and errors against Riccati's equation."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are

import schrod_swarm as ss
from benchmarks.measure import Row, in_fresh_process
from benchmarks.rooms import quietly
from schrod_swarm.arrays import rms, scatter

_LINEAR = {
    "A swirling drift": ([[-0.2, -1.5], [1.5, 0.3]], [1, 1]),
    "Inertia in two states": ([[0, 1], [0, 0]], [0, 1]),
    "Inertia in four states": (
        [[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, -0.2, 0], [0, 0, 0, -0.2]],
        [0, 0, 1, 1],
    ),
}
"""The drift's matrix, and which states have noise. The cost is |x|²/2."""


def solve_linear(name: str, horizon: float) -> tuple[float, float]:
    """CPU seconds, and the control's relative RMS error at t = 0."""
    matrix, noisy = _LINEAR[name]
    a, reach, states = np.array(matrix, float), np.diag(noisy), list("abcd")[: len(noisy)]
    problem = ss.Problem(
        state=states,
        drift=["+".join(f"({m})*{x}" for m, x in zip(row, states, strict=True)) for row in a],
        cost="+".join(f"{x}^2/2" for x in states),
        sigma=[0.4 * share for share in noisy],
        horizon=horizon,
        domain=[[-2, 2]] * len(a),
    )
    seconds, policy = quietly(problem)
    unit = np.eye(len(a))

    def rate(_: float, flat: np.ndarray) -> np.ndarray:
        p = flat.reshape(a.shape)
        return np.ravel(unit + a.T @ p + p @ a - p @ reach @ p)

    if problem.stationary:
        p = solve_continuous_are(a, reach, unit, unit)
    else:
        p = solve_ivp(rate, (0, horizon), np.zeros(a.size), rtol=1e-10).y[:, -1].reshape(a.shape)
    x = scatter(problem.domain, 2000)
    exact = -x @ p @ reach
    return seconds, rms(policy.control(0, x) - exact) / rms(exact)


def transport() -> Iterator[Row]:
    for name in _LINEAR:
        for horizon, words in ((3, "for 3 s"), (math.inf, "stationary")):
            (seconds, error), peak = in_fresh_process(solve_linear, name, horizon)
            yield Row(
                f"{name}, {words}",
                f"{seconds:.1f} s of CPU, {peak:.2f} GB, {error:.0e} from Riccati",
                "60 s, 4 GB, 1e-2",
                seconds < 60 and peak < 4 and error < 1e-2,
            )
    for name in ("pendulum", "inertia"):
        seconds, policy = quietly(ss.load_problem(name))
        flown, average = ss.simulate(policy.problem, policy, 400), policy.law.average_cost
        first, last = flown.positions[[0, -1]]
        predicted = policy.value(0, first) - policy.value(0, last) + flown.times[-1] * average
        yield Row(
            f"The `{name}` example",
            f"{seconds:.1f} s of CPU; value within {policy.value_error_estimate:.1%} by its "
            f"estimate; flown cost {flown.costs.mean():.3f}, predicted {predicted.mean():.3f}",
        )
        if name == "pendulum":
            upright = float(np.mean(np.cos(last[:, 0]) < -0.9))
            yield Row("Pendulums that end upright", f"{upright:.0%}", "95%", upright > 0.95)
