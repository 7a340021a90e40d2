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
from schrod_swarm.control.coordination.roadmap import Roadmap, build_roadmap
from schrod_swarm.control.coordination.site import Site
from schrod_swarm.control.status import Status
from schrod_swarm.mapf.instance import MapfInstance
from schrod_swarm.mapf.lacam import lacam
from schrod_swarm.mapf.lns import refine
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.problem.objectives.navigation import Navigation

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
_CLEAR = 0.88
"""In spacings: how far a robot that waits its turn stays from the way of the one before it."""


class MapTraffic:
    """For robots that take up a disc of radius `body`. The map holds the fence already."""

    def __init__(self, policy: Feedback, body: float, fence: Box | None) -> None:
        assert isinstance(policy.problem.objective, Navigation)
        self._policy, self._navigation, self._body = policy, policy.problem.objective, body
        self._built: tuple[Array, Roadmap] | None = None

    def is_needed(self, t: float, count: int) -> bool:
        """Whether the field alone will not do, before any robot has stalled."""
        return count > 1

    def plan(self, crowd: Crowd) -> Schedule | None:
        """A robot that has no node in sight is left out."""
        navigation, teams = self._navigation, self._navigation.team_of(crowd.ids)
        roadmap = self._roadmap(np.bincount(teams, minlength=len(navigation.teams)))
        open_edges, open_nodes = _unblocked(roadmap, crowd.obstacles)
        starts = _first_nodes(roadmap, crowd.positions, open_nodes, crowd.obstacles)
        placed = starts >= 0
        if not placed.any():
            return None
        ids, positions, starts, teams = (
            crowd.ids[placed],
            crowd.positions[placed],
            starts[placed],
            teams[placed],
        )
        graph = _Graph(roadmap, open_edges)
        costs = {
            team: graph.costs(self._field(roadmap.nodes, ids[teams == team][0]))
            for team in set(teams.tolist())
        }
        outward = graph.distances(costs, teams, starts)
        targets, status = self._targets(
            roadmap, open_nodes, teams, outward, np.where(crowd.parked[placed], starts, -1)
        )
        bound = targets >= 0
        homeward = np.zeros_like(outward)
        homeward[bound] = graph.distances(costs, teams[bound], targets[bound], backward=True)
        instance = MapfInstance(
            [graph.lists] * len(ids), starts.tolist(), targets.tolist(), teams.tolist(), homeward
        )
        paths, solved = lacam(instance, _SEARCH, crowd.seed)
        ends = graph.distances(costs, teams, paths[-1], backward=True)
        wait = _WAIT * roadmap.site.spacing
        paths = refine(
            paths,
            lambda k: graph.table,
            lambda k: costs[teams[k]],
            lambda k: outward[k] + ends[k],
            wait,
            _REFINEMENT,
        )
        speeds = np.full(len(ids), min(navigation.speed, crowd.top_speed))
        if not solved:
            status = np.where(
                bound & ~navigation.arrived(roadmap.nodes[paths[-1]], ids), Status.BLOCKED, status
            )
        complete = not (status == Status.BLOCKED).any() and not (
            len(crowd.obstacles) and not bound.all()
        )
        return Schedule(
            ids, *_ways(roadmap, positions, paths), status, speeds, self._body, complete
        )

    def _roadmap(self, counts: Array) -> Roadmap:
        if self._built is None or (counts > self._built[0]).any():
            site = (
                Site(self._navigation, self._body) if self._built is None else self._built[1].site
            )
            self._built = counts, build_roadmap(site, site.goal_slots(counts))
        return self._built[1]

    def _field(self, nodes: Array, robot: int) -> Array:
        field = self._policy.command(0, nodes, 0, 0, np.full(len(nodes), robot))
        return np.asarray(field / np.maximum(norms(field), 1e-12)[:, None])

    def _targets(
        self, roadmap: Roadmap, open_nodes: Array, teams: Array, distances: Array, parked: Array
    ) -> tuple[Array, Array]:
        """Each robot's place, or −1, and its status.

        The least sum of squared distances gives the first to come the furthest places. It is found
        once to share robots out between goals, and again for the most central places in each.
        Robots that are `parked` on a node of their goal, and not −1, keep their places.
        """
        navigation, nodes = self._navigation, roadmap.nodes
        inside = np.array(
            [roadmap.site.in_goal(nodes, disc) & open_nodes for disc in navigation.goal_discs]
        )
        inside = inside.reshape(-1, len(nodes))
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
        placed = [roadmap.site.in_goal(nodes, disc).any() for disc in navigation.goal_discs]
        blocked = np.isin(teams, navigation.goal_teams[placed]) & ~suits.any(axis=1)
        status = np.where(blocked, Status.BLOCKED, Status.GOALS_FULL)
        status = np.where(has_goal, status, Status.NO_GOAL)
        return targets, np.where(targets >= 0, Status.MOVING, status)


class _Graph:
    """The open edges of a roadmap, in the forms that the searches use."""

    def __init__(self, roadmap: Roadmap, open_edges: Array) -> None:
        edges, self._nodes = roadmap.edges[open_edges], roadmap.nodes
        self._spacing, pairs = roadmap.site.spacing, np.concatenate([edges, edges[:, ::-1]])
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

    def distances(
        self, costs: dict[int, Array], teams: Array, nodes: Array, *, backward: bool = False
    ) -> Array:
        """A row for each robot: the cost from its node to every other, or `backward` to it."""
        result = np.empty((len(nodes), len(self.table)))
        ends = (self._to, self._from) if backward else (self._from, self._to)
        for team in set(teams.tolist()):
            matrix = sparse.csr_matrix(
                (costs[team][self._to, self._column], ends), (len(self.table),) * 2
            )
            for robot in np.flatnonzero(teams == team):  # one by one, as each call holds the GIL
                give_way()
                result[robot] = dijkstra(matrix, indices=nodes[robot])
        return np.minimum(result, _FAR)


def _unblocked(roadmap: Roadmap, obstacles: Array) -> tuple[Array, Array]:
    """Which edges and which nodes keep clear of the obstacles."""
    edges, nodes = np.ones(len(roadmap.edges), dtype=bool), np.ones(len(roadmap.nodes), dtype=bool)
    for obstacle in obstacles:
        least = obstacle[2] + 1.05 * roadmap.site.body
        edges &= roadmap.passing(obstacle[:2]) >= least
        nodes &= norms(roadmap.nodes - obstacle[:2]) >= least
    return edges, nodes


def _first_nodes(roadmap: Roadmap, positions: Array, open_nodes: Array, obstacles: Array) -> Array:
    """A node for each robot, or −1. With the least sum of squared distances no two ways cross."""
    site, usable, starts = roadmap.site, np.flatnonzero(open_nodes), np.full(len(positions), -1)
    if not len(usable):
        return starts
    distance, near = tree(roadmap.nodes[usable]).query(
        positions, list(range(1, min(_NEAREST, len(usable)) + 1))
    )
    near, here = usable[near], np.broadcast_to(positions[:, None], (*near.shape, 2))
    room = site.clearance_between(here.reshape(-1, 2), roadmap.nodes[near.ravel()]).reshape(
        near.shape
    )
    in_sight = (room >= site.body / 2 + site.floor.map.resolution / 2) & (
        distance < 4 * site.spacing
    )
    squeeze = np.maximum(site.least - room, 0)
    for obstacle in obstacles:
        passing = distance_to_segments(obstacle[:2], here, roadmap.nodes[near])
        squeeze += np.maximum(
            np.minimum(obstacle[2] + site.body, norms(here - obstacle[:2])) - passing, 0
        )
    offered, columns = np.unique(near, return_inverse=True)
    costs = np.full((len(positions), len(offered)), _FAR)
    np.put_along_axis(
        costs,
        columns.reshape(near.shape),
        np.where(in_sight, (distance + 10 * squeeze) ** 2, _FAR),
        axis=1,
    )
    robots, chosen = linear_sum_assignment(costs)
    starts[robots] = np.where(costs[robots, chosen] < _FAR, offered[chosen], -1)
    return starts


def _ways(
    roadmap: Roadmap, positions: Array, paths: Array
) -> tuple[list[Array], list[list[Dependency]]]:
    """Each robot's waypoints, from where it stands, and what it waits for before each."""
    nodes, clear = roadmap.nodes @ [1, 1j], _CLEAR * roadmap.site.spacing
    bent = norms(roadmap.bends - roadmap.nodes[roadmap.edges].mean(axis=1)) > 1e-6
    bends = {
        frozenset(edge): complex(*bend)
        for edge, bend in zip(roadmap.edges[bent].tolist(), roadmap.bends[bent], strict=True)
    }
    ways = [[complex(*place), nodes[node]] for place, node in zip(positions, paths[0], strict=True)]
    visits = {node: (robot, 1) for robot, node in enumerate(paths[0].tolist())}
    waits = []
    for t, robot in np.argwhere(paths[1:] != paths[:-1]).tolist():
        give_way()
        here, there = int(paths[t, robot]), int(paths[t + 1, robot])
        first, bend = len(ways[robot]), bends.get(frozenset((here, there)))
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
