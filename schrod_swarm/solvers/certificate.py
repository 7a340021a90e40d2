"""Will this cost stabilise the swarm, and how fast?"""

import math
import warnings
from dataclasses import dataclass

from schrod_swarm.errors import ProblemError
from schrod_swarm.problem.model import Problem, require_problem
from schrod_swarm.solvers.growth import REFUTED, SHOWN, UNKNOWN, Growth, check_growth
from schrod_swarm.solvers.progress import ProgressBar
from schrod_swarm.solvers.spectrum import setting, two_lowest

_SETTLED = 0.02


@dataclass(frozen=True)
class Certificate:
    """Each assumption is `shown`, `refuted` or `unknown`. Figures are None unless A1 is shown."""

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
        return self.a1 == SHOWN

    @property
    def settling_time(self) -> float | None:
        """Seconds in which a disturbance of the density falls to 2%."""
        if self.decay_rate is None:
            return None
        return -math.log(_SETTLED) / self.decay_rate if self.decay_rate else math.inf


def certify(problem: Problem) -> Certificate:
    """Judge the problem's potential and running cost as a stationary design."""
    require_problem(problem)
    if problem.course is not None or problem.target_density is not None:
        raise ProblemError("only a 'cost' can be certified, not a map or a 'target_density'")
    landscape = problem.landscape
    growth = check_growth(landscape, problem.state)
    if growth.verdict != SHOWN:
        remedy = _remedy(growth, problem.state)
        return Certificate(UNKNOWN, growth.verdict, UNKNOWN, growth.reason, remedy, growth.escape)
    task, wells = setting(problem, bar := ProgressBar())
    lowest = wells.lowest * landscape.temperature
    shift = -lowest if wells.lowest < -1e-12 * wells.frequency else 0.0
    try:
        level, rate, doubt = two_lowest(task, wells)
        if not doubt <= 1e-6 * rate:
            warnings.warn(
                f"the decay rate, {rate:.6g} per second, is known only to ±{doubt:.1g}",
                stacklevel=2,
            )
        figures = {
            "average_cost": level * landscape.temperature,
            "decay_rate": rate,
            "decay_rate_error": doubt,
        }
    except ProblemError as error:
        warnings.warn(str(error), stacklevel=2)
        figures = {}
    finally:
        bar.close()
    return Certificate(
        SHOWN, SHOWN, REFUTED if shift else SHOWN, growth.reason, None, None, shift, **figures
    )


def require_stability(problem: Problem) -> None:
    """Refuse a design that is refuted, and warn of one that is not shown."""
    growth = check_growth(problem.landscape, problem.state)
    if growth.verdict == SHOWN:
        return
    advice = f"{growth.reason}; {_remedy(growth, problem.state)}"
    if growth.verdict == REFUTED:
        raise ProblemError(f"cost: the design fails the stability condition A1: {advice}")
    warnings.warn(f"the design is not shown to be stable: {advice}", stacklevel=3)


def _remedy(growth: Growth, names: tuple[str, ...]) -> str:
    if growth.singular:
        return "keep divisors and the arguments of logs away from zero everywhere"
    if not growth.degree:
        return "remove the term that falls faster than any power, or add one that outgrows it"
    powers = " + ".join(f"{name}^{growth.degree}" for name in names)
    return f"add a term that grows in every direction to 'cost', such as 0.01*({powers})"
