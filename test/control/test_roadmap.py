"""A roadmap is built once, and then changed only around the goals that come and go."""

import numpy as np
import pytest
from drawings import clutter, on_map
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from schrod_swarm.control.coordination.roadmap import build_roadmaps
from schrod_swarm.control.coordination.site import Site, spread


def ways(roadmap):
    """Metres between the places in goals."""
    graph = coo_matrix((roadmap.lengths, tuple(roadmap.edges.T)), (len(roadmap.nodes),) * 2)
    places = np.arange(roadmap.slots)
    return dijkstra(graph.tocsr(), directed=False, indices=places)[:, places]


@pytest.mark.parametrize("seed", range(4))
def test_after_many_goals_it_is_as_sound_and_as_well_joined_as_a_new_one(seed):
    site = Site(on_map(clutter(seed), goals="none").objective.floor, 0.12, 0.12)
    offers = np.random.default_rng(seed).uniform(0, 7, (200, 2))
    places = spread(offers[:0], offers[site.fits(offers)], site.spacing)
    [roadmap] = build_roadmaps([site], [places[:6]], [])
    for k in range(1, 25):
        before, [roadmap] = roadmap, build_roadmaps([site], [places[k : k + 6]], [roadmap])
        far = cKDTree(places[[k - 1, k + 5]]).query(before.nodes)[0] > 1.8
        assert not cKDTree(roadmap.nodes).query(before.nodes[far])[0].any()
    nodes, edges = roadmap.nodes, roadmap.edges
    assert cKDTree(nodes).query(nodes, 2)[0][:, 1].min() >= 0.999 * site.spacing
    assert len({frozenset(edge) for edge in edges.tolist()}) == len(edges)
    for k, node in enumerate(nodes):
        assert roadmap.passing(node)[(edges != k).all(axis=1)].min() >= 0.849 * site.spacing
    [new] = build_roadmaps([site], [places[24:30]], [])
    np.testing.assert_array_equal(nodes[:6], places[24:30])
    assert (ways(roadmap) <= 1.25 * ways(new) + site.spacing).all()
