"""What a user chooses for a run: as text, and parsed once into typed values."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from schrod_swarm.control.abilities import check_for_nodes
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.fleet_files import load_fleet
from schrod_swarm.problem import values
from schrod_swarm.problem.files import find_problem, open_problem
from schrod_swarm.problem.paths import resolve_path
from schrod_swarm.problem.problem import Problem
from schrod_swarm.ros.topics import read_namespace

DEFAULT_PROBLEM = "two_goals"
_DEFAULT_OUT = "out/run"


@dataclass(frozen=True)
class Choices:
    """`Options`, checked. None stands for a default that depends on the graph."""

    source: Path
    problem: Problem | None
    """None if its map comes by topic."""
    fleet: Fleet
    count: int
    seed: int | None
    processes: int | None
    batched: bool | None
    autostart: bool | None
    lockstep: bool
    pictures: bool
    gui: bool
    rviz: bool
    record: bool
    console: bool
    history: bool
    out: Path
    namespace: str
    """With no slash at either end, so the root's is empty."""
    console_address: dict[str, str | int]
    """Those of the console's parameters that were given."""

    @property
    def watched(self) -> bool:
        """Whether somebody is looking, so that a simulated run goes on until they end it."""
        return self.rviz or self.console


@dataclass(frozen=True)
class Options:
    """What a user chooses. These are also the launch arguments; empty text means the default."""

    problem: str = field(
        default="", metadata={"help": f"a problem file or example; {DEFAULT_PROBLEM} if empty"}
    )
    fleet: str = field(default="", metadata={"help": "a fleet file or profile"})
    agents: str = field(default="", metadata={"help": "how many agents"})
    seed: str = field(default="", metadata={"help": "the simulator's seed"})
    mode: str = field(default="", metadata={"help": "table or local"})
    lockstep: str = field(default="false", metadata={"help": "step when all have answered"})
    batched: str = field(default="", metadata={"help": "one array message for all agents"})
    processes: str = field(default="", metadata={"help": "controller processes; 0 for none"})
    autostart: str = field(default="", metadata={"help": "start without swarm/start"})
    out: str = field(
        default=_DEFAULT_OUT, metadata={"help": "the folder for the history, report and bag"}
    )
    pictures: str = field(default="true", metadata={"help": "draw the figure and animation"})
    gui: str = field(default="true", metadata={"help": "open Gazebo's window"})
    rviz: str = field(default="false", metadata={"help": "open RViz"})
    record: str = field(default="false", metadata={"help": "record a bag"})
    console: str = field(default="false", metadata={"help": "serve the web console"})
    console_host: str = field(default="", metadata={"help": "where it listens; loopback if empty"})
    console_port: str = field(default="", metadata={"help": "its port; any free one if empty"})
    history: str = field(default="true", metadata={"help": "keep the run's history in out"})
    namespace: str = field(default="", metadata={"help": "the namespace of the whole swarm"})

    def for_nodes(self) -> Choices:
        """As `read`, but it also refuses what only `simulate` can fly."""
        chosen = self.read()
        if chosen.problem is not None:
            check_for_nodes(chosen.fleet, chosen.problem)
        return chosen

    def read(self) -> Choices:
        source = self.problem or DEFAULT_PROBLEM
        opened = open_problem(source)
        problem = opened if isinstance(opened, Problem) else None
        fleet = load_fleet(self.fleet) if self.fleet else Fleet()
        mode = values.choice("mode", self.mode or fleet.mode, ("table", "local"))
        if problem is not None:
            fleet = fleet.named_for(problem, self.agents or None)
        count = fleet.count(self.agents or None, problem.swarm.agents if problem else 1)
        if problem is not None:
            fleet.check(problem)
        namespace = read_namespace(self.namespace)
        address: dict[str, str | int] = {}
        if self.console_host:
            address["console_host"] = self.console_host
        if self.console_port:
            address["console_port"] = values.integer("console_port", self.console_port, 0, 65535)
        return Choices(
            find_problem(source),
            problem,
            replace(fleet, mode=mode, agents=fleet.names),
            count,
            values.seed("seed", self.seed) if self.seed else None,
            values.integer("processes", self.processes, 0, 256) if self.processes else None,
            values.flag("batched", self.batched) if self.batched else None,
            values.flag("autostart", self.autostart) if self.autostart else None,
            **{
                k: values.flag(k, getattr(self, k) or False)
                for k in ("lockstep", "pictures", "gui", "rviz", "record", "console", "history")
            },
            out=resolve_path(self.out).absolute() / (namespace if self.out == _DEFAULT_OUT else ""),
            namespace=namespace,
            console_address=address,
        )
