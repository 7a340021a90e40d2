"""Real robots, which wait for swarm/start: ros2 launch schrod_swarm robots.launch.py fleet:=FILE"""

from launch import LaunchDescription
from schrod_swarm.ros.launching import description, graph


def generate_launch_description() -> LaunchDescription:
    arguments = "problem fleet mode processes"
    return description.describe(graph.robots, *arguments.split(), *description.COMMON_ARGUMENTS)
