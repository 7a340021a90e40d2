"""Everything that can be said of a robot: a code, how bad it is, and a sentence."""

from __future__ import annotations

import enum
from dataclasses import dataclass


class Level(enum.IntEnum):
    """As in diagnostic_msgs."""

    OK = 0
    WARN = 1
    ERROR = 2


OK, WARN, ERROR = Level


class Reason(enum.Enum):
    """Call one, with a keyword for each blank in its sentence, to get a `Diagnostic`."""

    # What a robot does during a mission
    MOVING = OK, "moving"
    ARRIVED = OK, "arrived at a goal"
    QUEUED = OK, "waiting: other robots, or the fence, are in its way"
    STALLED = WARN, "stalled: it is looking for a way around"
    GOALS_FULL = WARN, "cannot arrive: its goals are full; raise 'goal_radius', or add a goal"
    BLOCKED = (
        WARN,
        "cannot arrive: every way is too narrow, or blocked by an obstacle or a stopped robot",
    )
    NO_GOAL = (
        WARN,
        "no goal: it is in no team, or its goals are covered; it only makes way for others",
    )
    HELD = WARN, "stopped by its controller; /diagnostics says why"
    NO_ROUTE = ERROR, "no route: it is in a wall, or cut off from every goal"
    NO_COMMAND = ERROR, "no finite command here, or the local solve is not ready"

    # What the operator has asked of one robot
    ON_HOLD = WARN, "held: it stands still until it is resumed"
    RELEASED = WARN, "released: it gets no commands, so that you can drive it, until it is resumed"

    # The mission
    NO_PLAN = WARN, "no valid plan yet"
    BAD_PLAN = ERROR, "no valid plan: {failure}"
    PLAN_ON_ITS_WAY = WARN, "no valid plan yet: the one that was started is on its way"
    NOT_STARTED = OK, "waiting for swarm/start"
    ABOUT_TO_START = OK, "about to start"
    STOPPED = WARN, "stopped by swarm/stop, until the next swarm/start"
    ENDED = OK, "the mission has ended"
    SHUT_DOWN = WARN, "its controller has shut down"
    TOO_BUSY = (
        ERROR,
        "its controller is too busy to keep up with the poses; close other programs, send poses "
        "less often, or simulate batched",
    )

    # Nodes that are not heard
    CONTROLLER_SILENT = (
        ERROR,
        "its controller has not been heard for {seconds:.0f} s, and the robot may be driving on; "
        "check the robot, then the controller and the network",
    )
    NO_CONTROLLER = WARN, "no controller has been heard for it; start one, or check the network"
    PLANNER_SILENT = (
        ERROR,
        "the planner has not been heard for {seconds:.0f} s; robots keep to the plan that they "
        "have, and can be stopped, but not started or given goals",
    )
    PLANNER_BACK = OK, "the planner is heard again"

    # Clocks and links
    NO_CLOCK = ERROR, "use_sim_time is set and no /clock has come"
    CLOCK_JUMPED = ERROR, "the clock jumped by {seconds:+.2f} s; call swarm/start again"
    CLOCK_OFFSET = (
        ERROR,
        "this host's clock is {seconds:+.2f} s from the planner's; synchronise them, and set "
        "use_sim_time alike",
    )
    START_AHEAD = (
        ERROR,
        "the start time is {seconds:.1f} s ahead of this host's clock; synchronise them",
    )
    LISTENING = OK, "listening for other robots before it moves"
    CUT_OFF = (
        ERROR,
        "cut off: it is not heard by most of the controllers, nor by half of them and the planner; "
        "mend the network or, if the missing robots stand still, call swarm/start",
    )
    UNHEARD = ERROR, "not heard by {who}, which may be moving; mend the network between them"
    OTHER_RELEASE = ERROR, "a node of another release is here; run the same release everywhere"
    SIMULATED_MISSION = (
        ERROR,
        "the mission is a simulation's, and this controller is not part of it; give the simulation "
        "another ROS_DOMAIN_ID or, if this robot is simulated, set use_sim_time",
    )

    # Poses
    NO_POSE_YET = WARN, "no pose yet"
    POSE_NOT_FINITE = ERROR, "the pose is not finite"
    POSE_SILENT = ERROR, "stale pose: none for {seconds:g} s"
    POSE_STAMP = ERROR, "stale pose or wrong clock: its stamp is off by {seconds:+.1f} s"
    BAD_QUATERNION = ERROR, "the pose's orientation is no unit quaternion; check its source"
    WRONG_FRAME = (
        ERROR,
        "the pose is in the frame '{frame}', not {wanted}; see the parameter pose_frame",
    )
    NO_AMCL_YET = WARN, "no pose from AMCL yet; give it an initial pose"
    AMCL_SILENT = ERROR, "AMCL has been silent for {metres:g} m; check that it runs"
    ODOMETRY_RESET = (
        ERROR,
        "its odometry was reset, so its place is unknown; return it to its start pose or give AMCL "
        "a new one, then restart its base and its controller",
    )
    REBOOTED = (
        ERROR,
        "its odometry is at zero, but it was last seen elsewhere; return it to its start pose, "
        "restart its base and its controller, then call swarm/start",
    )

    ODOMETRY_NOT_ZERO = (
        WARN,
        "its first odometry was not zero, so it is taken to be at {place} and not at its start "
        "pose; if it is at its start pose, zero the odometry (reset_odometry on a TurtleBot3, "
        "reset_pose on a TurtleBot4, or restart the base)",
    )
    TWO_STREAMS = ERROR, "two streams of its pose disagree; see that only one node publishes it"
    NO_RESPONSE = (
        ERROR,
        "its pose does not respond to commands; check that the pose is not frozen, and that the "
        "motors are on and the robot is free, then call swarm/start",
    )
    WRONG_RESPONSE = (
        ERROR,
        "its pose does not respond to commands as it should, but moves another way; check the "
        "pose's axes, units and yaw, then call swarm/start",
    )
    SLOW_RESPONSE = (
        WARN,
        "it responds to commands after {seconds:.2f} s, slower than the declared latency of "
        "{declared:g} s; raise 'latency'",
    )
    FAR_OUTSIDE = (
        ERROR,
        "its pose {place} is far outside the {bounds}; check that poses are in metres, and their "
        "frame",
    )
    TILTED = (
        ERROR,
        "its pose is tilted by {degrees:.0f}°; set the robot upright, or make a Y-up source Z-up",
    )
    OFF_THE_FLOOR = (
        ERROR,
        "its pose is {metres:+.2f} m off the floor; if motion capture is Y-up, make it Z-up",
    )
    SAME_SPOT = (
        ERROR,
        "it appears to be on the same spot as another robot; if their odometry frames differ, give "
        "'start_poses'",
    )
    NO_TRANSFORM = WARN, "no pose yet: no transform from '{frame}' to '{base}'; see base_frame"
    OLD_TRANSFORM = ERROR, "stale pose: the transform to '{frame}' is {seconds:.0f} s old"

    # Lasers
    NO_SCAN_YET = WARN, "no scan yet"
    STALE_SCAN = (
        ERROR,
        "stale scan: none that is usable for {seconds:g} s; check the laser and its clock",
    )

    # Other nodes on its topics
    WRONG_TYPE = (
        ERROR,
        "wrong message type on {topic}: {node} uses {theirs}, not {ours}; change {key}",
    )
    WRONG_QOS = ERROR, "incompatible QoS on {topic} with {node}: {cause}"
    NO_LISTENER = WARN, "nothing listens on {topic}"

    def __call__(self, **details: object) -> Diagnostic:
        level, sentence = self.value
        return Diagnostic(self, level, sentence.format(**details))


@dataclass(frozen=True)
class Diagnostic:
    reason: Reason
    level: Level
    text: str

    def besides(self, other: Diagnostic | None) -> Diagnostic:
        """Both sentences, with the reason and the level of the worse."""
        if other is None:
            return self
        worse = other if other.level > self.level else self
        return Diagnostic(worse.reason, worse.level, f"{self.text}; {other.text}")
