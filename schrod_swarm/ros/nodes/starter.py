"""The planner's part that starts the mission: on `swarm/start`, or once the swarm is ready."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from std_srvs.srv import Trigger

from schrod_swarm.control.supervision.mission import STOPPED, WAITING
from schrod_swarm.control.supervision.roster import Roster
from schrod_swarm.control.supervision.stop_rules import START_LEAD
from schrod_swarm.errors import RunError
from schrod_swarm.problem import values
from schrod_swarm.problem.schema import MAX_AGENTS
from schrod_swarm.ros.protocol.mission_state import MissionStateSync
from schrod_swarm.ros.runtime import SwarmNode


@dataclass(frozen=True)
class Offer:
    """The plan that a start would fly."""

    problem: str
    """The name of its blob."""
    period: float
    name: str
    advice: list[str]
    alarm: str
    """What the operator must read before all else, if anything."""
    made_at: float


class Starter:
    """`on_start` is told of each start, and `warn` of one that was not obeyed."""

    def __init__(
        self,
        node: SwarmNode,
        sync: MissionStateSync,
        roster: Roster,
        on_start: Callable[[Offer], object],
        warn: Callable[[str], object],
    ) -> None:
        self.offer: Offer | None = None
        self.automatic = self.is_due = node.setting("autostart", False, values.flag)
        self._wait_for = node.setting(
            "wait_for", 1, lambda k, v: values.integer(k, v, 0, 2 * MAX_AGENTS)
        )
        self._patience = node.setting("start_timeout", 0.0, values.non_negative)
        self._node, self._sync, self._roster = node, sync, roster
        self._on_start, self._warn = on_start, warn
        self._informed = self._asked = False
        node.create_service(Trigger, "swarm/start", self._on_request)

    def poll(self, *, informed: bool) -> None:
        """Until the planner is `informed` of any earlier mission, a start could undo that."""
        self._informed = informed
        if self.offer is None or not informed:
            return
        asked, self._asked = self._asked, False
        if asked and self._sync.mission.state == STOPPED:  # the stop may be the later of the two
            self._warn("not started, as the swarm was stopped; call swarm/start again")
        elif asked:
            self._start(self.offer, self._node.now())
        if self._sync.mission.state != WAITING:  # a restarted planner overrides nothing
            self.is_due = False
        if self.is_due:
            self._start_if_ready(self.offer)

    def _start_if_ready(self, offer: Offer) -> None:
        ready, stamp = self._roster.count_ready(offer.problem, time.monotonic()), self._node.now()
        if ready >= self._wait_for and stamp:
            self._start(offer, stamp + round(START_LEAD * offer.period * 1e9))
        elif 0 < self._patience < time.monotonic() - offer.made_at:
            raise RunError(
                f"only {ready} of {self._wait_for} nodes were ready after {self._patience:g} s; "
                "see any warning above and /diagnostics. If the machine is busy, simulate batched "
                "or in lockstep; otherwise check that DDS discovery works on it"
            )

    def _start(self, offer: Offer, when: int) -> None:
        self.is_due = False
        self._sync.start(when)
        self._on_start(offer)

    def _on_request(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        offer, mission, now = self.offer, self._sync.mission, time.monotonic()
        if offer is None or not self._node.now():
            response.message = f"no {'/clock' if offer else 'plan'} yet; try again shortly"
            return response
        if mission.state == STOPPED and not self._informed:
            response.message = "the planner has not heard the swarm yet; try again shortly"
            return response
        robots = self._roster.describe(mission.problem, now)
        response.success = not self._roster.all_gone(now)
        if response.success:
            if self._informed:
                self._start(offer, self._node.now())
                done = f"started the problem {offer.name}"
            else:
                self._asked = True
                done = f"starting the problem {offer.name} once the planner has heard the swarm"
            advice = (f"warning: {text}" for text in offer.advice)
            response.message = "; ".join(filter(None, [offer.alarm, done, robots, *advice]))
        else:
            response.message = f"not started, as every robot is gone; see /diagnostics; {robots}"
        self._node.get_logger().info(response.message)
        return response
