"""Costs that change with time or with the swarm's own density."""

from collections.abc import Iterator

import numpy as np

import schrod_swarm as ss
from benchmarks.measure import Row, best_time
from benchmarks.rooms import quietly
from schrod_swarm.arrays import scatter


def least_time(problem: ss.Problem) -> tuple[float, ss.Policy]:
    return min((quietly(problem) for _ in range(2)), key=lambda pair: pair[0])


def moving_goal() -> Iterator[Row]:
    problem = ss.load_problem("moving_goal")
    seconds, policy = least_time(problem)
    standing = least_time(problem.replace(parameters={"turn": 0}))[0]
    yield Row(
        "moving_goal",
        f"{seconds:.2f} s, {seconds / standing:.1f}x a goal that stands; control off by about "
        f"{policy.error_estimate:.0e}",
    )


def mean_field() -> Iterator[Row]:
    crowd = ss.load_problem("crowd")
    (seconds, policy), (alone, careless) = (
        least_time(problem) for problem in (crowd, crowd.replace(parameters={"crowding": 0}))
    )
    measured = f"{seconds:.1f} s, {seconds / alone:.0f}x the {alone:.2f} s without density"
    yield Row("crowd", measured, "30x", seconds <= 30 * alone)
    share = policy.exploitability or 0
    yield Row(
        "its exploitability", f"{share:.0e}; residual {policy.residual:.0e}", "1%", share < 0.01
    )
    points = scatter(crowd.domain, 20_000)
    peaks = [np.max(ss.forecast(p.problem, p).density(1.5, points)) for p in (policy, careless)]
    measured = f"{peaks[0]:.2f} per m², against {peaks[1]:.2f} without density"
    yield Row("its peak density halfway", measured, "lower", peaks[0] < 0.9 * peaks[1])
    few, many = (best_time(lambda n=n: ss.simulate(crowd, policy, n), 3) for n in (2000, 20_000))
    measured = f"{many / few:.1f}x the time: {few:.2f} s and {many:.2f} s"
    yield Row("20,000 agents in it, against 2,000", measured, "10x", many <= 10 * few)
