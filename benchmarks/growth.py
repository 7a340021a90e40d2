"""Ten times the work beside itself, and a large map beside one sparse LU solve."""

import os
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import schrod_swarm as ss
from benchmarks.measure import Row, best_time, in_fresh_process, memory
from schrod_swarm.arrays import Array
from schrod_swarm.problem.occupancy import OccupancyMap


def cpu_time(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def hall(width: int, height: int) -> ss.Problem:
    """Rows of shelves, with cells of 3 cm."""
    cells = np.zeros((width, height), np.int8)
    cells[np.ix_(np.arange(width) % 200 > 70, np.arange(height) % 120 > 95)] = 100
    return on_map(OccupancyMap(cells, 0.03, (0, 0, 0)).to_source(), [1, 1])


def on_map(source: object, goal: list[float]) -> ss.Problem:
    return ss.Problem(map=source, goals=[goal], goal_radius=0.5, clearance=0.2, speed=0.3)


def large_map() -> ss.Problem:
    """BENCH_MAP may name a Nav2 map whose origin is free space. The default is of the same size."""
    path = os.environ.get("BENCH_MAP")
    return on_map(Path(path), [0, 0]) if path else hall(1006, 1674)


def plan_twice() -> tuple[float, float]:
    problem = large_map()
    first = cpu_time(lambda: ss.solve(problem, progress=False))
    goal = problem.objective.floor.map.to_world(np.argwhere(problem.objective.reachable)[-5000])
    return first, cpu_time(lambda: ss.solve(problem.replace(goals=[goal]), progress=False))


def plain_lu() -> float:
    free = large_map().objective.floor.free
    line = [sparse.diags([-1, 2.01, -1], [-1, 0, 1], (n, n), dtype=float) for n in free.shape]
    # With the options that suit this matrix best.
    matrix = sparse.kronsum(line[1], line[0], "csr")[free.ravel()][:, free.ravel()].tocsc()
    return cpu_time(
        lambda: splu(matrix, "MMD_AT_PLUS_A", 0, 2, 4, {"SymmetricMode": True}).solve(
            np.ones(free.sum())
        )
    )


def maps() -> Iterator[Row]:
    ((first, again), peak), (plain, _) = in_fresh_process(plan_twice), in_fresh_process(plain_lu)
    measured = f"{first / plain:.2f}x: {first:.1f} s and {peak:.2f} GB, beside {plain:.1f} s"
    yield Row(
        "large map, beside one LU solve", measured, "3x, 2 GB", first <= 3 * plain and peak < 2
    )
    yield Row("a new goal on it", f"{again:.2f} s", "about 1 s", again < 1.5)
    for what, strewn in ("an open map of 2048² cells", 0), ("the same with 1,500 posts", 1500):
        seconds, peak = in_fresh_process(plan_open, strewn)
        yield Row(what, f"{seconds:.1f} s and {peak:.2f} GB", "4 GB", peak < 4)


def plan_open(posts: int) -> float:
    """With cells of 5 cm and this clearance, the lattice cannot be coarsened."""
    cells = np.zeros((2048, 2048), np.int8)
    for x, y in np.random.default_rng(0).integers(40, 2048, (posts, 2)):
        cells[x : x + 6, y : y + 6] = 100
    problem = on_map(OccupancyMap(cells, 0.05, (0, 0, 0)).to_source(), [1, 1])
    return cpu_time(lambda: ss.solve(problem, progress=False))


def plan_hall(side: int) -> tuple[float, float]:
    ss.solve(hall(80, 80))
    problem, before = hall(side, side), memory("self")
    return cpu_time(lambda: ss.solve(problem, progress=False)), memory("self", "VmHWM") - before


def map_areas() -> Array:
    """Time and memory for a hall, and for one ten times as large: the means of five turns each."""
    turns = [[in_fresh_process(plan_hall, side)[0] for side in (560, 1771)] for _ in range(5)]
    return np.mean(turns, axis=0)


def _cost(work: Callable[[], object]) -> Iterator[float]:
    yield best_time(work, 2)
    tracemalloc.start()
    work()
    yield tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


def tenfold() -> Iterator[Row]:
    problem = ss.load_problem("two_goals")
    policy = ss.solve(problem)
    pairs = {
        "agents": [
            list(_cost(lambda n=n: ss.simulate(problem, policy, n))) for n in (5000, 50_000)
        ],
        "horizon": [
            list(_cost(lambda t=t: ss.solve(problem.replace(horizon=t), progress=False)))
            for t in (4, 40)
        ],
        "map area": list(map_areas()),
    }
    for what, (small, large) in pairs.items():
        work, space = np.divide(large, small)
        most = 12 if what == "map area" else 10  # tiles overlap
        yield Row(
            f"ten times the {what}",
            f"{work:.1f}x the time, {space:.1f}x the memory",
            f"{most}x",
            max(work, space) <= most,
        )
