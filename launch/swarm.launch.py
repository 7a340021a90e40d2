"""A simulated swarm: ros2 launch schrod_swarm swarm.launch.py problem:=two_goals rviz:=true"""

from launch import LaunchDescription
from schrod_swarm.ros.launching import description, graph


def generate_launch_description() -> LaunchDescription:
    arguments = "problem fleet agents seed mode lockstep batched processes autostart"
    return description.describe(graph.simulated, *arguments.split(), *description.COMMON_ARGUMENTS)
