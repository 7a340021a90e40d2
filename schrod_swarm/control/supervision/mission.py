"""The mission's state, shared without a master.

Every member repeats the newest state it knows. A stop outranks whatever was decided without
knowledge of it; after that, the highest revision wins. So a stop reaches everyone, and a restarted
controller catches up, even when the planner is gone.
"""

from __future__ import annotations

import json
from dataclasses import asdict, astuple, dataclass, replace
from typing import Any

WAITING, RUNNING, STOPPED = "waiting", "running", "stopped"


@dataclass(frozen=True)
class Mission:
    revision: int = 0
    starts: int = 0
    stops: int = 0
    """How often the swarm has been started and stopped. A replan is neither."""
    state: str = WAITING
    start: int = 0
    """Nanoseconds on the ROS clock."""
    problem: str = ""
    map: str = ""
    policy: str = ""
    """Names of blobs. With no policy, controllers solve locally or follow the roadmap."""
    duration: float = 0.0
    """How long a simulated run lasts at most."""
    simulated: bool = False
    """Whether a simulated launch made it. Real robots must not fly such a mission."""
    origin: str = ""
    """A checksum of what its planner was started with."""

    @property
    def problem_blobs(self) -> tuple[str, ...]:
        return (self.problem, self.map) if self.map else (self.problem,)

    @property
    def rank(self) -> tuple[Any, ...]:
        """A total order."""
        return self.stops, self.revision, -self.start, *astuple(self)

    @classmethod
    def parse(cls, text: str) -> Mission | None:
        try:
            given = {"simulated": False, "origin": "", "map": "", **json.loads(text)}
            mission = cls(
                **{key: type(default)(given[key]) for key, default in asdict(cls()).items()}
            )
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            return None
        sound = mission.state in (WAITING, RUNNING, STOPPED) and 0 <= mission.start < 2**62
        return mission if sound else None

    def revised(self, **changes: Any) -> Mission:
        return replace(self, revision=self.revision + 1, **changes)

    def started(self, when: int) -> Mission:
        return self.revised(state=RUNNING, start=when, starts=self.starts + 1)

    def stopped(self) -> Mission:
        """Every member serves a stop. One that has already heard of it changes nothing, or it
        could outrank a start that follows at once."""
        return self if self.state == STOPPED else self.revised(state=STOPPED, stops=self.stops + 1)


def merge(own: Mission, heard: Mission, stop_owed: bool) -> Mission:
    """What a member believes once it has heard another.

    A stop is owed if the member served it before it had heard anyone, and so could not know which
    state it had to outrank.
    """
    if heard.rank <= own.rank:
        return own
    if stop_owed and heard.state != STOPPED:
        return replace(heard, state=STOPPED, stops=heard.stops + 1)
    return heard
