"""A graph of places on a map, on which robots that keep to their own nodes cannot jam.

Nodes are a spacing apart, and every edge keeps clear of the walls and of all other nodes. So a
robot can always drive along an edge to an empty node, whoever stands on the rest.
"""

from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, distance_to_segments, norms, tree
from schrod_swarm.control.coordination.site import Site, spread

_PASSING = 0.85
"""In spacings: how near an edge may come to another node. In a hexagonal lattice it is 0.866."""
_SHORT, _LONG = 1.69, 2.3
"""In spacings. Two short edges cannot cross. A long or bent one is added only to close a gap."""
_HOPS, _FAR_HOPS = 3, 12
"""Two nodes that are more edges apart than the first get an edge if there is room for one. Beyond
the second, a node that is in the way is given up for it."""
_REPAIRS = 4
_CLEARED, _FILLED, _REJOINED = 1.5, 2.5, 5.0
"""In spacings from a place that comes or goes: how far the old nodes are taken up, new ones are
laid, and edges are sought again."""


@dataclass(frozen=True, eq=False)
class Roadmap:
    site: Site
    nodes: Array
    roomy: Array
    """True for the nodes on which the site's robots fit."""
    edges: Array
    """Shape (m, 2), each once."""
    bends: Array
    """Shape (m, 2): a point that each edge passes, which is its middle unless it rounds a
    corner."""
    slots: int
    """So many of the first nodes are places in goals."""

    @property
    def lengths(self) -> Array:
        return np.asarray(norms(self.nodes[self.edges] - self.bends[:, None]).sum(axis=1))

    def passing(self, points: Array) -> Array:
        """Shape (m,): how near each edge comes to one point of shape (2,), or to its own of (m,
        2)."""
        ends = self.nodes[self.edges]
        return np.minimum(*(distance_to_segments(points, ends[:, k], self.bends) for k in (0, 1)))


def build_roadmaps(sites: list[Site], slots: list[Array], old: list[Roadmap]) -> list[Roadmap]:
    """One for each site, the widest robots' first. They share their nodes, but not their edges.

    Goals get their places first, then the narrow passages, and a lattice fills the rest. Any `old`
    roadmaps of these sites are changed only around the places that have come or gone.
    """
    spacing, nodes = sites[0].spacing, np.concatenate([np.empty((0, 2)), *slots])
    kept, changed = len(nodes), None
    if old:
        before, rest = np.split(old[0].nodes, [old[0].slots])
        moved = np.setxor1d(before @ [1, 1j], nodes @ [1, 1j])
        if not len(moved):
            return old
        changed = tree(np.column_stack([moved.real, moved.imag]))

    def near(points: Array, reach: float) -> Array:
        if changed is None:
            return np.ones(len(points), dtype=bool)
        return np.isfinite(changed.query(points, distance_upper_bound=reach * spacing)[0])

    if old:
        nodes = np.concatenate([nodes, rest[~near(rest, _CLEARED)]])
    for offers in [*(s.passages for s in sites), *(p for s in sites for p in s.open_places)]:
        nodes = np.concatenate([nodes, spread(nodes, offers[near(offers, _FILLED)], spacing)])
    for _ in range(_REPAIRS):
        fresh = near(nodes, _REJOINED)
        both = (_connect(s, nodes, kept, fresh, known) for s, known in zip_longest(sites, old))
        roadmaps, crowding = zip(*both, strict=True)
        if not (in_the_way := sorted(set().union(*crowding))):
            break
        nodes, kept = np.delete(nodes, in_the_way, axis=0), kept - sum(k < kept for k in in_the_way)
    return list(roadmaps)


def _connect(
    site: Site, nodes: Array, slots: int, fresh: Array, old: Roadmap | None
) -> tuple[Roadmap, list[int]]:
    """The roadmap on these nodes, and the nodes to give up so that some gap can be crossed.

    The first `slots` of them are places in goals, and are the last to be given up. Edges between
    nodes that are not `fresh` are those of the `old` roadmap.
    """
    index, spacing = tree(nodes), site.spacing
    roomy = site.wall_distance(nodes) >= site.least - site.floor.map.resolution
    pairs = index.query_pairs(_SHORT * spacing, output_type="ndarray")
    pairs = pairs[roomy[pairs].all(axis=1) & fresh[pairs].any(axis=1)]
    a, b = nodes[pairs[:, 0]], nodes[pairs[:, 1]]
    clear = (site.clearance_between(a, b) >= site.least) & (
        _intruders(index, pairs, a, b, spacing) < 0
    )
    edges, bends = pairs[clear].tolist(), ((a + b) / 2)[clear].tolist()
    if old is not None:
        off, same = index.query(old.nodes)
        lasting = ((off == 0) & ~fresh[same])[old.edges].all(axis=1)
        edges += same[old.edges[lasting]].tolist()
        bends += old.bends[lasting].tolist()
    neighbours: list[set[int]] = [set() for _ in nodes]
    for i, j in edges:
        neighbours[i].add(j)
        neighbours[j].add(i)

    def joined(i: int, j: int, hops: int = _HOPS) -> bool:
        near = neighbours[i]
        for _ in range(hops - 2):
            near = near.union(*(neighbours[k] for k in near))
        return j in near or not near.isdisjoint(neighbours[j])

    irregular = np.array([len(near) < 6 for near in neighbours], dtype=bool) & roomy
    pairs = index.query_pairs(_LONG * spacing, output_type="ndarray")
    pairs = pairs[irregular[pairs].all(axis=1) & fresh[pairs].any(axis=1)]
    pairs = pairs[np.argsort(norms(nodes[pairs[:, 0]] - nodes[pairs[:, 1]]), kind="stable")]
    in_the_way, crowded = list[int](), []
    for i, j in pairs.tolist():
        if not joined(i, j) and (way := _way_between(site, index, i, j)) is not None:
            if way[1] >= 0:
                crowded.append((i, j, *way))
                continue
            edges.append([i, j])
            bends.append(way[0])
            neighbours[i].add(j)
            neighbours[j].add(i)
    for i, j, _, intruder in crowded:
        if not (joined(i, j, _FAR_HOPS) or {i, j} & set(in_the_way)):
            in_the_way.append(intruder if intruder >= slots else max(i, j, intruder))
            neighbours[i].add(j)
            neighbours[j].add(i)
    table = np.array(edges, dtype=int).reshape(-1, 2)
    return Roadmap(site, nodes, roomy, table, np.reshape(bends, (-1, 2)), slots), in_the_way


def _way_between(site: Site, index: Any, i: int, j: int) -> tuple[Array, int] | None:
    """The best bend for an edge, and a node that is too near that edge or −1. None for a wall."""
    a, b = index.data[i], index.data[j]
    across = (b - a) @ np.array([[0, 1], [-1, 0]]) / norms(b - a) * site.spacing
    shares = np.array([0.5, 0.25, 0.75])[:, None]
    aside = np.array([0, *(side * k / 12 for k in range(1, 10) for side in (1, -1))])[:, None, None]
    bends = (a + shares * (b - a) + aside * across).reshape(-1, 2)
    bends = bends[site.wall_distance(bends) >= site.least]
    ends = [np.broadcast_to(end, bends.shape) for end in (a, b)]
    if len(bends):
        bends = bends[
            np.minimum(*(site.clearance_between(end, bends) for end in ends)) >= site.least
        ]
    if not len(bends):
        return None
    pairs = np.broadcast_to([i, j], bends.shape)
    intruders = np.maximum(
        *(_intruders(index, pairs, end + 0 * bends, bends, site.spacing) for end in (a, b))
    )
    best = int(np.argmax(intruders < 0))
    return bends[best], int(intruders[best])


def _intruders(index: Any, pairs: Array, a: Array, b: Array, spacing: float) -> Array:
    """For each way from a to b: a node, other than its pair, that is too near it, or −1."""
    near = index.query((a + b) / 2, list(range(1, min(7, index.n) + 1)))[1]
    distance = distance_to_segments(index.data[near], a[:, None], b[:, None])
    distance[(near == pairs[:, :1]) | (near == pairs[:, 1:])] = np.inf
    worst = near[np.arange(len(near)), distance.argmin(axis=1)]
    return np.where(distance.min(axis=1) < _PASSING * spacing, worst, -1)
