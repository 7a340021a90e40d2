"""The names that the released launch files import, for the copies that users have made of them."""

from schrod_swarm.ros.launching import description as launching
from schrod_swarm.ros.launching import gazebo, graph

__all__ = ["gazebo", "graph", "launching"]
