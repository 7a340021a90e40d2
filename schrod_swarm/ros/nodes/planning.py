"""The planner's work: it solves one request at a time, in the background, and packs the result."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace

from schrod_swarm.background import in_background
from schrod_swarm.control.abilities import check_for_nodes
from schrod_swarm.control.advice import advise, on_room
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.policy.policy import Policy, policy_to_bytes
from schrod_swarm.problem.adapting import fenced
from schrod_swarm.progress import progress_text
from schrod_swarm.ros.nodes.edits import Edit
from schrod_swarm.ros.protocol.plans import problem_to_blobs
from schrod_swarm.simulation.simulate import duration_of
from schrod_swarm.solvers.cost import require_solution
from schrod_swarm.solvers.local import without_table
from schrod_swarm.solvers.solve import solve

_PROGRESS_PERIOD = 3.0
"""Seconds between reports of progress, which go to the log."""


@dataclass(frozen=True)
class Solved:
    edit: Edit
    blobs: dict[str, bytes]
    duration: float
    advice: list[str]


class Planning:
    """`names` gives the robots known so far. `say` takes progress, and `warn` takes advice."""

    def __init__(
        self,
        fleet: Fleet,
        names: Callable[[], Sequence[str]],
        say: Callable[[str], object],
        warn: Callable[[str], object],
    ) -> None:
        self._fleet, self.names, self._say, self._warn = fleet, names, say, warn
        self._job: Future[Solved | None] | None = None
        self._requests: dict[str, Callable[[], Solved | None]] = {}
        self.began = self._reported_at = time.monotonic()
        self.kind = ""
        """Of the request that was started last."""

    def request(self, kind: str, work: Callable[[], Solved | None]) -> None:
        """Of the requests that come during a solve, the last of each kind is kept, in order."""
        self._requests.pop(kind, None)
        self._requests[kind] = work

    def request_first(self, kind: str, work: Callable[[], Solved | None]) -> None:
        self._requests = {kind: work, **self._requests}

    @property
    def idle(self) -> bool:
        return self._job is None and not self._requests

    def poll(self) -> Future[Solved | None] | None:
        """The job that has just ended, if any. The next starts on a later call, and so builds on
        whatever the caller accepts of this one."""
        if self._job is not None and self._job.done():
            job, self._job = self._job, None
            return job
        if self._job is None and self._requests:
            self.began = self._reported_at = time.monotonic()
            self.kind = next(iter(self._requests))
            self._job = in_background(self._requests.pop(self.kind))
        return None

    def solve_any(self, edits: Iterator[Edit]) -> Solved | None:
        """The first of these that can be solved."""
        failure = None
        for edit in edits:
            try:
                return self.solve(edit)
            except ProblemError as error:
                self._warn(str(failure := error))
        if failure is not None:
            raise failure
        return None

    def solve(self, edit: Edit, saved: Policy | None = None) -> Solved:
        check_for_nodes(self._fleet, edit.problem)
        problem = fenced(edit.problem, self._fleet.fence)
        edit = replace(edit, problem=problem, asked=edit.asked or edit.problem)
        if saved is not None and saved.problem is problem:
            return self._package(edit, saved)
        if edit.goals_sent and self._fleet.radius and len(self.names()) > 1:
            return self._package(edit, without_table(problem))
        if self._fleet.mode != "local" or not problem.objective.allows_local_control:
            return self._package(edit, solve(problem, progress=self._progress))
        require_solution(problem)
        return self._package(edit, None)

    def _package(self, edit: Edit, policy: Feedback | None) -> Solved:
        names, found = self.names(), []
        blobs = problem_to_blobs(edit.problem, edit.to_notes())
        if isinstance(policy, Policy):
            blobs["policy"] = policy_to_bytes(policy)
            found = advise(policy, self._fleet, names)
        elif policy is not None:
            found = list(on_room(edit.problem, self._fleet, names))
        for advice in found:
            self._warn(advice)
        bodies = len(names) * (self._fleet.radius > 0)
        return Solved(edit, blobs, duration_of(edit.problem, policy, bodies), found)

    def _progress(self, stage: str, done: int, total: int) -> None:
        if time.monotonic() - self._reported_at > _PROGRESS_PERIOD:
            self._reported_at = time.monotonic()
            self._say(progress_text(stage, done, total))
