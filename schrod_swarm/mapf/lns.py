"""Shortens a solution: each robot in turn takes its best way in time and space among the others.

This is a large neighbourhood search (Li, Chen, Harabor, Stuckey and Koenig, 2021), one robot at a
time. It removes needless moves, and sends the tail of a queue through another door.
"""

from collections.abc import Callable

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.background import give_way
from schrod_swarm.mapf.instance import has_ring

_PASSES = 8
_GOOD_ENOUGH = 1.02
"""A way that costs no more than this many times the way through an empty map is left alone."""


def refine(
    paths: Array,
    neighbours: Callable[[int], Array],
    costs: Callable[[int], Array],
    detours: Callable[[int], Array],
    wait: float,
    budget: int,
) -> Array:
    """Better paths with the same ends.

    Args:
        paths: Shape (steps, n): each robot's node at each step.
        neighbours: For a robot, shape (nodes, k). Each row begins with its own node, and is padded
            with it.
        costs: For a robot, the cost of coming to each node from each of those neighbours.
        detours: For a robot, the cost of its best way through each node, with nobody about.
        wait: The cost of a step in place, until a robot has come to rest for good.
        budget: The most nodes to visit, over all steps and robots.
    """
    paths = paths.copy()
    for _ in range(_PASSES):
        improved = False
        for robot in np.argsort(-_arrivals(paths), kind="stable").tolist():
            give_way()
            path, table, steps = paths[:, robot], neighbours(robot), costs(robot)
            end = int(_arrivals(paths[:, robot, None])[0])
            slots = (table[path[1 : end + 1]] == path[:end, None]).argmax(axis=1)
            cost = float(np.where(slots == 0, wait, steps[path[1 : end + 1], slots]).sum())
            through = detours(robot)
            if cost <= _GOOD_ENOUGH * through[path[0]] + 1e-9:
                continue
            region = np.union1d(np.flatnonzero(through <= cost), path)
            if (budget := budget - len(region) * end) < 0:
                return paths
            found = _best_path(paths, robot, region, table, steps, wait, cost)
            if found is not None and not _makes_ring(paths, robot, found):
                paths[:, robot], improved = found, True
        if not improved:
            break
    return paths


def _arrivals(paths: Array) -> Array:
    """The step at which each robot comes to rest for good."""
    return np.asarray(((paths != paths[-1]) * np.arange(1, len(paths) + 1)[:, None]).max(axis=0))


def _best_path(
    paths: Array,
    robot: int,
    region: Array,
    neighbours: Array,
    steps: Array,
    wait: float,
    bound: float,
) -> Array | None:
    """By dynamic programming over the steps. None unless it costs less than `bound`."""
    size = len(region)
    local = np.full(len(neighbours), size)  # one more node stands for all outside the region
    local[region] = np.arange(size)
    sources, weights = local[neighbours[region]].T.copy(), steps[region].T.copy()
    weights[0] = wait
    others, own = local[np.delete(paths, robot, axis=1)], np.arange(size)
    goal = local[paths[-1, robot]]
    free_from = int(np.flatnonzero((others == goal).any(axis=1)).max(initial=-1)) + 1
    cost, came_from = np.full(size + 1, np.inf), np.empty(size + 1, dtype=int)
    cost[local[paths[0, robot]]] = 0
    history, best, best_step = [cost], bound - 1e-6, 0
    for t in range(1, len(paths)):
        came_from[:] = size
        came_from[others[t]] = others[t - 1]
        options = cost[sources] + weights
        options[came_from[sources] == own] = np.inf  # head-on along an edge
        cost = np.append(options.min(axis=0), np.inf)
        cost[others[t]] = np.inf
        history.append(cost)
        if t >= free_from and cost[goal] < best:
            best, best_step = cost[goal], t
        if cost.min() >= best:
            break
    if not best_step:
        return None
    path = np.full(len(paths), goal)
    for t in range(best_step, 0, -1):
        node = path[t]
        options = history[t - 1][sources[:, node]] + weights[:, node]
        options[np.isin(sources[:, node], others[t][others[t - 1] == node])] = np.inf
        path[t - 1] = sources[options.argmin(), node]
    return np.asarray(region[path])


def _makes_ring(paths: Array, robot: int, path: Array) -> bool:
    paths = paths.copy()
    paths[:, robot] = path
    follows = (paths[:-1] == path[1:, None]).any(axis=1) & (paths[1:] == path[:-1, None]).any(
        axis=1
    )
    steps = np.flatnonzero(follows & (path[1:] != path[:-1]))
    return any(has_ring(paths[t].tolist(), paths[t + 1].tolist(), [robot]) for t in steps)
