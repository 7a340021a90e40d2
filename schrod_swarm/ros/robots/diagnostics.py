"""Says on /diagnostics what each robot does, or why it stands still."""

import time
from collections import Counter
from collections.abc import Mapping

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

from schrod_swarm.arrays import Array
from schrod_swarm.control.status import Status
from schrod_swarm.control.supervision.reasons import ERROR, OK, Diagnostic
from schrod_swarm.ros import messages
from schrod_swarm.ros.robots.batched import BatchedIO
from schrod_swarm.ros.robots.per_robot import PerRobotIO
from schrod_swarm.ros.runtime import SwarmNode

_PEER_CHECKS = 10
"""Robots whose peers are looked up in each report, since that takes a while."""


class Diagnostics:
    def __init__(self, node: SwarmNode, io: PerRobotIO | BatchedIO) -> None:
        self._node, self._io = node, io
        self._publisher = node.create_publisher(
            DiagnosticArray, "/diagnostics", messages.reliable(4)
        )
        self._mismatches: dict[int, Diagnostic | None] = {}
        self._errors: set[str] = set()
        self._next_check, self._logged_at = 0, 0.0

    def report(
        self,
        halt: Diagnostic | None,
        status: Array,
        faults: Mapping[int, Diagnostic],
        warnings: Mapping[int, Diagnostic],
    ) -> None:
        """One entry for each named robot, or for each diagnostic among a batch.

        A `halt` holds for all. Without one, `status` is the controller's. `faults` stop a robot.
        """
        usual = [halt or code.diagnostic for code in Status]
        trouble = halt if halt and halt.level != OK else None
        faulty = {index: fault.besides(trouble) for index, fault in faults.items()}
        if isinstance(self._io, PerRobotIO):
            self._check_peers(self._io)
            entries = [
                (
                    name,
                    faulty.get(k, usual[status[k]])
                    .besides(self._mismatches.get(k))
                    .besides(warnings.get(k)),
                )
                for k, name in enumerate(self._io.names)
            ]
        else:
            counts = Counter(faulty.values())
            for code, count in enumerate(np.bincount(np.delete(status, list(faulty))).tolist()):
                counts[usual[code]] += count
            entries = [
                (f"{count} agents", diagnostic) for diagnostic, count in counts.items() if count
            ]
        message = DiagnosticArray()
        message.header.stamp = messages.to_stamp(self._node.now())
        message.status = [
            DiagnosticStatus(
                level=bytes([said.level]),
                name=f"schrod_swarm: {name}",
                message=said.text,
                hardware_id=name,
            )
            for name, said in entries
        ]
        self._publisher.publish(message)
        self._log({name: said.text for name, said in entries if said.level == ERROR})

    def _check_peers(self, io: PerRobotIO) -> None:
        for _ in range(min(_PEER_CHECKS, len(io.names))):
            self._next_check = index = (self._next_check + 1) % len(io.names)
            self._mismatches[index] = io.mismatch(index)

    def _log(self, errors: dict[str, str]) -> None:
        """A few of the new ones, at most once a second."""
        new, self._errors = sorted(errors.keys() - self._errors), set(errors)
        if new and time.monotonic() > self._logged_at + 1:
            self._logged_at = time.monotonic()
            for name in new[:3]:
                self._node.get_logger().warning(f"{name} stands still: {errors[name]}")
