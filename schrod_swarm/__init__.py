"""Optimal control of robot swarms through a linear Schrödinger equation. Imports no ROS.

>>> import schrod_swarm as ss
>>> policy = ss.solve(ss.load_problem("two_goals"))
>>> policy.control(0.0, [0.5, -1.0]).shape
(2,)
"""

import importlib
from typing import TYPE_CHECKING, Any

from schrod_swarm.errors import ProblemError

if TYPE_CHECKING:
    from schrod_swarm.analysis.certificate import certify
    from schrod_swarm.analysis.forecast import forecast
    from schrod_swarm.control.fleet_files import load_fleet
    from schrod_swarm.policy.policy import Policy, load_policy
    from schrod_swarm.problem.files import load_problem
    from schrod_swarm.problem.problem import Problem
    from schrod_swarm.simulation.simulate import simulate
    from schrod_swarm.simulation.simulation import Simulation
    from schrod_swarm.solvers.local import local_policy
    from schrod_swarm.solvers.solve import solve

__version__ = "0.2.0"
__all__ = [
    "Policy",
    "Problem",
    "ProblemError",
    "Simulation",
    "certify",
    "forecast",
    "load_fleet",
    "load_policy",
    "load_problem",
    "local_policy",
    "simulate",
    "solve",
]

# Loaded on first use: a node must set its thread count before NumPy is imported.
_HOMES = {
    "Policy": "policy.policy",
    "Problem": "problem.problem",
    "Simulation": "simulation.simulation",
    "certify": "analysis.certificate",
    "forecast": "analysis.forecast",
    "load_fleet": "control.fleet_files",
    "local_policy": "solvers.local",
    "load_policy": "policy.policy",
    "load_problem": "problem.files",
    "simulate": "simulation.simulate",
    "solve": "solvers.solve",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
