"""The search for moves, beside an exhaustive one."""

import itertools
from collections import deque
from concurrent.futures import wait

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

from schrod_swarm.background import RIGHT_OF_WAY, in_background
from schrod_swarm.control.coordination.search import Puzzle, search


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
    puzzle = Puzzle(neighbours, starts, targets, range(count), shortest_path(joined)[list(targets)])
    paths, solved = search(puzzle, 10**7, seed)
    assert solved == solvable(neighbours, starts, targets) == (tuple(paths[-1]) == targets)
    for before, after in itertools.pairwise(paths.tolist()):
        moves = {(a, b) for a, b in zip(before, after) if a != b}
        assert len(set(after)) == count
        assert all(joined[a, b] for a, b in moves)
        while moves:  # they can be made one at a time
            moves.remove(next((a, b) for a, b in moves if b not in {start for start, _ in moves}))


def test_on_a_thread_it_waits_for_a_step_of_the_control_loop():
    puzzle = Puzzle([[1], [0]], [0], [1], [0], np.array([[1.0, 0.0]]))
    with RIGHT_OF_WAY:
        job = in_background(lambda: search(puzzle, 100, 0))
        assert search(puzzle, 100, 0)[1]  # within the step itself, as in lockstep
        assert not wait([job], 0.2).done
    assert job.result(60)[1]
