"""A Gazebo world in SDFormat: the floor, a map's walls, and wheeled robots."""

import math
from typing import Any
from xml.etree import ElementTree

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.problem.floor_plan import FloorPlan
from schrod_swarm.problem.problem import Problem

_WALL_HEIGHT = 0.5
_MASS = 1.0


def model_name(agent: str) -> str:
    """Gazebo takes no slash in a name. No ROS name holds a dash, so two robots never share one."""
    return ("-" * agent.startswith("_") + agent).replace("/", "-")


def world(problem: Problem, fleet: Fleet, poses: Array) -> str:
    sdf = ElementTree.Element("sdf", version="1.8")
    scene = _add(sdf, "world", {"name": "swarm"})
    _add(
        scene,
        "physics",
        {"name": "default", "type": "ode"},
        max_step_size=0.004,
        real_time_factor=1,
    )
    for system in ("Physics", "UserCommands", "SceneBroadcaster"):
        _plugin(scene, system)
    _add(
        scene,
        "light",
        {"name": "sun", "type": "directional"},
        pose=(0, 0, 10, 0, 0, 0),
        diffuse=(0.9, 0.9, 0.9, 1),
        direction=(-0.4, 0.2, -1),
    )
    ground = _add(
        _add(scene, "model", {"name": "_ground"}, static="true"), "link", {"name": "link"}
    )
    side = 2 * float(np.abs(problem.domain).max()) + 20
    _solid(ground, "floor", "plane", (0.8, 0.8, 0.8), normal=(0, 0, 1), size=(side, side))
    if (floor := problem.objective.floor_plan) is not None:
        _walls(scene, floor)
    for agent, (x, y, yaw) in zip(fleet.agents, poses.tolist(), strict=True):
        name = model_name(agent)
        _robot(
            _add(scene, "model", {"name": name}, pose=(x, y, 0, 0, 0, yaw)), name, fleet.of([agent])
        )
    ElementTree.indent(sdf)
    return ElementTree.tostring(sdf, encoding="unicode", xml_declaration=True) + "\n"


def _add(
    parent: ElementTree.Element,
    tag: str,
    attributes: dict[str, str] | None = None,
    /,
    **children: Any,
) -> ElementTree.Element:
    element = ElementTree.SubElement(parent, tag, attributes or {})
    for name, value in children.items():
        words = value if isinstance(value, tuple) else (value,)
        text = " ".join(word if isinstance(word, str) else f"{word:.9g}" for word in words)
        ElementTree.SubElement(element, name).text = text
    return element


def _plugin(parent: ElementTree.Element, system: str, **settings: Any) -> None:
    words = "".join("-" + letter.lower() if letter.isupper() else letter for letter in system)
    _add(
        parent,
        "plugin",
        {"filename": f"gz-sim{words}-system", "name": f"gz::sim::systems::{system}"},
        **settings,
    )


def _solid(
    link: ElementTree.Element,
    name: str,
    shape: str,
    colour: tuple[float, ...],
    pose: tuple[float, ...] = (0,) * 6,
    friction: float = 1,
    **size: Any,
) -> None:
    collision = _add(link, "collision", {"name": name}, pose=pose)
    visual = _add(link, "visual", {"name": f"{name}_visual"}, pose=pose)
    for part in (collision, visual):
        _add(_add(part, "geometry"), shape, **size)
    _add(_add(_add(collision, "surface"), "friction"), "ode", mu=friction, mu2=friction)
    _add(visual, "material", ambient=(*colour, 1), diffuse=(*colour, 1))


def _link(
    model: ElementTree.Element, name: str, pose: tuple[float, ...], mass: float, radius: float
) -> ElementTree.Element:
    link, inertia = _add(model, "link", {"name": name}, pose=pose), 0.4 * mass * radius**2
    _add(_add(link, "inertial", mass=mass), "inertia", ixx=inertia, iyy=inertia, izz=inertia)
    return link


def _robot(model: ElementTree.Element, name: str, fleet: Fleet) -> None:
    """A disc on two wheels, with a frictionless ball at each end."""
    radius = fleet.radius
    wheel, track, ball = radius / 3, 1.5 * radius, radius / 8
    body = _link(model, "base_link", (0, 0, wheel, 0, 0, 0), _MASS, radius)
    _solid(
        body,
        "body",
        "cylinder",
        (1, 0.5, 0.1),
        (0, 0, wheel / 2, 0, 0, 0),
        radius=radius,
        length=2 * wheel,
    )
    for end, x in (("front", 0.75 * radius), ("rear", -0.75 * radius)):
        _solid(
            body,
            end,
            "sphere",
            (0.2, 0.2, 0.2),
            (x, 0, ball - 0.99 * wheel, 0, 0, 0),
            0,
            radius=ball,
        )
    for side, y in (("left", track / 2), ("right", -track / 2)):
        link = _link(model, side, (0, y, wheel, -math.pi / 2, 0, 0), _MASS / 20, wheel)
        _solid(link, "tyre", "cylinder", (0.1, 0.1, 0.1), radius=wheel, length=radius / 5)
        joint = _add(
            model,
            "joint",
            {"name": f"{side}_joint", "type": "revolute"},
            parent="base_link",
            child=side,
        )
        _add(joint, "axis", xyz=(0, 0, 1))
    _plugin(
        model,
        "DiffDrive",
        left_joint="left_joint",
        right_joint="right_joint",
        wheel_separation=track,
        wheel_radius=wheel,
        topic=f"/model/{name}/cmd_vel",
        odom_topic=f"/model/{name}/wheel_odometry",
    )
    _plugin(
        model,
        "OdometryPublisher",
        odom_frame="map",
        odom_publish_frequency=30,
        odom_topic=f"/model/{name}/odometry",
    )


def _walls(scene: ElementTree.Element, floor: FloorPlan) -> None:
    grid, (x, y, yaw) = floor.map, floor.map.origin
    model = _add(scene, "model", {"name": "_walls"}, static="true", pose=(x, y, 0, 0, 0, yaw))
    link = _add(model, "link", {"name": "link"})
    for index, (low, high) in enumerate(rectangles(np.pad(~floor.free, 1, constant_values=True))):
        centre, size = ((low + high) / 2 - 1) * grid.resolution, (high - low) * grid.resolution
        _solid(
            link,
            f"wall_{index}",
            "box",
            (0.35, 0.35, 0.4),
            (*centre, _WALL_HEIGHT / 2, 0, 0, 0),
            size=(*size, _WALL_HEIGHT),
        )


def rectangles(mask: Array) -> list[Array]:
    """Covers a mask exactly: runs along y, merged along x while they stay the same."""
    found, begun = [], dict[tuple[int, int], int]()
    for x, column in enumerate(np.pad(mask, ((0, 1), (1, 1)))):
        runs = {
            (low, high) for low, high in np.flatnonzero(np.diff(column)).reshape(-1, 2).tolist()
        }
        found += [
            np.array([[begun.pop(run), run[0]], [x, run[1]]]) for run in sorted(begun.keys() - runs)
        ]
        begun.update(dict.fromkeys(runs - begun.keys(), x))
    return found
