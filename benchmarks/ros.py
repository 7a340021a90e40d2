"""The nodes, on real DDS. The soak takes ten minutes, and runs only when it is named."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.task import Future

import schrod_swarm as ss
from benchmarks.measure import ROOT, Row, memory
from schrod_swarm.control.fleet import agent_names
from schrod_swarm.ros import messages
from schrod_swarm.ros.launching import graph, runner
from schrod_swarm.ros.runtime import make_executor

NAMES = agent_names(100)


def echo() -> None:
    """Bare nodes that answer each Odometry with a Twist."""
    rclpy.init()
    executor, nodes, twist = make_executor(), [], Twist()
    for name in NAMES:
        nodes.append(
            node := rclpy.create_node(
                "echo", namespace=name, enable_rosout=False, start_parameter_services=False
            )
        )
        publisher = node.create_publisher(Twist, "cmd_vel", 1)
        node.create_subscription(Odometry, "odom", lambda _, p=publisher: p.publish(twist), 1)
        executor.add_node(node)
    while True:
        executor.spin_until_future_complete(Future(), 3600)


@contextlib.contextmanager
def running(folder: Path, *processes: graph.Process) -> Iterator[None]:
    children = [
        subprocess.Popen(
            runner.command_for(process, folder),
            cwd=ROOT,
            env=runner.environment(process, folder),
            stderr=subprocess.DEVNULL,
        )
        for process in processes
    ]
    try:
        yield
    finally:
        for child in children:
            child.terminate()
            child.wait()


def median_round() -> float:
    """From the first pose sent to the last command heard."""
    node, executor = rclpy.create_node("driver"), make_executor()
    heard: set[str] = set()
    done, pose, seconds = [Future()], Odometry(), []

    def on_command(name: str, _: Any) -> None:
        heard.add(name)
        if len(heard) == len(NAMES) and not done[0].done():
            done[0].set_result(True)

    publishers = [node.create_publisher(Odometry, f"{name}/odom", 1) for name in NAMES]
    for name in NAMES:
        node.create_subscription(Twist, f"{name}/cmd_vel", partial(on_command, name), 1)
    executor.add_node(node)
    pose.pose.pose.position.x, deadline = 0.5, time.monotonic() + 120
    while len(seconds) < 80 and time.monotonic() < deadline:
        heard.clear()
        done[0] = Future()
        pose.header.stamp = messages.to_stamp(time.time_ns())
        began = time.perf_counter()
        for publisher in publishers:
            publisher.publish(pose)
        executor.spin_until_future_complete(done[0], 1)
        if done[0].done():
            seconds.append(time.perf_counter() - began)
    executor.shutdown()
    node.destroy_node()
    return float(np.median(seconds[20:]))


def rounds() -> Iterator[Row]:
    rclpy.init()
    with tempfile.TemporaryDirectory() as folder:
        words = "-c", "import benchmarks.ros as r; r.echo()"
        with running(Path(folder), graph.Process("", sys.executable, "echo", arguments=words)):
            bare = median_round()
        path = Path(folder) / "problem.yaml"
        path.write_text(json.dumps(ss.load_problem("two_goals").replace(horizon=30).to_dict()))
        nodes = [
            graph.Process(
                graph.PACKAGE, "swarm_planner", "planner", {"problem": str(path), "autostart": True}
            ),
            graph.Process(
                graph.PACKAGE, "swarm_controller", "host", {"agents": NAMES, "lockstep": True}
            ),
        ]
        with running(Path(folder), *nodes):
            ours = median_round()
    rclpy.shutdown()
    measured = f"{ours / bare:.2f}x: {ours * 1e3:.0f} ms, beside {bare * 1e3:.0f} ms"
    yield Row(
        "a round of 100 nodes, beside bare echoes", measured, "within 1.5x", ours <= 1.5 * bare
    )


def real_time_run(problem: ss.Problem, *words: str) -> tuple[dict[str, Any], list[float]]:
    """The summary, and the memory of all nodes together each second."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as out:
        path = Path(folder) / "problem.yaml"
        path.write_text(json.dumps(problem.to_dict()))
        command = [
            sys.executable,
            "-m",
            "schrod_swarm",
            "run",
            str(path),
            "--real-time",
            "--json",
            *words,
        ]
        with subprocess.Popen(command, stdout=out, stderr=subprocess.DEVNULL) as process:
            sizes = []
            while process.poll() is None:
                with contextlib.suppress(OSError, IndexError):
                    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text()
                    sizes.append(sum(map(memory, children.split())))
                time.sleep(1)
        out.seek(0)
        return json.load(out), sizes


def batched() -> Iterator[Row]:
    summary, _ = real_time_run(
        ss.load_problem("two_goals").replace(horizon=20), "--agents", "100000"
    )
    lag = summary["lag"]
    yield Row("100,000 agents at 10 Hz", f"{lag:.2f} s behind after 20 s", "real time", lag < 0.2)
    missed, late = (
        summary[f"{kind}_commands"] / summary["commands"] for kind in ("missed", "late")
    )
    problem = ss.load_problem("two_goals").replace(horizon=20)
    prompt = ss.simulate(problem, ss.solve(problem, progress=False), 100_000).costs.mean()
    measured = (
        f"{missed:.0%} missed and {late:.0%} late, at a cost of {summary['mean_cost']:.3f} "
        f"beside {prompt:.3f} with none"
    )
    yield Row("their commands", measured, "under 2% missed", missed < 0.02)


def soak() -> Iterator[Row]:
    summary, sizes = real_time_run(
        ss.load_problem("two_goals").replace(
            horizon="stationary", swarm={"agents": 100, "duration": 600}
        )
    )
    early, late = np.median(sizes[90:120]), np.median(sizes[550:580])
    measured = (
        f"{early * 1e3:.0f} MB, then {late * 1e3:.0f} MB; "
        f"{summary['missed_commands']} of {summary['commands']} commands missed"
    )
    yield Row("100 agents for 10 minutes", measured, "flat memory", late < 1.02 * early)


def processes() -> Iterator[Row]:
    from benchmarks.crowds import CASES, hall, load, until_home

    words = "--fleet", str(CASES / "corridor.fleet.yaml"), "--processes", "4"
    summary, _ = real_time_run(until_home(load("corridor")[0]), *words)
    seconds, closest = summary["duration"], summary["closest_approach"]
    measured = (
        f"{summary['arrived']} of 12 home after {seconds:.0f} s; closest pair {closest:.3f} m"
    )
    yield Row(
        "corridor, four controller processes",
        measured,
        "all, 0.22 m",
        summary["arrived"] == 12 and closest >= 0.22,
    )
    summary, _ = real_time_run(hall(500), "--fleet", str(CASES / "fleet.yaml"))
    missed, lag, closest = (
        summary["missed_commands"] / summary["commands"],
        summary["lag"],
        summary["closest_approach"],
    )
    measured = f"{lag:.2f} s behind, {missed:.1%} of commands missed, "
    measured += f"closest pair {closest:.3f} m, {summary['arrived']} home after 40 s"
    yield Row(
        "500 robots with bodies at 10 Hz",
        measured,
        "real time",
        lag < 0.2 and missed < 0.02 and closest >= 0.22,
    )
