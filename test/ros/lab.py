"""Starts the product's nodes as processes, and watches them from a node of its own."""

import math
import signal
import subprocess
import sys
import time
from collections import deque
from functools import partial

import numpy as np
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from schrod_swarm.ros.launching import runner
from schrod_swarm.ros.launching.graph import PACKAGE, Process
from schrod_swarm.ros.messages import Rows, best_effort

BOWL = {
    "state": ["x", "y"],
    "cost": "(x^2 + y^2)/2",
    "sigma": 0.3,
    "horizon": "stationary",
    "domain": [[-3, 3], [-3, 3]],
}
"""Its control is −x."""


class Lab:
    def __init__(self, domain, folder):
        self.folder, self.children, self.logs = folder, [], []
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, domain_id=domain)
        self.node = rclpy.create_node("outsider", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._clients = {
            n: self.node.create_client(Trigger, f"swarm/{n}") for n in ("start", "stop")
        }
        self.diagnoses = {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        hung = []
        for child in self.children:
            child.send_signal(signal.SIGINT)
        for child in self.children:
            try:
                child.wait(10)
            except subprocess.TimeoutExpired:
                child.kill()
                hung.append(child.args)
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()
        output = "".join(path.read_text() for path in self.logs)
        print(output, self.diagnoses)
        assert "Traceback" not in output
        assert not hung

    def _on_diagnostics(self, message):
        self.diagnoses.update({status.hardware_id: status.message for status in message.status})

    def problem(self, **keys):
        path = self.folder / f"problem_{len(self.children)}.yaml"
        path.write_text(yaml.safe_dump(keys))
        return str(path)

    def start(self, kind, prefix=(), remap=(), **parameters):
        words = ("--ros-args", *(word for rule in remap for word in ("-r", rule)), "--")
        return self.launch(
            Process(
                PACKAGE,
                f"swarm_{kind}",
                f"{kind}_{len(self.children)}",
                parameters,
                words * bool(remap),
            ),
            prefix,
        )

    def launch(self, process, prefix=()):
        self.logs.append(self.folder / f"{len(self.children)}.log")
        with self.logs[-1].open("w") as log:
            command = [*prefix, *runner.command_for(process, self.folder)]
            # The environment was made local by the fixture, or by network namespaces.
            variables = runner.environment(process, self.folder, network=True)
            child = subprocess.Popen(command, stdout=log, stderr=log, env=variables)
        self.children.append(child)
        return child

    def until(self, condition, timeout=90):
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            assert time.monotonic() < deadline, "timed out"
            self._executor.spin_once(timeout_sec=0.01)
        return result

    def wait(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end, seconds + 60)

    def finds(self, name):
        self.until(self._clients[name].service_is_ready)

    def call(self, name):
        """`start`, `stop`, or the whole name of another service."""
        if name not in self._clients:
            self._clients[name] = self.node.create_client(Trigger, name)
        self.finds(name)
        future = self._clients[name].call_async(Trigger.Request())
        self.until(future.done)
        self.answer = future.result().message
        return future.result().success

    def says(self, name, words):
        self.until(lambda: words in self.diagnoses.get(name, ""))

    def record(self, kind, topic, qos=100):
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def publisher(self, kind, topic, qos=1, to=None):
        """One that a subscriber has found. The wait is for the subscriber's side of that.

        DDS goes on counting a killed node's subscriptions, so after a kill `to` names the new node.
        """
        publisher = self.node.create_publisher(kind, topic, qos)
        self.until(publisher.get_subscription_count)
        subscribers = partial(self.node.get_subscriptions_info_by_topic, publisher.topic_name)
        self.until(lambda: to is None or any(found.node_name == to for found in subscribers()))
        self.wait(0.5)
        return publisher

    def positions(self):
        """A growing list of the simulator's positions."""
        frames = []
        self.node.create_subscription(
            Float64MultiArray,
            "swarm/states",
            lambda m: frames.append(Rows.from_message(m).values[:, :-1]),
            100,
        )
        return frames


def patched(code):
    """A `prefix` with which a node's process runs this code first."""
    start = "import runpy, sys; del sys.argv[:3]; runpy.run_module(sys.argv[0], None, '__main__')"
    return sys.executable, "-c", f"{code}\n{start}"


def set_pose(pose, x, y, yaw=0.0):
    pose.position.x, pose.position.y = float(x), float(y)
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)


class Robot:
    """Stands at a pose that the test sets, and keeps each command with the time it came."""

    def __init__(
        self, lab, name="robot_0", pose=(1, 0, 0), kind=Odometry, topic="odom", qos=1, command=Twist
    ):
        self._lab, self._kind, self.pose = lab, kind, pose
        self.frame, self.skew, self.silent, self.sent_at, self.commands = "odom", 0.0, False, 0, []
        self._publisher = lab.node.create_publisher(kind, f"{name}/{topic}", qos)
        lab.node.create_subscription(command, f"{name}/cmd_vel", self._on_command, 100)
        lab.node.create_timer(0.04, self.publish)

    def publish(self):
        if self.silent:
            return
        message = self._kind()
        stamp = message.header.stamp
        stamp.sec, stamp.nanosec = divmod(time.time_ns() + int(self.skew * 1e9), 10**9)
        message.header.frame_id = self.frame
        set_pose(getattr(message.pose, "pose", message.pose), *self.pose)
        self.sent_at = time.monotonic()
        self._publisher.publish(message)

    def _on_command(self, message):
        twist = getattr(message, "twist", message)
        self.commands.append(
            (time.monotonic(), np.array([twist.linear.x, twist.linear.y, twist.angular.z]))
        )

    def next(self, condition):
        """The time and value of the next command that meets a condition."""
        seen = len(self.commands)
        return self._lab.until(
            lambda: next((c for c in self.commands[seen:] if condition(c[1])), None)
        )

    def moves(self):
        return self.next(np.any)[1]

    def stops(self):
        return self.next(lambda command: not command.any())[0]

    def reaches(self, *command):
        self.next(lambda found: np.allclose(found, command, atol=5e-3))

    def stays_still(self, seconds):
        seen = len(self.commands)
        self._lab.wait(seconds)
        self._lab.until(lambda: len(self.commands) > seen)
        return not any(command.any() for _, command in self.commands[seen:])


class Base(Robot):
    """A robot that moves as it is told, and keeps its last command as a TurtleBot3 does."""

    def __init__(self, *arguments, **keys):
        super().__init__(*arguments, **keys)
        self._velocity, self._moved_at = np.zeros(3), time.monotonic()
        self.travelled = 0.0

    def _move(self):
        (x, y, yaw), now = self.pose, time.monotonic()
        forward, left, turn = self._velocity * (now - self._moved_at)
        step = complex(forward, left) * np.exp(1j * (yaw + turn / 2))
        self.pose, self._moved_at = (x + step.real, y + step.imag, yaw + turn), now
        self.travelled += abs(step)

    def publish(self):
        self._move()
        super().publish()

    def _on_command(self, message):
        self._move()
        super()._on_command(message)
        self._velocity = self.commands[-1][1]


class SlowNetwork:
    """Carries each controller's `swarm/neighbours` to the others, late."""

    def __init__(self, lab, names, delay):
        self.cut, self._queue = set(), deque()
        self._outputs = {
            n: lab.node.create_publisher(Float64MultiArray, f"/{n}/air", 50) for n in names
        }
        self._relayed = set()

        def heard(message, sender):
            if (key := bytes(message.data)) not in self._relayed and sender not in self.cut:
                self._relayed.add(key)
                self._queue.append((time.monotonic() + delay, sender, message))

        for name in names:
            lab.node.create_subscription(
                Float64MultiArray, f"/{name}/air", lambda m, n=name: heard(m, n), best_effort(50)
            )
        lab.node.create_timer(0.01, self._deliver)

    @staticmethod
    def remap(name):
        return [f"swarm/neighbours:=/{name}/air"]

    def _deliver(self):
        while self._queue and self._queue[0][0] <= time.monotonic():
            _, sender, message = self._queue.popleft()
            for name in self._outputs.keys() - {sender}:
                self._outputs[name].publish(message)
