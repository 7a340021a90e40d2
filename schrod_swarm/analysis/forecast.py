"""Chooses how the swarm's density is forecast."""

from contextlib import suppress

from schrod_swarm.analysis.densities import Forecast
from schrod_swarm.analysis.forward import ForwardForecast
from schrod_swarm.analysis.sampled import SampledForecast
from schrod_swarm.analysis.transported import TransportForecast
from schrod_swarm.errors import ProblemError, require_type
from schrod_swarm.numerics.request import OutOfReach
from schrod_swarm.numerics.table import Table
from schrod_swarm.policy.laws.table import TableLaw
from schrod_swarm.policy.laws.transport import TransportLaw
from schrod_swarm.policy.policy import Policy
from schrod_swarm.problem.problem import Problem, require_problem


def forecast(problem: Problem, policy: Policy, memory_limit: float | None = None) -> Forecast:
    """How the swarm's density moves.

    It comes from the forward equation where a grid can resolve the noise, and else from many sample
    paths with a fixed seed.

    Args:
        problem: Gives the `start_density`. Its dynamics must be the policy's.
        policy: From `solve` or `load_policy`, for any mission but one on a map.
        memory_limit: Gigabytes that the grid may take. The default is the problem's.

    Returns:
        A `Forecast`, with `density(t, x)` and `distance(t, positions)`.
    """
    return forecast_for(None, problem, policy, memory_limit)


def forecast_for(
    agents: int | None, problem: Problem, policy: Policy, memory_limit: float | None
) -> Forecast:
    """One that is only to be compared with so many agents, and so needs fewer sample paths."""
    require_problem(problem)
    require_type("policy", policy, Policy, "a table from solve(), which a forecast needs")
    same = ("state", "potential", "drift", "periodic", "sigma", "parameters")
    if any(problem.to_dict().get(key) != policy.problem.to_dict().get(key) for key in same):
        raise ProblemError("the policy was solved for other dynamics; solve this problem first")
    if isinstance(policy.law, TransportLaw):
        return TransportForecast(problem, policy, agents)
    table = policy.law.values if isinstance(policy.law, TableLaw) else policy.law.value_table
    if isinstance(table, Table):
        with suppress(OutOfReach):
            return ForwardForecast(problem, policy, memory_limit)
    return SampledForecast(problem, policy, table, agents)
