"""Arrays as the standard messages that RViz draws. All are in the frame `map`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from schrod_swarm.arrays import Array, norms, widths
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.problem.occupancy import OccupancyMap
from schrod_swarm.report.scene import Scene
from schrod_swarm.ros.messages import WORLD_FRAME, typed_array

_GOAL_COLOUR = 0.2, 0.9, 0.3, 0.4


def _in_space(points: Array) -> Array:
    return np.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, 3 - points.shape[-1])])


def cloud(points: Array, intensity: Array | None = None) -> PointCloud2:
    columns = (
        _in_space(points) if intensity is None else np.column_stack([_in_space(points), intensity])
    )
    names = ("x", "y", "z", "intensity")[: columns.shape[1]]
    message = PointCloud2(header=Header(frame_id=WORLD_FRAME), height=1, width=len(points))
    message.fields = [
        PointField(name=name, offset=4 * k, datatype=PointField.FLOAT32, count=1)
        for k, name in enumerate(names)
    ]
    message.point_step, message.row_step = 4 * len(names), 4 * columns.size
    message.data = typed_array("B", columns.astype("<f4").tobytes())
    return message


def _marker(name: str, kind: int, points: Array, size: float, colour: tuple[float, ...]) -> Marker:
    marker = Marker(header=Header(frame_id=WORLD_FRAME), ns=name, type=kind)
    marker.action = Marker.ADD if len(points) else Marker.DELETE
    marker.pose.orientation.w = 1.0
    marker.scale.x = marker.scale.y = marker.scale.z = float(size)
    marker.color = ColorRGBA(**dict(zip("rgba", colour, strict=True)))
    marker.points = [Point(x=x, y=y, z=z) for x, y, z in _in_space(points).reshape(-1, 3).tolist()]
    return marker


def trails(history: Array, fleet: Fleet, names: Sequence[str]) -> MarkerArray:
    """`history` has shape (times, agents, d)."""
    segments = np.stack([history[:-1], history[1:]], axis=2)
    markers = [_marker("trails", Marker.LINE_LIST, segments, 0.01, (1.0, 1.0, 1.0, 0.5))]
    radii = np.full(history.shape[1], radius := fleet.radius)
    radii[: len(names)] = fleet.radii(names[: len(radii)])
    for index, own in enumerate(np.unique(radii[radii > 0]).tolist()):
        places = history[-1, radii == own]
        markers.append(_marker("bodies", Marker.SPHERE_LIST, places, 2 * own, (1.0, 0.5, 0.1, 0.6)))
        markers[-1].id = index
    height = max(1.2 * radius, 0.15)
    for index, (name, (x, y, z)) in enumerate(
        zip(names, _in_space(history[-1]).tolist(), strict=False)
    ):
        label = _marker("names", Marker.TEXT_VIEW_FACING, np.empty((0, 3)), height, (1.0,) * 4)
        label.id, label.text, label.action = index, name, Marker.ADD if name else Marker.DELETE
        label.pose.position = Point(x=x, y=y + radius + height / 2, z=z + radius + height)
        markers.append(label)
    return MarkerArray(markers=markers)


def occupancy(grid: OccupancyMap) -> OccupancyGrid:
    message = OccupancyGrid(header=Header(frame_id=WORLD_FRAME))
    info, (x, y, yaw) = message.info, grid.origin
    info.resolution, (info.width, info.height) = grid.resolution, grid.cells.shape
    info.origin.position.x, info.origin.position.y = x, y
    info.origin.orientation.z, info.origin.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    message.data = typed_array("b", grid.cells.T.tobytes())
    return message


def goals(discs: Array, shown: int = 0) -> list[Marker]:
    """One marker for each radius. RViz keeps the `shown` earlier ones until they are deleted."""
    radii = np.unique(discs[:, 2]).tolist()
    markers = [
        _marker("goals", Marker.SPHERE_LIST, discs[discs[:, 2] == r, :2], 2 * r, _GOAL_COLOUR)
        for r in radii + [0.0] * (shown - len(radii))
    ]
    for index, marker in enumerate(markers):
        marker.id = index
    return markers


def plan(scene: Scene, t: float, goal_markers: int = 0) -> dict[str, Any]:
    """The messages that show a plan at time t, by topic. With inertia it is for agents at rest."""
    problem, dynamics = scene.problem, scene.problem.dynamics
    floor, axes = problem.objective.floor_plan, dynamics.position_axes
    size = widths(problem.domain[axes]).max()
    points = scene.lattice((400, 100, 20)[len(axes) - 1]).points
    value = scene.value(t, dynamics.states(points))
    known = np.isfinite(value)
    surface, value = points[known], value[known]
    if len(axes) < 3 and floor is None:  # a relief that hangs under the agents
        depth = (value - value.max()) / max(np.ptp(value), 1e-12) * size / 4
        surface = np.column_stack([_in_space(surface)[:, :2], depth - 0.01 * size])
    shown: dict[str, Any] = {"value": cloud(surface, value)}
    if (density := scene.marginal(t, axes, points)) is not None:
        likely = density > 0.01 * density.max()
        shown["forecast"] = cloud(points[likely], density[likely])
    grid = scene.lattice((40, 24, 8)[len(axes) - 1])
    control = scene.control(t, dynamics.states(grid.points))[:, dynamics.velocity_axes or axes]
    arrows = control * (0.9 * grid.spacing.min() / max(norms(control).max(), 1e-12))
    tails, tips = grid.points[control.any(axis=1)], (grid.points + arrows)[control.any(axis=1)]
    markers = [
        _marker(
            "control",
            Marker.LINE_LIST,
            np.stack([tails, tips], axis=1),
            size / 500,
            (0.4, 0.8, 1.0, 0.9),
        ),
        _marker("control tips", Marker.SPHERE_LIST, tips, size / 170, (0.4, 0.8, 1.0, 0.9)),
    ]
    if floor is not None:
        shown["map"] = occupancy(floor.map)
    markers += goals(problem.objective.goal_discs, goal_markers)
    return {**shown, "control": MarkerArray(markers=markers)}
