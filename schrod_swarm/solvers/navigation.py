"""Map missions: the field that leads to the goals, on a lattice that is kept between solves."""

import hashlib
import math

import numpy as np

from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.policy.laws.navigation import NO_ROUTE, NavigationLaw
from schrod_swarm.problem.objectives.navigation import Navigation
from schrod_swarm.problem.problem import Problem
from schrod_swarm.solvers.lattice import Lattice


def solve_navigation(problem: Problem, request: SolveRequest) -> tuple[NavigationLaw, float]:
    """The law, and by what share distances along the lattice's diagonals and axes disagree."""
    navigation = problem.objective
    assert isinstance(navigation, Navigation)
    floor, sharpness = navigation.floor, navigation.speed / problem.sigma**2
    walls = hashlib.sha256(floor.free.tobytes()).digest(), floor.free.shape
    if not len(navigation.goals):  # however large the map, its walls must reach the robots
        nowhere = (
            np.full(floor.free.shape, -1, np.float32),
            np.full(floor.free.shape, NO_ROUTE, np.uint8),
        )
        return NavigationLaw(problem, *nowhere, 1, sharpness), 0.0
    fence = None if floor.fence is None else (floor.fence.tobytes(), floor.map.origin)
    key = (*walls, floor.map.resolution, floor.clearance, sharpness, fence)
    if key not in request.cache:
        navigation.entries(floor.has_clearance)  # refuse a bad goal before the slow part
        request.cache.clear()
        request.cache[key] = Lattice(floor, sharpness, request)
    lattice = request.cache[key]
    goals = navigation.entries(lattice.has_clearance)
    distances = lattice.distances(np.array(goals) // lattice.stride, request)
    exits = np.where(distances.ravel()[lattice.homes] < 0, NO_ROUTE, lattice.exits).astype(np.uint8)
    law = NavigationLaw(problem, distances, exits, lattice.stride, lattice.decay / lattice.spacing)
    diagonal = math.sqrt(2) * math.acosh((math.cosh(lattice.decay) + 1) / 2)
    return law, diagonal / lattice.decay - 1
