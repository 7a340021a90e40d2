"""Seeded problems that a user could type, and how far a policy for one is from the truth.

A problem in two or three states is a sum of independent ones in one state. Its value is then the
sum of theirs, and each component of its control is one of theirs.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from plain_solver import plain_answer

import schrod_swarm as ss

CHECKED = (0, 0.5)
"""Shares of the horizon."""


class Line:
    """Draws the formulas of one state. Walls stand at hundredths of the domain's half width."""

    def __init__(self, rng, name, horizon):
        self.rng, self.x, self.horizon, self.kinds = rng, name, horizon, set()
        self.half = self.pick(1, 1, 1.5, 2, 3, 5)
        endless = horizon == "stationary"
        costs = [self.wall, self.wall, self.post, self.wells, self.corner, self.bowl]
        costs += [] if endless else [self.timed]
        self.cost = [self.pick(*costs)() for _ in range(self.pick(1, 1, 2))]
        if endless and not any(term.startswith("+") for term in self.cost):
            self.cost.append(self.bowl(0.003, 0.1))
        self.terminal = [self.ending()] if not endless and rng.random() < 0.4 else []
        self.potential, self.drift = self.flow() if rng.random() < 0.4 else ("0", "0")

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def size(self, low, high):
        return float(f"{np.exp(self.rng.uniform(np.log(low), np.log(high))):.2g}")

    def place(self, low=-0.7, high=0.7):
        return round(round(self.rng.uniform(low, high), 2) * self.half, 4)

    def gap(self, low=-0.7, high=0.7):
        return f"({self.x}-({self.place(low, high)}))"

    def edge(self):
        where, low, high = self.pick(("inside", 0.5, 0.95), ("on", 1, 1), ("outside", 1.02, 1.3))
        self.kinds.add(f"wall {where} the edge")
        return self.place(low, high)

    def bowl(self, low=0.05, high=3):
        """A leading + marks a term that holds the swarm together by itself."""
        return f"+{self.size(low, high)}*{self.gap()}^2"

    def wall(self):
        side, edge = self.pick(f"abs({self.x})", self.x, f"-{self.x}"), self.edge()
        holds, height = "+" * side.startswith("abs"), self.size(3, 300)
        if self.rng.random() < 0.5:
            self.kinds.add("hard")
            return f"{holds * (height > 30)}{height}*({side}>{edge})"
        soft = f"{holds}{height}*max({side}-{edge},0)^2"
        return self.pick(soft, soft, f"{height}/(1+exp(-{self.size(5, 40)}*({side}-{edge})))")

    def post(self):
        height, radius = self.size(0.5, 50), self.place(0.04, 0.25)
        if self.rng.random() < 0.5:
            return f"{height}*exp(-({self.gap()}/{radius})^2)"
        self.kinds.add("hard")
        return f"{height}*(abs({self.gap()})<{radius})"

    def wells(self):
        self.kinds.add("rival wells")
        gaps, depth = (self.gap(-0.7, -0.35), self.gap(0.35, 0.7)), self.size(0.3, 5)
        shape = self.pick("(abs({})<{})", "(abs({})<{})", "exp(-({}/{})^2)")
        self.kinds |= {"hard"} if "<" in shape else set()
        first, second = (shape.format(gap, self.place(0.08, 0.25)) for gap in gaps)
        ratio = self.pick(1.003, round(self.rng.uniform(0.9, 1.1), 3))
        return f"{depth}*(1-{first}-{ratio}*{second})"

    def corner(self):
        self.kinds.add("corners")
        docks = f"min({self.gap(-0.7, -0.1)}^2,{self.size(0.5, 2) + 0.013:.3f}*{self.gap(0.1)}^2)"
        return f"+{self.size(0.1, 3)}*" + self.pick(f"abs({self.gap()})", docks)

    def timed(self):
        self.kinds.add("time")
        moment = round(self.rng.uniform(0.2, 0.9) * self.horizon, 2)
        goal = f"({self.x}-{self.place(0.2, 0.7)}*sin({self.size(1, 8) / self.horizon:.3g}*t))"
        if self.rng.random() < 0.5:
            return f"{self.size(0.1, 3)}*{goal}^2"
        return f"(t{self.pick('<', '>')}{moment})*({self.pick(self.bowl, self.wall)()})"

    def ending(self):
        return self.pick(self.bowl, self.bowl, self.corner, self.wall, self.wells)()

    def flow(self):
        """A potential, and the same as a drift."""
        self.kinds.add("drift")
        x, k, well = self.x, self.size(0.1, 1.5), self.place(0.4, 0.7)
        push = self.pick(-1, 1) * self.size(0.05, 0.5)
        return self.pick(
            (f"{-push}*{x}", f"{push}"),
            (f"{k}*{x}^2/2", f"-{k}*{x}"),
            (f"-{k / 4}*{x}^2/2", f"{k / 4}*{x}"),
            (f"{k}*({x}^4/{well}^2/4-{x}^2/2)", f"{k}*{x}*(1-{x}^2/{well}^2)"),
            (f"{push}*cos(2*{x})/2", f"{push}*sin(2*{x})"),
        )


def _keys(lines, shared, as_drift):
    keys = {"state": [x.x for x in lines], "domain": [[-x.half, x.half] for x in lines], **shared}
    keys["cost"] = " + ".join(term.lstrip("+") for x in lines for term in x.cost)
    if ends := [term.lstrip("+") for x in lines for term in x.terminal]:
        keys["terminal_cost"] = " + ".join(ends)
    if any(x.drift != "0" for x in lines):
        potential = " + ".join(x.potential for x in lines)
        keys |= {"drift": [x.drift for x in lines]} if as_drift else {"potential": potential}
    return keys


@dataclass
class Generated:
    keys: dict
    parts: list
    """The keys of the problem in each state alone."""
    kinds: set

    def truth(self):
        """For each state and each checked time: the plain solver's two answers."""
        return [plain_answer(ss.Problem(**part), CHECKED) for part in self.parts]


def generate(seed):
    rng = np.random.default_rng(seed)
    names = "xyz"[: rng.choice([1, 2, 3], p=[0.7, 0.25, 0.05])]
    horizon = "stationary" if rng.random() < 0.3 else float(rng.choice([0.5, 1, 2, 4, 10]))
    sigma = round(float(np.exp(rng.uniform(np.log(0.06), np.log(1.2)))), 2)
    weight = float(rng.choice([1, 1, 1, 0.5, 2]))
    shared = {"horizon": horizon, "sigma": sigma, "control_weight": weight}
    lines, as_drift = [Line(rng, name, horizon) for name in names], rng.random() < 0.5
    kinds = {f"{len(names)}-D", "little noise" if sigma < 0.2 else "much noise"}
    kinds = kinds.union(
        *(x.kinds for x in lines), {"no horizon"} if horizon == "stationary" else ()
    )
    parts = [_keys([line], shared, as_drift) for line in lines]
    return Generated(_keys(lines, shared, as_drift), parts, kinds)


@dataclass
class Verdict:
    refusal: str = ""
    errors: tuple = (0.0, 0.0)
    estimates: tuple = (0.0, 0.0)
    """Of the value and of the control, as `errors` are."""
    warned: bool = False
    """Of a doubt. A warning that only quotes the estimates excuses no error beyond them."""

    @property
    def excess(self):
        """The larger ratio of a true error to its estimate."""
        return max(
            error / (estimate + 1e-12) for error, estimate in zip(self.errors, self.estimates)
        )


def judge(generated):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            policy = ss.solve(ss.Problem(**generated.keys), progress=False)
        except ss.ProblemError as error:
            return Verdict(str(error))
    estimates = policy.value_error_estimate, policy.error_estimate
    warned = any("cannot tell" in str(warning.message) for warning in caught)
    return Verdict("", tuple(errors(policy, generated.truth())), estimates, warned)


def errors(policy, truth):
    """The relative RMS errors of the value and of the control, each at its worst time.

    What the plain solver's two grids differ by is its own doubt, and is not held against a policy.
    """
    problem = policy.problem
    points = np.random.default_rng(0).uniform(*problem.domain.T, (20_000, problem.dimension))
    worst, least = np.zeros(2), 1e-3 * problem.sigma**2 * problem.control_weight
    for share, *answers in zip(CHECKED, *truth):
        t = 0 if problem.stationary else share * problem.horizon
        fine, coarse = (_summed([pair[k] for pair in answers], points) for k in (0, 1))
        ours = policy.value(t, points), policy.control(t, points)
        for k in (0, 1):
            gap = _rms(ours[k] - fine[k]) - _rms(fine[k] - coarse[k])
            worst[k] = max(worst[k], gap / (_rms(fine[k]) + least))
    return worst


def _summed(answers, points):
    values = [np.interp(x, one.places, one.value) for one, x in zip(answers, points.T)]
    controls = [np.interp(x, one.places, one.control) for one, x in zip(answers, points.T)]
    return np.sum(values, axis=0), np.transpose(controls)


def _rms(rows):
    return np.sqrt(np.sum(rows**2) / len(rows))
