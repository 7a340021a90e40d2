"""swarm_console: serves the operator's page. It only listens, until it is given an order."""

import time

import numpy as np
from std_msgs.msg import Float64MultiArray

from schrod_swarm.console.server import Server
from schrod_swarm.control.safety.message import Message
from schrod_swarm.control.safety.sightings import COLUMNS
from schrod_swarm.problem import values
from schrod_swarm.report.scene import Scene
from schrod_swarm.ros import messages
from schrod_swarm.ros.nodes.courier import Courier
from schrod_swarm.ros.nodes.status import listen_to_swarm
from schrod_swarm.ros.protocol.plans import PlanFollower
from schrod_swarm.ros.runtime import SwarmNode

_POSE = [COLUMNS.index(name) for name in ("id", "x", "y", "z", "yaw", "radius")]


class Console(SwarmNode):
    """The host and port to listen on are its parameters, or else `address`."""

    def __init__(self, name: str, address: tuple[str, int] = ("", 0)) -> None:
        super().__init__(name)
        self._radius = self.read_fleet().radius
        self._swarm = listen_to_swarm(self)
        self._plans = PlanFollower(
            self, lambda plan: Scene(plan.problem, plan.policy), self._on_mission
        )
        self.create_subscription(
            Float64MultiArray, messages.NEIGHBOURS, self._on_neighbours, messages.best_effort(256)
        )
        self.create_subscription(
            Float64MultiArray, messages.STATES, self._on_states, messages.reliable()
        )
        host = self.setting("console_host", address[0], values.text) or "127.0.0.1"
        port = self.setting("console_port", address[1], lambda k, v: values.integer(k, v, 0, 65535))
        self._server = Server(self._swarm, Courier(self, self._swarm).submit, host, port)
        # Not through the logger, which would publish the token on /rosout.
        print(f"The console is at {self._server.address}", flush=True)
        if not self._server.access.is_local:
            self.get_logger().warning(
                f"listening on {host} without encryption: whoever can read this network's traffic "
                "can command the swarm; from another machine, use this one's IP address"
            )

    def _on_mission(self) -> None:
        flown, scene = self._plans.flown, self._plans.prepared
        self._swarm.follow(self._plans.mission, scene.problem if scene else None)
        self._swarm.plan = None if scene is None else (flown.problem + flown.policy, scene)

    def _on_neighbours(self, message: Float64MultiArray) -> None:
        if (heard := Message.from_array(np.frombuffer(message.data))) is not None:
            self._swarm.hear_poses(heard.sightings[:, _POSE], time.monotonic())

    def _on_states(self, message: Float64MultiArray) -> None:
        if (rows := messages.Rows.from_message(message)) is not None and rows.first == 0:
            self._swarm.hear_states(rows.values, self._radius, time.monotonic())

    def before_shutdown(self) -> None:
        self._server.close()
