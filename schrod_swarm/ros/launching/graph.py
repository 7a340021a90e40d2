"""The ROS graph, described once as plain data. The launch files and `run` both start this."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from schrod_swarm.control.fleet_files import config_folder
from schrod_swarm.errors import ProblemError
from schrod_swarm.report.history import history_name
from schrod_swarm.ros.launching.options import Choices, Options
from schrod_swarm.ros.launching.process import PACKAGE, Process
from schrod_swarm.ros.topics import from_swarm, qualified

__all__ = ["PACKAGE", "Options", "Process", "real_graph", "robots", "simulated"]

NODE_PARAMETERS = (
    *("problem", "policy", "autostart", "wait_for", "start_timeout", "seed", "lockstep", "batched"),
    *("batch", "endless", "command_timeout", "out", "pictures", "use_sim_time"),
    *("simulated_by", "default_problem", "console_host", "console_port", "history", "summary"),
    "robot_services",
)
MOST_NODES = 300
"""Agents with topics of their own. Beyond this many, they are batched."""
MOST_NODES_EVER = 1000
_MOST_SERVED = 50
"""Agents that get hold, release and resume in a simulation that nobody watches. Services multiply
the work of discovery, which grows with the square of a process's endpoints."""
_LEAST_PER_PROCESS, _LEAST_PER_BATCH = 20, 20_000
"""Agents that are worth a controller process of their own."""
_RECORDED = "states|commands|result|planner_status|agents|trails|value|forecast|control|map"
"""The topics under swarm/ that go into a bag. The rest would steer a swarm when played."""


def simulated(options: Options) -> list[Process]:
    """Planner, simulator, controllers and a reporter whose exit ends the run."""
    chosen = options.for_nodes()
    fleet, count = chosen.fleet.simulated(), chosen.count
    if chosen.problem is not None:  # the simulator sends one pose a period
        timeouts = (own.pose_timeout for own in fleet.variants)
        fleet = fleet.for_all(pose_timeout=max(*timeouts, 2.5 / chosen.problem.swarm.rate))
    batched = count > MOST_NODES if chosen.batched is None else chosen.batched
    if count > MOST_NODES_EVER and not batched:
        raise ProblemError(
            f"batched: DDS cannot discover {count} nodes; leave it on, or use fewer agents"
        )
    if fleet.types and batched:
        raise ProblemError(f"batched: robots with types need their names; use at most {MOST_NODES}")
    # Each type has a process of its own, and those can hear each other only in real time.
    lockstep = chosen.lockstep and len(fleet.by_type(fleet.names)) < 2
    chosen = replace(chosen, fleet=fleet, batched=batched, lockstep=lockstep)
    shared = {**_shared(chosen, "swarm_simulator"), "lockstep": chosen.lockstep, "batched": batched}
    services = {"robot_services": chosen.watched or count <= _MOST_SERVED}
    hosts, source = _controllers(chosen, shared | services), {"problem": str(chosen.source)}
    simulator = {
        **shared,
        **source,
        **_roster(chosen),
        "use_sim_time": False,
        "endless": chosen.watched,
    }
    if chosen.seed is not None:
        simulator["seed"] = chosen.seed
    report = {"pictures": chosen.pictures, "endless": chosen.watched, "use_sim_time": False}
    start = {
        "autostart": chosen.autostart is not False,
        "wait_for": count + 1,
        "start_timeout": 120.0 * bool(hosts),
    }
    steering = *hosts, _node("planner", {**shared, **source, **start, **_roster(chosen)})
    graph = [
        *(replace(process, optional=chosen.console) for process in steering),  # it shows who died
        replace(_node("simulator", simulator), rows=count),
        replace(_reporter(chosen, {**shared, **report}), optional=chosen.watched),
        *_onlookers(chosen, shared),
    ]
    return in_namespace(graph, chosen.namespace, own_clock=True)


def robots(options: Options) -> list[Process]:
    """Planner and controllers for robots that exist already. Nothing moves until swarm/start.

    No process's end ends the others, unless it ended on bad input.
    """
    if not options.fleet:
        raise ProblemError("fleet: missing; pass fleet:=FILE, after copying a profile from config/")
    chosen = options.for_nodes()
    if (
        chosen.fleet.pose_source.counts_from_start
        and chosen.count > 1
        and not chosen.fleet.start_poses
    ):
        warnings.warn(
            "the fleet has no start_poses, so all odometry must share one frame", stacklevel=2
        )
    graph = real_graph(chosen, default_problem=not options.problem)
    restartable = ("swarm_planner", "swarm_controller", "swarm_viewer", "swarm_reporter")
    return [
        replace(process, optional=True, respawn=process.executable in restartable)
        for process in in_namespace(graph, chosen.namespace, own_clock=False)
    ]


def in_namespace(graph: list[Process], namespace: str, *, own_clock: bool) -> list[Process]:
    """With `own_clock`, simulated time is on `clock` in that namespace, and not on `/clock`."""
    rules = ("/clock:=clock",) if namespace and own_clock else ()
    return [replace(process, namespace=namespace, remappings=rules) for process in graph]


def real_graph(
    chosen: Choices, simulated_by: str = "", default_problem: bool = False
) -> list[Process]:
    """For robots that are real, or that the node `simulated_by` stands for."""
    shared = _shared(chosen, simulated_by)
    start = {
        "autostart": bool(chosen.autostart),
        "wait_for": chosen.count,
        "default_problem": default_problem,
    }
    planner = _node(
        "planner", {**shared, "problem": str(chosen.source), **start, **_roster(chosen)}
    )
    reporter = _reporter(chosen, {**shared, "summary": False})
    # Robots fly on without a planner, and any controller can still stop them all.
    return [
        *_controllers(chosen, shared),
        replace(planner, optional=True),
        *[replace(reporter, optional=True)] * chosen.history,
        *_onlookers(chosen, shared),
    ]


def _node(kind: str, parameters: Mapping[str, Any], suffix: str = "") -> Process:
    return Process(PACKAGE, f"swarm_{kind}", f"swarm_{kind}{suffix}", parameters)


def _reporter(chosen: Choices, parameters: Mapping[str, Any]) -> Process:
    """The history is named here, so that a reporter that is restarted goes on in the same file."""
    history = history_name(chosen.namespace) if chosen.history else False
    return _node(
        "reporter", {**parameters, **_roster(chosen), "out": str(chosen.out), "history": history}
    )


def _shared(chosen: Choices, simulated_by: str) -> dict[str, Any]:
    shared = {
        **replace(chosen.fleet, agents=()).to_parameters(),
        "use_sim_time": bool(simulated_by),
    }
    invited = chosen.processes == 0  # then the user's own controllers are meant to take part
    return shared | ({"simulated_by": simulated_by} if simulated_by and not invited else {})


def _roster(chosen: Choices) -> dict[str, Any]:
    return {"agents": list(chosen.fleet.agents) or chosen.count}


def _controllers(chosen: Choices, shared: Mapping[str, Any]) -> list[Process]:
    """Spread over the cores that the simulator leaves. Each flies robots of one type."""
    count, batched = chosen.count, shared.get("batched")
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    # In lockstep, neighbours in other processes would be heard a step late, or not, by chance.
    single = shared.get("lockstep") and chosen.fleet.radius > 0
    least = _LEAST_PER_BATCH if batched else _LEAST_PER_PROCESS
    usual = 1 if single else max(1, min(cores - 1, math.ceil(count / least)))
    processes = min(usual if chosen.processes is None else chosen.processes, count)
    if single and processes > 1:
        raise ProblemError(
            "processes: in lockstep, robots with a radius keep apart only within one process; "
            "use 1, or run in real time"
        )
    shares: list[dict[str, Any]] = []
    for index in range(processes):
        first, last = count * index // processes, count * (index + 1) // processes
        if batched:
            shares.append({"batch": [first, last - first], **_roster(chosen)})
        else:
            names = chosen.fleet.roster(count)[first:last]
            shares += [
                {"agents": [names[k] for k in own]} for _, own in chosen.fleet.by_type(names)
            ]
    return [
        replace(
            _node("controller", {**shared, **share}, f"_{index}"),
            rows=share["batch"][1] if batched else len(share["agents"]),
        )
        for index, share in enumerate(shares)
    ]


def _onlookers(chosen: Choices, shared: Mapping[str, Any]) -> list[Process]:
    processes, clock = [], {"use_sim_time": shared["use_sim_time"]}
    if chosen.rviz or chosen.record:
        processes.append(replace(_node("viewer", {**shared, **_roster(chosen)}), optional=True))
    if chosen.console:
        processes.append(_node("console", {**shared, **_roster(chosen), **chosen.console_address}))
    if chosen.rviz:
        config = ("-d", str(config_folder() / "swarm.rviz"))
        processes.append(Process("rviz2", "rviz2", "rviz", clock, config))
    if chosen.record:
        processes.append(_recorder(chosen, shared["use_sim_time"]))
    return processes


def _recorder(chosen: Choices, use_sim_time: bool) -> Process:
    """Only the swarm's topics: a camera's would be pulled over the control network."""
    fleet = chosen.fleet
    own = set()
    for name in () if chosen.batched else fleet.roster(chosen.count):
        robot = fleet.of([name])
        keys = (
            "pose_topic",
            "command_topic",
            *["odometry_topic"] * robot.pose_source.corrects_odometry,
        )
        own |= {from_swarm(robot, key, name) for key in keys}
    topics = f"swarm/({_RECORDED})", "/diagnostics", "goal_pose", "/tf", "/tf_static", *sorted(own)
    pattern = "|".join(qualified(chosen.namespace, topic) for topic in topics)
    bag = next(path for n in range(10**6) if not (path := chosen.out / f"bag_{n}").exists())
    warnings.warn(
        f"{bag} will hold the robots' commands, and playing it sends them again; play it only "
        "under a ROS_DOMAIN_ID that has no robots",
        stacklevel=2,
    )
    on_clock = use_sim_time and not chosen.namespace  # the recorder knows only /clock
    words = "bag", "record", *["--use-sim-time"] * on_clock, "-e", f"^/({pattern})$"
    return Process("", "ros2", "recorder", arguments=(*words, "-o", str(bag)))
