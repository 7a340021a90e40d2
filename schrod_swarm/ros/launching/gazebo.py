"""The graph that flies a fleet in Gazebo, and the configuration of its bridge."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from schrod_swarm.control.fleet import Fleet
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem import values
from schrod_swarm.ros.launching.graph import Options, Process, real_graph
from schrod_swarm.ros.launching.sdf import world
from schrod_swarm.ros.topics import command_topic, pose_topic, resolved
from schrod_swarm.simulation.starts import start_poses


def graph(options: Options) -> list[Process]:
    """Writes world.sdf and bridge.yaml into `out`, and describes what runs with them."""
    options = replace(
        options, fleet=options.fleet or "gazebo", autostart=options.autostart or "true"
    )
    problem, fleet, count = options.read()
    if problem is None or problem.dimension != 2:
        raise ProblemError("problem: Gazebo needs a 2-D problem, with any map as a file")
    if fleet.drive != "differential" or not fleet.radius:
        raise ProblemError("fleet: the Gazebo robots need 'drive: differential' and a 'radius'")
    seed = values.seed("seed", options.seed or problem.swarm.seed)
    names = fleet.roster(count)
    poses = np.column_stack(start_poses(problem, fleet, count, np.random.default_rng(seed)))
    # The robots report their true pose in the world: wheel odometry would drift as they slip.
    fleet = replace(
        fleet,
        agents=names,
        start_poses={},
        pose_type="odometry",
        pose_topic="",
        pose_frame="",
        drift="emulated",
    )
    folder = Path(options.out).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "world.sdf").write_text(world(problem, fleet, poses), encoding="utf-8")
    (folder / "bridge.yaml").write_text(yaml.safe_dump(bridge(fleet)), encoding="utf-8")
    # Started directly: ros_gz_sim's launch file would pass the path through a shell.
    program, verb = ("ign", "gazebo") if os.environ.get("ROS_DISTRO") == "humble" else ("gz", "sim")
    headless = () if options.flag("gui") else ("-s",)
    return [
        *real_graph(options, fleet, count, use_sim_time=True),
        Process(
            "ros_gz_bridge",
            "parameter_bridge",
            "bridge",
            {"config_file": str(folder / "bridge.yaml")},
        ),
        Process(
            "", program, "gazebo", arguments=(verb, "-r", *headless, str(folder / "world.sdf"))
        ),
    ]


def bridge(fleet: Fleet) -> list[dict[str, str]]:
    def entry(
        ros_topic: str, gz_topic: str, ros_type: str, gz_type: str, direction: str
    ) -> dict[str, str]:
        return {
            "ros_topic_name": "/" + ros_topic.lstrip("/"),
            "gz_topic_name": gz_topic,
            "ros_type_name": ros_type,
            "gz_type_name": f"gz.msgs.{gz_type}",
            "direction": direction,
        }

    twist = "geometry_msgs/msg/Twist" + "Stamped" * (fleet.command_type == "twist_stamped")
    entries = [entry("clock", "/clock", "rosgraph_msgs/msg/Clock", "Clock", "GZ_TO_ROS")]
    for name in fleet.agents:
        commands = resolved(name, command_topic(fleet, name))
        poses = resolved(name, pose_topic(fleet, name))
        entries.append(entry(commands, f"/model/{name}/cmd_vel", twist, "Twist", "ROS_TO_GZ"))
        entries.append(
            entry(
                poses, f"/model/{name}/odometry", "nav_msgs/msg/Odometry", "Odometry", "GZ_TO_ROS"
            )
        )
    return entries
