"""Starts a graph as child processes, with no need of `ros2 launch`."""

import contextlib
import fcntl
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from schrod_swarm.errors import ProblemError, RunError
from schrod_swarm.ros.launching.process import PACKAGE, Process, exit_status, require_rclpy

_GRACE = 5.0


def command_for(process: Process, folder: Path) -> list[str]:
    if process.package == PACKAGE:
        program = [sys.executable, "-m", "schrod_swarm.ros.main", process.executable]
    elif found := shutil.which(process.executable):
        program = [found]
    else:
        raise process.missing()
    return [
        *program,
        *process.arguments,
        *(process.ros_arguments(folder) if process.package else ()),
    ]


def environment(process: Process, folder: Path, *, network: bool = False) -> dict[str, str]:
    """A child's variables, which keep it to this machine unless `network` is set."""
    variables = {**os.environ, **process.environment(folder)}
    variables.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "[{severity}] {name}: {message}")
    if not network:
        variables["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        variables.pop("ROS_STATIC_PEERS", None)
        if variables.get("ROS_DISTRO") == "humble":
            variables["ROS_LOCALHOST_ONLY"] = "1"
    return variables


def run(graph: Sequence[Process], *, network: bool = False, quiet: bool = False) -> None:
    """Returns when a process that the graph needs has finished. Raises if one fails.

    Only the console's address goes to standard output, and with `quiet` nothing does.
    """
    require_rclpy()
    with _sole_run(graph[0].namespace), tempfile.TemporaryDirectory() as folder:
        commands = [command_for(process, Path(folder)) for process in graph]
        children: list[subprocess.Popen[bytes]] = []
        try:
            for process, command in zip(graph, commands, strict=True):
                # In sessions of their own, so that Ctrl-C reaches them in order, through us.
                children.append(
                    subprocess.Popen(
                        command,
                        stdin=subprocess.DEVNULL,
                        stdout=None if process.name == "swarm_console" and not quiet else 2,
                        env=environment(process, Path(folder), network=network),
                        start_new_session=True,
                    )
                )
            _supervise(graph, children)
        finally:
            _end(children)


def _supervise(graph: Sequence[Process], children: Sequence[subprocess.Popen[bytes]]) -> None:
    while True:
        for process, child in zip(graph, children, strict=True):
            status = exit_status(child.poll())
            if status is None or (process.optional and status != 2):
                continue
            if status == 0 and process.executable in ("swarm_reporter", "rviz2"):
                return
            how = (
                f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
            )
            raise (ProblemError if status == 2 else RunError)(
                f"{process.name} {how}; any message of its own is above"
            )
        time.sleep(0.02)


def _end(children: Sequence[subprocess.Popen[bytes]]) -> None:
    """A second Ctrl-C must not cut this short."""
    handlers = {n: signal.signal(n, signal.SIG_IGN) for n in (signal.SIGINT, signal.SIGTERM)}
    for child in children:
        child.send_signal(signal.SIGINT)
    deadline = time.monotonic() + _GRACE
    for child in children:
        try:
            child.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
    for number, handler in handlers.items():
        signal.signal(number, handler)


@contextlib.contextmanager
def _sole_run(namespace: str) -> Iterator[None]:
    """Two runs in one domain and namespace would command each other's agents."""
    domain = os.environ.get("ROS_DOMAIN_ID") or "0"
    if not (domain.isascii() and domain.isdigit() and int(domain) <= 232):
        raise ProblemError("ROS_DOMAIN_ID: not a domain; set it to a number from 0 to 232")
    name = "-".join(filter(None, [str(os.getuid()), str(int(domain)), *namespace.split("/")]))
    path = Path(tempfile.gettempdir()) / f"schrod-swarm-{name}.lock"
    with open(os.open(path, os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW, 0o600)) as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RunError(
                f"another run uses ROS domain {domain}; wait for it, give this one another "
                "--namespace, or set ROS_DOMAIN_ID"
            ) from None
        yield
