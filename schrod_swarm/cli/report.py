"""The report command: what became of each robot in a recorded run, and a picture of it."""

from argparse import Namespace
from collections import Counter
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.control.reports import MOST_LISTED
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem.paths import resolve_path
from schrod_swarm.report.recording import TROUBLES, Recording, Spell, find_histories
from schrod_swarm.report.summary import aligned

_MOST_TOLD = 20


def report(options: Namespace) -> tuple[dict[str, Any], str]:
    from schrod_swarm.report.history_figure import draw_history  # Matplotlib is slow to load

    source = resolve_path(options.folder)
    *earlier, path = find_histories(source)
    recording = Recording(path)
    picture = path.with_suffix(".png") if source == path else source / "history.png"
    try:
        draw_history(recording, picture)
    except OSError as error:
        raise ProblemError(
            f"cannot write {picture} ({error.strerror}); copy the run to a folder of your own"
        ) from None
    lines = {**_describe(recording), "history": str(path), "picture": str(picture)}
    if earlier:
        lines["earlier runs"] = f"{len(earlier)}; to draw one, give its file, such as {earlier[-1]}"
    return {**_data(recording), "history": str(path), "picture": str(picture)}, aligned(lines)


def _describe(recording: Recording) -> dict[str, str]:
    tracks, counts = recording.tracks, recording.counts
    outcomes = Counter(track.outcome.state for track in tracks).most_common()
    lines = {
        "robots": f"{len(tracks)}, for {recording.duration:.1f} s from {recording.date}",
        "starts and stops": f"{counts['start']} and {counts['stop']}",
        "new goals": str(counts["goal"]),
        "in the end": ", ".join(f"{count} {state}" for state, count in outcomes),
    }
    if len(tracks) >= MOST_LISTED:
        lines["robots"] += "; a history keeps no more of a larger swarm"
    failed = [(t.name, t.outcome) for t in tracks if t.outcome.state in TROUBLES]
    past = [(t.name, t.worst) for t in tracks if t.worst and t.worst is not t.outcome]
    past.sort(key=lambda entry: -entry[1].seconds)
    for label, spells in (("in trouble", failed), ("earlier trouble", past)):
        told = [f"{name}: {_told(spell)}" for name, spell in spells[:_MOST_TOLD]]
        told += [f"and {len(spells) - len(told)} more"] * (len(spells) > len(told))
        if told:
            lines[label] = ("\n" + aligned({"": ""})).join(told)
    return lines


def _told(spell: Spell) -> str:
    place = _position(spell.place)
    where = f" at ({place[0]:.2f}, {place[1]:.2f})" if place else ""
    return (
        f"{spell.state}{where} for {spell.seconds:.1f} s from {spell.began:.1f} s ({spell.reason})"
    )


def _position(place: Array) -> list[float] | None:
    return place.tolist() if np.isfinite(place).all() else None


def _data(recording: Recording) -> dict[str, Any]:
    rows = zip(recording.tracks, recording.places, recording.travelled.tolist(), strict=True)
    return {
        "date": recording.date,
        "duration": round(recording.duration, 3),
        **{f"{kind}s": recording.counts[kind] for kind in ("start", "stop", "goal")},
        "stalled": [track.name for track in recording.tracks if track.outcome.state == "stalled"],
        "robots": {
            track.name: {
                "state": track.outcome.state,
                "reason": track.outcome.reason,
                "position": _position(place),
                "distance": round(metres, 3),
                "seconds": {state: round(s, 3) for state, s in track.seconds.items() if s},
            }
            for track, place, metres in rows
        },
    }
