"""Three hosts in network namespaces of the test's own, joined by a bridge and by nothing else."""

import contextlib
import os
import shutil
import subprocess
import sys

import host_scenarios
import pytest
from host_scenarios import HOSTS


def space(host):
    return f"schrod{os.getpid()}{host}"


def ip(words):
    subprocess.run(["ip", *words.split()], check=True, capture_output=True)


@pytest.fixture
def hosts(domain, monkeypatch):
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
        monkeypatch.delenv("ROS_LOCALHOST_ONLY", raising=False)
        monkeypatch.setenv("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")
        monkeypatch.setenv("SPACES", space(""))
        yield


@pytest.mark.parametrize("scenario", ["packet_loss", "cut_off"])
def test_across_hosts(hosts, tmp_path, scenario):
    command = ["ip", "netns", "exec", space("base"), sys.executable, host_scenarios.__file__]
    assert subprocess.run([*command, scenario, tmp_path], timeout=600).returncode == 0
