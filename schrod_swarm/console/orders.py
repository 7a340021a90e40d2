"""What the page may ask of a swarm."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass

from schrod_swarm.errors import ProblemError, brief
from schrod_swarm.problem.names import read_names

FOR_THE_SWARM, FOR_ONE_ROBOT = ("start", "stop"), ("hold", "release", "resume")
GOAL = "goal"


@dataclass(frozen=True)
class Order:
    action: str
    agent: str = ""
    team: str = ""
    """With neither an agent nor a team, a goal is for everyone."""
    goal: tuple[float, float] | None = None

    @property
    def halts(self) -> bool:
        """Whether it can only keep robots still, and so does no harm late or twice."""
        return self.action in ("stop", "hold")

    @classmethod
    def parse(cls, body: bytes) -> Order:
        """From a JSON object with these fields. Raises `ProblemError` if it is no order."""
        try:
            order = cls(**json.loads(body, parse_int=float))
        except (ValueError, TypeError, RecursionError):
            raise ProblemError('an order is a JSON object, such as {"action": "stop"}') from None
        if order.action not in (*FOR_THE_SWARM, *FOR_ONE_ROBOT, GOAL):
            raise ProblemError(f"action: {brief(order.action)} is unknown")
        if not (isinstance(order.agent, str) and isinstance(order.team, str)):
            raise ProblemError("agent, team: give a name")
        if order.action in FOR_THE_SWARM:
            return cls(order.action)
        if order.agent or order.action in FOR_ONE_ROBOT:
            read_names("agent", order.agent)
        if order.action == GOAL and not _is_point(order.goal):
            raise ProblemError("goal: give [x, y]")
        return order


@dataclass(frozen=True)
class Answer:
    success: bool
    message: str


def _is_point(given: object) -> bool:
    return (
        isinstance(given, list)
        and len(given) == 2
        and all(isinstance(n, float) and math.isfinite(n) for n in given)
    )
