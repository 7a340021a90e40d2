"""The names of a robot's own topics."""

from schrod_swarm.control.fleet import Fleet


def pose_topic(fleet: Fleet, agent: str) -> str:
    """Relative to the agent's namespace, unless it begins with a slash."""
    return fleet.pose_topic.replace("{agent}", agent) or fleet.pose_source.topic


def command_topic(fleet: Fleet, agent: str) -> str:
    return fleet.command_topic.replace("{agent}", agent) or "cmd_vel"


def resolved(agent: str, topic: str) -> str:
    """An agent's topic as seen from the swarm's namespace."""
    return topic if topic.startswith("/") else f"{agent}/{topic}"
