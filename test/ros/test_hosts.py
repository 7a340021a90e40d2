"""Three hosts in network namespaces of the test's own, joined by a bridge and by nothing else."""

import contextlib
import ctypes
import os
import shutil
import subprocess

import numpy as np
import pytest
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
    return f"schrod{os.getpid()}{host}"


def ip(words):
    subprocess.run(["ip", *words.split()], check=True, capture_output=True)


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


@contextlib.contextmanager
def entered(host):
    libc = ctypes.CDLL(None)
    with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{space(host)}") as away:
        assert libc.setns(away.fileno(), 0) == 0
        try:
            yield
        finally:
            assert libc.setns(home.fileno(), 0) == 0


@pytest.fixture
def hosts(domain, tmp_path, monkeypatch):
    if not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("needs iproute2 and nftables")
    with contextlib.ExitStack() as stack:
        for host in ("switch", *HOSTS):
            try:
                ip(f"netns add {space(host)}")
            except subprocess.CalledProcessError:
                pytest.skip("needs the privilege to make network namespaces")
            stack.callback(ip, f"netns delete {space(host)}")
        ip(f"-n {space('switch')} link add hub up type bridge mcast_snooping 0")
        for number, host in enumerate(HOSTS, 1):
            ip(f"-n {space(host)} link add eth0 type veth peer name {host} netns {space('switch')}")
            ip(f"-n {space('switch')} link set {host} master hub up")
            for words in (
                f"address add 10.77.0.{number}/24 dev eth0",
                "link set eth0 up",
                "link set lo up",
                "route add 224.0.0.0/4 dev eth0",
            ):
                ip(f"-n {space(host)} {words}")
        monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
        monkeypatch.setenv("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")
        stack.enter_context(entered("base"))
        yield stack.enter_context(Lab(domain, tmp_path))


def start(lab, **keys):
    """The controllers' hosts see neither the problem's folder nor the others' shared memory."""
    private = lab.folder / "private"
    private.mkdir()
    problem = shutil.move(lab.problem(**BOWL | keys), private)
    lab.start("planner", problem=problem, autostart=True, wait_for=4)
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
        lab.start("controller", prefix, agents=[f"{host[0]}0", f"{host[0]}1"], **FLEET)
    return lab.positions()


def test_the_table_arrives_whole_with_a_tenth_of_all_packets_lost(hosts):
    for host in HOSTS:
        drop(host, "numgen random mod 10 0")
    frames = start(hosts, horizon=60, cost="(x^2 + y^2)/2 + cos(2*x)/20")
    hosts.until(lambda: frames and np.linalg.norm(frames[-1], axis=1).max() < 1, timeout=400)
    megabytes = float(hosts.logs[0].read_text().split(" MB)")[0].split("(")[-1])
    assert megabytes > 2
    assert min(pdist(frame).min() for frame in frames) >= 0.3


def test_a_host_cut_off_from_its_poses_stops_and_is_avoided(hosts):
    frames, commands = start(hosts), hosts.record(Twist, "e0/cmd_vel")
    hosts.until(lambda: frames and frames[-1][0, 0] < 1.9)
    drop("east")
    hosts.until(lambda: commands[-1] == Twist())
    hosts.says("e0", "stale pose")
    hosts.wait(0.5)
    stopped = frames[-1][:2]
    hosts.until(lambda: np.linalg.norm(frames[-1][2:], axis=1).max() < 0.5)
    np.testing.assert_array_equal(frames[-1][:2], stopped)
    assert stopped[0, 0] > 1.3  # in the way of w0
    assert min(pdist(frame).min() for frame in frames) >= 0.3
