"""Large maps are solved in tiles, and only where a route can go."""

import math

import numpy as np
import pytest
from drawings import clutter, on_map, serpentine
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

import schrod_swarm as ss
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.solvers import tiles


def depths(free, goals, decay, memory_limit=4):
    request = SolveRequest(None, None, math.inf, 1e-3, memory_limit)
    return tiles.Tiling(free, decay, request).solve(np.array(goals), request)


@pytest.mark.parametrize(("decay", "memory_limit"), [(1.2, 4), (0.6, 4), (1.2, 0.004)])
def test_tiles_agree_with_one_solve_of_the_whole(monkeypatch, decay, memory_limit):
    monkeypatch.setattr(tiles, "_SIDE", 3)
    free, goals = clutter(1), [[70, 70], [65, 78]]
    lines = [sparse.diags([-1, 2 * math.cosh(decay), -1], [-1, 0, 1], (140, 140), dtype=float)] * 2
    matrix = sparse.kronsum(*lines, "csr") - (2 * math.cosh(decay) - 2) * sparse.identity(140**2)
    source = np.zeros(free.shape)
    source[tuple(np.transpose(goals))] = 1
    f = spsolve(matrix.tocsr()[free.ravel()][:, free.ravel()].tocsc(), source[free])
    found = depths(free, goals, decay, memory_limit)[free]
    assert np.array_equal(np.isfinite(found), f > 0)
    assert found[f > 0] == pytest.approx(-np.log(f[f > 0]), abs=0.01)


def test_a_corridor_that_crosses_tiles_again_and_again_has_one_minimum():
    free = serpentine(12, 400, 6)
    depth = depths(free, [[2, 2]], 1.2)
    lowest = ndimage.minimum_filter(depth, footprint=ndimage.generate_binary_structure(2, 1))
    assert 5000 < depth[free].max() < math.inf
    assert np.argwhere(free & (lowest == depth)).tolist() == [[2, 2]]


@pytest.mark.filterwarnings("error")
def test_a_small_room_on_a_large_canvas_costs_what_the_room_does(tmp_path):
    canvas = np.ones((2000, 2000), dtype=bool)
    canvas[899:1001, 499:561] = np.pad(np.ones((100, 60), dtype=bool), 1)
    problem = on_map(canvas, goals=[[49, 26]], memory_limit=0.02)
    alone = ss.solve(on_map(np.ones((100, 60), dtype=bool), goals=[[4, 1]]))
    ss.solve(problem).save(tmp_path / "p")
    policy, x = ss.load_policy(tmp_path / "p"), np.array([[0.52, 2.51], [0.03, 0.04], [-1, 1]])
    assert (tmp_path / "p").stat().st_size < 100_000
    assert policy.control(0, np.add(x, [45, 25])) == pytest.approx(alone.control(0, x), abs=0.01)
    assert policy.value(0, np.add(x, [45, 25])) == pytest.approx(alone.value(0, x), abs=0.02)
    assert not list(problem.objective.advise(None))
    run = ss.simulate(problem, policy, agents=1000)
    assert problem.objective.arrived(run.positions[-1]).all()


@pytest.mark.slow
def test_an_open_map_of_four_million_cells_plans_within_the_default_limit():
    policy = ss.solve(on_map(np.ones((2048, 2048), dtype=bool), goals=[[40, 50]], speed=1))
    x = np.random.default_rng(0).uniform(2, 100, (500, 2))
    way = np.linalg.norm([40, 50] - x, axis=1)
    assert policy.value(0, x[way > 10]) / way[way > 10] == pytest.approx(1.02, abs=0.04)
    assert (np.sum(policy.control(0, x) * ([40, 50] - x), axis=1) / way).min() > 0.99


def test_a_map_that_cannot_be_tiled_names_the_remedy():
    with pytest.raises(ss.ProblemError, match="lower 'sigma'"):
        ss.solve(on_map(np.ones((600, 600), bool), goals=[[4, 5]], sigma=2, memory_limit=0.1))
