"""Says on /diagnostics what each robot does, or why it stands still."""

import time
from collections import Counter
from collections.abc import Mapping

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

from schrod_swarm.arrays import Array
from schrod_swarm.nodes import messages
from schrod_swarm.nodes.crews import AgentCrew, BatchCrew
from schrod_swarm.nodes.runtime import SwarmNode
from schrod_swarm.nodes.verdicts import ERROR, OF_STATUS, OK, Verdict
from schrod_swarm.swarm.pilot import Status

_PEER_CHECKS = 10
"""Robots whose peers are looked up in each report, since that takes a while."""


class Diagnostics:
    def __init__(self, node: SwarmNode, crew: AgentCrew | BatchCrew) -> None:
        self._node, self._crew = node, crew
        self._publisher = node.create_publisher(
            DiagnosticArray, "/diagnostics", messages.reliable(4)
        )
        self._mismatches: dict[int, Verdict | None] = {}
        self._errors: set[str] = set()
        self._next_check, self._logged_at = 0, 0.0

    def report(self, halt: Verdict | None, status: Array, faults: Mapping[int, Verdict]) -> None:
        """One entry for each named robot, or for each verdict among a batch.

        A `halt` holds for all. Without one, `status` is the pilot's. `faults` are of poses.
        """
        usual = [halt or OF_STATUS[code] for code in Status]
        trouble = halt if halt and halt.level != OK else None
        faulty = {index: fault.besides(trouble) for index, fault in faults.items()}
        if isinstance(self._crew, AgentCrew):
            self._check_peers(self._crew)
            entries = [
                (name, faulty.get(k, usual[status[k]]).besides(self._mismatches.get(k)))
                for k, name in enumerate(self._crew.names)
            ]
        else:
            counts = Counter(faulty.values())
            for code, count in enumerate(np.bincount(np.delete(status, list(faulty))).tolist()):
                counts[usual[code]] += count
            entries = [(f"{count} agents", verdict) for verdict, count in counts.items() if count]
        message = DiagnosticArray()
        message.header.stamp = messages.to_stamp(self._node.now())
        message.status = [
            DiagnosticStatus(
                level=level, name=f"schrod_swarm: {name}", message=text, hardware_id=name
            )
            for name, (level, text) in entries
        ]
        self._publisher.publish(message)
        self._log({name: text for name, (level, text) in entries if level == ERROR})

    def _check_peers(self, crew: AgentCrew) -> None:
        for _ in range(min(_PEER_CHECKS, len(crew.names))):
            self._next_check = index = (self._next_check + 1) % len(crew.names)
            self._mismatches[index] = crew.mismatch(index)

    def _log(self, errors: dict[str, str]) -> None:
        """A few of the new ones, at most once a second."""
        new, self._errors = sorted(errors.keys() - self._errors), set(errors)
        if new and time.monotonic() > self._logged_at + 1:
            self._logged_at = time.monotonic()
            for name in new[:3]:
                self._node.get_logger().warning(f"{name} stands still: {errors[name]}")
