"""The one validated, immutable description of a mission."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from schrod_swarm.arrays import Box, widths
from schrod_swarm.errors import ProblemError, brief, require_type
from schrod_swarm.problem import course as courses
from schrod_swarm.problem import values
from schrod_swarm.problem.density import Density, read_density
from schrod_swarm.problem.expression import ZERO, Expr, constant, variable
from schrod_swarm.problem.landscape import Landscape
from schrod_swarm.problem.parser import NAME, parse
from schrod_swarm.problem.singularities import find_singularity

MAX_AGENTS = 1_000_000
_COMMON = ("sigma", "control_weight", "tolerance", "memory_limit", "swarm", "start_density")
_FORMULAS = ("potential", "cost", "terminal_cost")
_FORMULA_KEYS = ("state", "parameters", *_FORMULAS, "horizon", "domain", "target_density")
_REQUIRED = {"state": "[x, y]", "sigma": "0.2", "horizon": "4", "domain": "[[-2, 2], [-2, 2]]"}
KEYS = (*_FORMULA_KEYS, *_COMMON, *courses.KEYS)


@dataclass(frozen=True)
class Swarm:
    """Defaults for a run of the problem."""

    agents: int = 40
    seed: int = 0
    rate: float = 10.0
    duration: float | None = None


class Problem:
    """A mission, built from the keys of a problem file. Bad input raises `ProblemError`.

    Each agent obeys dx = (−∇ν + u) dt + σ dw and minimises E[∫ (q + R|u|²/2) dt + g].
    """

    state: tuple[str, ...]
    domain: Box
    horizon: float
    """Seconds; infinite for a stationary problem and for a map mission."""
    sigma: float
    control_weight: float
    tolerance: float
    memory_limit: float
    """Gigabytes that a solve may use."""
    swarm: Swarm
    landscape: Landscape
    start_density: Density
    target_density: Density | None
    course: courses.Course | None
    _source: dict[str, Any]

    def __init__(self, **keys: Any) -> None:
        self.__dict__.update(_read(keys, Path()))

    @classmethod
    def from_dict(cls, keys: object, folder: Path = Path()) -> Problem:
        """Build from a mapping whose paths are relative to `folder`."""
        problem = cls.__new__(cls)
        problem.__dict__.update(_read(keys, folder))
        return problem

    def to_dict(self) -> dict[str, Any]:
        """Plain data that rebuilds this problem anywhere: maps and images are embedded."""
        return copy.deepcopy(self._source)

    def replace(self, **keys: Any) -> Problem:
        """A copy with some keys changed."""
        return Problem(**{**self._source, **keys})

    @property
    def dimension(self) -> int:
        return len(self.state)

    @property
    def stationary(self) -> bool:
        return math.isinf(self.horizon)

    @property
    def end(self) -> float:
        """Seconds after which robots stop: the horizon, or an earlier `duration`."""
        return min(self.horizon, self.swarm.duration or math.inf)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Problem is immutable; use problem.replace({name}=...)")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._source == other._source

    def __hash__(self) -> int:
        return hash((self.state, self.sigma, self.horizon))

    def __repr__(self) -> str:
        return f"Problem({', '.join(f'{k}={brief(v)}' for k, v in self._source.items())})"


def require_problem(value: object) -> None:
    require_type("problem", value, Problem, "a Problem, as from load_problem(path)")


def _read(keys: object, folder: Path) -> dict[str, Any]:
    """The attributes of a Problem."""
    _refuse_misplaced(keys)
    entries = values.mapping("problem", keys, KEYS)
    course = None
    if "map" in entries:
        _refuse(entries, _FORMULA_KEYS, "a map mission does not use it; remove it, or 'map'")
        course = courses.read_course(entries, folder)
        state, names, source = ["x", "y"], {}, course.to_source()
        horizon, domain = math.inf, course.map.bounds
        entries.setdefault("sigma", _sigma_for(course))
    else:
        _refuse(entries, courses.KEYS, "only a map mission uses it; remove it, or add 'map'")
        values.require(entries, _REQUIRED)
        state = _read_state(entries["state"])
        names = _read_parameters(entries.get("parameters", {}), state)
        horizon, domain = _read_horizon(entries, names), _read_domain(entries, len(state), names)
        source = {
            "state": state,
            "parameters": {name: float(number.value) for name, number in names.items()},
            **{key: values.text(key, entries[key]) for key in _FORMULAS if key in entries},
            "horizon": "stationary" if math.isinf(horizon) else horizon,
            "domain": domain.tolist(),
        }
    defaults = {"sigma": None, "control_weight": 1, "tolerance": 1e-3, "memory_limit": 4}
    if isinstance(entries.get("target_density"), Mapping):
        defaults["tolerance"] = 1e-2  # an image's edges are blurred by more than that
    numbers = {k: values.positive(k, entries.get(k, d), names) for k, d in defaults.items()}
    if not 1e-9 <= numbers["tolerance"] < 1:
        raise ProblemError("tolerance: it is a relative error; use a value from 1e-9 to below 1")
    names.update({name: variable(axis) for axis, name in enumerate(state)})
    formulas = [_read_formula(key, source.get(key), names, domain) for key in _FORMULAS]
    landscape = Landscape(len(state), numbers["sigma"], numbers["control_weight"], *formulas)
    _check_combination(entries, landscape, horizon)
    entries.setdefault("start_density", "1")
    densities: dict[str, Density] = {
        key: read_density(key, entries[key], names, domain, folder)
        for key in ("start_density", "target_density")
        if key in entries
    }
    swarm = _read_swarm(entries.get("swarm", {}))
    source.update(numbers, swarm=asdict(swarm))
    source.update({key: density.source for key, density in densities.items()})
    return {
        "state": tuple(state),
        "domain": domain,
        "horizon": horizon,
        "swarm": swarm,
        "landscape": landscape,
        "course": course,
        "target_density": None,
        "_source": source,
        **numbers,
        **densities,
    }


def _refuse_misplaced(keys: object) -> None:
    """Keys that are known, but not here."""
    names = [str(key) for key in keys] if isinstance(keys, Mapping) else []
    if {"image", "resolution"} <= set(names):
        raise ProblemError("this is a map, not a problem; name it under 'map:' in a problem file")
    for name in names:
        if (inner := name.removeprefix("swarm.")) in asdict(Swarm()):
            raise ProblemError(
                f"{name}: it belongs inside 'swarm'; write 'swarm: {{{inner}: ...}}'"
            )


def _refuse(entries: Mapping[str, Any], keys: tuple[str, ...], reason: str) -> None:
    for key in keys:
        if key in entries:
            raise ProblemError(f"{key}: {reason}")


def _sigma_for(course: courses.Course) -> float:
    """Agents stray about σ²/speed from their route. Keep that well within the clearance."""
    return math.sqrt(course.speed * max(course.map.resolution, course.clearance) / 16)


def _check_name(key: str, name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(NAME, name):
        raise ProblemError(f"{key}: {brief(name)} is no name; use letters, digits and '_'")
    return name


def _read_state(value: object) -> list[str]:
    single = isinstance(value, str) and "," not in value
    listed = [value] if single else values.sequence("state", value, "[x, y]")
    state = [_check_name("state", name) for name in listed]
    if len(state) > 3 or len(set(state)) < len(state):
        raise ProblemError(f"state: got {brief(state)}; give 1 to 3 different names")
    return state


def _read_parameters(value: object, state: list[str]) -> dict[str, Expr]:
    if not isinstance(value, Mapping):
        raise ProblemError(f"parameters: got {brief(value)}; write them like {{Q: 0.1}}")
    names: dict[str, Expr] = {}
    for name, number in value.items():
        if _check_name("parameters", name) in state:
            raise ProblemError(f"parameters: '{name}' is also in 'state'; rename one of them")
        names[name] = constant(values.number(f"parameters: {name}", number, names))
    return names


def _read_horizon(entries: Mapping[str, Any], names: Mapping[str, Expr]) -> float:
    word = entries["horizon"]
    if isinstance(word, float) and word == math.inf:  # as a stationary problem reports it
        return word
    if isinstance(word, str) and word.isalpha() and word not in names and word != "pi":
        if word.lower() != "stationary":
            raise ProblemError(f"horizon: got {brief(word)}; give seconds, or 'stationary'")
        return math.inf
    return values.positive("horizon", word, names)


def _read_domain(entries: Mapping[str, Any], dimension: int, names: Mapping[str, Expr]) -> Box:
    example = str([[-2, 2]] * dimension)
    domain = values.rows("domain", entries["domain"], 2, example, names)
    if len(domain) != dimension:
        raise ProblemError(f"domain: give one [low, high] for each name in 'state', like {example}")
    for low, high in domain[widths(domain) <= 1e-9 * np.abs(domain).max(axis=1) + 1e-12]:
        raise ProblemError(f"domain: [{low:g}, {high:g}] is reversed or empty; write [low, high]")
    return domain


def _read_formula(key: str, text: str | None, names: Mapping[str, Expr], domain: Box) -> Expr:
    if text is None:
        return ZERO
    formula, smooth = parse(key, text, names), key == "potential"
    point = find_singularity(formula, domain, smooth=smooth)
    if point is not None:
        raise ProblemError(
            f"{key}: not finite{' and smooth' * smooth} near {values.point_text(point)}; move the "
            "domain away from there, or round it off, as in sqrt(x^2 + 0.01) for abs(x) and "
            "x/(x^2 + 0.01) for 1/x"
        )
    return formula


def _check_combination(entries: Mapping[str, Any], landscape: Landscape, horizon: float) -> None:
    formation = "target_density" in entries
    if landscape.g is not ZERO and (formation or math.isinf(horizon)):
        other = "'target_density'" if formation else "a stationary horizon"
        raise ProblemError(f"terminal_cost: it has no meaning beside {other}; remove one of them")
    if landscape.q is not ZERO and formation and math.isinf(horizon):
        raise ProblemError("cost: holding a 'target_density' leaves it no say; remove one of them")
    try:
        _ = landscape.energy
    except ArithmeticError:
        raise ProblemError("potential: it or the cost overflows; change the units") from None


def _read_swarm(value: object) -> Swarm:
    entries = {**asdict(Swarm()), **values.mapping("swarm", value, tuple(asdict(Swarm())))}
    duration, rate = entries["duration"], values.positive("swarm: rate", entries["rate"])
    if not 0.1 <= rate <= 1e6:
        raise ProblemError(f"swarm: rate: got {rate:g}; use 0.1 to 1e6 commands a second")
    return Swarm(
        agents=values.integer("swarm: agents", entries["agents"], 1, MAX_AGENTS),
        seed=values.seed("swarm: seed", entries["seed"]),
        rate=rate,
        duration=None if duration is None else values.positive("swarm: duration", duration),
    )
