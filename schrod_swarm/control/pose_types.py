"""The values of `pose_type`, and all that the package needs to know about each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PoseType:
    topic: str
    """Where it is published, in the robot's namespace, unless `pose_topic` says otherwise."""
    counts_from_start: bool = False
    """Whether it is zero at the robot's start pose, and so needs `start_poses`."""
    corrects_odometry: bool = False
    """Whether it comes seldom, so that odometry must fill in."""
    above_floor: bool = False
    """Whether its z is the height above the floor."""
    from_localiser: bool = False
    """Whether it is likely to come from AMCL, in the end."""
    has_velocity: bool = False
    """Whether odometry comes with it."""
    simulated: bool = True
    """Whether the simulator can publish it."""


POSE_TYPES = {
    "odometry": PoseType("odom", counts_from_start=True, has_velocity=True),
    "pose": PoseType("pose", above_floor=True),
    "amcl": PoseType(
        "amcl_pose", corrects_odometry=True, from_localiser=True, has_velocity=True, simulated=False
    ),
    "tf": PoseType("tf", from_localiser=True, simulated=False),
}
