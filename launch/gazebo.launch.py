"""Wheeled robots in Gazebo: ros2 launch schrod_swarm gazebo.launch.py agents:=10"""

from launch import LaunchDescription
from schrod_swarm.ros.launching import description, gazebo


def generate_launch_description() -> LaunchDescription:
    arguments = "problem fleet agents seed mode processes autostart gui"
    return description.describe(gazebo.graph, *arguments.split(), *description.COMMON_ARGUMENTS)
