"""Carries `Report`s on /diagnostics, which every swarm shares. docs/console.md has the layout."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from schrod_swarm.control.reports import Report
from schrod_swarm.ros import messages
from schrod_swarm.ros.runtime import SwarmNode
from schrod_swarm.ros.topics import qualified

_TOPIC, _PREFIX = "/diagnostics", "schrod_swarm: "
_NUMBERS = ("distance_to_go", "time_to_go", "pose_age")


class ReportPublisher:
    def __init__(self, node: SwarmNode) -> None:
        self._node, self._swarm = node, node.get_namespace()
        self._publisher = node.create_publisher(DiagnosticArray, _TOPIC, messages.reliable(4))

    def publish(self, reports: Iterable[Report], members: Sequence[Report] = ()) -> None:
        """One entry for each report. `members` of a batch go into the entry that counts them."""
        message = DiagnosticArray()
        message.header.stamp = messages.to_stamp(self._node.now())
        message.status = [self._entry(report, members) for report in reports]
        self._publisher.publish(message)

    def _entry(self, report: Report, members: Sequence[Report]) -> DiagnosticStatus:
        values = {"code": report.code, "state": report.state, "swarm": self._swarm}
        values |= {"team": report.team} if report.team else {}
        values |= {key: str(n) for key in _NUMBERS if (n := getattr(report, key)) is not None}
        if report.batch:
            rows = [
                [m.name, m.row, m.team, m.distance_to_go, m.time_to_go, m.pose_age]
                for m in members
                if m.reason == report.reason
            ]
            values |= {"count": str(report.count), "batch": report.batch}
            values |= {"robots": json.dumps(rows)} if rows else {}
        name = qualified(self._swarm, report.name)
        return DiagnosticStatus(
            level=bytes([report.level]),
            name=_PREFIX + name,
            message=report.reason,
            hardware_id=name,
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )


def listen(node: SwarmNode, hear: Callable[[list[Report], int], object]) -> set[str]:
    """`hear` gets the reports on the node's own swarm in each message, and their stamp.

    Returns the namespaces of the other swarms, as a set that grows when they are heard.
    """
    swarm, others = node.get_namespace(), set[str]()

    def on_message(message: DiagnosticArray) -> None:
        if not (message.status and message.status[0].name.startswith(_PREFIX)):
            return
        if (theirs := _values(message.status[0]).get("swarm", swarm)) != swarm:
            others.add(theirs)
            return
        try:
            reports = [report for entry in message.status for report in _read(entry, swarm)]
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            node.get_logger().warning(f"ignoring a malformed message on {_TOPIC}", once=True)
            return
        if reports:
            hear(reports, messages.from_stamp(message.header.stamp))

    node.create_subscription(DiagnosticArray, _TOPIC, on_message, messages.reliable(256))
    return others


def _values(entry: DiagnosticStatus) -> dict[str, str]:
    return {pair.key: pair.value for pair in entry.values}


def _read(entry: DiagnosticStatus, swarm: str) -> Iterator[Report]:
    """A batch's entry gives its members, and then one report for the rest that it counts."""
    values = _values(entry)
    name, batch = entry.hardware_id.removeprefix(qualified(swarm, "")), values.get("batch", "")
    said = values["state"], values["code"], entry.level[0], entry.message
    rows = json.loads(values.get("robots", "[]"))
    for member, row, team, *numbers in rows:
        metres, seconds, age = map(_number, numbers)
        yield Report(str(member), *said, str(team), metres, seconds, age, 1, batch, int(row))
    metres, seconds, age = (_number(values.get(key)) for key in _NUMBERS)
    report = Report(name, *said, values.get("team", ""), metres, seconds, age)
    if not batch:
        yield report
    elif (rest := int(values["count"]) - len(rows)) > 0:
        yield replace(report, name=f"{rest} agents", count=rest, batch=batch)


def _number(given: str | float | None) -> float | None:
    return None if given is None or not math.isfinite(float(given)) else float(given)
