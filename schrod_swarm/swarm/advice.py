"""Warnings, at plan time, that a fleet cannot do what a plan asks."""

import numpy as np

from schrod_swarm.arrays import norms, rms, widths
from schrod_swarm.policy.policy import Policy
from schrod_swarm.swarm.fleet import Fleet
from schrod_swarm.swarm.pilot import Pilot, period_of


def advise(policy: Policy, fleet: Fleet) -> list[str]:
    problem, advice = policy.problem, []
    fleet.check(problem)
    if problem.course is not None:
        needed = problem.course.speed
        if problem.course.clearance < 1.2 * fleet.radius:
            advice.append(
                f"'clearance' is {problem.course.clearance:g} m and the robots' radius is "
                f"{fleet.radius:g} m, so routes may be too narrow; use {1.5 * fleet.radius:.2g} m"
            )
    else:
        points = problem.start_density.sample(400, np.random.default_rng(0))
        velocity = Pilot(problem, policy, fleet, 0).velocity(0, points)
        needed = float(np.quantile(norms(velocity), 0.95))
        nudge = 1e-3 * widths(problem.domain) * np.random.default_rng(1).normal(size=points.shape)
        gain = max(
            rms(policy.control(t, points + nudge) - policy.control(t, points)) / rms(nudge)
            for t in (0, min(problem.horizon, 1e9) - period_of(problem))
        )
        if gain * period_of(problem) > 1:
            advice.append(
                f"commands at {problem.swarm.rate:g} Hz are too slow for this plan, and agents "
                f"will overshoot; set 'swarm: {{rate: {5 * gain:.0f}}}'"
            )
    if needed > fleet.max_speed * 1.001:
        remedy = "lower 'speed'" if problem.course else "raise 'control_weight' or 'horizon'"
        advice.append(
            f"the plan needs {needed:.2g} m/s and max_speed is {fleet.max_speed:g} m/s, "
            f"so robots will lag behind it; {remedy}"
        )
    return advice
