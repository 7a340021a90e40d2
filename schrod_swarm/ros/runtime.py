"""The life of a node process: parameters, executor, signals and exit status."""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from rclpy.utilities import remove_ros_args

from schrod_swarm.control.fleet import SPEED_LIMITS, Fleet
from schrod_swarm.errors import InputWarning, ProblemError, RunError, brief, suggest
from schrod_swarm.problem import values
from schrod_swarm.problem.schema import MAX_AGENTS
from schrod_swarm.ros.launching.graph import NODE_PARAMETERS
from schrod_swarm.ros.launching.process import PARENT_VARIABLE

T = TypeVar("T")
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)
"""Ctrl-Z ends a node too: a frozen controller would leave its robots driving."""
_PATIENCE = 3
"""Seconds that a node may take to notice a signal, and again to shut down."""
_FLEET_KEYS = tuple(entry.name for entry in fields(Fleet))


class SwarmNode(Node):
    """The main node of a process. It accepts every node's parameters, so one file serves all."""

    def __init__(self, name: str, parameters: list[Parameter] | None = None) -> None:
        super().__init__(
            name,
            parameter_overrides=parameters,
            automatically_declare_parameters_from_overrides=True,
        )
        self.companions: list[Node] = []
        """Further nodes that this process spins."""
        self.finished = False
        self.failure: ProblemError | RunError | None = None
        self._given = {key: p.value for key, p in self.get_parameters_by_prefix("").items()}
        known = (*_FLEET_KEYS, *NODE_PARAMETERS)
        for key in self._given:
            if key not in known and not key.startswith(
                ("start_poses.", "types.", "qos_", "start_type_")
            ):
                raise ProblemError(f"the parameter {brief(key)} is unknown; {suggest(key, known)}")
        self._changeable: tuple[str, ...] = ()
        self._on_change: Callable[..., None] = lambda: None
        self.add_on_set_parameters_callback(self._on_set)

    def allow_changes(self, current: Mapping[str, float], on_change: Callable[..., None]) -> None:
        """Let these parameters be set at run time. `on_change` gets them as keywords."""
        self._declare(current)
        self._changeable, self._on_change = tuple(current), on_change

    def _declare(self, values: Mapping[str, object]) -> None:
        """So that `ros2 param list` also shows the defaults that are one number or word."""
        self.remove_on_set_parameters_callback(self._on_set)
        for key, value in values.items():
            if type(value) in (bool, int, float, str) and not self.has_parameter(key):
                self.declare_parameter(key, value, ParameterDescriptor(dynamic_typing=True))
        self.add_on_set_parameters_callback(self._on_set)

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        """A parameter that is set takes effect, or is refused."""
        try:
            for key in (p.name for p in parameters if p.name not in self._changeable):
                others = f"; only {', '.join(self._changeable)} can change while it runs"
                raise ProblemError(
                    f"{key}: this node reads it only when it starts, so restart it"
                    + others * bool(self._changeable)
                )
            self._on_change(**{p.name: p.value for p in parameters})
        except ProblemError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def setting(self, key: str, default: T, read: Callable[[str, Any], T]) -> T:
        self._declare({key: default})
        return default if self._given.get(key) is None else read(key, self._given[key])

    def read_fleet(self) -> Fleet:
        """`agents` may be a list of names, or a number, which `agent_count` reads."""
        given = {k: v for k, v in self._given.items() if k.split(".")[0] in _FLEET_KEYS}
        if self.agent_count() is not None:
            del given["agents"]
        fleet = Fleet.from_parameters(given)
        self._declare({k: v for k, v in vars(fleet).items() if k not in SPEED_LIMITS})
        return fleet

    def agent_count(self) -> int | None:
        given = self._given.get("agents")
        return values.integer("agents", given, 1, MAX_AGENTS) if isinstance(given, int) else None

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """A timer that runs on even when the ROS clock stands still or jumps."""

        def call() -> None:
            try:
                callback()
            except (ProblemError, RunError) as error:
                self.fail(error)

        # A clock for each: the events executor complains of many timers on one.
        return self.create_timer(seconds, call, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def fail(self, error: ProblemError | RunError) -> None:
        """End with this message. Raised in a callback, it would be logged with a traceback."""
        self.failure, self.finished = self.failure or error, True

    @property
    def simulated_time(self) -> bool:
        return bool(self._given.get("use_sim_time"))

    def now(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def before_shutdown(self) -> None:
        """The last chance to publish."""


def make_executor() -> Any:
    """The events executor is about three times as fast with many nodes. Humble lacks it."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


def _start_ros(name: str, arguments: list[str]) -> None:
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise ProblemError(
            f"ROS refuses the arguments ({error}); check any file's path, and that none of its "
            "lists mixes whole numbers with decimals"
        ) from None
    if stray := remove_ros_args(arguments)[1:]:
        raise ProblemError(f"{brief(stray[0])} is no argument of its own; put --ros-args before it")
    logger = rclpy.logging.get_logger(name)
    warnings.showwarning = lambda message, *_, **__: logger.warning(str(message))


def _orphaned(first_parent: int) -> bool:
    """Whether the launcher has gone, where one started this node."""
    launcher = os.environ.get(PARENT_VARIABLE)
    if launcher is None:
        return False
    try:
        os.kill(int(launcher), 0)  # it may have gone before the parent was noted
    except ProcessLookupError:
        return True
    except PermissionError:  # it runs as another user
        pass
    return os.getppid() != first_parent


def _end_soon(signals: list[int], received: int) -> None:
    """Note a reason to end, and have the kernel end the process if it then hangs.

    Fast DDS 3.2 can hang for ever when a peer leaves just as this participant is destroyed:
    `set_listener` spins, waiting for a discovery callback that it is itself blocking. It holds the
    GIL, so no Python handler or thread would run. SIGALRM's default action needs neither.
    """
    if not signals or not received:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(_PATIENCE)
    signals.append(received)


def serve(name: str, build: Callable[[str], SwarmNode], arguments: list[str] | None = None) -> int:
    """Spin until the node finishes or a signal comes. Returns the exit status.

    `arguments` stand in for those of the command line, as in `["--ros-args", "-r", "a:=b"]`.
    """
    # Freeing one large block makes glibc keep smaller ones, rather than fault in fresh pages for
    # every temporary array.
    bytes(30_000_000)
    sys.setswitchinterval(0.0005)  # or a search on a thread would hold up the control loop
    signals: list[int] = []
    # rclpy's own handlers would shut the context down before the robots were told to stop.
    for number in _SIGNALS:
        signal.signal(number, lambda received, _: _end_soon(signals, received))
    node, executor, status, parent = None, None, 0, os.getppid()
    try:
        _start_ros(name, sys.argv if arguments is None else [name, *arguments])
        with warnings.catch_warnings():
            if PARENT_VARIABLE in os.environ:  # the launcher has read the same files, and warned
                warnings.simplefilter("ignore", InputWarning)
            executor, node = make_executor(), build(name)
        for each in (node, *node.companions):
            executor.add_node(each)
        ended = Future()

        def watch() -> None:
            if (signals or node.finished or _orphaned(parent)) and not ended.done():
                ended.set_result(True)

        node.every(0.02, watch)
        while not ended.done():
            # With no timeout, the events executor waits in a busy loop.
            executor.spin_until_future_complete(ended, 3600)
        if node.failure is not None:
            raise node.failure
    except (ProblemError, RunError) as error:
        print(f"{name}: error: {error}", file=sys.stderr)
        status = 2 if isinstance(error, ProblemError) else 1
    finally:
        _end_soon(signals, 0)
        for number in _SIGNALS:  # a terminal and a launcher may each send one
            signal.signal(number, signal.SIG_IGN)
        if node is not None:
            node.before_shutdown()
        if executor is not None:
            executor.shutdown()
        rclpy.try_shutdown()
    return status
