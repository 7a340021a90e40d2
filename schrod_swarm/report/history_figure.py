"""Draws a recorded run: where each robot went, over what each did when."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch

from schrod_swarm.arrays import Array, Box, hull, padded, widths
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.problem.problem import Problem
from schrod_swarm.report.labels import Labels
from schrod_swarm.report.recording import TROUBLES, Recording
from schrod_swarm.report.scene import map_view

_STATES = {
    "moving": "#7fb2e5",
    "arrived": "#5fb878",
    "waiting": "#e4e4e4",
    "held": "#b9a0d8",
    "released": "#7a56a8",
    "stopped": "#8c8c8c",
    "ended": "#c8dcc8",
    "stalled": "#f08c00",
    "fault": "#d62020",
    "silent": "#202020",
    "unknown": "#ffffff",
}
_GOAL = "#1d7d3a"
_ROBOTS = [colormaps["tab20"](k) for k in (0, 4, 8, 10, 12, 18, 16, 1, 5, 9, 11, 13, 19)]
"""With no orange or red, which stand for trouble."""
_MOST_NAMED, _MOST_TRAILS = 40, 200
_WIDTH, _ROW = 11.0, 0.17
"""Inches."""


def draw_history(recording: Recording, path: Path) -> None:
    figure_of(recording).savefig(path)


def figure_of(recording: Recording) -> Figure:
    tracks, problem = recording.tracks, recording.problem
    # Of a large swarm, those in trouble are named first.
    rank = sorted(
        range(len(tracks)), key=lambda k: (not _failed(recording, k), not tracks[k].worst)
    )
    named = sorted(rank[:_MOST_NAMED])
    paths = _paths(recording)
    box = _box(problem, paths)
    plane = len(_coordinates(problem)) > 1

    left = min(0.45 + 0.065 * max(len(tracks[k].name) for k in named), 3) + 0.2
    wide = _WIDTH - left - 0.3
    upper = float(np.clip(wide * np.divide(*widths(box)[::-1]), 3, 7)) if plane else 4.5
    lower = max(_ROW * len(named), 0.5)
    height = 0.5 + upper + 0.95 + lower + 0.95
    figure = Figure(figsize=(_WIDTH, height), dpi=110)

    def axes(bottom: float, high: float) -> Any:
        return figure.add_axes((left / _WIDTH, bottom / height, wide / _WIDTH, high / height))

    floor, timeline = axes(0.95 + lower + 0.95, upper), axes(0.95, lower)
    if plane:  # the view grows to fill the axes, at one scale for both
        room = np.array([wide, upper])
        box = padded(box, (room * (widths(box) / room).max() - widths(box)) / 2)
    else:
        box[0] = 0, max(recording.duration, 0.1)
    floor.set(xlim=box[0], ylim=box[1], autoscale_on=False)
    _backdrop(floor, recording, box)
    _robots(floor, recording, paths, named)
    _timeline(timeline, recording, named)
    figure.legend(
        handles=_legend(recording), loc="lower center", ncol=11, frameon=False, fontsize=8
    )
    return figure


def _coordinates(problem: Problem | None) -> list[str]:
    """The names of the states that make the position."""
    return [problem.state[k] for k in problem.dynamics.position_axes] if problem else ["x", "y"]


def _failed(recording: Recording, index: int) -> bool:
    return recording.tracks[index].outcome.state in TROUBLES


def _drawn(recording: Recording, t: float, places: Array) -> Array:
    """Where places are in the picture. A single state is drawn against time."""
    if len(_coordinates(recording.problem)) > 1:
        return places[:, :2]
    return np.column_stack([np.full(len(places), t), places[:, 0]])


def _paths(recording: Recording) -> Array:
    """Shape (frames, robots, 2), with NaN before a robot was first seen."""
    paths = np.full((len(recording.frames), len(recording.tracks), 2), np.nan)
    for row, frame in zip(paths, recording.frames, strict=True):
        row[: len(frame.places)] = _drawn(recording, frame.time, frame.places)
    return paths


def _box(problem: Problem | None, paths: Array) -> Box:
    """It holds the walls, the goals and the robots, less any pose that is far astray."""
    points = paths[np.isfinite(paths).all(axis=2)]
    box = np.quantile(points, [0.02, 0.98], axis=0).T
    if problem is not None and problem.objective.floor_plan is not None:
        box = map_view(problem, box.T)
    reach = padded(box, max(widths(box).max(), 1.0))
    box = hull(box.T, np.clip(points, *reach.T))
    return padded(box, np.maximum(0.04 * widths(box), 0.1))


def _backdrop(axes: Any, recording: Recording, box: Box) -> None:
    problem, count = recording.problem, len(recording.tracks)
    state = _coordinates(problem)
    labels = ("time (s)", *state) if len(state) == 1 else state
    title = (
        f"{count} robot{'s' * (count != 1)} for {recording.duration:.0f} s, from {recording.date}"
    )
    axes.set_title(title.replace("$", ""), fontsize=11)  # dollars would make it a formula
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.tick_params(labelsize=8)
    if problem is None or not problem.dimension == len(state) == 2:
        return
    objective = problem.objective
    grid = Grid.covering(box, widths(box).max() / (900 if objective.floor_plan else 200))
    if objective.floor_plan is not None:
        field, top = objective.floor_plan.in_wall(grid.points).astype(float), 1.6
    else:  # the shape to take, or the running cost as it is at the start
        field = (objective.target_density or objective.transform.cost.scalar)(grid.points)
        field = np.ma.masked_invalid(field) - np.ma.masked_invalid(field).min()
        top = 8 * (field.max() or 1)
    axes.imshow(
        field.reshape(grid.shape).T,
        "Greys",
        PowerNorm(0.5 if objective.floor_plan is None else 1, 0, top),
        aspect="auto",
        origin="lower",
        extent=padded(grid.box, grid.spacing / 2).ravel(),
    )
    for x, y, radius in objective.goal_discs:
        axes.add_patch(Circle((x, y), radius, color=_GOAL, alpha=0.18, lw=0))


def _robots(axes: Any, recording: Recording, paths: Array, named: list[int]) -> None:
    tracks, ends = recording.tracks, paths[-1]
    colours = [_ROBOTS[k % len(_ROBOTS)] for k in range(len(tracks))]
    few = len(tracks) <= _MOST_NAMED
    for k in sorted({*range(len(tracks))[:_MOST_TRAILS], *named}):
        axes.plot(*paths[:, k].T, color=colours[k], lw=1.1 if few else 0.4, alpha=0.8)
    firsts = paths[np.isfinite(paths[..., 0]).argmax(axis=0), np.arange(len(tracks))]
    axes.scatter(*firsts.T, s=14 if few else 3, facecolors="white", edgecolors=colours, zorder=3)
    axes.scatter(
        *ends.T, s=36 if few else 8, c=colours, edgecolors="black", lw=0.5, zorder=4, clip_on=False
    )
    if recording.radius and recording.problem and recording.problem.dimension > 1:
        for end, colour, track in zip(ends[:_MOST_TRAILS], colours, tracks, strict=False):
            radius = recording.radii.get(track.name, recording.radius)
            axes.add_patch(Circle(end, radius, color=colour, alpha=0.45, lw=0, zorder=3))

    labels = Labels(axes, ends)
    for k in sorted(range(len(tracks)), key=lambda k: not _failed(recording, k)):
        track = tracks[k]
        if (spell := track.worst) is not None and spell is not track.outcome:
            place = _drawn(recording, spell.began, spell.place[None]).T
            axes.scatter(*place, s=60, marker="x", color=_STATES[spell.state], zorder=5)
        if _failed(recording, k):
            alarm = _STATES[track.outcome.state]
            axes.scatter(*ends[k], s=260, facecolors="none", edgecolors=alarm, lw=2.2, zorder=5)
            if k in named:
                labels.add(ends[k], f"{track.name}: {track.outcome.state}", alarm, bold=True)
        elif k in named:
            labels.add(ends[k], track.name, "black")
    for k, (x, y, number) in enumerate(reversed(recording.goals)):
        axes.scatter(x, y, s=90, marker="*", color=_GOAL, zorder=2.5)
        if number and k < _MOST_NAMED:
            labels.add(np.array([x, y]), f"goal {number}", _GOAL)


def _timeline(axes: Any, recording: Recording, named: list[int]) -> None:
    frames, end, order = recording.frames, max(recording.duration, 0.1), list(_STATES)
    times = [frame.time for frame in frames]
    shown = np.maximum(np.searchsorted(times, np.linspace(0, end, 2000), "right") - 1, 0)
    known = {state: k for k, state in enumerate(order)}
    codes = np.full((len(frames), len(recording.tracks)), known["unknown"])
    for row, frame in zip(codes, frames, strict=True):
        row[: len(frame.states)] = [known.get(state, known["unknown"]) for state in frame.states]
    axes.imshow(
        codes[shown][:, named].T,
        ListedColormap(list(_STATES.values())),
        vmin=-0.5,
        vmax=len(order) - 0.5,
        aspect="auto",
        extent=(0, end, len(named) - 0.5, -0.5),
        interpolation="nearest",
    )
    axes.hlines(np.arange(len(named) - 1) + 0.5, 0, end, color="white", lw=1.5)
    axes.set_yticks(range(len(named)))
    axes.set_yticklabels([recording.tracks[k].name[-40:] for k in named])
    for label, k in zip(axes.get_yticklabels(), named, strict=True):
        if _failed(recording, k):
            label.set(color=_STATES[recording.tracks[k].outcome.state], fontweight="bold")
    more = len(recording.tracks) - len(named)
    axes.set_xlabel("time (s)" + (f"; {more} more robots are not listed" if more > 0 else ""))
    axes.tick_params(labelsize=8)
    _marks(axes, list(recording.marks), end)


def _marks(axes: Any, marks: list[tuple[float, str]], end: float) -> None:
    """Two rows of words above the timeline. A word that has no room in either is left out."""
    free_from = [-end, -end]
    for t, text in marks:
        colour = _GOAL if text.startswith("goal") else "black"
        axes.axvline(t, color=colour, lw=0.9, ls="--" if text == "stop" else "-", clip_on=False)
        if (row := next((k for k in (0, 1) if t >= free_from[k]), None)) is not None:
            free_from[row] = t + 0.0075 * end * (len(text) + 1)
            place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
            axes.annotate(text, (t, 1), (-2, 3 + 10 * row), fontsize=8, color=colour, **place)


def _legend(recording: Recording) -> list[Any]:
    seen = {state for frame in recording.frames for state in frame.states} - {"unknown"}
    entries: list[Any] = [Patch(color=c, label=s) for s, c in _STATES.items() if s in seen]
    style: dict[str, Any] = {"ls": "", "color": _STATES["stalled"], "mfc": "none", "mew": 1.8}
    if any(track.outcome.state in TROUBLES for track in recording.tracks):
        entries.append(Line2D([], [], marker="o", ms=10, label="ended in trouble", **style))
    if any(track.worst and track.worst is not track.outcome for track in recording.tracks):
        entries.append(Line2D([], [], marker="x", ms=7, label="earlier trouble", **style))
    return entries
