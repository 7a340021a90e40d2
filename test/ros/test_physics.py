"""The control loop on real physics: wheeled robots in MuJoCo, over the same topics."""

from collections import deque

import numpy as np
import pytest
from geometry_msgs.msg import TwistStamped
from lab import set_pose
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from scipy.spatial.distance import pdist

import schrod_swarm as ss
from schrod_swarm.control.supervision.poses import yaw_of
from schrod_swarm.ros.messages import from_stamp, to_stamp

mujoco = pytest.importorskip("mujoco", reason="needs MuJoCo: pip install mujoco")

WHEEL, TRACK, BODY = 0.033, 0.16, 0.105
LATENCY, FRAME, PERIOD = 0.1, 0.05, 0.1
STARTS = [
    *((-1.6, 1.2, 0.0), (-1.2, 0.4, 2.0), (-0.4, 1.5, -1.0), (0.3, 0.1, 3.0), (1.7, -0.9, 1.0)),
    *((0.9, -1.6, 0.5), (-0.2, -0.4, -2.0), (0.5, -0.9, 1.5), (-1.7, -0.2, 0.0), (0.1, 0.6, 2.5)),
]


def model():
    def wheel(k, side, y):
        return f"""<body pos="0 {y} 0"><joint name="{side}{k}" axis="0 1 0" armature="2e-3"/>
            <geom type="sphere" size="{WHEEL}" mass="0.03" friction="1.5"/></body>"""

    bodies = "".join(
        f"""<body pos="{x} {y} {WHEEL}" euler="0 0 {yaw}"><freejoint/>
            <geom type="cylinder" size="{BODY} 0.03" pos="-0.002 0 0.02" mass="1"/>
            <geom size="0.01" pos="-0.08 0 -0.023" condim="1" priority="1" mass="0.1"/>
            <geom size="0.01" pos="0.08 0 -0.022" condim="1" priority="1" mass="0.01"/>
            {wheel(k, "left", TRACK / 2)}{wheel(k, "right", -TRACK / 2)}</body>"""
        for k, (x, y, yaw) in enumerate(STARTS)
    )
    motors = "".join(
        f'<velocity joint="{side}{k}" kv="0.1" forcerange="-0.3 0.3"/>'
        for k in range(len(STARTS))
        for side in ("left", "right")
    )
    return mujoco.MjModel.from_xml_string(
        f"""<mujoco><compiler angle="radian"/><option timestep="0.005" integrator="implicitfast"/>
        <worldbody><geom type="plane" size="5 5 1"/>{bodies}</worldbody>
        <actuator>{motors}</actuator></mujoco>"""
    )


class Arena:
    """Like a TurtleBot3, each base truncates its commands and never times out."""

    def __init__(self, lab):
        self.model = model()
        self.data = mujoco.MjData(self.model)
        self.contacts, self.closest, self._delayed = 0, np.inf, deque()
        self.commands = [[] for _ in STARTS]
        self._clock = lab.node.create_publisher(Clock, "/clock", 1)
        self._odometry = [
            lab.node.create_publisher(Odometry, f"robot_{k}/odom", 1) for k in range(10)
        ]
        for k in range(10):
            lab.node.create_subscription(
                TwistStamped, f"robot_{k}/cmd_vel", lambda m, k=k: self._hear(k, m), 10
            )
        lab.node.create_timer(FRAME, self._advance)

    @property
    def poses(self):
        return self.data.qpos.reshape(10, 9)

    @property
    def stamp(self):
        return to_stamp(round((1 + self.data.time) * 1e9))

    def _hear(self, k, message):
        speed, turn = message.twist.linear.x, message.twist.angular.z
        self.commands[k].append((from_stamp(message.header.stamp) / 1e9, speed, turn))
        self._delayed.append(
            (self.data.time + LATENCY, k, *np.trunc([100 * speed, 100 * turn]) / 100)
        )

    def _advance(self):
        """Time waits for a controller that a busy machine holds up. Or else its commands would
        take longer than the fleet's `latency`, on which the distance between robots rests."""
        stamps = [sent[-1][0] for sent in self.commands if sent]
        if stamps and 1 + self.data.time - max(min(stamps), 1) > PERIOD + 1e-6:
            self._clock.publish(Clock(clock=self.stamp))  # it may have missed the last
            return
        for _ in range(round(FRAME / self.model.opt.timestep)):
            while self._delayed and self._delayed[0][0] <= self.data.time + 1e-9:
                _, k, speed, turn = self._delayed.popleft()
                self.data.ctrl[2 * k : 2 * k + 2] = (
                    speed + np.array([-1, 1]) * turn * TRACK / 2
                ) / WHEEL
            mujoco.mj_step(self.model, self.data)
            self.contacts += int((self.data.contact.geom.min(axis=1, initial=10**6) > 0).sum())
        self.closest = min(self.closest, pdist(self.poses[:, :2]).min())
        self._clock.publish(Clock(clock=(stamp := self.stamp)))
        for publisher, pose, (x, y, yaw) in zip(self._odometry, self.poses, STARTS):
            message, moved = Odometry(), complex(pose[0] - x, pose[1] - y) * np.exp(-1j * yaw)
            message.header.stamp, message.header.frame_id = stamp, "odom"
            set_pose(message.pose.pose, moved.real, moved.imag, yaw_of(*pose[4:7], pose[3]) - yaw)
            publisher.publish(message)


def test_ten_turtlebots_gather_without_contact(lab):
    fleet = ss.load_fleet("turtlebot3")
    keys = ss.load_problem("two_goals").to_dict() | {"horizon": "stationary", "tolerance": 1e-2}
    shared = fleet.to_parameters() | {"use_sim_time": True}
    shared["start_poses"] = {f"robot_{k}": list(pose) for k, pose in enumerate(STARTS)}
    lab.start("planner", problem=lab.problem(**keys), autostart=True, wait_for=10, **shared)
    for half in (range(5), range(5, 10)):
        lab.start("controller", agents=[f"robot_{k}" for k in half], **shared)
    arena = Arena(lab)

    def distances():
        return np.minimum(*(np.linalg.norm(arena.poses[:, :2] - g, axis=1) for g in (1, -1)))

    lab.until(lambda: distances().max() < 0.6, timeout=240)
    lab.wait(8)
    print(f"gathered within {distances().max():.2f} m; closest pair {arena.closest:.3f} m")
    assert distances().max() < 0.9  # the last ones circle the crowd for a gap
    assert (arena.contacts, arena.closest > 2 * fleet.radius) == (0, True)
    for commands in map(np.array, arena.commands):
        assert (np.abs(commands[:, 1:]) <= [fleet.max_speed + 1e-9, fleet.max_turn_rate]).all()
        change = np.abs(np.diff(commands, axis=0))[commands[1:, 1:].any(axis=1)]  # stops aside
        assert (
            change[:, 1:]
            <= change[:, :1] * [fleet.max_acceleration, fleet.max_turn_acceleration] + 1e-6
        ).all()
