"""What lies under the robots on the page: the map, the goals and the value.

The first row of each picture is its lowest, as the page draws with y upwards.
"""

import io
from typing import Any

import numpy as np
from PIL import Image

from schrod_swarm.arrays import Array, Box, hull, padded, widths
from schrod_swarm.control.reports import teams_of
from schrod_swarm.errors import ProblemError
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem.occupancy import UNKNOWN
from schrod_swarm.report.scene import Scene

_WALL, _UNKNOWN = (51, 62, 80, 255), (176, 184, 196, 255)
_LOW, _HIGH = np.array([253, 252, 240]), np.array([163, 187, 217])
_BANDS, _PIXELS = 14, 360


def layout(scene: Scene) -> dict[str, Any]:
    """What the page must know of a plan, as plain data."""
    problem = scene.problem
    floor, shown = problem.objective.floor_plan, _shown_states(scene)
    grid = floor.map if floor else None
    return {
        "axes": [problem.state[axis] for axis in shown],
        "domain": _view(scene)[shown].tolist(),
        "field": ("value" if scene.policy else "running cost")
        + (" at rest" if problem.dynamics.velocity_axes else ""),
        "changes": not problem.stationary,
        "map": grid
        and {"origin": grid.origin, "size": [n * grid.resolution for n in grid.cells.shape]},
        "fence": None if floor is None or floor.fence is None else floor.fence.tolist(),
        "teams": [
            {"name": team.name, "goals": team.goals.tolist(), "radius": team.goal_radius}
            for team in teams_of(problem)
        ],
    }


def _view(scene: Scene) -> Box:
    """The domain, less the blank canvas that a mapper leaves around the walls."""
    if (floor := scene.problem.objective.floor_plan) is None:
        return scene.problem.domain
    return padded(hull(floor.wall_surface), 1.5 * floor.map.resolution)


def _shown_states(scene: Scene) -> list[int]:
    """Those of the position, which has three coordinates at most."""
    return scene.problem.dynamics.position_axes[:3]


def map_picture(scene: Scene) -> bytes:
    """A PNG with a pixel for each cell, which is clear where the cell is free."""
    if (floor := scene.problem.objective.floor_plan) is None:
        raise ProblemError("this mission has no map")
    kinds = np.where(floor.free, 0, 1 + (floor.map.cells == UNKNOWN))
    return _png(kinds, np.array([(0, 0, 0, 0), _WALL, _UNKNOWN]))


def field_picture(scene: Scene, t: float, plane: tuple[int, int], depth: float, team: str) -> bytes:
    """A PNG of the value over the layout's domain, in bands, and clear where it is not finite.

    `plane` gives the states that run across and up. A third that is shown has the value `depth`,
    and any velocities are zero. For one state the picture is a strip.
    """
    problem, shown = scene.problem, _shown_states(scene)
    chosen = plane[: len(shown)]
    if len(set(chosen) & set(range(len(shown)))) < len(chosen):
        raise ProblemError("the mission has no such plane")
    axes = [shown[k] for k in chosen]
    if team and scene.policy:
        scene = Scene(problem, Policy(scene.policy.law.for_team(team), 0))
    elif scene.policy and len(teams_of(problem)) > 1:
        scene = Scene(problem, Policy(scene.policy.law.for_team(None), 0))
    box = _view(scene)[axes]
    shape = np.clip(_PIXELS * widths(box) / widths(box).max(), _PIXELS / 8, None).astype(int)
    centres = [a + (np.arange(n) + 0.5) * (b - a) / n for (a, b), n in zip(box, shape, strict=True)]
    through = np.zeros(problem.dimension)
    through[shown] = np.clip(depth, *problem.domain[shown].T)
    points = np.tile(through, (shape.prod(), 1))
    points[:, axes] = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).reshape(-1, len(axes))
    with np.errstate(all="ignore"):
        value = scene.value(min(max(t, 0), problem.horizon), points)
    shades = _LOW + np.linspace(0, 1, _BANDS)[:, None] * (_HIGH - _LOW)
    palette = np.vstack([np.zeros(4), np.column_stack([shades, np.full(_BANDS, 255)])])
    return _png(_bands(value).reshape(shape[0], -1), palette)


def _bands(value: Array) -> Array:
    """1 for the lowest values, and 0 for none. Each band has the same area, so that a steep rim
    does not take all the shades."""
    known = np.isfinite(value)
    if not known.any():
        return known
    edges = np.quantile(value[known], np.arange(1, _BANDS) / _BANDS)
    return known * (1 + np.searchsorted(edges, value))


def _png(indices: Array, palette: Array) -> bytes:
    """`indices[i, j]` is the row of the RGBA `palette` for column i and row j."""
    image = Image.fromarray(np.ascontiguousarray(indices.T, dtype=np.uint8))
    colours, file = palette.astype(np.uint8), io.BytesIO()
    image.putpalette(colours[:, :3].tobytes())
    image.save(file, "PNG", transparency=colours[:, 3].tobytes())
    return file.getvalue()
