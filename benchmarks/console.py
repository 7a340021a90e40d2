"""The console in headless Chromium, beside a simulated swarm on real DDS."""

import contextlib
import os
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import Twist
from rclpy.task import Future
from std_msgs.msg import Float64MultiArray

from benchmarks.measure import ROOT, Row
from schrod_swarm.control.fleet import agent_names
from schrod_swarm.ros import messages
from schrod_swarm.ros.launching import graph
from schrod_swarm.ros.runtime import make_executor

sys.path.insert(0, str(ROOT / "test"))
sys.path.insert(0, str(ROOT / "test" / "ros"))
from browser import Browser, address_in
from lab import BOWL, Lab

SECONDS, STOPS = 15, 10
WATCH = """
  window.seen = { pictures: [], pressed: 0 };
  const pen = CanvasRenderingContext2D.prototype;
  const { clearRect, arc } = pen;
  pen.clearRect = function (...given) {
    if (this.canvas.id === "robots") seen.pictures.push({ robots: 0, sum: 0 });
    clearRect.apply(this, given);
  };
  pen.arc = function (...given) {
    const picture = seen.pictures.at(-1);
    if (this.canvas.id === "robots") [picture.robots, picture.sum] =
      [picture.robots + 1, picture.sum + given[0]];
    arc.apply(this, given);
  };
  addEventListener("keydown", (e) => (seen.pressed = performance.timeOrigin + e.timeStamp));
"""
"""Counts what is drawn, and notes when a key went down."""
ALARM = """
  seen.alarm = 0;
  const alarms = document.getElementById("alarms");
  new MutationObserver((_, observer) => {
    if (!alarms.textContent.includes(arguments[0])) return;
    seen.alarm = Date.now();
    observer.disconnect();
  }).observe(alarms, { childList: true, subtree: true });
"""


@contextlib.contextmanager
def flying(count: int) -> Iterator[tuple[Lab, Browser, dict]]:
    """Noisy agents in a bowl, which never rest, with the page open. Nodes are by name."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(sys.stderr),
        Browser() as browser,
        Lab(int(os.environ["ROS_DOMAIN_ID"]), Path(folder)) as lab,
    ):
        problem = lab.problem(**BOWL)
        options = graph.Options(
            problem, agents=str(count), processes="1", console="true", out=folder
        )
        nodes = {process.name: lab.launch(process) for process in graph.simulated(options)}
        log = lab.logs[list(nodes).index("swarm_console")]
        browser.driver.get(lab.until(lambda: address_in(log.read_text())))
        lab.until(lambda: browser.text("#counts") == f"{count:,} moving" or lab.wait(0.5))
        lab.wait(2)
        browser.run(WATCH)
        yield lab, browser, nodes


def cpu_seconds(process: int) -> float:
    ticks = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def console() -> list[Row]:
    rows = []
    for count in (1000, 20_000):
        with flying(count) as (lab, browser, nodes):
            states = lab.record(Float64MultiArray, messages.STATES)
            lab.until(lambda states=states: states)
            server = nodes["swarm_console"].pid
            browser.run("seen.pictures = []")
            began, steps, used = time.monotonic(), len(states), cpu_seconds(server)
            lab.wait(SECONDS)
            pictures, seconds = browser.run("return seen.pictures"), time.monotonic() - began
            share, steps = (cpu_seconds(server) - used) / seconds, len(states) - steps
        new, drawn = len({p["sum"] for p in pictures}), np.median([p["robots"] for p in pictures])
        measured = (
            f"{new / seconds:.1f} new pictures a second, of {drawn:,.0f} robots each, for "
            f"{new / steps:.0%} of the simulator's steps; the node takes {share:.0%} of a core"
        )
        met = bool(new / steps > 0.97 and new / seconds > 9.7 and drawn == 1000)
        rows.append(Row(f"The console with {count:,} robots", measured, "1,000 at 10 Hz", met))
    return rows


def stopping() -> list[Row]:
    rows = []
    for count in (50, 1000):
        with flying(count) as (lab, browser, nodes):
            with watching_commands(count) as zero_since:
                delays = [time_a_stop(lab, browser, zero_since) for _ in range(STOPS)]
            alarms = time_alarms(lab, browser, nodes)
        kind = "robots with topics of their own" if count <= graph.MOST_NODES else "batched robots"
        what = f"From the Stop key to zero commands for all of {count:,} {kind}"
        measured = f"{np.median(delays):.3f} s, and at worst {max(delays):.3f} s of {STOPS}"
        rows.append(Row(what, measured, "< 0.3 s", max(delays) < 0.3))
        measured = ", ".join(f"{name} {seconds:.1f} s" for name, seconds in alarms.items())
        met = max(alarms.values()) < 2
        rows.append(Row(f"From a death to its alarm, with {count:,}", measured, "< 2 s", met))
    return rows


@contextlib.contextmanager
def watching_commands(count: int) -> Iterator[dict[str, float | None]]:
    """By topic, and kept up to date: since when its commands have been zero, if they are."""
    batched = count > graph.MOST_NODES
    topics = [messages.COMMANDS] if batched else [f"{name}/cmd_vel" for name in agent_names(count)]
    zero_since: dict[str, float | None] = dict.fromkeys(topics, 1.0)

    def hear(topic: str, message: Twist | Float64MultiArray) -> None:
        moves = messages.Rows.from_message(message).values.any() if batched else message != Twist()
        zero_since[topic] = None if moves else zero_since[topic] or time.time()

    rclpy.init()
    node, executor, done = rclpy.create_node("stopwatch"), make_executor(), Future()
    for topic in topics:
        kind = Float64MultiArray if batched else Twist
        node.create_subscription(kind, topic, lambda m, topic=topic: hear(topic, m), 1)
    executor.add_node(node)
    with ThreadPoolExecutor(1) as listener:
        listener.submit(executor.spin_until_future_complete, done, 3600)
        try:
            yield zero_since
        finally:
            done.set_result(True)
    executor.shutdown()
    node.destroy_node()
    rclpy.shutdown()


def time_a_stop(lab: Lab, browser: Browser, zero_since: dict[str, float | None]) -> float:
    lab.until(lambda: not any(zero_since.values()))
    lab.wait(0.5)
    browser.key(" ")
    lab.until(lambda: all(zero_since.values()))
    delay = max(zero_since.values()) - browser.run("return seen.pressed") / 1000
    lab.wait(0.3)
    lab.call("start")
    return delay


def time_alarms(lab: Lab, browser: Browser, nodes: dict) -> dict[str, float]:
    """The console is frozen, not killed: a connection that stays open is the harder to notice."""
    delays = {}
    for name, node, blow, words in [
        ("controller", "swarm_controller_0", signal.SIGKILL, "its controller has not"),
        ("planner", "swarm_planner", signal.SIGKILL, "The planner has not"),
        ("connection", "swarm_console", signal.SIGSTOP, "No connection"),
    ]:
        browser.run(ALARM, words)
        struck = time.time()
        nodes[node].send_signal(blow)
        shown = lab.until(lambda: lab.wait(0.5) or browser.run("return seen.alarm"))
        delays[name] = shown / 1000 - struck
    nodes["swarm_console"].send_signal(signal.SIGCONT)
    return delays
