"""Will this cost stabilise the swarm, and how fast?"""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from schrod_swarm.analysis.growth import REFUTED, SHOWN, UNKNOWN, Growth, check_growth
from schrod_swarm.analysis.spectrum import setting, two_lowest
from schrod_swarm.analysis.wells import find_wells
from schrod_swarm.arrays import padded, scatter, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.numerics.switches import jumps_in_space
from schrod_swarm.problem.expressions.graph import ZERO
from schrod_swarm.problem.problem import Problem, require_problem
from schrod_swarm.progress import Progress, ProgressBar, reporting

_FAR = 100
"""In widths of the domain: where V is sampled."""
_SETTLED = 0.02
"""The share of a disturbance that is left at the settling time, as is usual in control."""


@dataclass(frozen=True)
class Certificate:
    """Each assumption is `shown`, `refuted` or `unknown`. Figures are None unless A0 is shown."""

    a0: str
    """p∞ is integrable."""
    a1: str
    """V → +∞ as |x| → ∞."""
    a2: str
    """V ≥ 0. Adding `shift` to the cost makes it so, and changes no control."""
    reason: str
    remedy: str | None = None
    escape: tuple[float, ...] | None = None
    """When A1 is refuted, the direction in which V fails to grow."""
    shift: float | None = None
    average_cost: float | None = None
    decay_rate: float | None = None
    """λ₁ − λ₀, per second."""
    decay_rate_error: float | None = None

    @property
    def stable(self) -> bool:
        return self.a0 == SHOWN

    @property
    def settling_time(self) -> float | None:
        """Seconds in which a disturbance of the density falls to 2%."""
        if self.decay_rate is None:
            return None
        return -math.log(_SETTLED) / self.decay_rate if self.decay_rate else math.inf


def certify(problem: Problem) -> Certificate:
    """Say whether a cost holds the swarm together for ever, and how fast it settles.

    Args:
        problem: One given by formulas. It is judged as if it had no horizon or terminal cost.

    Raises:
        ProblemError: The theory does not cover it: it is a map mission or a formation, or its
            agents or its cost go beyond the paper's.
    """
    require_problem(problem)
    if not problem.objective.certifiable:
        raise ProblemError(
            "only a 'cost' for the paper's agents can be certified: the theory does not cover a "
            "map, a 'target_density', a 'drift', unequal noise, periodic states, more than three "
            "states, or a cost that uses 't' or 'density'"
        )
    transform = problem.transform
    with reporting() as progress:
        growth = check_growth(transform, problem.state, progress)
    if growth.verdict != SHOWN and not _walls_hold(problem):
        remedy = _remedy(growth, problem.state)
        return Certificate(UNKNOWN, growth.verdict, UNKNOWN, growth.reason, remedy, growth.escape)
    request, wells = setting(problem, bar := ProgressBar())
    lowest = wells.lowest * transform.temperature
    shift = -lowest if wells.lowest < -1e-12 * wells.frequency else 0.0
    try:
        level, rate, doubt = two_lowest(request, wells)
        if not doubt <= 1e-6 * rate:
            warnings.warn(
                f"the decay rate, {rate:.6g} per second, is known only to ±{doubt:.1g}",
                stacklevel=2,
            )
        figures = {
            "average_cost": level * transform.temperature,
            "decay_rate": rate,
            "decay_rate_error": doubt,
        }
    except ProblemError as error:
        warnings.warn(str(error), stacklevel=2)
        figures = {}
    finally:
        bar.close()
    reason = growth.reason + ("" if growth.verdict == SHOWN else ", but its walls hold the swarm")
    return Certificate(
        SHOWN, growth.verdict, REFUTED if shift else SHOWN, reason, None, None, shift, **figures
    )


def require_stability(problem: Problem, progress: Progress) -> None:
    """Refuse a design that is refuted, and warn of one that is not shown."""
    growth = check_growth(problem.transform, problem.state, progress)
    if growth.verdict == SHOWN or _walls_hold(problem):
        return
    advice = f"{growth.reason}; {_remedy(growth, problem.state)}"
    if growth.verdict == REFUTED:
        raise ProblemError(f"cost: the design fails the stability condition A1: {advice}")
    warnings.warn(f"the design is not shown to be stable: {advice}", stacklevel=3)


def _walls_hold(problem: Problem) -> bool:
    """V need not grow if hard walls keep it above the lowest level of H, all around far out."""
    if not jumps_in_space(problem.transform.q):
        return False
    request = replace(SolveRequest.of(problem), transform=replace(problem.transform, g=ZERO))
    try:
        best = find_wells(request).levels[0]
    except ProblemError:
        return False
    domain, axes = problem.domain, np.eye(problem.dimension, dtype=bool)
    across = [scatter(padded(domain, k * widths(domain)), 1000) for k in (0, 3, _FAR)]
    points, ends = np.vstack([best.centre, *across]), padded(domain, _FAR * widths(domain))
    faces = np.vstack([np.where(own, end, points) for own in axes for end in ends.T])
    return bool(request.transform.energy.scalar(faces).min() > best.level + 3 * best.doubt)


def _remedy(growth: Growth, names: tuple[str, ...]) -> str:
    if growth.singular:
        return "keep divisors and the arguments of logs away from zero everywhere"
    if not growth.degree:
        return "remove the term that falls faster than any power, or add one that outgrows it"
    powers = " + ".join(f"{name}^{growth.degree}" for name in names)
    return f"add a term that grows in every direction to 'cost', such as 0.01*({powers})"
