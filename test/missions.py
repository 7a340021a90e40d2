"""Random missions for robots with bodies, each of which has a solution."""

from dataclasses import replace

import numpy as np
from drawings import on_map
from encounters import HOLONOMIC, WHEELED, closest
from scipy import ndimage
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import cKDTree

import schrod_swarm as ss

CELL = 0.05
FLEETS = [
    WHEELED,
    HOLONOMIC,
    replace(WHEELED, allow_reverse=False),
    replace(WHEELED, radius=0.14, max_speed=0.3),
]


def building(rng, radius):
    """Rooms joined by doors and corridors, most of them one robot wide, and some dead ends."""
    columns, rows = rng.integers(2, 4), rng.integers(1, 3)
    pitch, lane = round(radius * rng.uniform(28, 38) / CELL), round(4.3 * radius / CELL) + 1
    free = np.zeros((columns * pitch + 2, rows * pitch + 2), dtype=bool)
    centres = [
        np.array([i + 0.5, j + 0.5]) * pitch + 1 for i in range(columns) for j in range(rows)
    ]
    halves = [rng.uniform(0.3, 0.48, 2) * pitch for _ in centres]
    for centre, half in zip(centres, halves):
        free[tuple(slice(int(c - h), int(c + h)) for c, h in zip(centre, half))] = True
    beside = np.array([[np.abs(a - b).sum() == pitch for a in centres] for b in centres])
    spanning = minimum_spanning_tree(beside * rng.uniform(1, 2, beside.shape)).toarray() > 0
    for a, b in np.argwhere(spanning | np.triu(beside & (rng.random(beside.shape) < 0.3))):
        width, across = lane * rng.choice([1, 1, 2]) + rng.integers(3), centres[a] == centres[b]
        low = np.minimum(centres[a], centres[b]) + across * (
            rng.uniform(-0.12, 0.12) * pitch - width / 2
        )
        high = np.where(across, low + width, np.maximum(centres[a], centres[b]))
        free[tuple(slice(int(x), int(y)) for x, y in zip(low, high))] = True
    for centre in centres:
        if rng.random() < 0.5:  # a dead end, unless it meets a room
            x = int(centre[0] + rng.uniform(-0.2, 0.1) * pitch)
            free[x : x + lane, int(centre[1]) : int(centre[1] + pitch / 2)] = True
    return free, (np.array(centres) * CELL)


def scattered(rng, spots, count, spacing):
    chosen = []
    for spot in rng.permutation(spots):
        if len(chosen) < count and all(np.hypot(*(spot - other)) >= spacing for other in chosen):
            chosen.append(spot)
    return chosen


def random_mission(seed):
    """A problem and its fleet. The robots fill at most a quarter of the floor."""
    rng, fleet = np.random.default_rng(seed), FLEETS[seed % 4]
    radius, (free, centres) = fleet.radius, building(rng, fleet.radius)
    clearance = round(1.1 * radius + 0.07, 2)
    spots = (np.argwhere(ndimage.distance_transform_edt(free) * CELL >= clearance) + 0.5) * CELL
    count = min(int(rng.integers(2, 41)), int(len(spots) * CELL**2 / (2.7 * radius) ** 2 / 4))
    starts = scattered(rng, spots, count, 2.6 * radius)
    names = [f"robot_{k}" for k in range(count)]
    if rng.random() < 0.5:
        goals = scattered(rng, spots, count, 3.5 * radius)
        teams = {
            n: {"agents": [n], "goals": [goal], "goal_radius": 1.4 * radius}
            for n, goal in zip(names, goals)
        }
    else:
        rooms = rng.permutation(centres)[: rng.integers(1, 4)]
        groups = [names[k :: len(rooms)] for k in range(min(len(rooms), count))]
        teams = {
            f"team_{k}": {
                "agents": group,
                "goals": [room],
                "goal_radius": radius * (1 + 1.9 * len(group) ** 0.5),
            }
            for k, (group, room) in enumerate(zip(groups, rooms))
        }
    poses = {name: (*start, rng.uniform(-3, 3)) for name, start in zip(names, starts)}
    problem = on_map(free, teams=teams, clearance=clearance, speed=fleet.max_speed)
    return problem, replace(fleet, start_poses=poses)


def least_gap(problem, fleet, positions):
    """Between two bodies, or between a body and the edge of a wall cell."""
    floor = problem.objective.floor
    walls = (
        cKDTree(floor.wall_surface).query(positions.reshape(-1, 2))[0].min()
        - floor.map.resolution / 2
    )
    return min(walls - fleet.radius, closest(positions) - 2 * fleet.radius)


def fly_mission(seed):
    """The seconds that it took, the robots that did not arrive, and the least gap."""
    problem, fleet = random_mission(seed)
    run = ss.simulate(problem, ss.solve(problem, progress=False), fleet=fleet)
    return run.times[-1], run.not_arrived, least_gap(problem, fleet, run.positions)
