"""The places that robots get in their goals, and whether there are enough."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from schrod_swarm.arrays import Array
from schrod_swarm.control.coordination.site import Site
from schrod_swarm.problem.objectives.navigation import Navigation
from schrod_swarm.problem.objectives.objective import Objective

_GROWTH = 1.06
"""From one radius that is tried for a goal to the next."""


class GoalPlaces:
    """For the robots with these `ids`, each of which takes up a disc of its radius in `bodies`."""

    def __init__(
        self,
        navigation: Navigation,
        ids: Array,
        bodies: Array,
        sites: dict[float, Site] | None = None,
    ) -> None:
        self._navigation, teams = navigation, navigation.team_of(ids)
        self.counts = np.bincount(teams, minlength=len(navigation.teams))
        """Of each team's robots."""
        sizes = sorted(set(bodies.tolist()), reverse=True)
        self.sites = sites or {body: Site(navigation.floor, body, sizes[0]) for body in sizes}
        """By body, the widest first."""
        widest = [bodies[teams == team].max(initial=sizes[-1]) for team in navigation.goal_teams]
        self._goal_sites = [self.sites[body] for body in widest]
        self.slots: list[Array] = [np.empty((0, 2))] * len(widest)
        """For each goal, places that suit all of its team. Small goals are served first."""
        discs, taken = navigation.goal_discs, np.empty((0, 2))
        for k in np.argsort(discs[:, 2], kind="stable").tolist():
            wanted = self.counts[navigation.goal_teams[k]]
            self.slots[k] = self._goal_sites[k].slots(discs[k], wanted, taken)
            taken = np.concatenate([taken, self.slots[k]])

    def in_goals(self, points: Array) -> Array:
        """Shape (goals, points): whether a robot that stands about there has arrived."""
        pairs = zip(self._goal_sites, self._navigation.goal_discs, strict=True)
        rows = [site.in_goal(points, disc) for site, disc in pairs]
        return np.array(rows, dtype=bool).reshape(len(rows), len(points))

    def served(self) -> Array:
        """How many of each team's robots get a place. Teams' goals may overlap."""
        points, goal_teams = np.concatenate(self.slots), self._navigation.goal_teams
        suits = np.zeros((len(self.counts), len(points)), dtype=bool)
        for team, within in zip(goal_teams, self.in_goals(points), strict=True):
            suits[team] |= within
        teams = np.repeat(np.arange(len(self.counts)), self.counts)
        owners = np.repeat(goal_teams, [len(own) for own in self.slots])
        worth = suits[teams] * (len(teams) + (teams[:, None] == owners))
        robots, places = linear_sum_assignment(worth, maximize=True)
        return np.bincount(teams[robots[worth[robots, places] > 0]], minlength=len(self.counts))

    def radius_that_holds(self, team: int) -> float | None:
        navigation = self._navigation
        own, wanted = np.flatnonzero(navigation.goal_teams == team), self.counts[team]
        others = [np.empty((0, 2)), *(slots for k, slots in enumerate(self.slots) if k not in own)]
        radii = navigation.teams[team].goal_radius * _GROWTH ** np.arange(1, 60)
        for radius in np.ceil(100 * radii) / 100:
            taken = before = np.concatenate(others)
            for k in own:
                disc = np.append(navigation.goal_discs[k, :2], radius)
                taken = np.concatenate([taken, self._goal_sites[k].slots(disc, wanted, taken)])
            if len(taken) - len(before) >= wanted:
                return float(radius)
        return None


def overfull_goals(navigation: Objective, ids: Array, bodies: Array) -> Iterator[str]:
    """A warning for each team whose goals cannot hold it, with the radius that would."""
    if not isinstance(navigation, Navigation):  # only goals on a floor have places
        return
    if np.bincount(navigation.team_of(ids)).max() < 2 and len(navigation.goal_discs) < 2:
        return
    places = GoalPlaces(navigation, ids, bodies)
    for k, (team, room) in enumerate(zip(navigation.teams, places.served(), strict=True)):
        if len(team.goals) and room < places.counts[k]:
            remedy = "add a goal where there is more room"
            if radius := places.radius_that_holds(k):
                remedy = f"set 'goal_radius: {radius:g}', or add a goal"
            whose = f"the goals of the team {team.name}" if team.name else "the goals"
            yield f"{whose} hold only {room} of {places.counts[k]} robots; {remedy}"
