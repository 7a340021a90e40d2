"""What test_hosts.py runs on the host `base`. A process cannot move its DDS to another network."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from geometry_msgs.msg import Twist
from lab import BOWL, Lab
from scipy.spatial.distance import pdist

HOSTS = ("base", "east", "west")
FLEET = {"drift": "emulated", "radius": 0.15, "max_speed": 0.3, "max_acceleration": 1.0}
FLEET["start_poses"] = {
    "e0": [2.0, 0.0, 0.0],
    "e1": [1.6, 1.6, 0.0],
    "w0": [3.0, 0.0, 0.0],
    "w1": [2.5, 2.5, 0.0],
}


def space(host):
    return os.environ["SPACES"] + host


def drop(host, condition=""):
    """Lose packets as they come off the wire, before fragments are put together."""
    rules = f"""flush ruleset
    table netdev loss {{ chain in {{
        type filter hook ingress device "eth0" priority 0; meta protocol ip {condition} counter drop
    }}
    }}"""
    subprocess.run(
        ["ip", "netns", "exec", space(host), "nft", "-f", "-"], input=rules, text=True, check=True
    )


def start(lab, autostart=True, **keys):
    """The controllers' hosts see neither the problem's folder nor the others' shared memory."""
    private = lab.folder / "private"
    private.mkdir()
    problem = shutil.move(lab.problem(**BOWL | keys), private)
    lab.start("planner", problem=problem, autostart=autostart, wait_for=4, use_sim_time=True)
    lab.start("simulator", problem=problem, endless=True, command_timeout=1e3, **FLEET)
    hide = 'mount -t tmpfs none /dev/shm && mount -t tmpfs none "$0" && exec "$@"'
    for host in HOSTS[1:]:
        prefix = (
            "ip",
            "netns",
            "exec",
            space(host),
            "unshare",
            "--mount",
            "sh",
            "-c",
            hide,
            str(private),
        )
        agents = [f"{host[0]}0", f"{host[0]}1"]
        lab.start("controller", prefix, agents=agents, use_sim_time=True, **FLEET)
    return lab.positions()


def packet_loss(lab):
    for host in HOSTS:
        drop(host, "numgen random mod 10 0")
    frames = start(lab, horizon=60, cost="(x^2 + y^2)/2 + cos(2*x)/20")
    lab.until(lambda: frames and np.linalg.norm(frames[-1], axis=1).max() < 1, timeout=240)
    megabytes = float(lab.logs[0].read_text().split(" MB)")[0].split("(")[-1])
    assert megabytes > 2
    assert min(pdist(frame).min() for frame in frames) >= 0.3


def cut_off(lab):
    frames, commands = start(lab, autostart=False), lab.record(Twist, "e0/cmd_vel")
    for name in FLEET["start_poses"]:  # discovery may take longer than e0's way past the spot
        lab.says(name, "waiting for swarm/start")
    lab.until(lambda: frames and commands)
    assert lab.call("start")
    lab.until(lambda: frames[-1][0, 0] < 1.9 and commands[-1] != Twist())
    drop("east")
    lab.until(lambda: commands[-1] == Twist())
    lab.says("e0", "stale pose")
    lab.wait(0.5)
    stopped = frames[-1][:2]
    lab.until(lambda: np.linalg.norm(frames[-1][2:], axis=1).max() < 0.5)
    np.testing.assert_array_equal(frames[-1][:2], stopped)
    assert stopped[0, 0] > 1.3  # in the way of w0
    assert min(pdist(frame).min() for frame in frames) >= 0.3


if __name__ == "__main__":
    with Lab(int(os.environ["ROS_DOMAIN_ID"]), Path(sys.argv[2])) as opened:
        {"packet_loss": packet_loss, "cut_off": cut_off}[sys.argv[1]](opened)
