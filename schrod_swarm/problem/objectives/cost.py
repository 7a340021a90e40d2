"""The paper's mission: pay as little as possible, until a horizon or for ever."""

from schrod_swarm.problem.objectives.objective import Objective


class Cost(Objective):
    """The formulas for q and g say all there is."""

    kind = "cost"
    allows_local_control = certifiable = compared_with_no_control = True


class TimedCost(Cost):
    """The cost changes with time, and the theory of stability is for one that does not."""

    certifiable = False


class Transport(Cost):
    """Agents beyond the paper's: any drift, unequal noise, states that wrap, or many states."""

    kind = "transport"
    certifiable = False
