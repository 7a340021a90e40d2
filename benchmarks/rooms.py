"""Problems the size of a room: their time and memory, and how honest their estimates are."""

import os
import sys
import time
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.interpolate import RectBivariateSpline

import schrod_swarm as ss
from benchmarks.measure import ROOT, Row, in_fresh_process
from benchmarks.reference import reference

CASES = ROOT / "test" / "data" / "rooms"
_QUICK = ("bumps", "quiet_bumps", "two_docks", "hard_disc", "quiet_bridge")


def quietly(problem: ss.Problem) -> tuple[float, ss.Policy]:
    """CPU seconds, and the policy."""
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        policy = ss.solve(problem, progress=False)
    return time.process_time() - began, policy


def solve_case(name: str) -> tuple[float, float]:
    seconds, policy = quietly(ss.load_problem(CASES / f"{name}.yaml"))
    return seconds, policy.value_error_estimate


def bare_sweep() -> float:
    """Seconds for the arithmetic of 2,300 Heun steps on 105² points, with minmod and Godunov."""
    v, began = np.random.default_rng(0).random((105, 105), np.float32), time.process_time()
    for _ in range(2 * 2300):
        for lines in (v, v):
            chords = lines[1:] - lines[:-1]
            bends = chords[1:] - chords[:-1]
            low, high = np.minimum(bends[1:], bends[:-1]), np.maximum(bends[1:], bends[:-1])
            limited = np.maximum(low, np.minimum(high, 0)) * 0.5
            back, ahead = chords[1:-1] + limited, limited - chords[1:-1]
            np.square(np.maximum(np.maximum(back[:-1], ahead[1:]), 0))
    return time.process_time() - began


def rooms() -> Iterator[Row]:
    bare = min(bare_sweep() for _ in range(3))
    for name in sorted((path.stem for path in CASES.iterdir()), key=lambda n: (n not in _QUICK, n)):
        (seconds, error), peak = in_fresh_process(solve_case, name)
        measured = f"{seconds:.1f} s, {peak:.2f} GB, value off by about {100 * error:.2g}%"
        if name in _QUICK:
            measured += f"; {seconds / bare:.1f}x a bare sweep of {bare:.2f} s"
            yield Row(name, measured, "15x, 0.5 GB", seconds <= 15 * bare and peak <= 0.5)
        else:
            yield Row(name, measured, "30 s", seconds <= 30)


def random_room(seed: int) -> ss.Problem:
    """Soft obstacles of two kinds, one goal or two, and perhaps a wind, in 1 to 3 dimensions."""
    rng = np.random.default_rng(seed)
    names = "xyz"[: rng.choice([1, 2, 3], p=[0.25, 0.7, 0.05])]
    side = rng.uniform(5, 8 if len(names) == 3 else 20)
    halves = side / 2 * np.append(1, rng.uniform(0.5, 1, len(names) - 1))

    def square(share: float) -> str:
        place = rng.uniform(-share, share, len(names)) * halves
        return "(" + "+".join(f"({x}-({c:.2f}))^2" for x, c in zip(names, place, strict=True)) + ")"

    def obstacle() -> str:
        height, radius = rng.uniform(1, 6), side * rng.uniform(0.04, 0.08)
        if rng.random() < 0.6:
            return f"{height:.2f}*exp(-{square(0.55)}/{radius**2:.3f})"
        return f"{height:.2f}/(1+exp(3*({square(0.55)}/{radius**2:.3f}-1)))"

    keys = {"sigma": round(float(np.exp(rng.uniform(np.log(0.02), np.log(0.2)))), 3)}
    costs, kind = [obstacle() for _ in range(rng.integers(1, 5))], rng.random()
    keys["horizon"] = "stationary" if kind < 0.15 else round(rng.uniform(10, 60))
    if kind < 0.6:
        costs.append(f"{rng.uniform(0.01, 0.05):.3f}*{square(0.8)}")
    else:
        keys["terminal_cost"] = square(0.8) if kind < 0.8 else f"min({square(0.8)}, {square(0.8)})"
    if rng.random() < 0.3:
        keys["potential"] = f"{rng.uniform(-0.1, 0.1):.2f}*x + 0.1*sin({names[-1]}/2)"
    domain = np.outer(halves, [-1, 1]).round(2).tolist()
    return ss.Problem(state=list(names), cost=" + ".join(costs), domain=domain, **keys)


def _margin(problem: ss.Problem) -> float:
    """The reference walls its grid in, which matters where wind or noise carries agents far."""
    spread = 0 if problem.stationary else problem.sigma * np.sqrt(problem.horizon)
    return float(np.clip(spread / np.ptp(problem.domain, axis=1).max(), 0.07, 0.3))


def random_rooms() -> Iterator[Row]:
    """BENCH_ROOMS sets how many. Each one's figures go to standard error."""
    count, failures, figures = int(os.environ.get("BENCH_ROOMS", 200)), [], []
    for seed in range(count):
        problem = random_room(seed)
        try:
            seconds, policy = quietly(problem)
        except Exception as error:  # a refusal counts as a failure too
            failures.append(seed)
            print(seed, repr(error), file=sys.stderr, flush=True)
            continue
        points, value, control = reference(
            problem, (400, 140, 44)[problem.dimension - 1], _margin(problem)
        )
        found = policy.value(0, points)
        errors = [
            np.linalg.norm(ours - truth) / np.linalg.norm(truth)
            for ours, truth in (
                (found - found.min() * problem.stationary, value),
                (policy.control(0, points), control),
            )
        ]
        figures.append([seconds, *errors, policy.value_error_estimate, policy.error_estimate])
        print(seed, *(f"{x:.2g}" for x in figures[-1]), file=sys.stderr, flush=True)
    seconds, value, control, value_estimate, control_estimate = np.transpose(figures)
    measured = f"{len(failures)} fail; {np.median(seconds):.1f} s as a rule, {seconds.max():.0f} s"
    yield Row(
        f"{count} random rooms",
        f"{measured} at most",
        "none fails, 60 s",
        not failures and seconds.max() <= 60,
    )
    rough = control_estimate > 1e-3  # the reference's own control is too coarse to judge the rest
    for what, errors, estimates in (
        ("their value", value, value_estimate),
        (f"the control of the {rough.sum()} rough ones", control[rough], control_estimate[rough]),
    ):
        honest = np.mean(errors <= 3 * estimates)
        measured = f"{honest:.1%}; the error is {np.median(errors):.2%}, at most {errors.max():.2%}"
        yield Row(f"{what} within 3x its estimate", measured, "99%", honest >= 0.99)


def hj_reachability() -> Iterator[Row]:
    """Its time is on the coarsest grid that does as well. It has no term for the noise."""
    import hj_reachability as hj
    import jax.numpy as jnp

    problem = ss.load_problem(CASES / "quiet_bumps.yaml")
    points, truth, _ = reference(problem, 300, 0.02)
    ours, policy = min((quietly(problem) for _ in range(2)), key=lambda pair: pair[0])
    our_error = np.linalg.norm(policy.value(0, points) - truth) / np.linalg.norm(truth)

    class Bumps:
        def hamiltonian(self, state, time, value, slope):
            x, y = state
            bumps = sum(
                jnp.exp(-((x - a) ** 2 + (y - b) ** 2) / 2) for a, b in ((0, 0), (-4, 3), (3, -4))
            )
            return 0.01 * ((x - 7) ** 2 + (y - 6) ** 2) + 5 * bumps - slope @ slope / 2

        def partial_max_magnitudes(self, state, time, value, slopes):
            return jnp.maximum(jnp.maximum(jnp.abs(slopes.lo), jnp.abs(slopes.hi)), 1.0)

    dynamics, settings = Bumps(), hj.SolverSettings.with_accuracy("very_high")
    for count in (51, 71, 101, 141, 201):
        box = hj.sets.Box(np.full(2, -10.5), np.full(2, 10.5))
        grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, (count, count))
        for end in (-0.01, -problem.horizon):  # the first compiles
            began = time.process_time()
            value = np.asarray(
                hj.step(
                    settings, dynamics, grid, 0.0, jnp.zeros(grid.shape), end, progress_bar=False
                )
            )
        theirs = time.process_time() - began
        found = RectBivariateSpline(*grid.coordinate_vectors, value).ev(*points.T)
        if (error := np.linalg.norm(found - truth) / np.linalg.norm(truth)) <= our_error:
            break
    yield Row(
        "quiet_bumps, beside hj-reachability",
        f"{theirs / ours:.1f}x faster: {ours:.2f} s at {our_error:.3%}, "
        f"{theirs:.2f} s at {error:.3%} on {count}² points",
        "faster",
        ours < theirs,
    )
