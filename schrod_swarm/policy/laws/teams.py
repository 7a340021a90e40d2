"""The control law of a map mission with teams: a field for each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError, brief, suggest
from schrod_swarm.policy.laws.law import ControlLaw
from schrod_swarm.policy.laws.navigation import NavigationLaw
from schrod_swarm.problem.objectives.navigation import Navigation
from schrod_swarm.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class TeamsLaw(ControlLaw):
    """Asked with no team, as by a picture, it leads to the nearest goal of any."""

    fields: tuple[NavigationLaw, ...]
    """In the order of the objective's teams."""

    @property
    def _navigation(self) -> Navigation:
        assert isinstance(self.problem.objective, Navigation)
        return self.problem.objective

    def for_team(self, name: str | None) -> ControlLaw:
        names = [team.name for team in self._navigation.teams]
        if name is None and len(self._navigation.goals):
            return self.fields[0]
        if name not in names[1:]:
            cause = (
                "missing, and only teams have goals"
                if name is None
                else f"{brief(name)} is unknown"
            )
            raise ProblemError(f"team: {cause}; {suggest(name, names[1:])}")
        return self.fields[names.index(name)]

    def by_team(self, ids: Array | None) -> list[tuple[ControlLaw, Array | slice]]:
        if ids is None:
            return super().by_team(ids)
        teams = self._navigation.team_of(ids)
        return [(self.fields[k], np.flatnonzero(teams == k)) for k in np.unique(teams)]

    def control(self, t: float, points: Array) -> Array:
        nearest = np.argmin([field.value(t, points) for field in self.fields], axis=0)
        control = np.zeros_like(points)
        for k in np.unique(nearest):
            control[nearest == k] = self.fields[k].control(t, points[nearest == k])
        return control

    def value(self, t: float, points: Array) -> Array:
        return np.min([field.value(t, points) for field in self.fields], axis=0)

    def covers(self, points: Array) -> Array:
        return np.any([field.covers(points) for field in self.fields], axis=0)

    def has_route(self, points: Array) -> Array:
        return self.covers(points)

    @property
    def longest_trip(self) -> float:
        return max(field.longest_trip for field in self.fields)

    def to_arrays(self) -> dict[str, Array]:
        """A team's array is left out if the team before it has the same, as `exits` mostly is."""
        arrays, latest = {}, dict[str, Array]()
        for k, field in enumerate(self.fields):
            for name, array in field.to_arrays().items():
                if name not in latest or not np.array_equal(array, latest[name]):
                    arrays[f"{k}.{name}"] = latest[name] = array
        return arrays

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Mapping[str, Array]) -> TeamsLaw:
        assert isinstance(problem.objective, Navigation)
        fields, latest = [], dict[str, Array]()
        for k in range(len(problem.objective.teams)):
            latest.update(
                {n.partition(".")[2]: a for n, a in arrays.items() if n.startswith(f"{k}.")}
            )
            fields.append(NavigationLaw.from_arrays(problem, latest, k))
        return cls(problem, tuple(fields))
