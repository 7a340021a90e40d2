"""Plans the traffic on a map: a place in a goal for each robot, and the moves that get all
there."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import dijkstra

from schrod_swarm.arrays import Array, Box, distance_to_segments, norms, tree
from schrod_swarm.background import give_way
from schrod_swarm.control.coordination.adg import Dependency, Schedule
from schrod_swarm.control.coordination.crowd import Crowd
from schrod_swarm.control.coordination.goal_places import GoalPlaces
from schrod_swarm.control.coordination.roadmap import Roadmap, build_roadmaps
from schrod_swarm.control.status import Status
from schrod_swarm.mapf.instance import MapfInstance
from schrod_swarm.mapf.lacam import lacam
from schrod_swarm.mapf.lns import refine
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.problem.objectives.navigation import Navigation
from schrod_swarm.solvers.tableless import Tableless

_AGAINST_THE_FIELD = 0.15
"""A move across the field costs this share more than one along it. Robots thus keep to the field's
routes, and leave them only where that saves waiting."""
_WAIT = 0.9
"""In spacings: the cost of waiting a step. It takes as long as a move, but is the calmer."""
_SEARCH, _REFINEMENT = 300_000, 12_000_000
"""The work allowed: each is a few seconds at most. It is counted, not timed, so that runs
repeat."""
_FAR = 1e6
_NEAREST = 8
"""Nodes among which a robot finds its first."""
_BLOCKED, _IDLE_ROOM = 0.25, 1.1
"""In bodies: how near an edge passes a point that closes it, and a way a robot that must move."""
_CLEAR = 0.88
"""In spacings: how far a robot that waits its turn stays from the way of the one before it."""


class MapTraffic:
    """The map holds the fence already. The roadmaps of the planner `before` are kept."""

    def __init__(self, policy: Feedback, fence: Box | None, before: object) -> None:
        assert isinstance(policy.problem.objective, Navigation)
        self._policy, self._navigation = policy, policy.problem.objective
        self._has_fields = not isinstance(policy, Tableless)
        self._places: GoalPlaces | None = None
        self._roadmaps: dict[float, Roadmap] = {}
        """By body."""
        self._patched = False
        if isinstance(before, MapTraffic) and before._navigation.floor is self._navigation.floor:
            self._roadmaps = before._roadmaps

    def is_needed(self, t: float, count: int) -> bool:
        """Whether the field alone will not do, before any robot has stalled."""
        return count > 1 or not self._has_fields

    def plan(self, crowd: Crowd) -> Schedule | None:
        """A robot that has no node in sight is left out."""
        schedule = self._plan(crowd)
        if self._patched and not (schedule and schedule.complete):  # a patch may have cut a lane
            self._places, self._roadmaps = None, {}
            schedule = self._plan(crowd)
        return schedule

    def _plan(self, crowd: Crowd) -> Schedule | None:
        self._build(crowd)
        graphs = {body: _Graph(roadmap, crowd) for body, roadmap in self._roadmaps.items()}
        starts = _first_nodes(graphs, crowd)
        if not (placed := starts >= 0).any():
            return None
        navigation, ids, starts = self._navigation, crowd.ids[placed], starts[placed]
        bodies, teams = crowd.bodies[placed], navigation.team_of(crowd.ids[placed])
        own = [graphs[body] for body in bodies.tolist()]
        nodes, spacing = own[0].roadmap.nodes, own[0].roadmap.site.spacing
        # Robots of one team and one size are interchangeable. With no fields, teams share costs.
        kinds = _groups(teams, bodies)[1]
        firsts, layers = _groups(teams * self._has_fields, bodies)
        costs = [own[k].costs(self._field(nodes, ids[k])) for k in firsts]
        matrices = [own[k].matrix(cost) for k, cost in zip(firsts, costs, strict=True)]
        reverses = [matrix.T.tocsr() for matrix in matrices]
        outward = _distances(matrices, layers, starts)
        parked = np.where(crowd.parked[placed], starts, -1)
        open_nodes = np.any([graph.open_nodes for graph in graphs.values()], axis=0)
        targets, status = self._targets(nodes, open_nodes, teams, outward, parked)
        bound, homeward = targets >= 0, _distances(reverses, layers, targets)
        lists = [graph.lists for graph in own]
        instance = MapfInstance(lists, starts.tolist(), targets.tolist(), kinds, homeward)
        paths, solved = lacam(instance, _SEARCH, crowd.seed)
        detours = outward + _distances(reverses, layers, paths[-1])
        paths = refine(
            paths,
            lambda k: own[k].table,
            lambda k: costs[layers[k]],
            lambda k: detours[k],
            _WAIT * spacing,
            _REFINEMENT,
        )
        if not solved:
            short = bound & ~navigation.arrived(nodes[paths[-1]], ids)
            status = np.where(short, Status.BLOCKED, status)
        hindered = len(crowd.obstacles) + len(crowd.blocked) and not bound.all()
        complete = not (hindered or (status == Status.BLOCKED).any())
        ways, dependencies = _ways([graph.roadmap for graph in own], crowd.positions[placed], paths)
        ways = _leave_idle(ways, ~bound & (paths == paths[0]).all(axis=0), bodies)
        speeds = np.full(len(ids), navigation.speed)
        return Schedule(ids, ways, dependencies, status, speeds, bodies, complete)

    def _build(self, crowd: Crowd) -> None:
        """The places serve until there are more robots in some team, or robots of a new size."""
        teams, known = self._navigation.team_of(crowd.ids), self._places
        counts = np.bincount(teams, minlength=len(self._navigation.teams))
        if known is None or (counts > known.counts).any() or set(crowd.bodies) - set(known.sites):
            old = self._roadmaps if set(crowd.bodies) <= set(self._roadmaps) else {}
            sites, self._patched = {body: way.site for body, way in old.items()}, bool(old)
            self._places = known = GoalPlaces(self._navigation, crowd.ids, crowd.bodies, sites)
            roadmaps = build_roadmaps(list(known.sites.values()), known.slots, list(old.values()))
            self._roadmaps = dict(zip(known.sites, roadmaps, strict=True))

    def _field(self, nodes: Array, robot: int) -> Array:
        if not self._has_fields:
            return np.zeros_like(nodes)
        field = self._policy.command(0, nodes, 0, 0, np.full(len(nodes), robot))
        return np.asarray(field / np.maximum(norms(field), 1e-12)[:, None])

    def _targets(
        self, nodes: Array, open_nodes: Array, teams: Array, distances: Array, parked: Array
    ) -> tuple[Array, Array]:
        """Each robot's place, or −1, and its status.

        The least sum of squared distances gives the first to come the furthest places. It is found
        once to share robots out between goals, and again for the most central places in each.
        Robots that are `parked` on a node of their goal, and not −1, keep their places.
        """
        assert self._places is not None
        navigation, in_goals = self._navigation, self._places.in_goals(nodes)
        inside = in_goals & open_nodes
        suits = np.array([inside[navigation.goal_teams == team].any(axis=0) for team in teams]) & (
            distances < _FAR
        )

        parked = parked[(parked >= 0) & suits[np.arange(len(teams)), parked]]

        def assign(slots: Array) -> Array:
            costs = np.where(suits[:, slots], np.square(distances[:, slots]), _FAR)
            robots, chosen = linear_sum_assignment(
                costs - _FAR / 1e3 * np.isin(slots, parked) * suits[:, slots]
            )
            targets = np.full(len(teams), -1)
            targets[robots] = np.where(suits[robots, slots[chosen]], slots[chosen], -1)
            return targets

        first = assign(np.flatnonzero(suits.any(axis=0)))
        central = np.zeros(len(nodes), dtype=bool)
        unserved = first >= 0
        for k in np.argsort(navigation.goal_discs[:, 2], kind="stable"):
            guests = unserved & (teams == navigation.goal_teams[k]) & inside[k][first]
            slots = np.flatnonzero(inside[k] & ~central & suits[guests].any(axis=0))
            rank = norms(nodes[slots] - navigation.goal_discs[k, :2]) - _FAR * np.isin(
                slots, parked
            )
            central[slots[np.argsort(rank, kind="stable")[: guests.sum()]]] = True
            unserved &= ~guests
        targets = max(
            assign(np.flatnonzero(central)), first, key=lambda found: int((found >= 0).sum())
        )
        has_goal = np.isin(teams, navigation.goal_teams)
        placed = in_goals.any(axis=1)
        blocked = np.isin(teams, navigation.goal_teams[placed]) & ~suits.any(axis=1)
        status = np.where(blocked, Status.BLOCKED, Status.GOALS_FULL)
        status = np.where(has_goal, status, Status.NO_GOAL)
        return targets, np.where(targets >= 0, Status.MOVING, status)


class _Graph:
    """The edges of a roadmap that no obstacle closes, in the forms that the searches use."""

    def __init__(self, roadmap: Roadmap, crowd: Crowd) -> None:
        self.roadmap, self._nodes, body = roadmap, roadmap.nodes, roadmap.site.body
        open_edges, self.open_nodes = np.ones(len(roadmap.edges), dtype=bool), roadmap.roomy.copy()
        closed = [(obstacle[:2], obstacle[2] + 1.05 * body) for obstacle in crowd.obstacles]
        for place, least in [*closed, *((place, _BLOCKED * body) for place in crowd.blocked)]:
            open_edges &= roadmap.passing(place) >= least
            self.open_nodes &= norms(roadmap.nodes - place) >= least
        edges = roadmap.edges[open_edges]
        pairs = np.concatenate([edges, edges[:, ::-1]])
        order = np.argsort(pairs[:, 0], kind="stable")
        self._to, self._from = pairs[order].T
        self._lengths = np.tile(roadmap.lengths[open_edges], 2)[order]
        self._column = 1 + np.arange(len(pairs)) - np.searchsorted(self._to, self._to)
        own = np.arange(len(self._nodes))
        self.table = np.repeat(own[:, None], self._column.max(initial=0) + 1, axis=1)
        self.table[self._to, self._column] = self._from
        self.lists = [[other for other in row if other != row[0]] for row in self.table.tolist()]

    def costs(self, field: Array) -> Array:
        """Shaped like `table`: the cost of coming from each neighbour, under a field of unit
        vectors."""
        step = self._nodes[self._to] - self._nodes[self._from]
        agreement = ((field[self._to] + field[self._from]) * step).sum(axis=1) / (2 * norms(step))
        costs = np.full(self.table.shape, np.inf)
        costs[self._to, self._column] = self._lengths * (1 + _AGAINST_THE_FIELD * (1 - agreement))
        return costs

    def matrix(self, costs: Array) -> sparse.csr_matrix:
        """The same costs, with a row for each node that an edge leaves."""
        entries = costs[self._to, self._column], (self._from, self._to)
        return sparse.csr_matrix(entries, (len(self.table),) * 2)


def _groups(*columns: Array) -> tuple[Array, list[int]]:
    """The first robot of each group that agrees in all columns, and each robot's group."""
    _, firsts, inverse = np.unique(np.column_stack(columns), True, True, axis=0)
    return firsts, inverse.ravel().tolist()


def _distances(matrices: list[sparse.csr_matrix], kinds: list[int], nodes: Array) -> Array:
    """A row for each robot: the cost from its node to every other, or zeros if it has no node."""
    result = np.zeros((len(nodes), matrices[0].shape[0]))
    for robot in np.flatnonzero(nodes >= 0):  # one by one, as each call holds the GIL
        give_way()
        result[robot] = dijkstra(matrices[kinds[robot]], indices=nodes[robot])
    return np.minimum(result, _FAR)


def _first_nodes(graphs: dict[float, _Graph], crowd: Crowd) -> Array:
    """A node for each robot, or −1. With the least sum of squared distances no two ways cross."""
    offers, starts = [], np.full(len(crowd.ids), -1)
    for body, graph in graphs.items():
        if len(robots := np.flatnonzero(crowd.bodies == body)) and graph.open_nodes.any():
            offers.append(
                (robots, *_nodes_in_sight(graph, crowd.positions[robots], crowd.obstacles))
            )
    if not offers:
        return starts
    offered = np.unique(np.concatenate([near.ravel() for _, near, _ in offers]))
    costs = np.full((len(starts), len(offered)), _FAR)
    for robots, near, prices in offers:
        costs[robots[:, None], offered.searchsorted(near)] = prices
    robots, chosen = linear_sum_assignment(costs)
    starts[robots] = np.where(costs[robots, chosen] < _FAR, offered[chosen], -1)
    return starts


def _nodes_in_sight(graph: _Graph, positions: Array, obstacles: Array) -> tuple[Array, Array]:
    """The nodes near each robot, and what it costs to start from each."""
    site, usable = graph.roadmap.site, np.flatnonzero(graph.open_nodes)
    count = min(math.ceil(_NEAREST * site.narrowness**2), len(usable))
    distance, near = tree(graph.roadmap.nodes[usable]).query(positions, list(range(1, count + 1)))
    near = usable[near]
    here, there = np.broadcast_arrays(positions[:, None], graph.roadmap.nodes[near])
    room = site.clearance_between(here.reshape(-1, 2), there.reshape(-1, 2)).reshape(near.shape)
    in_sight = (room >= (site.body + site.floor.map.resolution) / 2) & (distance < 4 * site.spacing)
    squeeze = np.maximum(site.least - room, 0)
    for obstacle in obstacles:
        wanted = np.minimum(obstacle[2] + site.body, norms(here - obstacle[:2]))
        squeeze += np.maximum(wanted - distance_to_segments(obstacle[:2], here, there), 0)
    return near, np.where(in_sight, (distance + 10 * squeeze) ** 2, _FAR)


def _leave_idle(ways: list[Array], idle: Array, bodies: Array) -> list[Array]:
    """A robot with no goal, whose node nobody needs, goes there only if it stands in some way."""
    staying, moving = idle.copy(), np.flatnonzero(~idle).tolist()
    places = np.array([way[0] for way in ways])
    while moving and staying.any():
        robot, near = moving.pop(), np.flatnonzero(staying)
        way, room = ways[robot], _IDLE_ROOM * (bodies[near] + bodies[robot])
        passing = distance_to_segments(places[near, None], way[:-1], way[1:]).min(axis=1)
        staying[near[passing < room]] = False
        moving += near[passing < room].tolist()
    return [way[[0, 0]] if stays else way for way, stays in zip(ways, staying, strict=True)]


def _bends(roadmap: Roadmap) -> dict[frozenset[int], complex]:
    """By edge: the point that it passes, if it rounds a corner."""
    bent = norms(roadmap.bends - roadmap.nodes[roadmap.edges].mean(axis=1)) > 1e-6
    pairs = zip(roadmap.edges[bent].tolist(), roadmap.bends[bent], strict=True)
    return {frozenset(edge): complex(*bend) for edge, bend in pairs}


def _ways(
    roadmaps: list[Roadmap], positions: Array, paths: Array
) -> tuple[list[Array], list[list[Dependency]]]:
    """Each robot's waypoints, from where it stands, and what it waits for before each."""
    nodes, clear = roadmaps[0].nodes @ [1, 1j], _CLEAR * roadmaps[0].site.spacing
    bends = {roadmap: _bends(roadmap) for roadmap in set(roadmaps)}
    ways = [[complex(*place), nodes[node]] for place, node in zip(positions, paths[0], strict=True)]
    visits = {node: (robot, 1) for robot, node in enumerate(paths[0].tolist())}
    waits = []
    for t, robot in np.argwhere(paths[1:] != paths[:-1]).tolist():
        give_way()
        here, there = int(paths[t, robot]), int(paths[t + 1, robot])
        first, bend = len(ways[robot]), bends[roadmaps[robot]].get(frozenset((here, there)))
        ways[robot] += [nodes[there]] if bend is None else [bend, nodes[there]]
        if there in visits and visits[there][0] != robot:
            waits.append((robot, first, len(ways[robot]) - 1, *visits[there]))
        visits[there] = robot, len(ways[robot]) - 1
    turns = [[Dependency()] * len(way) for way in ways]
    for robot, first, last, other, theirs in waits:
        give_way()
        node, own = ways[robot][last], ways[robot][last - 1] - ways[robot][last]
        came, goes = (ways[other][k] - node for k in (theirs - 1, theirs + 1))
        # The sharper the angle between the two ways, the longer they run side by side.
        angles = [abs(np.angle(way * own.conjugate())) for way in (came, goes)]
        beyond = min(abs(goes), 2 * clear * max(math.cos(angles[1]), 0))
        sharpest = min(angles[1], angles[0] if angles[0] > 1e-3 else math.pi, math.pi / 2)
        creep = max(abs(own) - clear / max(math.sin(sharpest), 1e-3), 0)
        # One that creeps can pinch a third robot. So none does from its first node: the new plan
        # that follows a stall then brings those that wait back to where there is room.
        straight, from_first_node = first == last, first == 2
        turns[robot][first] = Dependency(
            other, theirs, beyond, creep if straight and not from_first_node else 0.0
        )
    return [np.column_stack([np.real(way), np.imag(way)]) for way in ways], turns
