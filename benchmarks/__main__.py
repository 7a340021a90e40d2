"""python -m benchmarks [NAME ...]: prints a Markdown table. A miss is reported, not an error."""

import importlib
import os
import sys

os.environ.update(
    OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1", ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST"
)
os.environ.setdefault("ROS_DOMAIN_ID", str(215 + os.getpid() % 17))

HOMES = {
    **dict.fromkeys(("solving", "lookup", "hard"), "solver"),
    **dict.fromkeys(("cost", "safety"), "control"),
    **dict.fromkeys(("rooms", "random_rooms", "hj_reachability"), "rooms"),
    "generated": "honesty",
    "pictures": "pictures",
    "goals": "goals",
    **dict.fromkeys(("moving_goal", "mean_field"), "games"),
    "paths": "paths",
    "transport": "transport",
    "encounters": "networks",
    **dict.fromkeys(("crowds", "missions", "bodies", "outside"), "crowds"),
    **dict.fromkeys(("maps", "tenfold"), "growth"),
    **dict.fromkeys(("rounds", "batched", "soak", "processes"), "ros"),
    **dict.fromkeys(("console", "stopping"), "console"),
}
LONG = ("soak", "encounters", "missions", "random_rooms", "generated")
"""These run only when they are named."""

names = sys.argv[1:] or [name for name in HOMES if name not in LONG]
if not set(names) <= set(HOMES):
    sys.exit(f"choose among: {' '.join(HOMES)}")
print("| What | Measured | Target | |\n|---|---|---|---|")
for name in names:
    for row in getattr(importlib.import_module(f"benchmarks.{HOMES[name]}"), name)():
        verdict = "" if row.met is None else "met" if row.met else "**missed**"
        print(f"| {row.what} | {row.measured} | {row.target} | {verdict} |", flush=True)
