"""Reads a run's history, of any length, into as much as a picture and a summary need."""

import codecs
import json
import math
import warnings
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, norms
from schrod_swarm.control.reports import MOST_LISTED
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem.names import identities, read_names
from schrod_swarm.problem.problem import Problem
from schrod_swarm.progress import reporting
from schrod_swarm.report.history import FORMAT, PATTERN

TROUBLES = ("stalled", "fault", "silent")
_HALTS = ("stopped", "ended")
"""States that come to the whole swarm, and so say nothing of how one robot fared."""
_MOST_POSES, _MOST_FRAMES, _MOST_MARKS = 400_000, 4000, 500
_LONGEST_LINE = 200_000_000
_HEADWAY, _PATIENCE = 0.05, 5.0
"""On a map, a robot that is said to move, but not so many metres in so many seconds, is stalled."""
_BRIEF = 1.0
"""Seconds of trouble that are not worth a mark."""
_NO_HEADWAY = "it was told to move, but its pose stayed where it was"


class _LaterFormatError(Exception):
    pass


def find_histories(source: Path) -> list[Path]:
    """A history's file, or those in a folder, oldest first."""
    found = [source] if source.is_file() else sorted(source.glob(PATTERN))
    if not source.exists():
        raise ProblemError(f"{source} does not exist; give the folder that the run had as 'out'")
    if not found:
        below = sorted({str(path.parent) for path in source.glob(f"*/{PATTERN}")})
        remedy = f"try {' or '.join(below[:3])}" if below else "give a run --out DIR, or out:=DIR"
        raise ProblemError(f"{source} holds no history of a run; {remedy}")
    return found


@dataclass
class Spell:
    """A time for which a robot was in one state, for one reason."""

    state: str
    reason: str
    began: float
    seconds: float = 0.0
    place: Array = field(default_factory=lambda: np.full(3, np.nan))


@dataclass
class Track:
    """What became of one robot."""

    name: str
    said: tuple[str, str] = ("unknown", "")
    """Its state and the reason, as they were last reported."""
    spell: Spell = field(default_factory=lambda: Spell("unknown", "", 0))
    outcome: Spell = field(default_factory=lambda: Spell("unknown", "", 0))
    """Its last spell, apart from a halt of the whole swarm that would hide how it fared."""
    worst: Spell | None = None
    """Its longest spell of trouble."""
    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    def spend(self, seconds: float, *, started: bool) -> None:
        """Nodes and robots come up in any order, so trouble counts from the first start on."""
        self.spell.seconds += seconds
        self.seconds[self.spell.state] += seconds
        longest = self.worst.seconds if self.worst else _BRIEF
        if started and self.spell.state in TROUBLES and self.spell.seconds > longest:
            self.worst = self.spell

    def enter(self, spell: Spell) -> None:
        self.spell = spell
        if spell.state not in _HALTS:
            self.outcome = spell


@dataclass(frozen=True)
class Frame:
    time: float
    places: Array
    """Shape (n, 3): where each robot was last seen, or NaN."""
    states: list[str]


class Recording:
    """Times are seconds from the first line. Totals count every line; `frames` are a sample."""

    def __init__(self, path: Path) -> None:
        self.path, self.date, self.radius, self.duration = path, "", 0.0, 0.0
        self.radii: dict[str, float] = {}
        """By name, of the robots that have a type."""
        self.tracks: list[Track] = []
        self.frames: list[Frame] = []
        self.marks: deque[tuple[float, str]] = deque(maxlen=_MOST_MARKS)
        """The latest starts, stops and changes of goal."""
        self.counts: Counter[str] = Counter()
        self.goals: deque[tuple[float, float, int]] = deque(maxlen=_MOST_MARKS)
        """x and y of each goal, and the number of the change that brought it. The first is 0."""
        self.places, self.travelled = np.empty((0, 3)), np.empty(0)
        self._anchors, self._straining = np.empty((0, 3)), np.empty(0)
        """Where each robot last made headway, and for how long it was said to move since."""
        self._heard: Array = np.empty(0, dtype=bool)
        self._indices: dict[str, int] = {}
        self._columns: list[int] = []
        """For each row of the writer's poses, its track."""
        self._keys: dict[str, Any] | None = None
        self._latest: dict[str, Any] = {}
        self._clock: float | None = None
        self._stride, self._seen, self._framed_at = 1, 0, 0.0
        self._read()

    @cached_property
    def problem(self) -> Problem | None:
        """The last one that was planned."""
        try:
            return None if self._keys is None else Problem.from_dict(self._keys)
        except ProblemError as error:
            warnings.warn(f"{self.path}: a plan in it is left out: {error}", stacklevel=2)
            return None

    def _read(self) -> None:
        damaged: list[int] = []
        for number, line in enumerate(_lines(self.path), 1):
            try:
                if line.strip():
                    self._take(json.loads(line))
            except _LaterFormatError:
                raise ProblemError(
                    f"{self.path} was written by a later release; update schrod_swarm"
                ) from None
            except (ValueError, KeyError, TypeError, IndexError, OverflowError, RecursionError):
                damaged = [*damaged[:5], number]
        if not self.date:
            raise ProblemError(
                f"{self.path} is no history of a run: no line of it is a whole 'begin' event; give "
                "the file as it was written, or the folder that the run had as 'out'"
            )
        if damaged:
            lines = ", ".join(map(str, damaged[:5])) + (" and more" if len(damaged) > 5 else "")
            warnings.warn(
                f"{self.path}: left out as cut short or damaged: line {lines}", stacklevel=2
            )
        if not np.isfinite(self.places).any():
            raise ProblemError(
                f"{self.path}: no robot's pose was heard, so there is nothing to draw"
            )
        self._finish()

    def _take(self, entry: dict[str, Any]) -> None:
        kind, clock = entry["event"], float(entry["time"])
        if not abs(clock) < 1e12:
            raise ValueError
        if self._clock is not None:  # a clock that is set back does not turn time back
            self.duration += max(clock - self._clock, 0)
        self._clock = clock
        if kind == "begin":
            self._begin(entry)
        elif kind == "robots":
            self._columns += [self._index(str(name)) for name in entry["names"]]
        elif kind == "poses":
            self._move(entry["poses"])
        elif kind == "state":
            said = _words(entry["state"]), _words(entry["reason"])
            self.tracks[self._index(str(entry["robot"]))].said = said
        elif kind == "plan":
            self._plan(entry)
        elif kind not in ("start", "stop"):
            raise ValueError
        elif entry["number"] != self._latest.get(kind):
            self._latest[kind] = entry["number"]  # a new writer repeats the last
            self._mark(kind)

    def _begin(self, entry: dict[str, Any]) -> None:
        if int(entry["format"]) > FORMAT:
            raise _LaterFormatError
        self.date, self.radius = self.date or _words(entry["date"]), float(entry["radius"])
        self.radii = {name: float(x) for name, x in dict(entry.get("radii", {})).items()}
        self._columns = []

    def _mark(self, kind: str) -> None:
        self.counts[kind] += 1
        self.marks.append((self.duration, f"goal {self.counts[kind]}" if kind == "goal" else kind))

    def _plan(self, entry: dict[str, Any]) -> None:
        goals = [(float(x), float(y), str(team)) for x, y, team in entry["goals"]]
        self._keys, before = dict(entry["problem"]), self._latest.get("goals")
        self.__dict__.pop("problem", None)
        new = [goal for goal in goals if goal not in (before or ())]
        if new and before is not None:
            self._mark("goal")
        self.goals.extend((x, y, self.counts["goal"]) for x, y, _ in new)
        self._latest["goals"] = goals

    def _index(self, name: str) -> int:
        if name not in self._indices:
            if len(self.tracks) == 2 * MOST_LISTED:
                raise ValueError
            read_names("robot", name)
            self._indices[name] = len(self.tracks)
            self.tracks.append(Track(name))
            self.places, self._anchors = (
                np.vstack([a, [math.nan] * 3]) for a in (self.places, self._anchors)
            )
            self.travelled, self._straining = (
                np.append(a, 0.0) for a in (self.travelled, self._straining)
            )
            self._heard = np.append(self._heard, False)
        return self._indices[name]

    def _move(self, rows: list[list[float] | None]) -> None:
        here = np.full_like(self.places, np.nan)
        given = np.array([row or [math.nan] * 4 for row in rows], dtype=float)
        here[self._columns] = given.reshape(len(self._columns), 4)[:, :3]
        self._heard = np.asarray((np.abs(here) < 1e12).all(axis=1))
        self.places = np.where(self._heard[:, None], here, self.places)
        # From anchor to anchor, so that the noise of a pose at rest does not add up to a journey.
        way = norms(self.places - self._anchors)
        moved = ~(way < _HEADWAY)
        self.travelled += np.nan_to_num(way) * moved
        self._anchors[moved], self._straining[moved] = self.places[moved], 0
        self._judge()
        if self._seen % self._stride == 0:
            self.frames.append(self._frame())
        self._seen += 1
        if len(self.frames) > min(_MOST_FRAMES, _MOST_POSES // (len(self.tracks) or 1)):
            self.frames, self._stride = self.frames[::2], 2 * self._stride

    def _frame(self) -> Frame:
        return Frame(self.duration, self.places, [track.spell.state for track in self.tracks])

    def _judge(self) -> None:
        """Count the time since the last frame, and note what state each robot is in now."""
        elapsed, self._framed_at = self.duration - self._framed_at, self.duration
        said = [track.said for track in self.tracks]
        lost = ~self._heard & np.isfinite(self.places[:, 0])
        for k in self._columns if lost.any() else ():
            if lost[k] and said[k][0] not in ("silent", *_HALTS):
                said[k] = "silent", "its controller was not heard"
        states = np.array([state for state, _ in said], dtype=str)
        moving = states == "moving"
        self._straining = (self._straining + elapsed * moving) * (states != "arrived")
        for k in self._on_their_way(moving & (self._straining > _PATIENCE)):
            said[k] = "stalled", _NO_HEADWAY
        for track, now, place in zip(self.tracks, said, self.places, strict=True):
            track.spend(elapsed, started=self.counts["start"] > 0)
            if now != (track.spell.state, track.spell.reason):
                track.enter(Spell(*now, self.duration, place=place.copy()))

    def _on_their_way(self, chosen: Array) -> list[int]:
        """Those of these robots that are on a map, and not at a goal."""
        indices = np.flatnonzero(chosen & np.isfinite(self.places[:, 0]))
        if not len(indices) or self.problem is None or self.problem.objective.floor_plan is None:
            return []
        ids = identities(self.tracks[k].name for k in indices)
        return list(indices[~self.problem.objective.arrived(self.places[indices, :2], ids)])

    def _finish(self) -> None:
        """States come twice a second, so the last robots to arrive may not have been reported."""
        self.travelled += np.nan_to_num(norms(self.places - self._anchors))
        self._judge()
        if self.problem is not None and self.problem.objective.floor_plan is not None:
            seen = np.isfinite(self.places[:, 0])
            for k in set(np.flatnonzero(seen).tolist()) - set(self._on_their_way(seen)):
                if self.tracks[k].outcome.state in ("moving", "waiting", "stalled", "unknown"):
                    self.tracks[k].outcome = Spell("arrived", "", self.duration)
        for track in self.tracks:
            if track.outcome.state in ("moving", "waiting", "unknown"):
                track.outcome = track.spell
        self.frames.append(self._frame())


def _words(value: object) -> str:
    """Text that is safe to print."""
    return "".join(letter if letter.isprintable() else " " for letter in str(value))


def _lines(path: Path) -> Iterator[str]:
    """It may have been saved again by an editor, or copied by a Windows shell."""
    with path.open("rb") as file:
        wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    size, done = path.stat().st_size, 0
    with (
        path.open(encoding="utf-16" if wide else "utf-8-sig", errors="replace") as file,
        reporting() as progress,
    ):
        while line := file.readline(_LONGEST_LINE):
            done += len(line)
            progress("reading", min(100 * done // max(size, 1), 100), 100)
            yield line
