"""How far the estimates can be believed, on generated problems. It takes about half an hour."""

import os
import sys
from collections.abc import Iterator
from multiprocessing import Pool
from typing import Any

import numpy as np

from benchmarks.measure import ROOT, Row

sys.path.insert(0, str(ROOT / "test"))
from generated import generate, judge


def _judged(seed: int) -> tuple[set[str], Any]:
    problem = generate(seed)
    verdict = judge(problem)
    if verdict.refusal or verdict.excess > 3:
        print(seed, verdict, problem.keys, file=sys.stderr, flush=True)
    return problem.kinds, verdict


def generated() -> Iterator[Row]:
    """BENCH_SEEDS sets how many, and BENCH_FIRST the first. Failures go to standard error."""
    first, count = (int(os.environ.get(*x)) for x in (("BENCH_FIRST", 0), ("BENCH_SEEDS", 500)))
    with Pool() as pool:
        results = pool.map(_judged, range(first, first + count), chunksize=1)
    for kind in [*sorted(set().union(*(kinds for kinds, _ in results))), None]:
        verdicts = [verdict for kinds, verdict in results if kind is None or kind in kinds]
        solved = [verdict for verdict in verdicts if not verdict.refusal]
        excess = np.array([verdict.excess for verdict in solved if not verdict.warned])
        refused, wrong = len(verdicts) - len(solved), int((excess > 3).sum())
        values = [verdict.errors[0] for verdict in solved if not verdict.warned]
        measured = (
            f"{len(verdicts)} problems, {refused} refused, {len(solved) - len(excess)} warned of a "
            f"tie, {wrong} silently wrong; errors up to {excess.max():.1f}x the estimate; values "
            f"within {np.quantile(values, 0.9):.2%} in nine of ten, and {max(values):.1%} at most"
        )
        met = not wrong and refused < 0.02 * len(verdicts)
        yield Row(kind, measured) if kind else Row("all", measured, "none wrong, 2% refused", met)
