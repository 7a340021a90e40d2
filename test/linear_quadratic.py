"""Closed forms in many states, which the tests and the benchmarks of path integrals share."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.linalg import solve_continuous_are

import schrod_swarm as ss


def names(count):
    return [f"x{i}" for i in range(count)]


def in_states(count, **keys):
    return ss.Problem(state=names(count), domain=[[-2, 2]] * count, **keys)


def han_jentzen_e(count):
    squares = " + ".join(f"{x}^2" for x in names(count))
    keys = {"sigma": "sqrt(2)", "control_weight": 0.5, "horizon": 1}
    return in_states(count, terminal_cost=f"log((1 + {squares})/2)", **keys)


def han_jentzen_e_answer(x):
    """The value and the control at t = 0, from 1/(1 + r²) = ∫ exp(−s(1 + r²)) ds."""

    def moment(power):
        def term(s):
            k = 1 + 4 * s
            return (s / k) ** power * np.exp(-s - s * (x @ x) / k) * k ** (-len(x) / 2)

        return quad(term, 0, 40, points=[0.01, 0.1, 1])[0]

    return -np.log(2 * moment(0)), -4 * x * moment(1) / moment(0)


@dataclass
class LinearQuadratic:
    """b = Ax, q = x'Qx/2, g = x'Gx/2, and σ²R = `temperature` on the states with noise."""

    A: np.ndarray
    Q: np.ndarray
    G: np.ndarray
    sigma: np.ndarray
    horizon: object
    temperature: float = 0.25

    @classmethod
    def coupled(cls, count, horizon=1):
        """A dense drift that swirls and is unstable in places, and costs that tie neighbours."""
        drift = np.random.default_rng(0).normal(0, count**-0.5, (count, count)).round(2)
        chain = 3 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)
        return cls(drift, chain, chain * (horizon != "stationary"), np.full(count, 0.5), horizon)

    def problem(self, **keys):
        state = names(len(self.A))

        def linear(row):
            return " + ".join(f"{m:g}*{x}" for m, x in zip(row, state) if m) or "0"

        def form(matrix):
            return " + ".join(f"{x}*({linear(row)})/2" for x, row in zip(state, matrix))

        return in_states(
            len(state),
            drift=[linear(row) for row in self.A],
            cost=form(self.Q),
            terminal_cost=form(self.G),
            sigma=list(self.sigma),
            control_weight=[self.temperature / s**2 if s else 1 for s in self.sigma],
            horizon=self.horizon,
            **keys,
        )

    def answer(self, t, x):
        """The values and the controls, from Riccati's equation."""
        A, d, noise = self.A, len(self.A), np.diag(self.sigma**2)

        def backward(_, y):
            P = y[:-1].reshape(d, d)
            slope = self.Q + A.T @ P + P @ A - P @ noise @ P / self.temperature
            return np.append(slope, np.trace(noise @ P) / 2)

        if self.horizon == "stationary":
            P = solve_continuous_are(A, np.diag(self.sigma), self.Q, self.temperature * np.eye(d))
            c = 0
        else:
            y = solve_ivp(backward, (t, self.horizon), np.append(self.G, 0), rtol=1e-9).y[:, -1]
            P, c = y[:-1].reshape(d, d), y[-1]
        return np.einsum("ni,ij,nj->n", x, P, x) / 2 + c, -x @ P @ noise / self.temperature
