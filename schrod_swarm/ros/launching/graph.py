"""The ROS graph, described once as plain data. The launch files and `run` both start this."""

import math
import os
import signal
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.fleet_files import config_folder, load_fleet
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem import values
from schrod_swarm.problem.files import find_problem, open_problem
from schrod_swarm.problem.problem import Problem
from schrod_swarm.ros.launching import transport

PACKAGE = "schrod_swarm"
PARENT_VARIABLE = "SCHROD_SWARM_PARENT"
"""Holds the launcher's process id. A node ends itself when that process has gone."""
NODE_PARAMETERS = (
    *("problem", "policy", "autostart", "wait_for", "start_timeout", "seed", "lockstep", "batched"),
    *("batch", "endless", "command_timeout", "out", "pictures", "use_sim_time"),
)
MOST_NODES = 300
"""Agents with topics of their own. Beyond this many, they are batched."""
MOST_NODES_EVER = 1000
_LEAST_PER_PROCESS = 20
_ROW_BYTES = 32
"""The most that one agent takes in a message of states or commands."""


@dataclass(frozen=True)
class Process:
    """A ROS executable or, with no package, a program on the PATH. Its exit ends the graph."""

    package: str
    executable: str
    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    arguments: tuple[str, ...] = ()
    optional: bool = False
    """The graph goes on without it, unless it ended on bad input."""
    rows: int = 0
    """How many agents its largest message holds."""

    def environment(self, folder: Path) -> dict[str, str]:
        """What the launcher adds to its own variables."""
        room = transport.make_room(_ROW_BYTES * self.rows, folder / f"{self.name}.xml")
        return {PARENT_VARIABLE: str(os.getpid()), **room}

    def ros_arguments(self, folder: Path) -> list[str]:
        """Writes the parameters to a file, quoted so that no text is taken for a number."""
        path = folder / f"{self.name}.yaml"
        document = {"/**": {"ros__parameters": dict(self.parameters)}}
        path.write_text(yaml.dump(document, Dumper=_Quoting, allow_unicode=True), encoding="utf-8")
        return ["--ros-args", "-r", f"__node:={self.name}", "--params-file", str(path)]


def exit_status(code: int | None) -> int | None:
    """A node that was cut short while it shut down had done its work."""
    return 0 if code == -signal.SIGALRM else code


class _Quoting(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


_Quoting.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, '"')
)


@dataclass(frozen=True)
class Options:
    """What a user chooses. These are also the launch arguments; empty text means the default."""

    problem: str = field(default="two_goals", metadata={"help": "a problem file or example"})
    fleet: str = field(default="", metadata={"help": "a fleet file or profile"})
    agents: str = field(default="", metadata={"help": "how many agents"})
    seed: str = field(default="", metadata={"help": "the simulator's seed"})
    mode: str = field(default="", metadata={"help": "table or local"})
    lockstep: str = field(default="false", metadata={"help": "step when all have answered"})
    batched: str = field(default="", metadata={"help": "one array message for all agents"})
    processes: str = field(default="", metadata={"help": "controller processes; 0 for none"})
    autostart: str = field(default="", metadata={"help": "start without swarm/start"})
    out: str = field(default="out/run", metadata={"help": "the folder for the report and bag"})
    pictures: str = field(default="true", metadata={"help": "draw the figure and animation"})
    gui: str = field(default="true", metadata={"help": "open Gazebo's window"})
    rviz: str = field(default="false", metadata={"help": "open RViz"})
    record: str = field(default="false", metadata={"help": "record a bag"})

    def flag(self, key: str, default: bool = False) -> bool:
        return values.flag(key, getattr(self, key) or default)

    def read(self) -> tuple[Problem | None, Fleet, int]:
        """The problem (None if its map comes by topic), the fleet, and the number of agents."""
        opened = open_problem(self.problem)
        problem = opened if isinstance(opened, Problem) else None
        fleet = load_fleet(self.fleet) if self.fleet else Fleet()
        fleet = replace(
            fleet, mode=values.choice("mode", self.mode or fleet.mode, ("table", "local"))
        )
        count = fleet.count(self.agents or None, problem.swarm.agents if problem else 1)
        if problem is not None:
            fleet.check(problem)
        return problem, replace(fleet, agents=fleet.names), count


def simulated(options: Options) -> list[Process]:
    """Planner, simulator, controllers and a reporter whose exit ends the run."""
    problem, fleet, count = options.read()
    if problem is not None:  # the simulator sends one pose a period
        fleet = replace(fleet, pose_timeout=max(fleet.pose_timeout, 2.5 / problem.swarm.rate))
    fleet = (
        replace(fleet, pose_type="odometry", pose_topic="")
        if not fleet.pose_source.simulated
        else fleet
    )
    lockstep, batched = options.flag("lockstep"), options.flag("batched", count > MOST_NODES)
    if count > MOST_NODES_EVER and not batched:
        raise ProblemError(
            f"batched: DDS cannot discover {count} nodes; leave it on, or use fewer agents"
        )
    watching = options.flag("rviz")
    shared = {
        **_fleet_parameters(fleet),
        "use_sim_time": True,
        "lockstep": lockstep,
        "batched": batched,
    }
    # In lockstep, neighbours in other processes would be heard a step late, or not, by chance.
    hosts = _controllers(options, fleet, count, shared, single=lockstep and fleet.radius > 0)
    simulator = {
        **shared,
        "use_sim_time": False,
        "agents": list(fleet.agents) or count,
        "endless": watching,
    }
    if options.seed:
        simulator["seed"] = values.seed("seed", options.seed)
    report = {"out": str(Path(options.out).absolute()), "pictures": options.flag("pictures")}
    start = {
        "autostart": options.flag("autostart", True),
        "wait_for": count + 1,
        "start_timeout": 120.0 * bool(hosts),
    }
    return [
        *hosts,
        _node("planner", {**shared, **_source(options), **start}),
        replace(_node("simulator", {**simulator, **_source(options)}), rows=count),
        replace(_node("reporter", {**shared, **report, "use_sim_time": False}), optional=watching),
        *_onlookers(options, shared),
    ]


def robots(options: Options) -> list[Process]:
    """Planner and controllers for robots that exist already. Nothing moves until swarm/start."""
    if not options.fleet:
        raise ProblemError("fleet: missing; pass fleet:=FILE, after copying a profile from config/")
    _, fleet, count = options.read()
    if fleet.pose_source.counts_from_start and count > 1 and not fleet.start_poses:
        warnings.warn(
            "the fleet has no start_poses, so all odometry must share one frame", stacklevel=2
        )
    return real_graph(options, fleet, count, use_sim_time=False)


def real_graph(options: Options, fleet: Fleet, count: int, use_sim_time: bool) -> list[Process]:
    shared = {**_fleet_parameters(fleet), "use_sim_time": use_sim_time}
    start = {"autostart": options.flag("autostart"), "wait_for": count}
    hosts = _controllers(options, fleet, count, shared)
    # Robots fly on without a planner, and any controller can still stop them all.
    planner = replace(_node("planner", {**shared, **_source(options), **start}), optional=True)
    return [*hosts, planner, *_onlookers(options, shared)]


def _node(kind: str, parameters: Mapping[str, Any], suffix: str = "") -> Process:
    return Process(PACKAGE, f"swarm_{kind}", f"swarm_{kind}{suffix}", parameters)


def _source(options: Options) -> dict[str, str]:
    return {"problem": str(find_problem(options.problem))}


def _fleet_parameters(fleet: Fleet) -> dict[str, Any]:
    return replace(fleet, agents=()).to_parameters()


def _controllers(
    options: Options, fleet: Fleet, count: int, shared: Mapping[str, Any], *, single: bool = False
) -> list[Process]:
    """Spread over the cores that the simulator leaves."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    least = 20_000 if shared.get("batched") else _LEAST_PER_PROCESS
    usual = 1 if single else max(1, min(cores - 1, math.ceil(count / least)))
    processes = min(values.integer("processes", options.processes or usual, 0, 256), count)
    if single and processes > 1:
        raise ProblemError(
            "processes: in lockstep, robots with a radius keep apart only within one process; "
            "use 1, or run in real time"
        )
    hosts = []
    for index in range(processes):
        first, last = count * index // processes, count * (index + 1) // processes
        if shared.get("batched"):
            share: dict[str, Any] = {"batch": [first, last - first]}
        else:
            share = {"agents": list(fleet.roster(count)[first:last])}
        host = _node("controller", {**shared, **share}, f"_{index}")
        hosts.append(replace(host, rows=last - first))
    return hosts


def _onlookers(options: Options, shared: Mapping[str, Any]) -> list[Process]:
    processes, clock = [], {"use_sim_time": shared["use_sim_time"]}
    if options.flag("rviz") or options.flag("record"):
        processes.append(replace(_node("viewer", shared), optional=True))
    if options.flag("rviz"):
        config = ("-d", str(config_folder() / "swarm.rviz"))
        processes.append(Process("rviz2", "rviz2", "rviz", clock, config))
    if options.flag("record"):
        bags = (Path(options.out).absolute() / f"bag_{n}" for n in range(10**6))
        bag = next(path for path in bags if not path.exists())
        processes.append(
            Process("", "ros2", "recorder", arguments=("bag", "record", "-a", "-o", str(bag)))
        )
    return processes
