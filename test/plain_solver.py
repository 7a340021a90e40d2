"""A plain solver in one state, which shares no numerics with the package.

It has thousands of cells and a wide, fixed margin. With a horizon it takes implicit steps on the
value. Without one it finds the ground state of a tridiagonal matrix.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal, lapack

from schrod_swarm.numerics.switches import switching_times


class Answer(NamedTuple):
    places: np.ndarray
    value: np.ndarray
    control: np.ndarray


def plain_answer(problem, shares=(0,)):
    """For each of these shares of the horizon: the answer on a fine grid, and on half as fine."""
    if problem.stationary:
        return [(_ground_state(problem, 20_000), _ground_state(problem, 10_000))]
    return list(zip(_sweep(problem, shares, 2), _sweep(problem, shares, 1)))


def _cells(problem, count):
    """Centres of cells: `count` in half the domain, equal to half as far again, then growing."""
    [(low, high)] = problem.domain
    s = (np.arange(-2 * count, 2 * count) + 0.5) / count
    beyond, far = np.maximum(np.abs(s) - 1.5, 0), 60 if problem.stationary else 20
    return (low + high) / 2 + (high - low) / 2 * (s + np.sign(s) * far * (2 * beyond) ** 4)


def _answer(problem, x, value):
    kept = np.abs(x - problem.domain.mean()) < 0.51 * np.ptp(problem.domain)
    return Answer(x[kept], value[kept], np.gradient(value, x)[kept] / -problem.control_weight)


def _ground_state(problem, count):
    """In one state every drift is a gradient. Ratios of pivots keep the tails from underflowing."""
    x, variance = _cells(problem, count), problem.sigma**2
    heat, drift = variance * problem.control_weight, problem.transform.drift.on([x])[0]
    energy = problem.transform.cost.on([x])[0] / heat + drift**2 / (2 * variance)
    widths, links = np.gradient(x), variance / 2 / np.diff(x)
    diagonal = energy + np.gradient(drift, x) / 2 + np.convolve(links, [1, 1]) / widths
    off = links / np.sqrt(widths[1:] * widths[:-1])
    [level] = eigh_tridiagonal(diagonal, -off, True, "i", (0, 0), tol=1e-10)
    diagonal -= level - 1e-14 * diagonal[len(x) // 2] - 1e-9
    left, right = (lapack.dpttrf(diagonal[::way], -off[::way])[0][::way] for way in (1, -1))
    peak = np.argmin(left + right - diagonal)
    rises = np.log(np.concatenate([left[:peak] / off[:peak], off[peak:] / right[peak + 1 :]]))
    rises -= np.diff(np.log(widths)) / 2 + (drift[1:] + drift[:-1]) / 2 * np.diff(x) / variance
    answer = _answer(problem, x, -heat * np.append(0, np.cumsum(rises)))
    within = (answer.places > problem.domain[0, 0]) & (answer.places < problem.domain[0, 1])
    return answer._replace(value=answer.value - answer.value[within].min())


def _sweep(problem, shares, fineness):
    """Backward differences of second order in time, with short steps after each abrupt moment."""
    x, transform, horizon = _cells(problem, 1000 * fineness), problem.transform, problem.horizon
    wanted = [share * horizon for share in shares]
    abrupt = [horizon, *switching_times(horizon, transform.q, *transform.dynamics.flow)]
    value, answers = transform.terminal_cost.on([x])[0], {}
    for late, early in itertools.pairwise(sorted({0, *wanted, *abrupt}, reverse=True)):
        first, count = (-18, 120) if late in abrupt else (-2, 40)
        gone = np.log1p(np.exp(np.linspace(first, 7, count * fineness)))
        before, last = value, np.inf
        for later, t in itertools.pairwise(late - (late - early) * (gone - gone[0]) / np.ptp(gone)):
            dt = later - t
            ratio = dt / last
            known = value + ratio**2 / (1 + 2 * ratio) * (value - before)
            guess, step = value + ratio * (value - before), dt * (1 + ratio) / (1 + 2 * ratio)
            before, last = value, dt
            value = _implicit_step(problem, x, t + 1e-3 * dt, step, known, guess)
        answers[early] = _answer(problem, x, value)
    return [answers[t] for t in wanted]


def _implicit_step(problem, x, t, dt, known, value):
    """Howard's iteration. Differences are central, or one-sided where paths outrun their noise."""
    weight, variance = problem.control_weight, problem.sigma**2
    cost, drift = problem.transform.cost.on([x], t)[0], problem.transform.drift.on([x], t)[0]
    gaps = np.pad(np.diff(x), 1, mode="edge")
    behind, ahead = gaps[:-1], gaps[1:]
    span, slow = behind + ahead, (-variance / behind, variance / ahead)
    for _ in range(200):
        chords = np.pad(np.diff(value) / gaps[1:-1], 1)
        back, forth = chords[:-1], chords[1:]
        middle = (back * ahead + forth * behind) / span
        left = np.minimum(drift - back / weight, slow[0])
        right = np.maximum(drift - forth / weight, slow[1])
        speed = np.clip(drift - middle / weight, *slow)
        best = weight / 2 * (speed - drift) ** 2 + speed * middle + variance * (forth - back) / span
        for other, slope in ((left, back), (right, forth)):
            price = weight / 2 * (other - drift) ** 2 + other * slope
            speed, best = np.where(price < best, other, speed), np.minimum(price, best)
        calm = np.clip(speed, *slow)
        down = dt * ((variance - calm * ahead) / span + np.maximum(calm - speed, 0)) / behind
        up = dt * ((variance + calm * behind) / span + np.maximum(speed - calm, 0)) / ahead
        down[0] = up[-1] = 0
        source = known + dt * (cost + weight / 2 * (speed - drift) ** 2)
        value, old = lapack.dgtsv(-down[1:], 1 + down + up, -up[:-1], source)[3], value
        if (np.abs(value - old) < 1e-5 * (np.abs(value) + variance * weight)).all():
            break
    return value
