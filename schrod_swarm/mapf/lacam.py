"""Finds moves on a graph that bring every robot to a target, one node to a robot.

The search is LaCAM (Okumura, AAAI 2023). It walks from one configuration to the next by PIBT. When
it meets a configuration again, it adds constraints that force other moves, until it has tried them
all. So, given the time, it finds a solution whenever there is one.

Robots of one team swap targets where that shortens their ways, as in TSWAP (Okumura and Défago,
2022).
"""

from __future__ import annotations

import random
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.background import give_way
from schrod_swarm.mapf.instance import NONE, Configuration, MapfInstance
from schrod_swarm.mapf.pibt import Pibt

_RESTART = 0.002
"""The chance of going back to the start at a dead end, which shortens unlucky searches."""


@dataclass
class HighLevelNode:
    configuration: Configuration
    claims: list[int]
    """For each robot, the robot whose first target it now has."""
    priorities: list[float]
    order: list[int]
    """The robots, by falling priority."""
    parent: HighLevelNode | None
    low_level: deque[tuple[int, ...]]
    """Constraints still to try: each gives the next nodes of the first few robots in `order`."""


def lacam(instance: MapfInstance, budget: int, seed: int) -> tuple[Array, bool]:
    """Each robot's node at each step, as (steps, n), and whether all end on targets.

    After `budget` steps of single robots it gives the way to the best configuration seen.
    """
    rng, count, targets = random.Random(seed), len(instance.starts), instance.targets
    pibt, owners = Pibt(instance, rng), dict(zip(targets, instance.teams, strict=True))
    bound = [i for i in range(count) if targets[i] != NONE]

    def expand(nodes: Configuration, parent: HighLevelNode | None) -> HighLevelNode:
        claims = list(parent.claims if parent else range(count))
        swap_targets(instance, pibt.distances, nodes, claims)
        before = parent.priorities if parent else _first_priorities(instance, rng)
        away = [targets[claim] not in (at, NONE) for at, claim in zip(nodes, claims, strict=True)]
        # A robot's priority grows until it is at its target, and then drops.
        priorities = [p + 1 if late else p % 1 for p, late in zip(before, away, strict=True)]
        order = sorted(range(count), key=priorities.__getitem__, reverse=True)
        return HighLevelNode(nodes, claims, priorities, order, parent, deque([()]))

    def astray(nodes: Configuration) -> int:
        return sum(owners.get(nodes[i]) != instance.teams[i] for i in bound)

    best = first = expand(tuple(instance.starts), None)
    explored, stack, least = {first.configuration: first}, [first], astray(first.configuration)
    for _ in range(budget // max(count, 1)):
        give_way()
        while stack and not stack[-1].low_level:
            stack.pop()
        if not stack or not least:
            break
        # The low-level search: take one constraint, and queue those for one more robot.
        now = stack[-1]
        forced = now.low_level.popleft()
        if len(forced) < count:
            robot = now.order[len(forced)]
            node = now.configuration[robot]
            options = [node, *instance.neighbours[robot][node]]
            rng.shuffle(options)
            now.low_level.extend((*forced, option) for option in options)
        constraints = dict(zip(now.order, forced, strict=False))
        if (nodes := pibt.step(now.configuration, now.claims, now.order, constraints)) is None:
            continue
        if nodes in explored:
            stack.append(first if rng.random() < _RESTART else explored[nodes])
            continue
        stack.append(explored.setdefault(nodes, expand(nodes, now)))
        if (left := astray(nodes)) < least:
            best, least = stack[-1], left
    steps = [best.configuration]
    while best.parent is not None:
        best = best.parent
        steps.append(best.configuration)
    return np.array(steps[::-1], dtype=int), not least


def swap_targets(
    instance: MapfInstance,
    distances: Sequence[Sequence[float]],
    nodes: Configuration,
    claims: list[int],
) -> None:
    """Swap the `claims` of neighbours in one team, where that lowers their squared distances."""
    teams, targets = instance.teams, instance.targets
    at = {node: robot for robot, node in enumerate(nodes)}
    for i, here in enumerate(nodes):
        for there in instance.neighbours[i][here] if targets[claims[i]] not in (here, NONE) else ():
            j = at.get(there, i)
            if j != i and teams[i] == teams[j] and targets[claims[j]] != NONE:
                mine, theirs = distances[claims[i]], distances[claims[j]]
                kept = mine[here] ** 2 + theirs[there] ** 2
                if theirs[here] ** 2 + mine[there] ** 2 < kept - 1e-9:
                    claims[i], claims[j] = claims[j], claims[i]


def _first_priorities(instance: MapfInstance, rng: random.Random) -> list[float]:
    """Teams go one after another, so that they take turns at a passage. The nearest lead."""
    teams = sorted(set(instance.teams))
    rng.shuffle(teams)
    rank = {team: k for k, team in enumerate(teams)}
    ways = instance.distances[range(len(instance.starts)), instance.starts].tolist()
    return [
        (rank[team] + 1 / (2 + way)) / len(teams)
        for team, way in zip(instance.teams, ways, strict=True)
    ]
