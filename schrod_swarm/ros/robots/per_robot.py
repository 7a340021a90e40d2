"""The robots of one controller process, each with a node and topics of its own."""

import time
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from std_srvs.srv import Trigger

from schrod_swarm.arrays import Array
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.supervision.holds import HOLD, ORDERS, RELEASE, RESUME
from schrod_swarm.control.supervision.poses import PoseSnapshot
from schrod_swarm.control.supervision.reasons import Diagnostic
from schrod_swarm.problem.names import identity
from schrod_swarm.ros import messages
from schrod_swarm.ros.robots.agent import Agent
from schrod_swarm.ros.robots.pose_sources import TopicPoses
from schrod_swarm.ros.robots.simulation_guard import SimulationGuard
from schrod_swarm.ros.robots.tf import TransformPoses
from schrod_swarm.ros.runtime import SwarmNode

_SOURCES: dict[str, type[TopicPoses | TransformPoses]] = {"tf": TransformPoses}
"""By `pose_type`, for those that are not one message on one topic."""
_POSE_QUEUE = 4
"""Poses that may wait. With only one, a second stream could hide behind the first."""
_ANSWERS = {
    HOLD: "{0} stands still until {0}/resume",
    RELEASE: "{0} gets no commands until {0}/resume, so it can be driven by hand",
    RESUME: "{0} is part of the mission again",
}


class PerRobotIO:
    """`on_round` is called when all have a pose that is not yet used.

    `simulator` names the node that is to get the commands, if they are only for a simulation.
    """

    pacing = (0.85, 1.3)
    """In periods: the least time between two answers, and the longest wait for a round."""
    alarmed = False
    """A pose has just turned bad, and the stop must not wait for the next period."""

    def __init__(
        self,
        host: SwarmNode,
        fleet: Fleet,
        on_round: Callable[[], None],
        lockstep: bool,
        simulator: str,
    ) -> None:
        self.names, self._on_round, self._host = fleet.agents, on_round, host
        self.identities = np.array([identity(name) for name in self.names])
        self._waiting = set(range(len(self.names)))
        qos = messages.reliable() if lockstep else messages.best_effort(_POSE_QUEUE)
        source = _SOURCES.get(fleet.pose_type, TopicPoses)(host, fleet, qos)
        self._agents = [
            Agent(host, name, fleet, source, partial(self._heard, k))
            for k, name in enumerate(self.names)
        ]
        self._guards = [SimulationGuard(a, simulator, host.fail) for a in self._agents if simulator]
        self._released: set[int] = set()
        self._owed_a_stop: set[int] = set()
        host.companions.extend(agent.node for agent in self._agents)

    @property
    def fresh(self) -> bool:
        return not self._waiting

    def _heard(self, index: int, alarming: bool) -> None:
        self._waiting.discard(index)
        self.alarmed |= alarming
        if alarming or not self._waiting:
            self._on_round()

    def set_mission(self, dimension: int, started: bool, running: bool) -> None:
        for agent in self._agents:
            agent.tracker.set_mission(dimension, started, running)

    def look(self) -> PoseSnapshot:
        trackers = [agent.tracker for agent in self._agents]
        lasers = [agent.laser for agent in self._agents if agent.laser is not None]
        stamp, now = self._host.now(), time.monotonic()
        faults = {k: fault for k, laser in enumerate(lasers) if (fault := laser.fault(stamp, now))}
        return PoseSnapshot(
            np.array([tracker.pose for tracker in trackers]),
            np.array([tracker.received for tracker in trackers]),
            np.array([tracker.stamp for tracker in trackers]),
            faults | {k: tracker.fault for k, tracker in enumerate(trackers) if tracker.fault},
            {k: tracker.warning for k, tracker in enumerate(trackers) if tracker.warning},
            len({tracker.frame for tracker in trackers} - {None}) > 1,
            np.array([laser.returns for laser in lasers]) if lasers else None,
            np.array([tracker.velocity for tracker in trackers]),
        )

    def send(self, commands: Array, stamp: int) -> None:
        self._waiting, self.alarmed = set(range(len(self.names))), False
        header_stamp, now = messages.to_stamp(stamp), time.monotonic()
        for k, (agent, command) in enumerate(zip(self._agents, commands.tolist(), strict=True)):
            barred = self._guards and not self._guards[k].allows(now)
            if k in self._owed_a_stop or k not in self._released:
                agent.send([0.0] * len(command) if barred else command, header_stamp)
        self._owed_a_stop = set()

    def release(self, indices: Iterable[int], *, stop: bool) -> None:
        """These robots get no more commands. Each gets one last zero, and with `stop` another."""
        before, self._released = self._released, set(indices)
        self._owed_a_stop |= self._released if stop else self._released - before

    def serve_orders(self, give: Callable[[str, str], None]) -> None:
        """`give` is called with a robot's name and one of `ORDERS`."""
        for name, agent in zip(self.names, self._agents, strict=True):
            for order in ORDERS:
                agent.node.create_service(Trigger, order, partial(_answer, give, name, order))

    def can_send(self) -> bool:
        """Whether every command would reach its robot."""
        now = time.monotonic()
        heard = all(agent.publisher.get_subscription_count() for agent in self._agents)
        return heard and all(guard.allows(now) for guard in self._guards)

    def mismatch(self, index: int) -> Diagnostic | None:
        return self._agents[index].mismatch()


def _answer(
    give: Callable[[str, str], None],
    name: str,
    order: str,
    _: Trigger.Request,
    response: Trigger.Response,
) -> Trigger.Response:
    give(name, order)
    response.success, response.message = True, _ANSWERS[order].format(name)
    return response
