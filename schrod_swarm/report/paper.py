"""The paper's first figure: a uniform swarm settles under an unstable drift."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from schrod_swarm.analysis.certificate import certify
from schrod_swarm.analysis.forecast import forecast
from schrod_swarm.problem.files import load_problem
from schrod_swarm.simulation.simulate import simulate
from schrod_swarm.solvers.solve import solve

_AGENTS, _REALISATIONS = 500, 100
_MOMENTS = {0.0: "black", 0.2: "tab:blue", 0.5: "tab:pink", 1.0: "tab:red"}
"""Shares of the duration, in the paper's colours."""


def stabilisation(path: Path) -> dict[str, Any]:
    """Draws the figure, and returns its numbers."""
    problem = load_problem("unstable_cubic")
    policy, certificate = solve(problem), certify(problem)
    run = simulate(problem, policy, _AGENTS * _REALISATIONS, rate=100)
    density, x = forecast(problem, policy), np.linspace(-2.5, 2.5, 1001)[:, None]
    settled = policy.stationary_density(x)

    figure = Figure(figsize=(10, 3.8), dpi=100, constrained_layout=True)
    left, right = figure.subplots(1, 2)
    left.fill_between(x[:, 0], settled, color="tab:green", alpha=0.25, label="computed $p_\\infty$")
    for share, colour in _MOMENTS.items():
        step = round(share * (len(run.times) - 1))
        heights, edges = np.histogram(
            run.positions[step], np.linspace(-2.5, 2.5, 101), density=True
        )
        left.plot(
            x[:, 0],
            density.density(run.times[step], x),
            color=colour,
            lw=1,
            label=f"t = {run.times[step]:g} s",
        )
        left.plot((edges[1:] + edges[:-1]) / 2, heights, ".", color=colour, ms=4)
    left.set(
        xlabel="x",
        ylabel="density",
        title=f"{_AGENTS} × {_REALISATIONS} agents (dots) and forecast (lines)",
    )
    left.legend(frameon=False)
    right.plot(run.times, run.positions[:, :10, 0], lw=1)
    right.set(xlabel="t (s)", ylabel="x", title="ten trajectories")
    figure.savefig(path)

    means = [np.sum(x[:, 0] * density.density(t, x)) for t in (2.0, 2.5, 3.0)]
    return {
        "average_cost": certificate.average_cost,
        "decay_rate": certificate.decay_rate,
        "decay_rate_from_forecast": float(
            2 * np.log((means[0] - means[1]) / (means[1] - means[2]))
        ),
        "shift_for_a2": certificate.shift,
        "forecast_distance": density.distance(run.times[-1], run.positions[-1]),
    }
