"""A planar swarm with inertia, as a graph of nodes."""

import math

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import Twist
from lab import set_pose
from nav_msgs.msg import Odometry
from test_run import run, start

import schrod_swarm as ss

PUCKS = {
    "state": ["x", "u", "y", "w"],
    "drift": ["u", "0", "w", "0"],
    "sigma": [0, 0.3, 0, 0.3],
    "cost": "(x^2 + y^2)/2",
    "horizon": "stationary",
    "domain": [[-2, 2]] * 4,
    "swarm": {"agents": 3, "duration": 2},
}
"""Its acceleration is −position − √2 velocity."""


@pytest.mark.usefixtures("domain")
@pytest.mark.parametrize("batched", [False, True])
def test_lockstep_gives_the_trajectories_of_simulate(tmp_path, batched):
    poses = {"start_poses": {"a": [1.0, -1.0, 0.7], "b": [-1.0, 0.5, -2.0]}, "latency": 0.1}
    fleet = {"/**": {"ros__parameters": {"agents": ["a", "b"], **({} if batched else poses)}}}
    for name, keys in {"pucks.yaml": PUCKS, "fleet.yaml": fleet}.items():
        (tmp_path / name).write_text(yaml.safe_dump(keys))
    problem = ss.Problem(**PUCKS)
    expected = ss.simulate(problem, ss.solve(problem), fleet=tmp_path / "fleet.yaml")
    words = "--fleet", tmp_path / "fleet.yaml", *["--batched"] * batched
    summary = run(tmp_path / "pucks.yaml", *words)
    np.testing.assert_allclose(summary["final_positions"], expected.positions[-1], atol=1e-6)
    assert summary["mean_cost"] == pytest.approx(expected.costs.mean(), rel=1e-6)


def test_the_command_is_the_velocity_to_have_next_and_zero_stops(lab):
    lab.start("planner", problem=lab.problem(**{**PUCKS, "swarm": {}}), autostart=True)
    lab.start("controller", start_poses={"a": [1.0, 0.0, math.pi / 2]})
    odometry, commands = Odometry(), lab.record(Twist, "a/cmd_vel")
    set_pose(odometry.pose.pose, 0, 0)
    odometry.twist.twist.linear.x = 0.5  # forward, which is +y in the world
    publisher = lab.publisher(Odometry, "a/odom")
    lab.node.create_timer(0.04, lambda: publisher.publish(odometry))
    sent = lab.until(lambda: next((m.linear for m in commands if m.linear.x), None))
    ahead = sent.y  # its acceleration to the left is 1
    assert 0.2 - 1e-3 < ahead < 0.2 + 0.5  # the period, the latency, and the pose's age
    assert sent.x == pytest.approx(0.5 - ahead * math.sqrt(2) * 0.5, abs=1e-3)
    odometry.twist.twist.linear.y = math.nan
    lab.until(lambda: commands[-1] == Twist())
    odometry.twist.twist.linear.y = 0.0
    lab.until(lambda: commands[-1] != Twist())
    lab.call("stop")
    lab.until(lambda: commands[-1] == Twist())


@pytest.mark.usefixtures("domain")
def test_a_pendulum_is_refused_before_any_node_starts():
    with start("pendulum") as process:
        log = process.communicate(timeout=60)[1]
    assert process.returncode
    assert "use 'schrod-swarm simulate'" in log
    assert "Traceback" not in log
