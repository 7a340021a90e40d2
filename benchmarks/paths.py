"""Path integrals in many states, against closed forms. Times are CPU seconds."""

import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import schrod_swarm as ss
from benchmarks.measure import ROOT, Row

sys.path.insert(0, str(ROOT / "test"))
from linear_quadratic import LinearQuadratic, han_jentzen_e, in_states, names
from oracles import relative_rms

_SEEDS = 40


def _cpu(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def paths() -> Iterator[Row]:
    seconds, found = _cpu(lambda: ss.local_policy(han_jentzen_e(100)).estimate(0, np.zeros(100)))
    error = abs(found.value / 4.5901617 - 1)
    yield Row(
        "Han, Jentzen and E in 100 states, read and solved",
        f"{found.value:.4f} ± {found.value_error:.4f}, off by {error:.3%}, in {seconds:.2f} s",
        "0.1%, about 2 s",
        error < 1e-3 and seconds < 3,
    )
    yield from map(_riccati, (20, 100))
    yield _calibration()
    yield _flight("linear-quadratic", LinearQuadratic.coupled(20).problem())
    yield _flight("coupled oscillators", _oscillators(20))


def _riccati(count: int) -> Row:
    case, x = LinearQuadratic.coupled(count), np.random.default_rng(0).uniform(-2, 2, (4, count))
    policy = ss.local_policy(case.problem())
    seconds, control = _cpu(lambda: policy.control(0, x))
    error = relative_rms(control, case.answer(0, x)[1])
    measured = f"off by {error:.3%}, in {seconds / len(x):.2f} s a point"
    return Row(f"linear-quadratic control in {count} states", measured, "2%", error < 0.02)


def _calibration() -> Row:
    hill = {"cost": "4*exp(-4*(x0^2 + x1^2))", "terminal_cost": "2*((x0 - 1.5)^2 + x1^2)"}
    problem, x = in_states(2, **hill, sigma=0.3, horizon=2, tolerance=1e-4), [-1.4, 0.1]
    table = ss.solve(problem, progress=False)
    found = [ss.local_policy(problem, samples=4096, seed=k).estimate(0, x) for k in range(_SEEDS)]
    scores = [
        float(np.sqrt(np.mean(np.square(errors))))
        for errors in (
            [(each.value - table.value(0, x)) / each.value_error for each in found],
            [(each.control - table.control(0, x)) / each.control_error for each in found],
        )
    ]
    return Row(
        f"two ways round a hill: RMS error against solve, in standard errors, over {_SEEDS} seeds",
        f"{scores[0]:.2f} for the value, {scores[1]:.2f} for the control",
        "about 1",
        all(0.7 < score < 1.3 for score in scores),
    )


def _oscillators(count: int) -> ss.Problem:
    state = names(count)
    drift = [f"sin({state[i - 1]} - {x})" for i, x in enumerate(state)]
    cost = " + ".join(f"{x}^2 + 0.2*{x}^4" for x in state)
    return in_states(count, drift=drift, cost=cost, sigma=0.5, horizon=1)


def _flight(kind: str, problem: ss.Problem) -> Row:
    seconds, _ = _cpu(lambda: ss.simulate(problem, ss.local_policy(problem), 20))
    return Row(f"simulate 20 agents of 20 states for 1 s at 10 Hz, {kind}", f"{seconds:.1f} s")
