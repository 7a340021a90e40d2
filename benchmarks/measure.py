"""Timing, and the rows that a benchmark reports."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array

ROOT = Path(__file__).parent.parent


@dataclass(frozen=True)
class Row:
    what: str
    measured: str
    target: str = ""
    met: bool | None = None


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The least of several runs, after one that warms caches and imports."""
    work()
    return min(timed(work)[0] for _ in range(repeats))


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The function's result, and the peak resident memory of its process in GB."""
    code = "import sys, benchmarks.measure as m; m.serve(*sys.argv[1:])"
    words = [function.__module__, function.__name__, json.dumps(arguments)]
    output = subprocess.check_output([sys.executable, "-c", code, *words], cwd=ROOT)
    result, peak = json.loads(output)
    return result, peak


def serve(module: str, name: str, arguments: str) -> None:
    function = getattr(__import__(module, fromlist=[name]), name)
    print(json.dumps([function(*json.loads(arguments)), memory("self", "VmHWM")]))


def memory(process: int | str, field: str = "VmRSS") -> float:
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) * 1024 / 1e9


def reference_error(control: Callable[[float, Array], Array]) -> float:
    """The worst relative RMS error against the 2-D example's reference table."""
    rows = np.loadtxt(ROOT / "test" / "data" / "two_goals.csv", delimiter=",", skiprows=1)
    parts = [rows[rows[:, 0] == t] for t in np.unique(rows[:, 0])]
    return max(
        float(np.linalg.norm(control(p[0, 0], p[:, 1:3]) - p[:, 4:]) / np.linalg.norm(p[:, 4:]))
        for p in parts
    )
