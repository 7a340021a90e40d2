"""Holds what simulated agents paid against what their policy predicted. It needs no oracle."""

import math
import warnings

import numpy as np

from schrod_swarm.arrays import Array, rms, widths
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem.problem import Problem

_LEAST_AGENTS, _MOST_AGENTS = 8, 2000
"""Fewer show nothing of their own scatter. More are not needed to price the held commands."""
_CHANCE, _FAR, _RARE = 5, 0.25, 0.5
"""What is allowed: standard errors, a share of the prediction, and so many times σ²R for events
that are too rare to have happened."""
_LUCK = 20
"""However widely the costs scatter, chance explains no more than so many times the value."""
_HOLDING_CAUTION = 4


class CostWarning(UserWarning):
    """A simulated swarm paid far more or far less than its policy predicted."""


def audit(
    problem: Problem,
    policy: Policy,
    fleet: Fleet,
    flight: tuple[Array, Array],
    paid: tuple[float, float],
) -> None:
    """Warn of a gap that neither chance nor the command rate explains.

    `flight` has the times and the positions, and `paid` the costs' mean and standard deviation.
    """
    times, positions = flight
    count, end, transform = positions.shape[1], float(times[-1]), policy.problem.transform
    if count < _LEAST_AGENTS or len(times) < 2 or not _is_comparable(problem, policy, fleet):
        return
    predicted = problem.objective.predicted_cost(
        policy.value, end, positions[0], positions[-1], lambda: _average_cost(policy, positions[-1])
    )
    assert predicted is not None
    size, gap = rms(policy.value(0, positions[0])), paid[0] - predicted
    chance = _CHANCE * paid[1] / math.sqrt(count - 1)
    chance = min(chance, _LUCK * (size + abs(predicted) + transform.temperature))
    allowed = chance + _FAR * abs(predicted) + 3 * policy.value_error_estimate * size
    allowed += _RARE * transform.temperature
    if gap > allowed:
        allowed += _HOLDING_CAUTION * _cost_of_holding(policy, times, positions[:, :_MOST_AGENTS])
    if abs(gap) > allowed:
        warnings.warn(
            f"the agents paid {paid[0]:.4g} on average, but the policy predicted {predicted:.4g}, "
            "which neither chance nor the command rate explains. Check that the policy was solved "
            "for this problem by this release, and that 'domain' holds the agents' paths",
            CostWarning,
            stacklevel=3,
        )


def _is_comparable(problem: Problem, policy: Policy, fleet: Fleet) -> bool:
    """Whether these are the points that the policy was made for, and they pay a plain cost."""
    limited = math.isfinite(min(fleet.max_speed, fleet.max_acceleration, fleet.max_wheel_speed))
    points = not (limited or fleet.radius or fleet.fence or fleet.declared_latency)
    return (
        points
        and fleet.drive == "holonomic"
        and fleet.noise_in(problem) == problem.transform.sigma
        and problem.horizon == policy.problem.horizon
        and {problem.objective.kind, policy.problem.objective.kind} <= {"cost", "transport"}
    )


def _cost_of_holding(policy: Policy, times: Array, positions: Array) -> float:
    """A control u costs E ∫ R‖u − u*‖²/2 dt more than u*, and a held one falls behind steadily.

    As the horizon nears, u* can change faster than any table shows. So all that the value gains in
    the last period counts too.
    """
    weights, total = policy.problem.transform.weights, 0.0
    before = policy.control(0, positions[0])
    for t, dt, points in zip(times[1:], np.diff(times), positions[1:], strict=True):
        control = policy.control(t, points)
        total += float(np.mean(np.square(control - before) @ weights)) * dt / 4
        before = control
    last = policy.value(times[-1], positions[-1]) - policy.value(times[-2], positions[-2])
    return total + max(float(last.mean()), 0) / _HOLDING_CAUTION


def _average_cost(policy: Policy, points: Array) -> float:
    """The policy's own or, if it has none, what the HJB equation makes of its value."""
    if policy.average_cost is not None:
        return policy.average_cost
    transform, points = policy.problem.transform, points[:_MOST_AGENTS]
    control, nudges = policy.control(0, points), np.diag(1e-4 * widths(policy.problem.domain))
    spreading = sum(
        (policy.control(0, points + nudge) - control)[:, k] / nudge[k]
        for k, nudge in enumerate(nudges)
    )
    effort = (control * (transform.drift(points) + control / 2)).sum(axis=1)
    rates = transform.cost.scalar(points) - transform.control_weight * effort
    return float(np.median(rates - transform.temperature / 2 * spreading))
