"""Answers that owe nothing to the solvers: closed forms, and tables from other methods."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are
from scipy.special import log_ndtr

import schrod_swarm as ss

DATA = Path(__file__).parent / "data"


def relative_rms(found, truth):
    return np.sqrt(np.sum((found - truth) ** 2) / np.sum(truth**2))


def points_in(problem, count=2000, seed=1):
    return np.random.default_rng(seed).uniform(*problem.domain.T, (count, problem.dimension))


def reference(name):
    """(t, positions, values, controls) for each time in a reference table."""
    rows = np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)
    if rows.shape[1] == 2:
        return [(0.0, rows[:, :1], None, rows[:, 1:])]
    d = (rows.shape[1] - 2) // 2
    parts = [rows[rows[:, 0] == t] for t in np.unique(rows[:, 0])]
    return [(p[0, 0], p[:, 1 : d + 1], p[:, d + 1], p[:, d + 2 :]) for p in parts]


def quadratic_form(matrix, names):
    terms = [f"({m})*{a}*{b}/2" for row, a in zip(matrix, names) for m, b in zip(row, names) if m]
    return " + ".join(terms) or "0"


@dataclass
class Riccati:
    """ν = x'Ax/2, q = x'Qx/2 and g = x'Gx/2, so that v = x'P(t)x/2 + c(t)."""

    A: list
    Q: list
    G: list
    sigma: float
    horizon: object
    domain: list
    R: float = 1.0

    def problem(self, **keys):
        names = ["x", "y", "z"][: len(self.A)]
        return ss.Problem(
            state=names,
            potential=quadratic_form(self.A, names),
            cost=quadratic_form(self.Q, names),
            terminal_cost=quadratic_form(self.G, names),
            sigma=self.sigma,
            control_weight=self.R,
            horizon=self.horizon,
            domain=self.domain,
            **keys,
        )

    def gain(self, t):
        """P(t) and c(t)."""
        A, Q, d = np.array(self.A, float), np.array(self.Q, float), len(self.A)
        if self.horizon == "stationary":
            return solve_continuous_are(-A, np.eye(d), Q, self.R * np.eye(d)), 0.0

        def backward(_, y):
            P = y[:-1].reshape(d, d)
            return np.append(Q - A @ P - P @ A - P @ P / self.R, self.sigma**2 * np.trace(P) / 2)

        y = np.append(np.array(self.G, float), 0.0)
        if t < self.horizon:
            y = solve_ivp(backward, (0, self.horizon - t), y, rtol=1e-11, atol=1e-13).y[:, -1]
        return y[:-1].reshape(d, d), y[-1]

    def control(self, t, x):
        return -x @ self.gain(t)[0] / self.R

    def value(self, t, x):
        P, c = self.gain(t)
        return np.einsum("ni,ij,nj->n", x, P, x) / 2 + c


def worst_error(policy, control, count=1000, closest=2e-4):
    """The largest relative RMS error over times that crowd toward the horizon."""
    problem = policy.problem
    x = points_in(problem, count)
    shares = np.concatenate([[0, 0.137, 0.29, 0.41], 1 - np.geomspace(0.45, closest, 14)])
    times = [0] if problem.stationary else problem.horizon * shares
    return max(relative_rms(policy.control(t, x), control(t, x)) for t in times)


def two_docks(problem, t, x, docks=((7, 6), (-7, -2))):
    """The value under g = minᵢ|x − cᵢ|²: a Gaussian integral over each dock's half-plane."""
    docks, left, heat = np.array(docks, float), problem.horizon - t, problem.sigma**2
    k, middle, terms = 1 + 2 * left, docks.mean(axis=0), []
    for dock in docks:
        depth = (dock + (x - dock) / k - middle) @ (dock - middle) / np.linalg.norm(dock - middle)
        share = log_ndtr(depth / np.sqrt(heat * left / k))
        terms.append(share - np.sum((x - dock) ** 2, axis=1) / (k * heat))
    return heat * (np.log(k) - np.logaddexp(*terms))


def around_a_disc(x, goal, radius, horizon):
    """With no noise and g = |x − goal|²: the value outside a forbidden disc at the origin."""
    here, there = np.hypot(*x.T), np.hypot(*goal)
    apart = np.arccos(np.clip(x @ goal / (here * there), -1, 1))
    arc = apart - np.arccos(radius / here) - np.arccos(radius / there)
    wrapped = np.sqrt(here**2 - radius**2) + np.sqrt(there**2 - radius**2) + radius * arc
    return np.where(arc > 0, wrapped, np.hypot(*(x - goal).T)) ** 2 / (2 * horizon + 1)
