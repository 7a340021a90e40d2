"""Draws a problem as it was understood, before any solve: walls or shapes, goals and starts."""

import io
import math
from itertools import product
from pathlib import Path
from statistics import mode
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch, Rectangle
from matplotlib.transforms import Affine2D

from schrod_swarm.arrays import Array, Box, hull, padded, widths
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy.storage import write_atomically
from schrod_swarm.problem.density import Density
from schrod_swarm.problem.floor_plan import window_of
from schrod_swarm.problem.names import identities
from schrod_swarm.problem.objectives.navigation import GoalError, Navigation
from schrod_swarm.problem.occupancy import UNKNOWN
from schrod_swarm.problem.problem import Problem
from schrod_swarm.report.panels import Panels, team_colours
from schrod_swarm.report.run import Run

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_CELLS = {
    "wall": "#000000",
    "unknown, so wall": "#8c8c8c",
    "too near a wall or fence": "#b9d3de",
    "no route to a goal": "#f3e6c4",
    "open to routes": "#3d7f96",
}
_WALL, _UNKNOWN, _NEAR, _CUT_OFF, _OPEN = np.arange(len(_CELLS), dtype=np.uint8)
_MOST_PIXELS = 700
"""Along a side of the map. A larger one is reduced so that no wall is lost."""
_MOST_NAMED = 30
_SAMPLES = 200


def draw_problem(problem: Problem, fleet: Fleet, path: Path) -> None:
    if isinstance(problem.objective, Navigation):
        draw_map(problem.objective, fleet, path)
        return
    densities = {"target_density": problem.target_density, "start_density": problem.start_density}
    pictures = {k: d for k, d in densities.items() if d is not None and d.pixels is not None}
    figure = Figure(figsize=(6.4 * max(len(pictures), 1), 5.6), constrained_layout=True)
    for axes, key in zip(
        figure.subplots(1, len(pictures) or 1, squeeze=False)[0], pictures or [""], strict=True
    ):
        if key:
            _picture(axes, pictures[key], f"{key}: dark is dense", problem.state)
        else:
            _formulas(axes, problem, fleet)
        if len(problem.dynamics.position_axes) > 1:
            _fleet(axes, fleet, np.zeros(len(fleet.start_poses), dtype=int))
    _save(figure, path)


def draw_map(mission: Navigation, fleet: Fleet, path: Path) -> None:
    """It also draws a mission whose goals are in walls, since that is when a picture helps most."""
    kinds = _cell_kinds(mission)
    view = _view(mission, kinds == _OPEN, fleet)
    aspect = float(np.clip(np.divide(*widths(view)[::-1]), 0.3, 1.1))
    figure = Figure(figsize=(9, 8.2 * aspect + 1.3), constrained_layout=True)
    axes, grid = figure.subplots(), mission.floor.map
    _cells(axes, mission, kinds, view)
    colours = team_colours(mission.goal_teams)
    labels = [
        f"{team.name or 'goal'} {k + 1}" for team in mission.teams for k in range(len(team.goals))
    ]
    for (x, y, radius), colour, label in zip(mission.goal_discs, colours, labels, strict=True):
        axes.add_patch(Circle((x, y), radius, fill=False, color=colour, lw=2))
        axes.plot(x, y, "+", color=colour)
        if len(labels) <= _MOST_NAMED:
            _name(axes, label, x, y)
    _fleet(axes, fleet, mission.team_of(identities(fleet.start_poses)))
    _fence(axes, mission.floor.fence)
    size = " × ".join(map(str, grid.cells.shape))
    axes.set(xlim=view[0], ylim=view[1], xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.set_title(f"{size} cells of {grid.resolution:g} m", fontsize=10)
    keys = [Patch(color=c, label=name) for k, (name, c) in enumerate(_CELLS.items()) if k in kinds]
    axes.legend(
        handles=keys,
        ncol=5,
        fontsize=8,
        loc="lower center",
        bbox_to_anchor=(0.5, 1.0),
        borderaxespad=3,
        frameon=False,
    )
    _save(figure, path)


def _cell_kinds(mission: Navigation) -> Array:
    """Per cell: its index in `_CELLS`."""
    floor = mission.floor
    try:
        usable = len(mission.goal_discs) and not floor.in_wall(mission.goal_discs[:, :2]).any()
        routed = mission.reachable if usable else floor.has_clearance
    except GoalError:
        routed = floor.has_clearance
    kinds = np.where(floor.map.cells == UNKNOWN, _UNKNOWN, _WALL)
    kinds[floor.free], kinds[floor.has_clearance], kinds[routed] = _NEAR, _CUT_OFF, _OPEN
    return kinds


def _view(mission: Navigation, routed: Array, fleet: Fleet) -> Box:
    """All but a wide blank margin of the map, and every goal and robot, wherever it is."""
    grid = mission.floor.map
    blank = mode(grid.cells[np.ix_([0, -1], [0, -1])].ravel().tolist())
    across, along = window_of((grid.cells != blank) | routed)
    if (across.stop - across.start) * (along.stop - along.start) > grid.cells.size / 4:
        across, along = (slice(0, count) for count in grid.cells.shape)
    ends = product((across.start, across.stop), (along.start, along.stop))
    corners = grid.to_world(np.array(list(ends)) - 0.5)
    starts = np.reshape([pose[:2] for pose in fleet.start_poses.values()], (-1, 2))
    box = hull(np.vstack([corners, mission.goal_discs[:, :2], starts]))
    return padded(box, 0.04 * widths(box).max())


def _cells(axes: Any, mission: Navigation, kinds: Array, view: Box) -> None:
    grid = mission.floor.map
    step = math.ceil(widths(view).max() / grid.resolution / _MOST_PIXELS)
    for axis in (0, 1):
        kinds = np.minimum.reduceat(kinds, np.arange(0, kinds.shape[axis], step), axis)
    colours = (255 * np.array([to_rgb(colour) for colour in _CELLS.values()])).astype(np.uint8)
    width, height = np.multiply(kinds.shape, step * grid.resolution)
    place = Affine2D().rotate(grid.origin[2]).translate(*grid.origin[:2]) + axes.transData
    extent = 0, width, 0, height
    axes.imshow(
        colours[kinds.T], origin="lower", extent=extent, transform=place, interpolation="nearest"
    )


def _picture(axes: Any, density: Density, title: str, state: tuple[str, ...]) -> None:
    assert density.pixels is not None
    axes.imshow(density.pixels.T, "Greys", vmin=0, origin="lower", extent=density.domain.ravel())
    axes.set(title=title, xlabel=state[0], ylabel=state[1])


def _formulas(axes: Any, problem: Problem, fleet: Fleet) -> None:
    """The first moment of a run: agents on the target or the cost."""
    poses = np.array([pose[:-1] for pose in fleet.start_poses.values()])
    starts = (
        problem.dynamics.states(poses)
        if len(poses)
        else problem.start_density.sample(_SAMPLES, np.random.default_rng(0))
    )
    panels = Panels(Run(problem, None, Fleet(), np.zeros(1), starts[None], {}))
    panels.controlled(axes, 0)
    panels.label(axes)


def _fleet(axes: Any, fleet: Fleet, teams: Array) -> None:
    """Each robot's body, with an arrow for its heading."""
    for (name, pose), colour in zip(fleet.start_poses.items(), team_colours(teams), strict=True):
        x, y, yaw = pose[0], pose[1], pose[-1]
        axes.add_patch(Circle((x, y), fleet.of([name]).radius, facecolor=colour, edgecolor="black"))
        axes.plot(x, y, "o", color=colour, markersize=4)
        tail = 22 * math.cos(yaw), 22 * math.sin(yaw)
        arrow = {"arrowstyle": "<-", "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (x, y), tail, textcoords="offset points", arrowprops=arrow)
        if len(teams) <= _MOST_NAMED:
            _name(axes, name, x, y)
    _fence(axes, fleet.fence_box[:2] if len(fleet.fence) >= 4 else None)


def _fence(axes: Any, box: Box | None) -> None:
    if box is not None:
        axes.add_patch(Rectangle(tuple(box[:, 0]), *widths(box), fill=False, color="red", ls="--"))


def _name(axes: Any, text: str, x: float, y: float) -> None:
    card = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
    plain = text.replace("$", r"\$")  # or Matplotlib would read it as a formula
    axes.annotate(
        plain, (x, y), (-9, -14), textcoords="offset points", ha="right", size=8, bbox=card
    )


def _save(figure: Figure, path: Path) -> None:
    kind, data = path.suffix[1:].lower(), io.BytesIO()
    if kind not in _FORMATS:
        raise ProblemError(f"--draw: cannot write {path}; end its name in .png, .svg, .pdf or .jpg")
    figure.savefig(data, format=kind, dpi=110)
    write_atomically(path, [data.getvalue()])
