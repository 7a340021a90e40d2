"""The keys of a problem file: what each may hold, its default, and what is built from them."""

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from schrod_swarm.arrays import Box, widths
from schrod_swarm.errors import ProblemError, brief
from schrod_swarm.problem import map_keys, values
from schrod_swarm.problem.density import read_density
from schrod_swarm.problem.dynamics import Dynamics
from schrod_swarm.problem.expressions.graph import Expr, constant, variable
from schrod_swarm.problem.expressions.tokens import NAME
from schrod_swarm.problem.floor_plan import FloorPlan
from schrod_swarm.problem.formula_keys import FORMULAS, Formulas, read_texts
from schrod_swarm.problem.misplaced import refuse_misplaced
from schrod_swarm.problem.noise_keys import read_noise
from schrod_swarm.problem.objectives.navigation import Navigation, Teams
from schrod_swarm.problem.objectives.objective import Objective
from schrod_swarm.problem.occupancy import read_map
from schrod_swarm.problem.transform import Transform

MAX_AGENTS = 1_000_000
MAX_STATES = 1000
_LIMITS = {"tolerance": 1e-3, "memory_limit": 4, "time_limit": 60}
"""The limits of a solve, with their defaults."""
_NUMBERS = ("sigma", "control_weight", *_LIMITS)
_IMAGE_TOLERANCE = 1e-2
"""An image's edges are blurred by more than this, so a finer solve would be wasted."""
_TRANSPORT_TOLERANCE = 1e-2
"""For three or more states with other dynamics than the paper's, where a finer one takes long."""
_FORMULA_KEYS = (
    *("state", "parameters", *FORMULAS, "drift", "periodic"),
    *("horizon", "domain", "target_density"),
)
_MAP_KEYS = ("map", "goals", "goal_radius", "clearance", "speed", "unknown", "fence", "teams")
_REQUIRED = {"state": "[x, y]", "sigma": "0.2", "horizon": "4", "domain": "[[-2, 2], [-2, 2]]"}
_MAY_USE_PARAMETERS = ("parameters", "horizon", "domain", *_NUMBERS)
KEYS = (*_FORMULA_KEYS, *_NUMBERS, "swarm", "start_density", *_MAP_KEYS)


@dataclass(frozen=True)
class Swarm:
    """Defaults for a run of the problem."""

    agents: int = 40
    seed: int = 0
    rate: float = 10.0
    duration: float | None = None


def read(keys: object, folder: Path) -> dict[str, Any]:
    """The attributes of a `Problem`. Paths in `keys` are relative to `folder`."""
    refuse_misplaced(keys, asdict(Swarm()))
    entries = values.mapping("problem", keys, {*KEYS, *READERS})
    swarm = _read_swarm(entries.get("swarm", {}))
    reader = next((READERS[key] for key in READERS if key in entries), read_formulas)
    objective, names, resolved = reader(entries, swarm, folder)
    start = entries.get("start_density", "1")
    start = read_density("start_density", start, names, objective.domain, folder)
    resolved.update(swarm=asdict(swarm), start_density=start.source)
    written = {key: resolved[key] for key in entries if key in resolved}
    if "goal_radius" in resolved:  # it may have come from a team that `replace` removes
        written["goal_radius"] = resolved["goal_radius"]
    written.update({key: _plain(entries[key]) for key in _MAY_USE_PARAMETERS if key in entries})
    return {
        "state": tuple(resolved.get("state", "xy")),
        "swarm": swarm,
        "objective": objective,
        "start_density": start,
        "solver_cache": {},
        "_resolved": resolved,
        "_written": written,
        **{k: tuple(v) if isinstance(v := resolved[k], list) else v for k in _NUMBERS},
    }


_Read = tuple[Objective, dict[str, Expr], dict[str, Any]]
"""The objective, the names that formulas may use, and the keys with every default filled in."""


def read_formulas(entries: dict[str, Any], swarm: Swarm, folder: Path) -> _Read:
    _refuse(entries, _MAP_KEYS, "only a map mission uses it; remove it, or add 'map'")
    values.require(entries, _REQUIRED)
    state = _read_state(entries["state"])
    names = _read_parameters(entries.get("parameters", {}), state)
    horizon, domain = _read_horizon(entries, names), _read_domain(entries, state, names)
    pictured = isinstance(entries.get("target_density"), Mapping)
    resolved = {
        "state": state,
        "parameters": {name: float(number.value) for name, number in names.items()},
        **read_texts(entries, state),
        "horizon": "stationary" if math.isinf(horizon) else horizon,
        "domain": domain.tolist(),
        **read_noise(entries, state, names),
        **_read_limits({"tolerance": _IMAGE_TOLERANCE, **entries} if pictured else entries, names),
    }
    names.update({name: variable(axis) for axis, name in enumerate(state)})
    shape = None
    if "target_density" in entries:
        shape = read_density("target_density", entries["target_density"], names, domain, folder)
        resolved["target_density"] = shape.source
    formulas = Formulas(resolved, names, domain, horizon)
    objective = formulas.objective(shape, swarm.duration)
    if len(state) > 2 and not (objective.transform.dynamics.is_langevin or "tolerance" in entries):
        resolved["tolerance"] = _TRANSPORT_TOLERANCE
    return objective, names, resolved


def _read_map_mission(entries: dict[str, Any], swarm: Swarm, folder: Path) -> _Read:
    _refuse(entries, _FORMULA_KEYS, "a map mission does not use it; remove it, or 'map'")
    teams, speed = map_keys.read_teams(entries), values.positive("speed", entries["speed"])
    floor = FloorPlan(
        clearance=values.non_negative("clearance", entries["clearance"]),
        unknown=values.choice("unknown", entries.get("unknown", "wall"), ("wall", "free")),
        fence=map_keys.read_fence(entries["fence"]) if "fence" in entries else None,
        map=read_map(entries["map"], folder),
    )
    # Agents stray about σ²/speed from their route. Keep that well within the clearance.
    sigma = math.sqrt(speed * max(floor.map.resolution, floor.clearance) / 16)
    resolved: dict[str, Any] = {
        "map": floor.map.to_source(),
        **{key: value for key, value in map_keys.write_teams(teams).items() if value},
        "clearance": floor.clearance,
        "speed": speed,
        "unknown": floor.unknown,
        **({} if floor.fence is None else {"fence": floor.fence.ravel().tolist()}),
        "sigma": values.positive("sigma", entries.get("sigma", sigma)),
        "control_weight": values.positive("control_weight", entries.get("control_weight", 1)),
        **_read_limits(entries, {}),
    }
    transform = Transform(Dynamics(2, resolved["sigma"]), resolved["control_weight"])
    kind = Teams if len(teams) > 1 else Navigation
    objective = kind(transform, floor.map.bounds, math.inf, floor, teams, speed)
    return objective, {"x": variable(0), "y": variable(1)}, resolved


READERS = {"map": _read_map_mission}
"""By the key that marks a kind of mission. A problem with none of these is read as formulas."""


def _read_limits(entries: Mapping[str, Any], names: Mapping[str, Expr]) -> dict[str, Any]:
    found = {k: values.positive(k, entries.get(k, usual), names) for k, usual in _LIMITS.items()}
    if not 1e-9 <= found["tolerance"] < 1:
        raise ProblemError("tolerance: it is a relative error; use a value from 1e-9 to below 1")
    return found


def _plain(value: Any) -> Any:
    """A checked value as lists, dictionaries and text, which JSON can hold."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    return "stationary" if isinstance(value, numbers.Real) and value == math.inf else str(value)


def _refuse(entries: Mapping[str, Any], keys: tuple[str, ...], reason: str) -> None:
    for key in keys:
        if key in entries:
            raise ProblemError(f"{key}: {reason}")


def _check_name(key: str, name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(NAME, name):
        raise ProblemError(f"{key}: {brief(name)} is no name; use letters, digits and '_'")
    return name


def _read_state(value: object) -> list[str]:
    single = isinstance(value, str) and "," not in value
    listed = [value] if single else values.sequence("state", value, "[x, y]")
    state = [_check_name("state", name) for name in listed]
    if len(state) > MAX_STATES or len(set(state)) < len(state):
        raise ProblemError(f"state: got {brief(state)}; give 1 to {MAX_STATES} different names")
    return state


def _read_parameters(value: object, state: list[str]) -> dict[str, Expr]:
    if not isinstance(value, Mapping):
        raise ProblemError(f"parameters: got {brief(value)}; write them like {{Q: 0.1}}")
    names: dict[str, Expr] = {}
    for name, number in value.items():
        if str(name).isdigit() and number is None:
            raise ProblemError(
                f"parameters: a comma cuts '{name}' off a number; {values.without_comma(str(name))}"
            )
        if _check_name("parameters", name) in state:
            raise ProblemError(f"parameters: '{name}' is also in 'state'; rename one of them")
        names[name] = constant(values.number(f"parameters: {name}", number, names))
    return names


def _read_horizon(entries: Mapping[str, Any], names: Mapping[str, Expr]) -> float:
    word = entries["horizon"]
    if str(word) not in names and str(word).lower() in ("inf", ".inf", "infinity", "infinite"):
        return math.inf
    if isinstance(word, str) and word.isalpha() and word not in names and word != "pi":
        if word.lower() != "stationary":
            raise ProblemError(f"horizon: got {brief(word)}; give seconds, or 'stationary'")
        return math.inf
    return values.positive("horizon", word, names)


def _read_domain(entries: Mapping[str, Any], state: list[str], names: Mapping[str, Expr]) -> Box:
    given, example = entries["domain"], str([[-2, 2]] * len(state))
    if isinstance(given, Mapping):
        ranges = values.mapping("domain", given, state)
        given = [ranges[name] for name in state if name in ranges]
    domain = values.rows("domain", given, 2, example, names)
    if len(domain) != len(state):
        raise ProblemError(f"domain: give one [low, high] for each name in 'state', like {example}")
    for low, high in domain[widths(domain) <= 1e-9 * np.abs(domain).max(axis=1) + 1e-12]:
        raise ProblemError(f"domain: [{low:g}, {high:g}] is reversed or empty; write [low, high]")
    return domain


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
