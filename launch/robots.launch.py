"""Real robots, which wait for swarm/start: ros2 launch schrod_swarm robots.launch.py fleet:=FILE"""

from launch import LaunchDescription
from schrod_swarm.nodes import graph, launching


def generate_launch_description() -> LaunchDescription:
    arguments = "problem fleet mode processes out rviz record"
    return launching.describe(graph.robots, *arguments.split())
