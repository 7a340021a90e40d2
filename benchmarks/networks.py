"""Robots with a controller each, over networks that delay and lose. It takes about half an hour."""

import os
import sys
from collections.abc import Iterator

from benchmarks.measure import ROOT, Row


def encounters() -> Iterator[Row]:
    sys.path.insert(0, str(ROOT / "test"))
    from encounters import random_encounter

    count = int(os.environ.get("BENCH_SEEDS", 1000))
    gaps, arrivals = [], []
    for seed in range(count):
        gap, arrived = random_encounter(seed)
        gaps.append(gap)
        arrivals += [] if arrived is None else [arrived]
        if gap < 0 or arrived is False:
            print(f"seed {seed}: gap {gap:.3f} m, arrived {arrived}", file=sys.stderr, flush=True)
    yield Row(
        f"{count} encounters", f"least gap {1000 * min(gaps):.0f} mm", "no contact", min(gaps) >= 0
    )
    yield Row(
        "those with up to 0.3 s of delay",
        f"{sum(arrivals)} of {len(arrivals)} arrive",
        "all",
        all(arrivals),
    )
