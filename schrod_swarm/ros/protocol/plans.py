"""Follows the mission: fetches each plan, opens it off the executor, and hands it over whole."""

import json
import zlib
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import asdict, dataclass
from typing import Any, Generic, TypeVar

from std_msgs.msg import String

from schrod_swarm.background import in_background
from schrod_swarm.control.supervision.mission import Mission
from schrod_swarm.control.supervision.roster import Readiness
from schrod_swarm.control.supervision.stop_rules import PlanState
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy.policy import Policy, policy_from_bytes
from schrod_swarm.policy.storage import MAX_BYTES
from schrod_swarm.problem.problem import Problem
from schrod_swarm.ros.messages import READY, latched
from schrod_swarm.ros.protocol.blob_transfer import BlobStore
from schrod_swarm.ros.protocol.mission_state import MissionStateSync
from schrod_swarm.ros.runtime import SwarmNode

T = TypeVar("T")
_MAP = b"\0"
"""Stands for the map in a problem's JSON, which can hold no such byte."""


@dataclass(frozen=True)
class Plan:
    problem: Problem
    policy: Policy | None


def problem_to_blobs(problem: Problem, notes: Mapping[str, Any]) -> dict[str, bytes]:
    """The map goes apart, so that a new goal is a small blob. `notes` are the planner's."""
    header = problem.to_header()
    text = json.dumps({**header, "notes": notes}).encode()
    if "map" not in header["problem"]:
        return {"problem": zlib.compress(text)}
    grid = json.dumps(header["problem"]["map"]).encode()
    return {"problem": zlib.compress(text.replace(grid, _MAP)), "map": grid}


def problem_from_blobs(
    blobs: Sequence[bytes | memoryview], after: Problem | None = None
) -> tuple[Problem, dict[str, Any]]:
    """`blobs` are the problem's and any map's. It shares what it can with the problem `after`."""
    try:
        text = zlib.decompressobj().decompress(blobs[0], MAX_BYTES)
        header = json.loads(text.replace(_MAP, bytes(blobs[-1])))
        return Problem.from_header(header, after), header["notes"]
    except (KeyError, TypeError, json.JSONDecodeError, UnicodeDecodeError, zlib.error):
        raise ProblemError("it is of another release; run the same one everywhere") from None


class PlanFollower(Generic[T]):
    """`prepare` turns a plan into whatever the node flies or draws with, on a thread.

    The problem comes first. Its table is fetched only if `table` says that it is needed.
    """

    def __init__(
        self,
        node: SwarmNode,
        prepare: Callable[[Plan], T],
        on_change: Callable[[], None],
        *,
        table: Callable[[Problem], bool] = lambda _: True,
        member: bool = False,
    ) -> None:
        self.prepared: T | None = None
        self.flown = Mission()
        """The mission as it last named `prepared`. It lags while a new plan is on its way."""
        self.failure = ""
        self._node, self._prepare, self._on_change, self._table = node, prepare, on_change, table
        self._opened: tuple[str, ...] = ()
        self._opening: tuple[tuple[str, ...], Future[tuple[Problem, T | None]]] | None = None
        self._problem: Problem | None = None
        self._needs_table = ""
        self._blobs = BlobStore(node, self._open)
        self.sync = MissionStateSync(node, self._follow, member=member)
        self._ready, self._announced = node.create_publisher(String, READY, latched()), ""
        node.every(0.02, self._hand_over)
        node.every(0.5, self._repeat)

    @property
    def mission(self) -> Mission:
        return self.sync.mission

    @property
    def current(self) -> bool:
        """Whether `prepared` is the plan that the mission names."""
        return self.prepared is not None and self._opened == self._names

    @property
    def state(self) -> PlanState:
        problem = None if self.prepared is None else self._problem
        return PlanState(self.mission, self.flown, problem, self.failure)

    def announce(self, name: str, count: int, **more: list[str]) -> None:
        """Tell the planner that this many agents could start now. It is repeated until it
        changes."""
        held = self.mission.problem if self.current else ""
        text = json.dumps(asdict(Readiness(name, held, count, **more)))
        if text != self._announced:
            self._announced = text
            self._repeat()

    def _repeat(self) -> None:
        if self._announced:
            self._ready.publish(String(data=self._announced))

    @property
    def _names(self) -> tuple[str, ...]:
        mission = self.mission
        wanted = mission.policy and self._needs_table == mission.problem
        return (*mission.problem_blobs, mission.policy) if wanted else mission.problem_blobs

    def _follow(self) -> None:
        self._blobs.keep(self._names)
        self._open()
        if self.current:
            self.flown = self.mission
        self._on_change()

    def _open(self) -> None:
        names = self._names
        blobs = [self._blobs.held[name] for name in names if name in self._blobs.held]
        if self._opening is not None or names == self._opened or len(blobs) < len(names):
            return

        offered, before = self.mission.policy, self._problem

        def work() -> tuple[Problem, T | None]:
            if offered in names:
                policy = policy_from_bytes(blobs[-1])
                return policy.problem, self._prepare(Plan(policy.problem, policy))
            problem, _ = problem_from_blobs(blobs, before)
            incomplete = offered and self._table(problem)
            return problem, None if incomplete else self._prepare(Plan(problem, None))

        self._opening = names, in_background(work)

    def _hand_over(self) -> None:
        if self._opening is None or not self._opening[1].done():
            return
        (names, future), self._opening = self._opening, None
        if future.exception() is None and future.result()[1] is None:
            self._needs_table = names[0]
            self._blobs.keep(self._names)
        elif names == self._names:
            self._opened, self.flown = names, self.mission
            try:
                (self._problem, self.prepared), self.failure = future.result(), ""
            except ProblemError as error:
                self.prepared, self.failure = None, str(error)
                self._node.get_logger().error(f"cannot use the plan: {error}")
            self._on_change()
        self._open()
