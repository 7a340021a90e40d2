"""The names of a robot's own topics."""

from schrod_swarm.control.fleet import Fleet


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
