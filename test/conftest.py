import functools
import importlib.util
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

import schrod_swarm as ss

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 150)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

HAVE_ROS = importlib.util.find_spec("rclpy") is not None
collect_ignore = [] if HAVE_ROS else ["ros"]


def pytest_configure():
    if os.environ.get("CI") and not HAVE_ROS:
        raise pytest.UsageError("rclpy is missing, and CI must test the nodes")


def pytest_terminal_summary(terminalreporter):
    if not HAVE_ROS:
        terminalreporter.write_line("SKIPPED test/ros: rclpy is not installed")


@pytest.fixture(scope="session")
def solved():
    """The policy of a shipped example, solved once."""
    return functools.cache(lambda name: ss.solve(ss.load_problem(name), progress=False))
