"""Says on /diagnostics why each robot stands still."""

import time
from collections import Counter
from collections.abc import Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

from schrod_swarm.nodes import messages
from schrod_swarm.nodes.crews import AgentCrew, BatchCrew
from schrod_swarm.nodes.runtime import SwarmNode

Verdict = tuple[bytes, str]
OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_PEER_CHECKS = 10
"""Robots whose peers are looked up in each report, since that takes a while."""


class Diagnostics:
    def __init__(self, node: SwarmNode, crew: AgentCrew | BatchCrew) -> None:
        self._node, self._crew = node, crew
        self._publisher = node.create_publisher(
            DiagnosticArray, "/diagnostics", messages.reliable(4)
        )
        self._mismatches: dict[int, str] = {}
        self._errors: set[str] = set()
        self._next_check, self._logged_at = 0, 0.0

    def report(self, verdicts: Sequence[Verdict]) -> None:
        """One status for each named robot, or for each verdict among a batch."""
        names, message = self._crew.names, DiagnosticArray()
        for _ in range(min(_PEER_CHECKS, len(names))):
            self._next_check = index = (self._next_check + 1) % len(names)
            self._mismatches[index] = self._crew.mismatch(index)
        if names:
            entries = [(name, self._with_peers(k, verdicts[k])) for k, name in enumerate(names)]
        else:
            entries = [(f"{count} agents", verdict) for verdict, count in Counter(verdicts).items()]
        message.header.stamp = messages.to_stamp(self._node.now())
        message.status = [
            DiagnosticStatus(
                level=level, name=f"schrod_swarm: {name}", message=text, hardware_id=name
            )
            for name, (level, text) in entries
        ]
        self._publisher.publish(message)
        errors = {name: text for name, (level, text) in entries if level == ERROR}
        for name in (
            sorted(errors.keys() - self._errors)[:3]
            if time.monotonic() > self._logged_at + 1
            else ()
        ):
            self._logged_at = time.monotonic()
            self._node.get_logger().warning(f"{name} stands still: {errors[name]}")
        self._errors = set(errors)

    def _with_peers(self, index: int, verdict: Verdict) -> Verdict:
        mismatch = self._mismatches.get(index, "")
        if not mismatch:
            return verdict
        level = max(verdict[0], WARN) if mismatch.startswith("nothing") else ERROR
        return level, f"{verdict[1]}; {mismatch}"
