"""Chooses the method: quadrature where it reaches the tolerance in time, and else a rough one."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics.request import OutOfReach, SolveRequest
from schrod_swarm.solvers.upwind import VALUE_AIM

USELESS = 0.1
"""An estimated error of the value beyond which a rough policy is refused."""
_BETTER_THAN_ROUGH = 0.12
"""An error of the control that the rough method would seldom improve on."""
_RIDGED = 8
"""A control that is off by this many times as much as the value errs along a ridge."""

Result = TypeVar("Result")
Rough = Callable[[SolveRequest, float], tuple[Result, float, float]]


@dataclass(frozen=True)
class Effort(Generic[Result]):
    """A result, its estimated relative errors, and why they are no smaller."""

    result: Result
    control_error: float
    value_error: float | None
    reason: str


def solve_somehow(
    request: SolveRequest,
    exactly: Callable[[SolveRequest], tuple[Result, float]],
    roughly: Rough[Result],
    *,
    strict: bool,
    at_swarm: Callable[[Result], bool] = lambda _: False,
) -> tuple[Result, float, float | None]:
    """The result, and the estimated relative errors of its control and, if known, of its value.

    Args:
        request: What is to be solved.
        exactly: Aims at the tolerance and gives the control's error, or raises OutOfReach.
        roughly: Takes an aim for the control's error too, and gives both errors.
        strict: Whether the user wrote the tolerance. It is then met or refused.
        at_swarm: Whether the errors of a result hold only where the swarm is.
    """
    effort = best_effort(request, exactly, roughly, strict=strict)
    control, value = effort.control_error, effort.value_error
    if control > request.tolerance:
        partly = at_swarm(effort.result)
        fall_short(request, effort.reason, control, value, strict=strict, at_swarm=partly)
    return effort.result, control, value


def best_effort(
    request: SolveRequest,
    exactly: Callable[[SolveRequest], tuple[Result, float]],
    roughly: Rough[Result],
    *,
    strict: bool,
) -> Effort[Result]:
    """What `solve_somehow` finds, before it is held against the tolerance."""
    value: float | None
    try:
        with np.errstate(all="ignore"):  # what overflows ends in OutOfReach
            (result, control), value = exactly(request), None
        reason = "finer grids do not agree"
    except OutOfReach as failure:
        reason, control = failure.reason, math.inf
    if math.isinf(control):  # only here are the failure's tables freed
        result, control, value = _fall_back(request, roughly, strict)
    elif control > max(request.tolerance, _BETTER_THAN_ROUGH):
        with suppress(ProblemError):  # a poor policy with its warning is better than none
            result, control, value = _fall_back(request, roughly, strict)
    return Effort(result, control, value, reason)


def fall_short(
    request: SolveRequest,
    reason: str,
    control: float,
    value: float | None,
    *,
    strict: bool,
    at_swarm: bool = False,
) -> None:
    """Refuse a result that misses a written tolerance, and warn of one that misses the default."""
    doubt = control if value is None else value
    if strict:
        enough = f", or write 'tolerance: {_rounded_up(control):g}'" if control < 0.99 else ""
        raise ProblemError(
            f"tolerance: {request.tolerance:g} is out of reach, since {reason}; remove 'tolerance' "
            f"to get a policy whose value is within {_rounded_up(100 * doubt):g}%{enough}"
        )
    ridged = control > max(_RIDGED * doubt, VALUE_AIM) and request.surcharge is None
    where = ", mostly where two routes cost the same" if ridged else ""
    better = "; raise 'time_limit' or 'memory_limit' for a better one" if doubt > VALUE_AIM else ""
    scope = ". These estimates hold only where the swarm is" if at_swarm else ""
    warnings.warn(
        f"the default tolerance of {request.tolerance:g} is out of reach, since {reason}. This "
        f"policy's value is off by about {100 * doubt:.2g}%, and its control by about "
        f"{100 * control:.2g}%{where}{better}{scope}",
        stacklevel=5,
    )


def _fall_back(
    request: SolveRequest, roughly: Rough[Result], strict: bool
) -> tuple[Result, float, float]:
    rough = request.with_budget(request.budget.overtime())
    try:
        with np.errstate(all="ignore"):
            result, control, value = roughly(rough, request.tolerance if strict else math.inf)
        if value > USELESS and not (strict and control <= request.tolerance):
            raise OutOfReach(f"the value would be off by {value:.0%}", "raise 'time_limit'")
    except OutOfReach as failure:
        raise refusal(request, failure) from None
    return result, control, value


def refusal(request: SolveRequest, failure: OutOfReach) -> ProblemError:
    """The error for when the last method has failed too."""
    narrow = request.features.narrowest
    return ProblemError(
        f"{narrow or 'even a rough policy is out of reach'}, and {failure.reason}; "
        f"{failure.remedy or 'change the units'}, "
        f"{'widen the feature' if narrow else 'make the costs less steep'}, or shrink 'domain'"
    )


def _rounded_up(number: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(max(number, 1e-8))) - 1)
    return float(f"{(math.floor(number / unit) + 1) * unit:.2g}")
