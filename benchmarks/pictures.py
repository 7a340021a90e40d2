"""The figure and the animation of a report."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import schrod_swarm as ss
from benchmarks.measure import Row
from benchmarks.rooms import quietly
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.report.figures import draw
from schrod_swarm.report.run import Run


def pictures() -> Iterator[Row]:
    """CPU time with the forecast, once Matplotlib is loaded."""
    for name in ("two_goals", "floor_plan", "word", "room", "wind_field"):
        policy, seconds = quietly(ss.load_problem(name))[1], []
        flown = ss.simulate(policy.problem, policy)
        for _ in range(2):
            run = Run(policy.problem, policy, Fleet(), flown.times, flown.positions, {})
            with tempfile.TemporaryDirectory() as folder:
                began = time.process_time()
                draw(run, Path(folder))
                seconds.append(time.process_time() - began)
        yield Row(f"pictures of {name}", f"{min(seconds):.1f} s", "3 s", min(seconds) < 3)
