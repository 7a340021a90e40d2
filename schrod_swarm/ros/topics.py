"""The names of a swarm's namespace, and of a robot's own topics."""

from schrod_swarm.control.fleet import Fleet
from schrod_swarm.errors import ProblemError, brief
from schrod_swarm.problem.names import read_name


def read_namespace(given: str) -> str:
    """A swarm's namespace, checked, with no slash at either end."""
    if "__" in given:
        raise ProblemError(
            f"namespace: ROS cannot pass {brief(given)} to a node; use single underscores"
        )
    return read_name("namespace", given) if given.strip("/") else ""


def qualified(namespace: str, name: str) -> str:
    """A name as seen from the root namespace, with no first slash: `east/robot_0`."""
    return (name if name.startswith("/") else f"{namespace.strip('/')}/{name}").lstrip("/")


def topic_of(fleet: Fleet, key: str, agent: str) -> str:
    """The topic that a fleet parameter names: in the agent's namespace, unless it is absolute."""
    usual = {
        "pose_topic": fleet.pose_source.topic,
        "command_topic": "cmd_vel",
        "odometry_topic": "odom",
    }
    return str(getattr(fleet, key)).replace("{agent}", agent) or usual.get(key, "")


def from_swarm(fleet: Fleet, key: str, agent: str) -> str:
    """The same topic, as seen from the swarm's namespace."""
    topic = topic_of(fleet, key, agent)
    return topic if topic.startswith("/") else f"{agent}/{topic}"
