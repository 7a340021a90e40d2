"""swarm_viewer: the swarm, its trails and its plan as messages that RViz draws."""

import contextlib
import time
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
from schrod_swarm.control.reports import Report
from schrod_swarm.control.safety.link import Link
from schrod_swarm.control.supervision.mission import WAITING
from schrod_swarm.control.supervision.poses import xyz
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem.names import identity
from schrod_swarm.report.scene import Scene
from schrod_swarm.ros import messages
from schrod_swarm.ros.launching.graph import MOST_NODES, MOST_NODES_EVER
from schrod_swarm.ros.messages import Rows
from schrod_swarm.ros.nodes import displays
from schrod_swarm.ros.protocol import reports
from schrod_swarm.ros.protocol.neighbours import Neighbours
from schrod_swarm.ros.protocol.plans import PlanFollower
from schrod_swarm.ros.robots.tf import Broadcaster
from schrod_swarm.ros.runtime import SwarmNode

_TRAILS, _TRAIL_LENGTH = 60, 30


class Viewer(SwarmNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        fleet = self.read_fleet()
        self._fleet, self._names = fleet, fleet.roster(self.agent_count() or MOST_NODES)
        self._known = {identity(name): name for name in self._names[:MOST_NODES_EVER]}
        reports.listen(self, self._on_reports)
        self._transforms = None
        if fleet.pose_type != "tf":  # or it would feed the controllers their own poses
            with contextlib.suppress(ProblemError):
                self._transforms = Broadcaster(self)
        self._simulated: Array | None = None
        self._trail: deque[Array] = deque(maxlen=_TRAIL_LENGTH)
        self._drawing: Future[dict[str, Any]] | None = None
        self._drawn: tuple[Scene, float] | None = None
        self._goal_markers = 0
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
        self._link = Link(Fleet(), np.empty(0), time.monotonic())
        Neighbours(self, self._link)
        self.create_subscription(
            Float64MultiArray, messages.STATES, self._on_states, messages.reliable()
        )
        self.every(0.2, self._show_agents)
        self.every(0.5, self._show_plan)

    def _on_states(self, message: Float64MultiArray) -> None:
        if (rows := Rows.from_message(message)) is not None and rows.values.shape[1] <= 4:
            self._simulated = rows.values

    def _on_reports(self, heard: list[Report], _: int) -> None:
        """Robots that run their own controllers may be unknown to this node's parameters."""
        self._known |= {identity(report.name): report.name for report in heard if not report.batch}

    def _show_agents(self) -> None:
        if self._simulated is None:
            discs = self._link.sightings.discs(time.monotonic(), 3)
            positions = discs.positions
            names = [self._known.get(robot, "") for robot in discs.ids[:_TRAILS].tolist()]
        else:
            positions, names = self._simulated[:, :-1], list(self._names[:_TRAILS])
        if not len(positions):
            return
        if self._transforms is not None:
            self._transforms.publish(self._poses(), self.now())
        self._out["agents"].publish(displays.cloud(positions))
        if self._trail and self._trail[-1].shape != positions[:_TRAILS].shape:
            self._trail.clear()
        self._trail.append(positions[:_TRAILS].copy())
        if self._out["trails"].get_subscription_count():
            self._out["trails"].publish(displays.trails(np.array(self._trail), self._fleet, names))

    def _poses(self) -> dict[str, Array]:
        """x, y, z and yaw by name, for the robots that are simulated or still heard."""
        if self._simulated is not None:
            named = zip(self._names[:MOST_NODES], self._simulated, strict=False)
            return {name: np.array([*xyz(row[:-1].tolist()), row[-1]]) for name, row in named}
        rows = self._link.sightings.heard_since(time.monotonic() - self._link.timeout)
        poses = {row[0]: row[1:5] for row in rows}
        return {name: poses[robot] for robot, name in self._known.items() if robot in poses}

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
            discs = scene.problem.objective.goal_discs
            self._goal_markers = shown = len(displays.goals(discs, self._goal_markers))
            self._drawn = scene, t
            self._drawing = in_background(lambda: displays.plan(scene, t, shown))
