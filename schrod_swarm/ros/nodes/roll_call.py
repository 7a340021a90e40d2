"""The planner's part of /diagnostics: the robots whose controllers cannot speak for them."""

import time
from collections.abc import Iterator, Sequence

from schrod_swarm.control.reports import DISCOVERY, SILENCE, Report
from schrod_swarm.control.supervision.reasons import Reason
from schrod_swarm.control.supervision.roster import Readiness
from schrod_swarm.ros.protocol.reports import ReportPublisher
from schrod_swarm.ros.runtime import SwarmNode


class RollCall:
    """`expected` names the robots that are missed even if they were never heard."""

    def __init__(self, node: SwarmNode, expected: Sequence[str]) -> None:
        self._publisher, self._born = ReportPublisher(node), time.monotonic()
        self._expected = expected
        self._robots: dict[str, float] = {}
        self._batches: dict[str, tuple[int, float]] = {}
        node.every(0.5, self._report)

    def hear(self, readiness: Readiness) -> None:
        now = time.monotonic()
        self._robots.update(dict.fromkeys(readiness.hosted, now))
        if readiness.is_a_controller and not readiness.hosted:
            batch = readiness.name.removeprefix("controller ")  # its first robot's identity
            most, _ = self._batches.get(batch, (0, now))
            self._batches[batch] = max(most, readiness.count), now

    def _report(self) -> None:
        if reports := list(self._missing(time.monotonic())):
            self._publisher.publish(reports)

    def _missing(self, now: float) -> Iterator[Report]:
        for name in self._expected if now - self._born > DISCOVERY else ():
            if name not in self._robots:
                yield Report.of(name, Reason.NO_CONTROLLER())
        for name, heard_at in self._robots.items():
            if now - heard_at > SILENCE:
                yield Report.of(name, Reason.CONTROLLER_SILENT(seconds=now - heard_at))
        for batch, (count, heard_at) in self._batches.items():
            if now - heard_at > SILENCE:
                silent = Reason.CONTROLLER_SILENT(seconds=now - heard_at)
                yield Report.of(f"{count} agents", silent, count=count, batch=batch)
