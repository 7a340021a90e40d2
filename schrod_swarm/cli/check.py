"""The check command: what was understood of a problem, and whether it is stable."""

import math
import warnings
from argparse import Namespace
from dataclasses import asdict
from typing import Any

from schrod_swarm.problem.files import load_problem
from schrod_swarm.report import summary as report


def check(options: Namespace) -> tuple[dict[str, Any], str]:
    problem = load_problem(options.problem)
    objective = problem.objective
    facts, described = objective.facts()
    data: dict[str, Any] = {"valid": True, "dimension": problem.dimension, **facts}
    lines = {"problem": f"valid, {problem.dimension}-D, {objective.describe()}", **described}
    for advice in objective.advise(None):
        warnings.warn(advice, stacklevel=1)
    if objective.certifiable:
        from schrod_swarm.analysis.certificate import certify

        found, endless = certify(problem), math.isinf(problem.horizon)
        data.update(asdict(found), stable=found.stable, settling_time=found.settling_time)
        lines["stable"] = "yes" if found.stable else "no" if found.escape else "unknown"
        if not (found.stable or endless):
            lines["stable"] += " (a finite horizon can be solved all the same)"
        lines["A0, integrable"], lines["A1, V grows"] = found.a0, f"{found.a1}: {found.reason}"
        mend = (
            f": add {found.shift:.3g} to the cost, which changes no control" if found.shift else ""
        )
        lines["A2, V >= 0"] = found.a2 + mend
        if found.decay_rate is not None:
            lines["average cost"] = f"{found.average_cost:.7g} per second"
            lines["decay rate"] = f"{found.decay_rate:.7g} per second"
            lines["settling time"] = f"{found.settling_time:.3g} s, to 2%"
            if found.decay_rate_error and found.decay_rate < found.decay_rate_error:
                lines["decay rate"] = f"below {2 * found.decay_rate_error:.0e} per second"
                lines["settling time"] = "too long to tell: agents all but never change wells"
        if found.remedy:
            lines["remedy" if endless else "to hold for ever"] = found.remedy
    return report.plain(data), report.aligned(lines)
