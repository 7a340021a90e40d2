import itertools
import os

import pytest
from lab import Lab

_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_WORKERS = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
_DOMAINS = itertools.count((os.getppid() if _WORKERS > 1 else os.getpid()) * 7)


def pytest_collection_modifyitems(items):
    for item in items:
        if "domain" in item.fixturenames:
            item.add_marker(pytest.mark.ros)


@pytest.fixture
def domain(monkeypatch):
    """A ROS domain of the test's own, on this machine only."""
    number = 1 + next(_DOMAINS) % (100 // _WORKERS) * _WORKERS + _WORKER  # no two workers share one
    monkeypatch.setenv("ROS_DOMAIN_ID", str(number))
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    if os.environ.get("ROS_DISTRO") == "humble":  # it knows no discovery range
        monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")
    monkeypatch.delenv("ROS_STATIC_PEERS", raising=False)
    return number


@pytest.fixture
def lab(domain, tmp_path):
    with Lab(domain, tmp_path) as opened:
        yield opened
