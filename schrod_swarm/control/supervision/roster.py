"""Which robots are alive and ready, as the planner hears of them."""

from dataclasses import dataclass, field

_ALIVE = 2.0
"""Seconds for which a report counts. Each process repeats its own twice a second."""
_MOST_NAMED = 20


@dataclass(frozen=True)
class Readiness:
    """What one process says of itself."""

    name: str
    problem: str
    """The plan that it holds."""
    count: int
    """Its robots that could start now. A reporter counts as one."""
    agents: list[str] = field(default_factory=list)
    """Their names, unless they are batched."""
    hosted: list[str] = field(default_factory=list)
    """The names of all its robots, ready or not."""
    warnings: list[str] = field(default_factory=list)

    @property
    def is_a_controller(self) -> bool:
        return self.name != "reporter"


class Roster:
    def __init__(self, expected: tuple[str, ...]) -> None:
        self._expected = dict.fromkeys(expected)
        self._reports: dict[str, tuple[Readiness, float]] = {}
        self._any_was_ready = False

    def hear(self, report: Readiness, now: float) -> None:
        self._reports[report.name] = report, now
        self._expected.update(dict.fromkeys(report.hosted))
        self._any_was_ready |= report.is_a_controller and report.count > 0

    def count_ready(self, problem: str, now: float) -> int:
        return sum(report.count for report in self._alive(now) if report.problem == problem)

    def all_gone(self, now: float) -> bool:
        return self._any_was_ready and not any(r.count for r in self._controllers(now))

    def describe(self, problem: str, now: float) -> str:
        """For the answer to `swarm/start`: who is ready, who is missing, and any warnings."""
        alive = self._controllers(now)
        ready = [report for report in alive if report.problem == problem]
        parts = [f"{sum(report.count for report in ready)} agents have a plan and a pose"]
        named = {name for report in ready for name in report.agents}
        if missing := [name for name in self._expected if name not in named]:
            more = f" and {len(missing) - _MOST_NAMED} more" if len(missing) > _MOST_NAMED else ""
            parts.append(f"missing: {', '.join(missing[:_MOST_NAMED])}{more}")
        warnings = [f"warning: {text}" for report in alive for text in report.warnings]
        return "; ".join([*parts, *warnings[:_MOST_NAMED]])

    def _alive(self, now: float) -> list[Readiness]:
        return [report for report, when in self._reports.values() if now - when < _ALIVE]

    def _controllers(self, now: float) -> list[Readiness]:
        return [report for report in self._alive(now) if report.is_a_controller]
