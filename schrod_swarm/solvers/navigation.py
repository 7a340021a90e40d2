"""Map missions: the fields that lead to the goals, on a lattice that is kept between solves."""

import hashlib
import math

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.policy.laws.navigation import NO_ROUTE, NavigationLaw
from schrod_swarm.policy.laws.teams import TeamsLaw
from schrod_swarm.problem.floor_plan import Area
from schrod_swarm.problem.objectives.navigation import Navigation
from schrod_swarm.problem.problem import Problem
from schrod_swarm.solvers.lattice import Lattice

_Field = tuple[Array, Array]
"""A law's distances and exits."""
_NUMBERS_PER_CELL = 6
"""The peak of memory beside the factors, as measured, in numbers of eight bytes."""


def solve_navigation(problem: Problem, request: SolveRequest) -> tuple[NavigationLaw, float]:
    """The law, and by what share distances along the lattice's diagonals and axes disagree."""
    [law], error = _solve_fields(problem, request)
    return law, error


def solve_teams(problem: Problem, request: SolveRequest) -> tuple[TeamsLaw, float]:
    """The same for each team. All share one factorisation, and unchanged goals cost nothing."""
    laws, error = _solve_fields(problem, request)
    return TeamsLaw(problem, tuple(laws)), error


def _solve_fields(problem: Problem, request: SolveRequest) -> tuple[list[NavigationLaw], float]:
    navigation = problem.objective
    assert isinstance(navigation, Navigation)
    teams, sharpness = navigation.teams, navigation.speed / problem.transform.sigma**2
    if not len(navigation.goal_discs):  # however large the map, its walls must reach the robots
        nowhere = np.full((1, 1), -1, np.float32), np.full((1, 1), NO_ROUTE, np.uint8)
        corner = np.zeros(2, dtype=int)
        return [
            NavigationLaw(problem, *nowhere, 1, sharpness, corner, k) for k in range(len(teams))
        ], 0.0
    area = navigation.area
    key = (*_fingerprint(area), sharpness, request.memory_limit)
    lattice, known = request.cache.get(key, (None, {}))
    if lattice is None:
        request.check_memory(
            area.free.size * _NUMBERS_PER_CELL, f"map: an area of {area.free.size:,} cells"
        )
    clear = area.has_clearance if lattice is None else lattice.has_clearance
    sources = [
        tuple(navigation.entries(team, clear)) for team in teams
    ]  # bad goals are refused now
    if lattice is None:
        request.cache.clear()
        lattice = Lattice(area, sharpness, request)
    request.check_memory(
        len(set(sources)) * (area.free.size / 8 + area.free.size / 2 / lattice.stride**2),
        f"{len(teams)} fields",
    )
    fields = {cells: known.get(cells) or _field(lattice, cells, request) for cells in set(sources)}
    request.cache[key] = lattice, fields
    stride, sharpness = lattice.stride, lattice.decay / lattice.spacing
    diagonal = math.sqrt(2) * math.acosh((math.cosh(lattice.decay) + 1) / 2)
    laws = [
        NavigationLaw(problem, distances, exits, stride, sharpness, area.corner, k)
        for k, (distances, exits) in enumerate(fields[cells] for cells in sources)
    ]
    return laws, diagonal / lattice.decay - 1


def _fingerprint(area: Area) -> tuple[object, ...]:
    """All that a lattice takes from an area."""
    walls = hashlib.sha256(np.packbits(area.free).tobytes()).digest(), area.free.shape
    place = area.map.origin, area.corner.tobytes()
    fence = None if area.fence is None else (area.fence.tobytes(), *place)
    return *walls, area.map.resolution, area.clearance, fence


def _field(lattice: Lattice, cells: tuple[tuple[int, int], ...], request: SolveRequest) -> _Field:
    distances = lattice.distances(
        np.array(cells, dtype=int).reshape(-1, 2) // lattice.stride, request
    )
    return distances, lattice.exits_toward(distances)
