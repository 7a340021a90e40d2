"""The console's table as text, for a terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

_HEADINGS = ("robot", "team", "state", "distance", "time to go", "pose age", "code", "reason")
_RIGHT_ALIGNED = ("distance", "time to go", "pose age")


def describe(overview: Mapping[str, Any]) -> str:
    """`overview` is a `Swarm`'s."""
    mission, counts, robots = overview["mission"], overview["counts"], overview["robots"]
    clock = "" if mission["time"] is None else f", at {mission['time']:.1f} s"
    total = sum(counts.values())
    lines = [
        f"mission  {mission['state']}{clock}",
        f"planner  {'alive' if overview['planner'] else 'SILENT'}"
        + "".join(f": {note['text']}" for note in overview["notes"][-1:]),
        f"robots   {', '.join(f'{n:,} {state}' for state, n in counts.items()) or 'none heard'}",
        *(f"ALARM    {alarm}" for alarm in overview["alarms"]),
    ]
    if robots:
        lines += ["", *_columns([_HEADINGS, *map(_cells, robots)])]
    if total > len(robots):
        lines.append(f"and {total - len(robots):,} more")
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


def _cells(robot: Mapping[str, Any]) -> tuple[str, ...]:
    def amount(key: str, form: str) -> str:
        return "-" if robot[key] is None else form.format(robot[key])

    return (
        robot["name"],
        robot["team"] or "-",
        robot["state"],
        amount("distance_to_go", "{:.1f} m"),
        amount("time_to_go", "{:.0f} s"),
        amount("pose_age", "{:.2f} s"),
        robot["code"],
        robot["reason"],
    )


def _columns(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.rjust(width) if heading in _RIGHT_ALIGNED else cell.ljust(width)
            for cell, width, heading in zip(row, widths, _HEADINGS, strict=True)
        ).rstrip()
        for row in rows
    ]
