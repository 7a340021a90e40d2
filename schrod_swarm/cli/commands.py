"""What each command does. Each returns its result as data and as text."""

import contextlib
import json
import os
import tempfile
import time
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from schrod_swarm.cli.check import check as check
from schrod_swarm.cli.live import console as console
from schrod_swarm.cli.live import status as status
from schrod_swarm.cli.report import report as report
from schrod_swarm.control.advice import GoalWarning, advise
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.fleet_files import load_fleet, profiles
from schrod_swarm.errors import ProblemError, RunError
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem.adapting import fenced
from schrod_swarm.problem.dynamics import MOST_TABLE_STATES
from schrod_swarm.problem.files import example_names, find_problem, load_problem
from schrod_swarm.problem.problem import Problem
from schrod_swarm.report.folder import SUMMARY, make_folder, write_report
from schrod_swarm.report.history import PATTERN, write_history
from schrod_swarm.report.run import Run
from schrod_swarm.report.summary import aligned, describe, describe_equilibrium, summarise
from schrod_swarm.ros.launching import graph
from schrod_swarm.simulation import simulate as simulation
from schrod_swarm.solvers.local import local_policy

Result = tuple[dict[str, Any], str]


def examples(_: Namespace) -> Result:
    problems = {name: str(find_problem(name)) for name in example_names()}
    fleets = {name: str(path) for name, path in profiles().items()}
    text = f"Problems\n{aligned(problems)}\n\nFleets\n{aligned(fleets)}"
    return {"problems": problems, "fleets": fleets}, text


def _solve(problem: Problem, fleet: Fleet, count: int) -> Policy:
    from schrod_swarm.solvers.solve import solve

    fleet.check(problem)
    policy = solve(fenced(problem, fleet.fence))
    for advice in advise(policy, fleet, fleet.roster(count)):
        warnings.warn(advice, stacklevel=1)
    return policy


def plan(options: Namespace) -> Result:
    problem, source = load_problem(options.problem), find_problem(options.problem)
    path = Path(options.output or f"{source.stem}.policy")
    if path.exists() and path.samefile(source):
        raise ProblemError(f"-o: {path} is the problem file itself; choose another name")
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise ProblemError(f"-o: cannot write {path}; name a file in a folder that exists")
    began = time.perf_counter()
    fleet = (load_fleet(options.fleet) if options.fleet else Fleet()).named_for(problem)
    policy = _solve(problem, fleet, problem.swarm.agents)
    seconds = time.perf_counter() - began
    policy.save(path)
    region = ", only where the swarm is" if policy.error_region == "swarm" else ""
    lines = {
        "solved in": f"{seconds:.2f} s",
        "estimated error": f"{policy.error_estimate:.2g}{region}",
        "saved": f"{path} ({path.stat().st_size / 1e6:.2g} MB)",
    }
    if figures := policy.law.figures:
        lines["equilibrium"] = describe_equilibrium(**figures)
    data = {"policy": str(path), "error_estimate": policy.error_estimate, "seconds": seconds}
    return data | figures, aligned(lines)


def _graph_options(options: Namespace, **more: Any) -> graph.Options:
    common = {key: getattr(options, key) for key in ("problem", "fleet", "agents", "seed", "mode")}
    return graph.Options(**common, **{key: str(value) for key, value in more.items()})


def _run_result(summary: dict[str, Any], out: str | None) -> Result:
    where = {"report": f"{Path(out) / 'swarm.png'}, swarm.gif and {SUMMARY}"} if out else {}
    return summary, "\n".join([describe(summary), aligned(where)]).rstrip()


def simulate(options: Namespace) -> Result:
    chosen = _graph_options(options).read()
    problem, fleet, count = chosen.problem, chosen.fleet, chosen.count
    problem = fenced(problem or load_problem(options.problem), fleet.fence)
    if options.out:
        make_folder(Path(options.out))
    local = fleet.mode == "local" or (problem.dimension > MOST_TABLE_STATES and not options.mode)
    policy = (
        None if local and problem.objective.allows_local_control else _solve(problem, fleet, count)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GoalWarning)  # given already
        flown = simulation.simulate(
            problem, policy or local_policy(problem), count, chosen.seed, fleet=fleet
        )
    figures = {
        "mean_cost": float(flown.costs.mean()),
        "cost_deviation": float(flown.costs.std()),
        "wall_contacts": flown.wall_contacts,
        **({"not_arrived": flown.not_arrived} if flown.not_arrived else {}),
    }
    outcome = Run(problem, policy, fleet, flown.times, flown.positions, figures)
    summary = summarise(outcome, forecast=bool(options.out))
    if options.out:
        write_history(Path(options.out), outcome)
        write_report(Path(options.out), outcome, summary, pictures=True)
    return _run_result(summary, options.out)


def run(options: Namespace) -> Result:
    from schrod_swarm.ros.launching import runner

    if options.record and not options.out:
        raise ProblemError("--record: the bag needs a folder; add --out DIR")
    if (options.host or options.port) and not options.console:
        raise ProblemError("--host, --port: they are the console's; add --console")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(options.out or scratch)
        processes = graph.simulated(
            _graph_options(
                options,
                lockstep=not (options.real_time or options.rviz or options.console),
                batched=options.batched or "",
                processes=options.processes,
                out=folder,
                pictures=bool(options.out),
                rviz=options.rviz,
                record=options.record,
                history=bool(options.out),
                namespace=options.namespace,
                console=options.console,
                console_host=options.host,
                console_port=options.port,
            )
        )
        make_folder(folder)
        path = folder / SUMMARY
        before = path.stat().st_mtime_ns if path.exists() else None
        earlier = set(folder.glob(PATTERN))
        try:
            runner.run(processes, network=options.network, quiet=options.json)
        except KeyboardInterrupt:
            if not options.console:
                raise
            return _after_console(set(folder.glob(PATTERN)) - earlier)
        if not path.exists() or path.stat().st_mtime_ns == before:
            raise RunError("the run was closed before its mission ended, so there is no report")
        return _run_result(json.loads(path.read_text()), options.out)


def _after_console(histories: set[Path]) -> Result:
    """What to say when Ctrl-C has ended a run with the console, which is its usual end."""
    with contextlib.suppress(ProblemError):  # it may have ended before anything was recorded
        if histories:
            return report(Namespace(folder=str(histories.pop().parent)))
    return {}, "The run has ended."


def paper(options: Namespace) -> Result:
    from schrod_swarm.report.paper import stabilisation

    folder = Path(options.out)
    make_folder(folder)
    first = stabilisation(folder / "stabilisation.png")
    second, text = simulate(
        Namespace(problem="two_goals", fleet="", agents="", seed="", mode="", out=options.out)
    )
    lines = {
        "average cost": f"{first['average_cost']:.10g}",
        "decay rate": f"{first['decay_rate']:.10g}",
        "in the forecast": f"{first['decay_rate_from_forecast']:.5g}",
        "A2 needs": f"{first['shift_for_a2']:.3g} added to the cost",
        "figure": str(folder / "stabilisation.png"),
    }
    return {
        "unstable_cubic": first,
        "two_goals": second,
    }, f"unstable_cubic\n{aligned(lines)}\n\ntwo_goals\n{text}"
