"""Room in Fast DDS's shared memory for a large swarm's messages.

A process sends through one segment of 512 KiB. A larger message overwrites its own first
fragments, which then come again in rounds of 10 ms: half a period, for 100,000 agents.
"""

import os
from importlib import metadata
from pathlib import Path

_USUAL_SEGMENT = 512 * 1024
_MESSAGES_IN_FLIGHT = 4
_FIRST_WITH_NEW_NAME = 9
"""From Kilted's rclpy on, the profile's variable has a new name, and the old one is warned of."""
_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>schrod_swarm</transport_id>
      <type>SHM</type>
      <segment_size>{segment:d}</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="schrod_swarm" is_default_profile="true">
    <rtps><userTransports><transport_id>schrod_swarm</transport_id></userTransports></rtps>
  </participant>
</profiles>
"""


def make_room(message_bytes: int, profile: Path) -> dict[str, str]:
    """The environment for a process that sends messages this large. It may write `profile`."""
    segment = _MESSAGES_IN_FLIGHT * message_bytes
    if segment <= _USUAL_SEGMENT or _configured_by_user():
        return {}
    profile.write_text(_PROFILE.format(segment=segment), encoding="utf-8")
    return {_profile_variable(): str(profile)}


def _configured_by_user() -> bool:
    by_variable = any(os.environ.get(name) for name in (*_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS"))
    return by_variable or any(Path().glob("DEFAULT_FAST*_PROFILES.xml"))


def _profile_variable() -> str:
    old, new = _VARIABLES
    try:
        major = int(metadata.version("rclpy").split(".")[0])
    except metadata.PackageNotFoundError:
        return old
    return new if major >= _FIRST_WITH_NEW_NAME else old
