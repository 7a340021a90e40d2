"""With no horizon: paths long enough that longer ones would change no control."""

import numpy as np

from schrod_swarm.arrays import Array, norms, padded, scatter, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.solvers.paths.integral import PILOT, Effort, integrate
from schrod_swarm.solvers.paths.model import Formulas

_DURATIONS = 2.0 ** np.arange(-2, 8)
_SETTLED = 0.02
"""The change on doubling the paths. The error falls exponentially, so far less is left."""
_PROBING = Effort(PILOT, 1e-3, 0)


def _probes(formulas: Formulas) -> Array:
    domain = formulas.problem.domain
    return scatter(padded(domain, -0.1 * widths(domain)), 4)


def look_ahead(formulas: Formulas) -> float:
    """Seconds after which controls and differences of value have settled, at a few points."""
    probes, before = _probes(formulas), None
    for duration in _DURATIONS:
        found = integrate(formulas, 0, duration, probes, _PROBING)
        found.mean[:, 0] -= found.mean[:, 0].mean()
        if before is not None:
            change, size, chance = (
                np.array([norms(rows[:, 0]), np.linalg.norm(rows[:, 1:])])
                for rows in (found.mean - before.mean, found.mean, found.error + before.error)
            )
            if (change <= _SETTLED * size + 1.5 * chance + 1e-9).all():
                return float(duration)
        if found.unsettled.any() or (found.effective < _PROBING.enough).all():  # longer is worse
            break
        before = found
    raise ProblemError(
        f"horizon: 'stationary' needs a control that settles as paths grow longer, and with paths "
        f"of {duration:g} s it still changes; give 'horizon' in seconds, or a 'cost' that grows "
        "away from one goal"
    )


def lowest_point(formulas: Formulas, duration: float) -> Array:
    """Shape (1, d): where in the domain the value is least, by descent from the best probe."""
    from scipy.optimize import minimize

    def value_and_slope(point: Array) -> tuple[float, Array]:
        found = integrate(formulas, 0, duration, point[None], _PROBING).mean[0]
        return found[0], found[1:]

    probes = _probes(formulas)
    best = probes[np.argmin(integrate(formulas, 0, duration, probes, _PROBING).mean[:, 0])]
    limits = {"maxfun": 30, "maxls": 4, "ftol": 1e-5}
    bounds = formulas.problem.domain
    return minimize(value_and_slope, best, jac=True, bounds=bounds, options=limits).x[None]
