"""Warnings, at plan time, that a fleet cannot do what a plan asks."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from schrod_swarm.arrays import Array, inside, norms, scatter, tree
from schrod_swarm.control.controller import SwarmController
from schrod_swarm.control.coordination.routes import THERE
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.safety.collision import least_clearance, margin
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem.names import identities
from schrod_swarm.problem.problem import Problem

_MOVE = "correct 'start_poses'"


class GoalWarning(UserWarning):
    """Some robot has no goal, or no room in it."""


def advise(policy: Policy, fleet: Fleet, names: Sequence[str] = ()) -> list[str]:
    """Warnings, each with its remedy. Give the robots' `names` if the fleet names none."""
    general = advise_unsolved(policy.problem, fleet, names)
    fastest = max(fleet.variants, key=lambda own: own.top_speed)
    return [*general, *_on_rate(policy), *_on_speed(policy, fastest), *_on_routes(policy, fleet)]


def advise_unsolved(problem: Problem, fleet: Fleet, names: Sequence[str] = ()) -> list[str]:
    """Those of the warnings that are known before the problem is solved."""
    fleet.check(problem)
    checks, variants = (_on_drift, _on_noise, _on_origin), fleet.variants
    return [
        *problem.objective.advise(fleet.fence_box if fleet.fence else None),
        *on_goals(problem, fleet, names or fleet.names),
        *_on_clearance(problem, min(variants, key=lambda own: own.radius)),  # wider ones get more
        *dict.fromkeys(x for check in checks for own in variants for x in check(problem, own)),
        *_on_starts(problem, fleet),
    ]


def _on_clearance(problem: Problem, fleet: Fleet) -> Iterator[str]:
    floor = problem.objective.floor_plan
    if floor is not None and floor.clearance < (least := least_clearance(fleet, floor)):
        yield (
            f"'clearance' is {floor.clearance:g} m and the robots' radius is {fleet.radius:g} m, "
            f"so routes may be too narrow; use {max(1.5 * fleet.radius, 1.1 * least):.2g} m"
        )


def _starts(problem: Problem) -> Array:
    return problem.start_density.sample(400, np.random.default_rng(0), problem.objective.extent)


def _on_rate(policy: Policy) -> Iterator[str]:
    problem, period, points = policy.problem, policy.problem.period, _starts(policy.problem)
    gain = policy.law.gain(points)
    if gain * period > 1:
        yield (
            f"commands at {problem.swarm.rate:g} Hz are too slow for this plan, and agents will "
            f"overshoot; set 'swarm: {{rate: {5 * gain:.0f}}}'"
        )


def _on_speed(policy: Policy, fleet: Fleet) -> Iterator[str]:
    problem = policy.problem
    if problem.dynamics.velocity_axes:  # the control is an acceleration
        return
    points = _starts(problem)
    points = points[policy.has_route(points)]
    speeds = norms(SwarmController(problem, policy, fleet, 0).velocity(0, points))
    if len(speeds) and (needed := float(np.quantile(speeds, 0.95))) > fleet.top_speed * 1.001:
        yield (
            f"the plan needs {needed:.2g} m/s and max_speed is {fleet.top_speed:g} m/s, so robots "
            f"will lag behind it; {problem.objective.how_to_slow_down(needed / fleet.top_speed)}"
        )


def _on_drift(problem: Problem, fleet: Fleet) -> Iterator[str]:
    """The filter's guarantee needs a robot that can stand still at once."""
    if fleet.drift != "physical" or not (fleet.radius or fleet.fence):
        return
    drift = float(np.quantile(norms(problem.dynamics.drift(scatter(problem.domain, 400))), 0.95))
    resisted = min(fleet.max_speed, 2 * problem.period * fleet.max_acceleration)
    if drift > (resisted if fleet.drive == "holonomic" else 0):
        yield (
            f"these robots cannot cancel the drift of {drift:.2g} m/s at once, so they may touch "
            "or cross the fence; if the floor is flat, set 'drift: emulated'"
        )


def _on_noise(problem: Problem, fleet: Fleet) -> Iterator[str]:
    """The filter's guarantee needs a robot that can undo each kick of its noise."""
    kick = fleet.noise_in(problem) * math.sqrt(problem.period)
    limited = math.isfinite(min(fleet.max_speed, fleet.max_acceleration))
    if fleet.radius and kick and (limited or fleet.drive != "holonomic" or kick > fleet.radius / 4):
        yield "these robots cannot undo their 'noise' at once, so they may touch; lower it"


def _start_places(fleet: Fleet) -> tuple[Array, Array]:
    return np.array(list(fleet.start_poses)), np.array([p[:-1] for p in fleet.start_poses.values()])


def _on_routes(policy: Policy, fleet: Fleet) -> Iterator[str]:
    if not fleet.start_poses:
        return
    (names, places), ids = _start_places(fleet), identities(fleet.start_poses)
    fine = policy.has_route(places, ids) | policy.problem.objective.is_idle(places, ids)
    for name in names[~fine]:
        yield f"{name} starts in a wall, off the map or cut off from every goal; {_MOVE}"


def _on_starts(problem: Problem, fleet: Fleet) -> Iterator[str]:
    if not fleet.start_poses:
        return
    names, places = _start_places(fleet)
    if fleet.fence:
        for name in names[~inside(fleet.fence_box, places)]:
            yield f"{name} starts outside the fence; {_MOVE} or 'fence'"
    if fleet.radius:
        radii = fleet.radii(names.tolist())
        for first, second in sorted(tree(places).query_pairs(2 * radii.max())):
            if norms(places[first] - places[second]) <= radii[first] + radii[second]:
                yield f"{names[first]} and {names[second]} start on top of each other; {_MOVE}"


def _on_origin(problem: Problem, fleet: Fleet) -> Iterator[str]:
    floor = problem.objective.floor_plan
    if floor is not None and fleet.pose_source.from_localiser and abs(floor.map.origin[2]) > 1e-3:
        yield (
            f"the map's origin has a yaw of {floor.map.origin[2]:g} rad, which AMCL ignores, so "
            "its poses will not match the walls here; set the yaw to 0 in the map's YAML file"
        )


def on_goals(problem: Problem, fleet: Fleet, names: Sequence[str]) -> Iterator[str]:
    """Whether each of these robots has a goal, and room in it."""
    objective = problem.objective
    yield from on_room(problem, fleet, names)
    if not names or not len(objective.goal_discs):
        return
    if absent := [name for name in objective.members if name not in names]:
        yield f"the teams name {', '.join(absent[:5])}, which the fleet lacks; correct the names"
    ids = identities(names)
    somewhere = np.repeat(objective.goal_discs[:1, :2], len(ids), axis=0)
    if len(idle := np.array(names)[objective.is_idle(somewhere, ids)]):
        yield f"{', '.join(idle[:5])} will have no goal; put each in a team, or add 'goals'"


def on_room(problem: Problem, fleet: Fleet, names: Sequence[str]) -> Iterator[str]:
    """Whether the goals have room for these robots' bodies."""
    objective = problem.objective
    if not (fleet.radius and objective.floor_plan):
        return
    # It loads SciPy, which is better done now than when the first goal comes.
    from schrod_swarm.control.coordination.goal_places import overfull_goals

    if names and len(objective.goal_discs):
        noise = fleet.noise_in(problem)
        bodies = fleet.each(names, lambda own: own.radius + margin(own, noise, problem.period))
        yield from overfull_goals(objective, identities(names), bodies)
        least = math.ceil(100 * THERE * bodies.max()) / 100
        if objective.goal_discs[:, 2].min() < least:
            yield f"robots park only to within {least:g} m; set 'goal_radius' to at least that"
