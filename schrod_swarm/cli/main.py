"""schrod-swarm: arguments in, exit status out."""

import argparse
import json
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from functools import partial

from schrod_swarm import __version__
from schrod_swarm.errors import ProblemError, RunError

_INTERRUPTED = 130
_MODE_HELP = (
    "solve the whole domain once (table, the default), or around each agent as it flies (local). "
    "More than four states need local, which simulate then picks by itself"
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="schrod-swarm",
        description="Optimal control of robot swarms. Try: schrod-swarm run floor_plan --console",
        epilog="Exit status: 0 done, 1 the run failed, 2 bad input, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, *, problem: bool = True) -> argparse.ArgumentParser:
        child = commands.add_parser(name, help=purpose, description=purpose)
        if problem:
            child.add_argument("problem", metavar="PROBLEM", help="a file, or an example's name")
        child.add_argument("--json", action="store_true", help="print one JSON object")
        return child

    command("examples", "list the shipped examples and fleet profiles", problem=False)
    check = command("check", "check a problem, and say whether its cost stabilises the swarm")
    check.add_argument("--draw", metavar="FILE", help="draw the map, shape or cost as understood")
    check.add_argument("--fleet", default="", help="a fleet file or profile, checked and drawn too")
    plan = command("plan", "solve a problem and save its policy")
    plan.add_argument(
        "-o", "--output", metavar="FILE", help="default: the problem's name + .policy"
    )
    simulate = command("simulate", "solve and fly a swarm, without ROS")
    run = command("run", "solve and fly a swarm as a ROS 2 graph on this machine")
    for child in (plan, simulate, run):
        child.add_argument("--fleet", default="", help="a fleet file or profile; default: points")
    for child in (simulate, run):
        add = partial(child.add_argument, default="")
        add("--agents", metavar="N", help="how many; default: the fleet's, or the problem's")
        add("--seed", metavar="N", help="fixes the starts and the noise; default: the problem's")
        add("--mode", choices=("table", "local"), help=_MODE_HELP)
        add("--out", default=None, metavar="DIR", help="write the report and the history here")
    run.add_argument("--real-time", action="store_true", help="fly by the clock, not in lockstep")
    run.add_argument("--batched", action="store_true", help="one array message for all agents")
    run.add_argument("--processes", default="", metavar="N", help="how many controller processes")
    run.add_argument("--rviz", action="store_true", help="open RViz; implies --real-time")
    run.add_argument("--record", action="store_true", help="record a bag into --out")
    run.add_argument("--network", action="store_true", help="let ROS traffic leave this machine")
    run.add_argument(
        "--console", action="store_true", help="fly in real time with the web console until Ctrl-C"
    )
    console = command("console", "serve the web console of a running swarm", problem=False)
    status = command("status", "print what each robot of a running swarm does", problem=False)
    for child in (run, console):
        child.add_argument("--host", default="", help="the console's address; default: 127.0.0.1")
        child.add_argument(
            "--port", default="", metavar="N", help="its port; default: any free one"
        )
    for child in (run, console, status):
        child.add_argument("--namespace", default="", metavar="NAME", help="the swarm's namespace")
    report = command("report", "draw a recorded run", problem=False)
    report.add_argument("folder", metavar="DIR", help="a run's out folder, or a history file in it")
    paper = command("paper", "reproduce the paper's two figures", problem=False)
    paper.add_argument("--out", metavar="DIR", default="out/paper", help="default: %(default)s")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    for number in (signal.SIGINT, signal.SIGTERM):  # a shell starts background jobs deaf to SIGINT
        signal.signal(number, signal.default_int_handler)
    # The solver's matrices are small, and BLAS threads cost more than they gain.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from schrod_swarm.cli import commands

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"warning: {message}", file=sys.stderr
            )
            data, text = getattr(commands, options.command)(options)
    except (ProblemError, RunError, OSError, MemoryError) as error:
        message = str(error) or "out of memory; lower 'memory_limit' to learn what to change"
        print(f"error: {message}", file=sys.stderr)
        if options.json:
            print(json.dumps({"error": message}))
        return 2 if isinstance(error, ProblemError) else 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        if options.json:
            print(json.dumps({"error": "interrupted"}))
        return _INTERRUPTED
    encoding = sys.stdout.encoding or "utf-8"
    text = json.dumps(data) if options.json else text.encode(encoding, "replace").decode(encoding)
    try:
        print(text, flush=True)
    except BrokenPipeError:  # as with `status | head`; Python would fail again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
