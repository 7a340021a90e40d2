"""The formulas of a problem: its dynamics and costs, and the kind of mission that they make."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from schrod_swarm.arrays import Box, scatter, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem import values
from schrod_swarm.problem.density import Density
from schrod_swarm.problem.dynamics import MOST_LANGEVIN_STATES, Dynamics
from schrod_swarm.problem.expressions.graph import (
    TIME,
    ZERO,
    Expr,
    Function,
    constant,
    gradient,
    holds,
    substitute,
    variable,
    walk,
)
from schrod_swarm.problem.expressions.parser import parse
from schrod_swarm.problem.expressions.singularities import find_singularity
from schrod_swarm.problem.objectives.cost import Cost, TimedCost, Transport
from schrod_swarm.problem.objectives.formation import Formation
from schrod_swarm.problem.objectives.mean_field import MeanField, MeanFieldBridge
from schrod_swarm.problem.objectives.objective import Objective
from schrod_swarm.problem.transform import Transform

FORMULAS = ("potential", "cost", "terminal_cost")
_DENSITIES = (1e-9, 1e3)
"""A cost must be finite between these multiples of the density of an evenly spread swarm."""
_SEAM = 1e-3
"""The share of its range by which a formula may differ between the ends of a periodic state."""


def read_texts(entries: Mapping[str, Any], state: list[str]) -> dict[str, Any]:
    """The formulas as text, and the names of the periodic states."""
    texts: dict[str, Any] = {k: values.text(k, entries[k]) for k in FORMULAS if k in entries}
    if "drift" in entries:
        if "potential" in entries:
            raise ProblemError("drift: it takes the place of 'potential'; remove one of them")
        texts["drift"] = [values.text("drift", part) for part in _listed("drift", entries)]
        if len(texts["drift"]) != len(state):
            raise ProblemError(
                f"drift: got {len(texts['drift'])} formulas; give one for each of the "
                f"{len(state)} states, such as [vx, -0.2*vx] for the states [x, vx]"
            )
    if entries.get("periodic", []) != []:
        texts["periodic"] = [
            values.choice("periodic", name, state) for name in _listed("periodic", entries)
        ]
    return texts


def _listed(key: str, entries: Mapping[str, Any]) -> list[Any]:
    several = values.is_sequence(entries[key])
    return values.sequence(key, entries[key], "[x, y]") if several else [entries[key]]


@dataclass(frozen=True, eq=False)
class Formulas:
    """Parses the texts among the `keys`, in which every default is filled in."""

    keys: Mapping[str, Any]
    names: Mapping[str, Expr]
    """The states and parameters. They come before `t` and `density`."""
    domain: Box
    horizon: float

    def objective(self, shape: Density | None, duration: float | None) -> Objective:
        dynamics, density = self._dynamics(), variable(len(self.domain))
        crowded, g = self._read("cost"), self._read("terminal_cost")
        self._check_costs(crowded, g, shape is not None)
        q = crowded
        if dynamics.is_langevin:  # in many states the volume overflows
            q = substitute(crowded, density, constant(1 / widths(self.domain).prod()))
        g = substitute(g, TIME, constant(self.horizon)) if holds(TIME, g) else g
        weights = np.broadcast_to(self.keys["control_weight"], len(self.domain))
        transform = Transform(dynamics, float(weights[dynamics.noise_shares.argmax()]), q, g)
        common = transform, self.domain, self.horizon
        if not dynamics.is_langevin:
            self._refuse_beyond_langevin(holds(density, crowded), shape is not None)
            return Transport(*common)
        _require_energy(transform)
        if shape is None and holds(density, crowded):
            return MeanField(*common, crowded)
        if shape is None:
            return (TimedCost if transform.is_timed else Cost)(*common)
        if holds(density, crowded):
            return MeanFieldBridge(*common, shape=shape, duration=duration, crowded=crowded)
        return Formation(*common, shape, duration)

    def _dynamics(self) -> Dynamics:
        dimension, nu = len(self.domain), self._read("potential")
        flow = tuple(self._parse("drift", text) for text in self.keys.get("drift", ()))
        if holds(TIME, nu):  # the transform to H takes a potential that stands still
            nu, flow = ZERO, tuple(gradient(-nu, dimension))
        sigmas = np.broadcast_to(self.keys["sigma"], dimension)
        dynamics = Dynamics(
            dimension,
            float(sigmas.max()),
            nu,
            flow if any(part is not ZERO for part in flow) else (),
            tuple((sigmas / sigmas.max()).tolist()) if np.ptp(sigmas) else (),
        )
        self._require_no_seam("drift" if flow else "potential", *dynamics.b)
        return replace(dynamics, periods=self._periods)

    @property
    def _periods(self) -> dict[int, tuple[float, float]]:
        axes = [self.keys["state"].index(name) for name in self.keys.get("periodic", ())]
        return {axis: (float(self.domain[axis, 0]), float(self.domain[axis, 1])) for axis in axes}

    def _read(self, key: str) -> Expr:
        return self._parse(key, self.keys[key]) if key in self.keys else ZERO

    def _parse(self, key: str, text: str) -> Expr:
        density = variable(len(self.domain))
        formula = parse(key, text, {"t": TIME, "density": density, **self.names})
        box, labels = self.domain, []
        if holds(density, formula):
            if key != "cost":
                raise ProblemError(f"{key}: only 'cost' may use the swarm's 'density'; remove it")
            if any(node.op == "step" and holds(density, node) for node in walk(formula)):
                raise ProblemError(
                    "cost: a comparison with 'density' makes the cost jump, and then there may be "
                    "no equilibrium; let it rise instead, as in 5*max(density - 0.5, 0)"
                )
            box = np.vstack([box, np.divide(_DENSITIES, widths(box).prod())])
            labels.append("density")
        if holds(TIME, formula):
            if math.isinf(self.horizon):
                raise ProblemError(
                    f"{key}: it uses the time 't', but with 'horizon: stationary' nothing may "
                    "change with time; give 'horizon' in seconds, or remove 't'"
                )
            box = np.vstack([box, [self.horizon * (key == "terminal_cost"), self.horizon]])
            labels.append("t")
        smooth = key == "potential"
        timeless = substitute(formula, TIME, variable(len(box) - 1))
        if (point := find_singularity(timeless, box, smooth=smooth)) is not None:
            place, others = np.split(point, [len(self.domain)])
            when = "".join(
                f", at {name} = {round(float(x), 6):.4g}"
                for name, x in zip(labels, others, strict=True)
            )
            move = "move the domain away from there, or " if not labels else ""
            raise ProblemError(
                f"{key}: not finite{' and smooth' * smooth} near {values.point_text(place)}{when}; "
                f"{move}round it off, as in sqrt(x^2 + 0.01) for abs(x) and x/(x^2 + 0.01) for 1/x"
            )
        return formula

    def _require_no_seam(self, key: str, *formulas: Expr) -> None:
        """A drift that jumps where a state wraps means that the domain is no whole period."""
        for axis, ends in self._periods.items():
            points, function = scatter(self.domain, 200), Function(*formulas)
            here = np.arange(len(self.domain)) == axis
            low, high = (function(np.where(here, end, points)) for end in ends)
            if (np.abs(high - low) > _SEAM * np.ptp(function(points), axis=0) + 1e-12).any():
                raise ProblemError(
                    f"{key}: '{self.keys['state'][axis]}' is periodic, but the drift differs "
                    f"between {ends[0]:.4g} and {ends[1]:.4g}; make its 'domain' one whole period, "
                    "such as [-pi, pi]"
                )

    def _check_costs(self, q: Expr, g: Expr, formation: bool) -> None:
        endless = math.isinf(self.horizon)
        if g is not ZERO and (formation or endless):
            other = "'target_density'" if formation else "a stationary horizon"
            raise ProblemError(
                f"terminal_cost: it has no meaning beside {other}; remove one of them"
            )
        if q is not ZERO and formation and endless:
            raise ProblemError(
                "cost: holding a 'target_density' leaves it no say; remove one of them"
            )

    def _refuse_beyond_langevin(self, crowded: bool, formation: bool) -> None:
        if crowded or formation:
            key = "target_density: a formation" if formation else "cost: the swarm's 'density'"
            raise ProblemError(
                f"{key} needs the paper's agents: at most {MOST_LANGEVIN_STATES} states, none "
                "periodic, one 'sigma' for all, and no 'drift'; write the drift as a 'potential' "
                "that does not use 't'"
            )


def _require_energy(transform: Transform) -> None:
    try:
        _ = transform.energy
    except ArithmeticError:
        raise ProblemError("potential: it or the cost overflows; change the units") from None
