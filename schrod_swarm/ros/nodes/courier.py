"""Carries the console's orders to the swarm's services and topics, and brings back the answers."""

import json
import queue
import time
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from std_msgs.msg import String
from std_srvs.srv import Trigger

from schrod_swarm.console.orders import FOR_ONE_ROBOT, FOR_THE_SWARM, GOAL, Answer, Order
from schrod_swarm.console.swarm import Swarm
from schrod_swarm.ros import messages
from schrod_swarm.ros.runtime import SwarmNode

_PATIENCE, _REPEAT = 3.0, 0.25
"""Seconds to wait for an answer, and between two tries of an order that may be given twice."""


@dataclass
class _Call:
    order: Order
    client: Any
    askers: list[Future[Answer]]
    deadline: float
    tries: list[Any] = field(default_factory=list)
    tried_at: float = 0.0


class Courier:
    def __init__(self, node: SwarmNode, swarm: Swarm) -> None:
        self._node, self._swarm = node, swarm
        self._inbox: queue.SimpleQueue[tuple[Order, Future[Answer]]] = queue.SimpleQueue()
        self._goals = node.create_publisher(String, "swarm/goal", messages.reliable(4))
        self._clients: dict[str, Any] = {}
        self._calls: dict[str, _Call] = {}
        """By robot, or under "" for the whole swarm."""
        self._latest: dict[str, Order] = {}
        self._stragglers: list[tuple[str, Any]] = []
        """Tries that may yet move a robot, although their order is over."""
        for action in FOR_THE_SWARM:  # so that a stop never waits for discovery
            self._client(Order(action))
        node.every(0.01, self._work)

    def submit(self, order: Order) -> Future[Answer]:
        """Any thread may call this."""
        future: Future[Answer] = Future()
        future.set_running_or_notify_cancel()
        self._inbox.put((order, future))
        return future

    def _work(self) -> None:
        now = time.monotonic()
        while not self._inbox.empty():
            order, future = self._inbox.get()
            if why := self._objection(order, now):
                future.set_result(Answer(False, why))
            elif order.action == GOAL:
                future.set_result(self._send_goal(order))
            else:
                self._begin(order, future, now)
        for call in list(self._calls.values()):
            self._pursue(call, now)
        self._undo_stragglers(now)

    def _undo_stragglers(self, now: float) -> None:
        """Calls to two services keep no order, so a start may be served after the stop that
        followed it. The stop is then given again. The same goes for a hold."""
        for agent, attempt in list(self._stragglers):
            if attempt.done() and agent not in self._calls:
                self._stragglers.remove((agent, attempt))
                if self._latest[agent].halts:
                    self._begin(self._latest[agent], Future(), now)

    def _objection(self, order: Order, now: float) -> str | None:
        """A planner that has hung would obey when it woke, long after the operator had given up."""
        if order.action in ("start", GOAL) and not self._swarm.planner_is_heard(now):
            return "not sent, since the planner is silent"
        if not order.agent:
            return None
        report = next((r for r in self._swarm.reports(now) if r.name == order.agent), None)
        if report is None:
            return f"no robot called {order.agent} has been heard"
        if report.batch and order.action in FOR_ONE_ROBOT:
            return "batched agents have no services of their own"
        if report.state == "silent" and order.action == "resume":
            return "not sent, since its controller is silent"
        return None

    def _send_goal(self, order: Order) -> Answer:
        if not self._goals.get_subscription_count():
            return Answer(False, "the planner is not listening yet; try again")
        whom = {"agent": order.agent} if order.agent else {"team": order.team} if order.team else {}
        self._goals.publish(String(data=json.dumps({"goal": order.goal, **whom})))
        return Answer(True, "sent to the planner")

    def _client(self, order: Order) -> Any:
        name = f"{order.agent or 'swarm'}/{order.action}"
        if name not in self._clients:
            self._clients[name] = self._node.create_client(Trigger, name)
        return self._clients[name]

    def _begin(self, order: Order, future: Future[Answer], now: float) -> None:
        """It ends any other order for the same robots."""
        earlier, self._latest[order.agent] = self._calls.get(order.agent), order
        if earlier is not None and earlier.order.action == order.action:
            earlier.askers.append(future)
            return
        if earlier is not None:
            self._finish(earlier, Answer(False, f"overtaken by {order.action}"))
        self._calls[order.agent] = _Call(order, self._client(order), [future], now + _PATIENCE)

    def _pursue(self, call: _Call, now: float) -> None:
        action = call.order.action
        is_due = not call.tries or (action != "start" and now > call.tried_at + _REPEAT)
        if done := [attempt.result() for attempt in call.tries if attempt.done()]:
            self._finish(call, Answer(done[0].success, done[0].message))
        elif now > call.deadline:
            silence = f"nothing answered on {call.client.srv_name} in {_PATIENCE:g} s"
            self._finish(call, Answer(False, silence))
        elif is_due and (action == "stop" or call.client.service_is_ready()):
            call.tries.append(call.client.call_async(Trigger.Request()))
            call.tried_at = now

    def _finish(self, call: _Call, answer: Answer) -> None:
        del self._calls[call.order.agent]
        unanswered = [attempt for attempt in call.tries if not attempt.done()]
        if unanswered and not call.order.halts:
            self._stragglers.append((call.order.agent, unanswered.pop()))
        for attempt in unanswered:
            call.client.remove_pending_request(attempt)
        for future in call.askers:
            future.set_result(answer)
