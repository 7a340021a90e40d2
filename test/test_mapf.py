"""The search for moves, beside an exhaustive one."""

import itertools
from collections import deque
from concurrent.futures import wait

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

from schrod_swarm.background import RIGHT_OF_WAY, in_background
from schrod_swarm.mapf.instance import MapfInstance, conflicts
from schrod_swarm.mapf.lacam import lacam


def solvable(neighbours, starts, targets):
    """Breadth first, one robot at a time. Without rings, moving together reaches nothing more."""
    seen, queue = {starts}, deque([starts])
    while queue:
        now = queue.popleft()
        for robot, node in enumerate(now):
            for free in set(neighbours[node]) - set(now):
                if (after := (*now[:robot], free, *now[robot + 1 :])) not in seen:
                    seen.add(after)
                    queue.append(after)
    return targets in seen


@pytest.mark.parametrize("seed", range(60))
def test_it_finds_legal_moves_exactly_when_there_are_any(seed):
    rng, size = np.random.default_rng(seed), 7
    joined = np.zeros((size, size), dtype=bool)
    for node in range(1, size):  # a tree, in which few ways have room to pass
        joined[node, rng.integers(max(node - 2, 0), node)] = True
    joined[size - 1, 0] |= seed % 3 == 0
    joined |= joined.T
    neighbours, count = [np.flatnonzero(row).tolist() for row in joined], 2 + seed % 3
    starts, targets = (tuple(rng.permutation(size)[:count].tolist()) for _ in range(2))
    puzzle = MapfInstance(
        [neighbours] * count, starts, targets, range(count), shortest_path(joined)[list(targets)]
    )
    paths, solved = lacam(puzzle, 10**7, seed)
    assert solved == solvable(neighbours, starts, targets) == (tuple(paths[-1]) == targets)
    assert list(conflicts(puzzle, paths)) == []
    for before, after in itertools.pairwise(paths.tolist()):
        moves = {(a, b) for a, b in zip(before, after) if a != b}
        assert len(set(after)) == count
        assert all(joined[a, b] for a, b in moves)
        while moves:  # they can be made one at a time
            moves.remove(next((a, b) for a, b in moves if b not in {start for start, _ in moves}))


@pytest.mark.parametrize(
    ("after", "fault"), [([1, 1], "share a node"), ([1, 0], "swap places"), ([2, 1], "no edge")]
)
def test_the_validator_names_each_conflict(after, fault):
    line = [[1], [0, 2], [1]]
    instance = MapfInstance([line] * 2, [0, 1], [2, 0], [0, 1], np.zeros((2, 3)))
    [found] = conflicts(instance, np.array([[0, 1], after]))
    assert fault in found


def test_on_a_thread_it_waits_for_a_step_of_the_control_loop():
    puzzle = MapfInstance([[[1], [0]]], [0], [1], [0], np.array([[1.0, 0.0]]))
    with RIGHT_OF_WAY:
        job = in_background(lambda: lacam(puzzle, 100, 0))
        assert lacam(puzzle, 100, 0)[1]  # within the step itself, as in lockstep
        assert not wait([job], 0.2).done
    assert job.result(60)[1]
