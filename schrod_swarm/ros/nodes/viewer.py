"""swarm_viewer: the swarm, its trails and its plan as messages that RViz draws."""

from collections import deque
from concurrent.futures import Future
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64MultiArray
from visualization_msgs.msg import MarkerArray

from schrod_swarm.arrays import Array
from schrod_swarm.background import in_background
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.supervision.mission import WAITING
from schrod_swarm.report.scene import Scene
from schrod_swarm.ros import messages
from schrod_swarm.ros.messages import Rows
from schrod_swarm.ros.nodes import displays
from schrod_swarm.ros.protocol.neighbours import Neighbours
from schrod_swarm.ros.protocol.plans import PlanFollower
from schrod_swarm.ros.runtime import SwarmNode

_TRAILS, _TRAIL_LENGTH = 60, 30


class Viewer(SwarmNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._radius = self.read_fleet().radius
        self._simulated: Array | None = None
        self._trail: deque[Array] = deque(maxlen=_TRAIL_LENGTH)
        self._drawing: Future[dict[str, Any]] | None = None
        self._drawn: tuple[Scene, float] | None = None
        kinds = {
            "agents": PointCloud2,
            "trails": MarkerArray,
            "value": PointCloud2,
            "forecast": PointCloud2,
            "control": MarkerArray,
            "map": OccupancyGrid,
        }
        self._out = {
            topic: self.create_publisher(kind, f"swarm/{topic}", messages.latched())
            for topic, kind in kinds.items()
        }
        self._plans = PlanFollower(
            self, lambda plan: Scene(plan.problem, plan.policy), lambda: None
        )
        self._robots = Neighbours(self, Fleet(), np.empty(0))
        self.create_subscription(
            Float64MultiArray, messages.STATES, self._on_states, messages.reliable()
        )
        self.every(0.2, self._show_agents)
        self.every(0.5, self._show_plan)

    def _on_states(self, message: Float64MultiArray) -> None:
        if (rows := Rows.from_message(message)) is not None and rows.values.shape[1] <= 4:
            self._simulated = rows.values[:, :-1]

    def _show_agents(self) -> None:
        positions = self._robots.positions() if self._simulated is None else self._simulated
        if not len(positions):
            return
        self._out["agents"].publish(displays.cloud(positions))
        if self._trail and self._trail[-1].shape != positions[:_TRAILS].shape:
            self._trail.clear()
        self._trail.append(positions[:_TRAILS].copy())
        if self._out["trails"].get_subscription_count():
            self._out["trails"].publish(displays.trails(np.array(self._trail), self._radius))

    def _show_plan(self) -> None:
        if self._drawing is not None:
            if not self._drawing.done():
                return
            for topic, message in self._drawing.result().items():
                self._out[topic].publish(message)
            self._drawing = None
        if (scene := self._plans.prepared) is None:
            return
        waiting = self._plans.mission.state == WAITING or not scene.changes
        t = (
            0
            if waiting
            else min(max((self.now() - self._plans.flown.start) / 1e9, 0), scene.problem.horizon)
        )
        if (scene, t) != self._drawn:
            self._drawn, self._drawing = (scene, t), in_background(lambda: displays.plan(scene, t))
