"""Warnings, at plan time, that a fleet cannot do what a plan asks."""

import math
from collections.abc import Iterator

import numpy as np

from schrod_swarm.arrays import inside, norms, padded, rms, scatter, widths
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem.course import Course
from schrod_swarm.problem.values import point_text
from schrod_swarm.swarm.fleet import Fleet
from schrod_swarm.swarm.pilot import Pilot, period_of
from schrod_swarm.swarm.safety import least_clearance, tree


def advise(policy: Policy, fleet: Fleet) -> list[str]:
    course = policy.problem.course
    fleet.check(policy.problem)
    general = _on_pace(policy, fleet) if course is None else advise_on_map(course, fleet)
    checks = _on_drift, _on_noise, _on_starts
    return [*general, *(advice for check in checks for advice in check(policy, fleet))]


def advise_on_map(course: Course, fleet: Fleet) -> Iterator[str]:
    if course.clearance < (least := least_clearance(fleet, course)):
        yield (
            f"'clearance' is {course.clearance:g} m and the robots' radius is {fleet.radius:g} m, "
            f"so routes may be too narrow; use {max(1.5 * fleet.radius, 1.1 * least):.2g} m"
        )
    if course.speed > fleet.max_speed * 1.001:
        yield _too_fast(course.speed, fleet, "lower 'speed'")
    if (share := course.reachable.sum() / course.free.sum()) < 0.2:
        yield (
            f"only {share:.0%} of the free space has the clearance and a route, and simulated "
            "agents start only there; see that no goal is shut in, or lower 'clearance'"
        )
    if fleet.fence:
        for goal in course.goals[
            ~inside(padded(fleet.fence_box, course.goal_radius), course.goals)
        ]:
            yield f"the goal at {point_text(goal)} is outside the fence; move one of them"


def _on_pace(policy: Policy, fleet: Fleet) -> Iterator[str]:
    problem, period = policy.problem, period_of(policy.problem)
    points = problem.start_density.sample(400, np.random.default_rng(0))
    nudge = 1e-3 * widths(problem.domain) * np.random.default_rng(1).normal(size=points.shape)
    gain = max(
        rms(policy.control(t, points + nudge) - policy.control(t, points)) / rms(nudge)
        for t in (0, min(problem.horizon, 1e9) - period)
    )
    if gain * period > 1:
        yield (
            f"commands at {problem.swarm.rate:g} Hz are too slow for this plan, and agents will "
            f"overshoot; set 'swarm: {{rate: {5 * gain:.0f}}}'"
        )
    needed = float(np.quantile(norms(Pilot(problem, policy, fleet, 0).velocity(0, points)), 0.95))
    if needed > fleet.max_speed * 1.001:
        weight = problem.control_weight * (needed / fleet.max_speed) ** 2  # u* goes as 1/√R
        remedy = f"try 'control_weight: {float(f'{weight:.2g}'):g}', and weaken any 'potential'"
        yield _too_fast(needed, fleet, "raise 'horizon'" if problem.target_density else remedy)


def _on_drift(policy: Policy, fleet: Fleet) -> Iterator[str]:
    """The filter's guarantee needs a robot that can stand still at once."""
    if fleet.drift != "physical" or not (fleet.radius or fleet.fence):
        return
    problem = policy.problem
    drift = float(np.quantile(norms(problem.landscape.drift(scatter(problem.domain, 400))), 0.95))
    resisted = min(fleet.max_speed, 2 * period_of(problem) * fleet.max_acceleration)
    if drift > (resisted if fleet.drive == "holonomic" else 0):
        yield (
            f"these robots cannot cancel the drift of {drift:.2g} m/s at once, so they may touch "
            "or cross the fence; if the floor is flat, set 'drift: emulated'"
        )


def _on_noise(policy: Policy, fleet: Fleet) -> Iterator[str]:
    """It also needs one that can undo each kick, and room to do so."""
    kick = fleet.noise_in(policy.problem) * math.sqrt(period_of(policy.problem))
    limited = math.isfinite(min(fleet.max_speed, fleet.max_acceleration))
    if fleet.radius and kick and (limited or fleet.drive != "holonomic" or kick > fleet.radius / 4):
        yield "these robots cannot undo their 'noise' at once, so they may touch; lower it"


def _too_fast(needed: float, fleet: Fleet, remedy: str) -> str:
    return (
        f"the plan needs {needed:.2g} m/s and max_speed is {fleet.max_speed:g} m/s, so robots "
        f"will lag behind it; {remedy}"
    )


def _on_starts(policy: Policy, fleet: Fleet) -> Iterator[str]:
    if not fleet.start_poses:
        return
    names, poses = np.array(list(fleet.start_poses)), np.array(list(fleet.start_poses.values()))
    places, remedy = poses[:, :-1], "correct 'start_poses'"
    for name in names[np.abs(poses[:, -1]) > 2 * math.pi + 0.01]:
        yield f"the yaw of {name} is more than a turn; give it in radians"
    if policy.problem.course is not None:
        for name in names[~policy.law.covers(places)]:
            yield f"{name} starts in a wall, off the map or cut off from every goal; {remedy}"
    if fleet.fence:
        for name in names[~inside(fleet.fence_box, places)]:
            yield f"{name} starts outside the fence; {remedy} or 'fence'"
    if fleet.radius:
        for first, second in sorted(tree(places).query_pairs(2 * fleet.radius)):
            yield f"{names[first]} and {names[second]} start on top of each other; {remedy}"
