"""What the policy buys, beside MPPI and no control, and what keeping apart costs."""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import schrod_swarm as ss
from benchmarks.measure import ROOT, Row, best_time, timed
from schrod_swarm.arrays import Array


class Mppi:
    """Plain model predictive path integral control, warm started, over the rest of the horizon."""

    def __init__(self, problem: ss.Problem, agents: int, spread: float, temperature: float) -> None:
        self._problem, self._spread, self._temperature = problem, spread, temperature
        self._plans = np.zeros((agents, 40, 2))
        self._rng = np.random.default_rng(0)

    def control(self, t: float, x: Array) -> Array:
        step = round(t * 10)
        return np.array([self._improve(p[step:], s) for p, s in zip(self._plans, x, strict=True)])

    def _improve(self, plan: Array, start: Array) -> Array:
        transform = self._problem.transform
        nudges = self._rng.normal(0, self._spread, (len(plan), 1000, 2))
        x, costs = np.tile(start, (1000, 1)), np.zeros(1000)
        for u, nudge in zip(plan, nudges, strict=True):
            x = np.clip(x + 0.1 * (transform.drift(x) + u + nudge), -4, 4)
            costs += 0.1 * (transform.cost.scalar(x) + nudge @ u)
        weights = np.exp((costs.min() - costs) / self._temperature)
        plan += np.einsum("k,tkd->td", weights / weights.sum(), nudges)
        return plan[0]


def cost() -> Iterator[Row]:
    problem, agents = ss.load_problem("two_goals"), 40
    policy = ss.solve(problem)
    ours, none = (ss.simulate(problem, p, agents).costs.mean() for p in (policy, None))
    trials = []
    for spread in (0.63, 1.0, 1.6):  # the first is the plant's own noise; the temperature follows
        mppi = Mppi(problem, agents, spread, 0.1 * spread**2)
        seconds, run = timed(lambda mppi=mppi: ss.simulate(problem, mppi, agents))
        trials.append((run.costs.mean(), seconds / (40 * agents)))
    theirs, their_time = min(trials)
    clock = iter(np.arange(0.013, 4, 0.1))
    our_time = best_time(lambda: policy.control(next(clock), [0.5, 0.5]), 20)
    yield Row(
        "realised cost, beside MPPI and none",
        f"{ours:.3f} at {our_time * 1e3:.2f} ms a command; "
        f"{theirs:.3f} at {their_time * 1e3:.1f} ms; {none:.3f}",
        "lowest",
        ours < min(theirs, none),
    )


def safety() -> Iterator[Row]:
    sys.path.insert(0, str(ROOT / "test"))
    from encounters import HOLONOMIC, WHEELED, closest, fly, head_on

    policy = ss.solve(ss.load_problem("two_goals"))
    problem, fleet = policy.problem, replace(HOLONOMIC, max_speed=3.0, max_acceleration=10.0)
    gaps, costs = [], []
    for seed in range(20):
        apart = ss.simulate(problem, policy, 40, seed, fleet=fleet)
        poses = {f"r{k}": (*x, 0) for k, x in enumerate(apart.positions[0])}
        ghosts = ss.simulate(problem, policy, fleet=replace(fleet, radius=0, start_poses=poses))
        gaps.append(closest(apart.positions))
        costs.append((apart.costs.mean(), ghosts.costs.mean()))
    with_filter, without = np.mean(costs, axis=0)
    measured = f"closest {min(gaps):.3f} m; cost {with_filter:.3f}, and {without:.3f} unfiltered"
    yield Row("40 robots, 2-D example, 20 seeds", measured, "0.22 m", min(gaps) >= 0.22)
    sides = np.repeat([-1, 1], 20)
    gaps, crossings = [], []
    for seed in range(20):
        outcome = fly(WHEELED, head_on(seed), 60)
        through = (outcome.positions[..., 0] * sides > 1).all(axis=1)
        gaps.append(closest(outcome.positions))
        crossings.append(through.argmax() / 10 if through[-1] else np.inf)
    unfiltered = fly(replace(WHEELED, radius=0), head_on(0), 60).positions
    free = (unfiltered[..., 0] * sides > 1).all(axis=1).argmax() / 10
    measured = (
        f"closest {min(gaps):.3f} m; "
        f"all through in {min(crossings):.0f} to {max(crossings):.0f} s, {free:.0f} s unfiltered"
    )
    yield Row(
        "40 TurtleBots head-on, 20 seeds",
        measured,
        "0.22 m, none stuck",
        min(gaps) >= 0.22 and max(crossings) < 60,
    )
