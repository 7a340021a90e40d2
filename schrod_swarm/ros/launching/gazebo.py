"""The graph that flies a fleet in Gazebo, and the configuration of its bridge."""

import contextlib
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import yaml

from schrod_swarm.control.fleet import Fleet
from schrod_swarm.errors import ProblemError
from schrod_swarm.ros.launching.graph import in_namespace, real_graph
from schrod_swarm.ros.launching.options import Options
from schrod_swarm.ros.launching.process import Process
from schrod_swarm.ros.launching.sdf import model_name, world
from schrod_swarm.ros.topics import from_swarm, qualified
from schrod_swarm.simulation.starts import start_poses


def graph(options: Options) -> list[Process]:
    """Writes world.sdf and bridge.yaml into `out`, and describes what runs with them."""
    options = replace(
        options, fleet=options.fleet or "gazebo", autostart=options.autostart or "true"
    )
    chosen = options.read()
    problem, fleet, count = chosen.problem, chosen.fleet.simulated(), chosen.count
    if problem is None or problem.dimension != 2:
        raise ProblemError("problem: Gazebo needs a 2-D problem, with any map as a file")
    bodies = fleet.by_type(fleet.roster(count))
    if any(own.drive != "differential" or not own.radius for own, _ in bodies):
        raise ProblemError("fleet: the Gazebo robots need 'drive: differential' and a 'radius'")
    seed = problem.swarm.seed if chosen.seed is None else chosen.seed
    names = fleet.roster(count)
    poses = np.column_stack(start_poses(problem, fleet, count, np.random.default_rng(seed)))
    # The robots report their true pose in the world: wheel odometry would drift as they slip.
    fleet = fleet.for_all(
        agents=names,
        start_poses={},
        pose_type="odometry",
        pose_topic="",
        pose_frame="",
        drift="emulated",
    )
    folder = chosen.out
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "world.sdf").write_text(world(problem, fleet, poses), encoding="utf-8")
    topics = yaml.safe_dump(bridge(fleet, chosen.namespace))
    (folder / "bridge.yaml").write_text(topics, encoding="utf-8")
    # Started directly: ros_gz_sim's launch file would pass the path through a shell.
    program, verb = _program()
    headless = () if chosen.gui else ("-s",)
    # Gazebo's own topics are kept apart by a partition, whose variable has two spellings.
    keys = ("GZ_PARTITION", "IGN_PARTITION") if chosen.namespace else ()
    partition = dict.fromkeys(keys, model_name(chosen.namespace))
    processes = [
        *real_graph(replace(chosen, fleet=fleet), simulated_by="bridge"),
        Process(
            "ros_gz_bridge",
            "parameter_bridge",
            "bridge",
            {"config_file": str(folder / "bridge.yaml")},
            variables=partition,
        ),
        Process(
            "",
            program,
            "gazebo",
            arguments=(verb, "-r", *headless, str(folder / "world.sdf")),
            variables=partition,
        ),
    ]
    return in_namespace(processes, chosen.namespace, own_clock=True)


def _program() -> tuple[str, str]:
    """Any ROS distribution can be paired with either, and Gazebo Classic has a `gz` of its own."""
    installed = [words for words in (("gz", "sim"), ("ign", "gazebo")) if shutil.which(words[0])]
    for words in installed if len(installed) > 1 else ():
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            subprocess.run([*words, "--versions"], capture_output=True, timeout=10, check=True)
            return words
    return installed[0] if installed else ("gz", "sim")


def bridge(fleet: Fleet, namespace: str = "") -> list[dict[str, str]]:
    def entry(
        ros_topic: str, gz_topic: str, ros_type: str, gz_type: str, direction: str
    ) -> dict[str, str]:
        return {
            "ros_topic_name": "/" + qualified(namespace, ros_topic),
            "gz_topic_name": gz_topic,
            "ros_type_name": ros_type,
            "gz_type_name": f"gz.msgs.{gz_type}",
            "direction": direction,
        }

    entries = [entry("clock", "/clock", "rosgraph_msgs/msg/Clock", "Clock", "GZ_TO_ROS")]
    for name in fleet.agents:
        own = fleet.of([name])
        twist = f"geometry_msgs/msg/{'Twist' if own.command_type == 'twist' else 'TwistStamped'}"
        commands = from_swarm(own, "command_topic", name)
        poses = from_swarm(own, "pose_topic", name)
        model = f"/model/{model_name(name)}"
        entries.append(entry(commands, f"{model}/cmd_vel", twist, "Twist", "ROS_TO_GZ"))
        entries.append(
            entry(poses, f"{model}/odometry", "nav_msgs/msg/Odometry", "Odometry", "GZ_TO_ROS")
        )
    return entries
