"""A stream of goals for 30 robots, on real DDS. BENCH_MAP may name a Nav2 map to drive on."""

import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from geometry_msgs.msg import Twist
from std_msgs.msg import String, UInt8MultiArray

import schrod_swarm as ss
from benchmarks.measure import ROOT, Row, memory
from schrod_swarm.ros.launching.graph import Options, simulated
from schrod_swarm.ros.messages import best_effort

sys.path.extend([str(ROOT / "test"), str(ROOT / "test" / "ros")])
from drawings import on_map
from lab import Lab

ROBOTS, TIMED, RUSHED = 30, 60, 200
FLEET = {"drive": "differential", "drift": "emulated", "radius": 0.25, "latency": 0.1}
FLEET |= {"max_speed": 1.0, "max_turn_rate": 2.0, "max_acceleration": 1.0}
KEYS = {"goals": "none", "goal_radius": 0.25, "clearance": 0.35, "speed": 1.0}


def floor() -> ss.Problem:
    if path := os.environ.get("BENCH_MAP"):
        return ss.Problem(map=path, **KEYS)
    x, y = np.ogrid[:600, :300]
    return on_map(~((x > 250) & (x % 80 < 30) & (y % 100 > 45)), **KEYS)


def spots(problem: ss.Problem) -> Iterator[list[float]]:
    """Roomy places in the largest room. None is near the last that any robot was sent to."""
    from scipy import ndimage

    plan, rng, taken = problem.objective.floor_plan, np.random.default_rng(0), [np.full(2, 1e6)]
    rooms = ndimage.label(plan.wall_distance > 0.6)[0]
    places = plan.map.to_world(np.argwhere(rooms == 1 + np.bincount(rooms.ravel())[1:].argmax()))
    while True:
        if np.linalg.norm((place := rng.choice(places)) - taken[-ROBOTS:], axis=1).min() > 1.5:
            taken.append(place)
            yield place.tolist()


def goals() -> Iterator[Row]:
    problem, names = floor(), [f"r{k}" for k in range(ROBOTS)]
    places, sent = spots(problem), []
    starts = {name: [*next(places), 0.0] for name in names}
    folder = Path(tempfile.mkdtemp())
    for name, keys in (("p", problem.to_dict()), ("f", {**FLEET, "start_poses": starts})):
        (folder / name).with_suffix(".yaml").write_text(json.dumps(keys))
    files = {"problem": str(folder / "p.yaml"), "fleet": str(folder / "f.yaml"), "out": str(folder)}
    with redirect_stdout(sys.stderr), Lab(int(os.environ["ROS_DOMAIN_ID"]), folder) as lab:
        graph = simulated(Options(**files, processes="2", console="true"))
        planner = {process.executable: lab.launch(process) for process in graph}["swarm_planner"]
        lab.says(names[-1], "no goal")
        orders, events = (
            lab.publisher(String, "swarm/goal", 100),
            lab.record(String, "swarm/job_events"),
        )
        pieces = lab.record(UInt8MultiArray, "swarm/pieces", best_effort(1000))
        commands = {name: lab.record(Twist, f"{name}/cmd_vel", 1) for name in names}

        def send() -> None:
            order = {"id": len(sent), "agent": names[len(sent) % ROBOTS], "goal": next(places)}
            orders.publish(String(data=json.dumps(order)))
            sent.append(order)

        def moves(name: str) -> bool:
            return bool(commands[name][-1].linear.x or commands[name][-1].angular.z)

        lab.wait(3)
        delays = []
        for k in range(TIMED):
            name, began = names[k % ROBOTS], time.monotonic()
            resting = not moves(name) and lab.diagnoses[name].startswith(("arrived", "no goal"))
            send()
            lab.until(lambda name=name: moves(name))
            delays += [time.monotonic() - began] if resting else []
            lab.wait(max(began + 1.03 - time.monotonic(), 0))
        early = memory(planner.pid)
        for _ in range(RUSHED):
            send()
            lab.until(lambda: sum('"active"' in event.data for event in events) == len(sent))
        late, size = memory(planner.pid), sum(len(piece.data) for piece in pieces) / len(sent)
    yield Row("what a controller hears of a goal", f"{size / 1e3:.1f} kB", "10 kB", size < 1e4)
    measured = f"{np.median(delays):.2f} s, {np.quantile(delays, 0.9):.2f} s in nine of ten, "
    measured += f"and {max(delays):.2f} s at worst, of {len(delays)}"
    yield Row("until a resting robot moves", measured, "0.5 s", max(delays) < 0.5)
    measured = f"{early * 1e3:.0f} MB after {TIMED} goals, {late * 1e3:.0f} MB after {len(sent)}"
    yield Row("the planner's memory", measured, "flat", late < 1.05 * early)
