"""The one validated, immutable description of a mission."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from schrod_swarm.arrays import Box
from schrod_swarm.errors import brief, require_type, warn
from schrod_swarm.problem import schema
from schrod_swarm.problem.density import Density
from schrod_swarm.problem.dynamics import Dynamics
from schrod_swarm.problem.objectives.navigation import Navigation
from schrod_swarm.problem.objectives.objective import Objective
from schrod_swarm.problem.transform import Transform

_FLOOR_KEYS = ("map", "clearance", "unknown")


class Problem:
    """A mission. Each agent obeys dx = (b + u) dt + σ dw and minimises E[∫ (q + R|u|²/2) dt + g].

    Args:
        **keys: The keys of a problem file, as docs/problem-file.md lists them. Lengths are in
            metres in the world frame, and times in seconds. Paths are relative to the working
            directory.

    Raises:
        ProblemError: A key is unknown, missing or wrong. The message names it and the remedy.
    """

    state: tuple[str, ...]
    sigma: float | tuple[float, ...]
    """One number or, where they differ, one for each state. So is `control_weight`."""
    control_weight: float | tuple[float, ...]
    tolerance: float
    memory_limit: float
    """Gigabytes that a solve may use."""
    time_limit: float
    """Seconds that a solve may be expected to take."""
    swarm: schema.Swarm
    objective: Objective
    start_density: Density
    solver_cache: dict[Any, Any]
    """Shared with the copies that `replace` makes, and freed with the last of them."""
    _written: dict[str, Any]
    """The keys that the user gave, as given, but with any file's contents in place of its name."""
    _resolved: dict[str, Any]
    """All keys, with defaults filled in and numbers worked out."""

    def __init__(self, **keys: Any) -> None:
        self.__dict__.update(schema.read(keys, Path()))
        self._warn_of_doubts(None)

    @classmethod
    def from_dict(
        cls, keys: object, folder: Path = Path(), after: Problem | None = None
    ) -> Problem:
        """Build from a mapping of a problem file's keys, whose paths are relative to `folder`.

        Solving it reuses what it can of the work on the problem `after`.
        """
        problem = cls.__new__(cls)
        problem.__dict__.update(schema.read(keys, folder))
        problem._inherit(after)
        problem._warn_of_doubts(after)
        return problem

    def _inherit(self, after: Problem | None) -> None:
        """Share its solver's cache and, on the same map, all that is known of that."""
        if after is None:
            return
        self.__dict__["solver_cache"] = after.solver_cache
        own, floor = self.objective, after.objective.floor_plan
        same = all(self._resolved.get(key) == after._resolved.get(key) for key in _FLOOR_KEYS)
        if same and floor is not None and isinstance(own, Navigation):
            if (fence := self._resolved.get("fence")) != after._resolved.get("fence"):
                floor = floor.remembered(f"fence {fence}", lambda: own.floor)
            self.__dict__["objective"] = dataclasses.replace(own, floor=floor)

    def _warn_of_doubts(self, after: Problem | None) -> None:
        for doubt in self.objective.doubts():
            if after is None or doubt not in after.objective.doubts():
                warn(doubt)

    def to_dict(self) -> dict[str, Any]:
        """Plain data that rebuilds this problem anywhere, with defaults, maps and images in it."""
        return copy.deepcopy(self._resolved)

    def replace(self, **keys: Any) -> Problem:
        """A copy with some keys changed, as if the file had been edited and read again.

        Args:
            **keys: New values. None removes a key. Parameters that `parameters` leaves out keep
                their values.

        Returns:
            A problem in which all that follows from those keys has followed: `horizon: T` has the
            new T, and a default that depends on `speed` has changed with it.
        """
        if isinstance(given := keys.get("parameters"), Mapping) and given:
            state, old = keys.get("state") or (), self._written.get("parameters", {})
            kept = {name: old[name] for name in old if name not in state}
            keys["parameters"] = given if kept.keys() <= given.keys() else {**kept, **given}
        return Problem.from_dict({**self._written, **keys}, after=self)

    def wrote(self, key: str) -> bool:
        """Whether the user gave this key, rather than leave it to its default."""
        return key in self._written

    def to_header(self) -> dict[str, Any]:
        """Its entries in a policy file. In `written`, None stands for the value in `problem`."""
        written = {k: None if v == self._resolved[k] else v for k, v in self._written.items()}
        return {"problem": self._resolved, "written": written}

    @classmethod
    def from_header(cls, header: Mapping[str, Any], after: Problem | None = None) -> Problem:
        """The inverse of `to_header`. With no `written`, every key counts as the user's."""
        problem = cls.__new__(cls)  # its user has had the warnings already
        problem.__dict__.update(schema.read(header["problem"], Path()))
        problem._inherit(after)
        if "written" in header:
            written = dict(header["written"]).items()
            problem.__dict__["_written"] = {k: v or problem._resolved[k] for k, v in written}
        return problem

    @property
    def dimension(self) -> int:
        return len(self.state)

    @property
    def domain(self) -> Box:
        """Shape (d, 2): the low and high end of each state, between which answers are accurate."""
        return self.objective.domain

    @property
    def horizon(self) -> float:
        """Seconds; infinite for a stationary problem and for a map mission."""
        return self.objective.horizon

    @property
    def stationary(self) -> bool:
        return math.isinf(self.horizon)

    @property
    def end(self) -> float:
        """Seconds after which robots stop: the horizon, or an earlier `duration`."""
        return min(self.horizon, self.swarm.duration or math.inf)

    @property
    def period(self) -> float:
        """Seconds between two commands: a whole number of nanoseconds, as on a ROS clock."""
        return round(1e9 / self.swarm.rate) / 1e9

    @property
    def transform(self) -> Transform:
        return self.objective.transform

    @property
    def dynamics(self) -> Dynamics:
        return self.transform.dynamics

    @property
    def target_density(self) -> Density | None:
        return self.objective.target_density

    # Released names, kept for the programs that read them.
    landscape = transform

    @property
    def course(self) -> Any:
        return _Course(self.objective) if self.objective.floor_plan else None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "solver_cache": {}}

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Problem is immutable; use problem.replace({name}=...)")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._resolved == other._resolved

    def __hash__(self) -> int:
        return hash((self.state, self.sigma, self.horizon))

    def __repr__(self) -> str:
        return f"Problem({', '.join(f'{k}={brief(v)}' for k, v in self._resolved.items())})"


def require_problem(value: object) -> None:
    require_type("problem", value, Problem, "a Problem, as from load_problem(path)")


class _Course:
    """A map's goals and its floor as one object, as release 0.1.0 had them."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective

    def __getattr__(self, name: str) -> Any:
        objective = object.__getattribute__(self, "_objective")
        return getattr(objective if hasattr(objective, name) else objective.floor_plan, name)
