"""One step for all robots, by priority inheritance with backtracking.

This is PIBT (Okumura, Machida, Défago and Tamura, 2022), with the swap rule of Okumura (IJCAI 2023)
for one-lane ways.
"""

import random
from collections.abc import Mapping, Sequence

from schrod_swarm.mapf.instance import NONE, Configuration, MapfInstance, has_ring

_DEEPEST = 200
"""Robots that one may push ahead of itself in a step. It keeps the recursion within bounds."""


class Pibt:
    def __init__(self, instance: MapfInstance, rng: random.Random) -> None:
        self._rng, self._neighbours = rng, instance.neighbours
        self.distances: list[Sequence[float]] = [row.data for row in instance.distances]
        """Those of the instance, in a form that is quick to index."""

    def step(
        self,
        now: Configuration,
        claims: Sequence[int],
        order: Sequence[int],
        constraints: Mapping[int, int],
    ) -> Configuration | None:
        """The next configuration, or None if the `constraints` allow none.

        Args:
            now: Where the robots are.
            claims: For each robot, the robot whose first target it now has.
            order: The robots, by falling priority.
            constraints: By robot, the node to which it must go.
        """
        self._now, self._claims = now, claims
        self._at = {node: robot for robot, node in enumerate(now)}
        self._next, self._taken = [NONE] * len(now), set(constraints.values())
        self._pushing: set[int] = set()
        if len(self._taken) < len(constraints):
            return None
        for robot, node in constraints.items():
            self._next[robot] = node
        for robot in order:
            if self._next[robot] == NONE:
                self._move(robot)
        if len(set(self._next)) < len(now) or has_ring(now, self._next, list(constraints)):
            return None
        return tuple(self._next)

    def _way(self, robot: int) -> Sequence[float]:
        return self.distances[self._claims[robot]]

    def _move(self, robot: int) -> bool:
        """Choose its next node, and push whoever stands there. False if it has to stay."""
        here, way, noise = self._now[robot], self._way(robot), self._rng.random
        # Its candidates, the nearest to its target first. Staying is one of them.
        options = sorted(
            self._neighbours[robot][here],
            key=lambda node: way[node] + 0.01 * noise() + 0.02 * (node in self._at),
        )
        options.insert(sum(way[node] < way[here] for node in options), here)
        partner = self._partner(robot, options[0])
        self._pushing.add(robot)
        for rank, node in enumerate(options[::-1] if partner != NONE else options):
            other = self._at.get(node, robot)
            if node in self._taken or (other != robot and other in self._pushing):
                continue
            self._next[robot] = node
            self._taken.add(node)
            # Whoever stands there inherits the priority. If it cannot move, backtrack.
            if (
                other != robot
                and self._next[other] == NONE
                and not (len(self._pushing) < _DEEPEST and self._move(other))
            ):
                self._next[other] = node
                continue
            if (
                rank == 0
                and partner != NONE
                and self._next[partner] == NONE
                and here not in self._taken
            ):
                self._next[partner] = here  # pull it along, to where the two can pass
                self._taken.add(here)
            self._pushing.discard(robot)
            return True
        self._pushing.discard(robot)
        self._next[robot] = here
        self._taken.add(here)
        return False

    def _partner(self, robot: int, best: int) -> int:
        """A robot that this one can get past only by backing to a junction, or −1."""
        here = self._now[robot]
        if best == here:
            return NONE
        ahead = self._at.get(best, NONE)
        if (
            ahead != NONE
            and self._next[ahead] == NONE
            and self._must_swap(robot, ahead, here, best)
            and self._has_junction(robot, best, here)
        ):
            return ahead
        graph = self._neighbours[robot]
        for node in graph[here] if len(graph[best]) < 3 else ():
            behind = self._at.get(node, NONE)
            if (
                behind != NONE
                and node != best
                and self._must_swap(behind, robot, here, best)
                and self._has_junction(robot, best, here)
            ):
                return behind
        return NONE

    def _exits(self, mover: int, behind: int, node: int) -> list[int]:
        """Where one can go on from a node. A dead end with a robot at home in it does not count."""

        graph = self._neighbours[mover]

        def filled(other: int) -> bool:
            robot = self._at.get(other, NONE)
            return robot != NONE and len(graph[other]) == 1 and self._way(robot)[other] == 0

        return [other for other in graph[node] if other != behind and not filled(other)]

    def _must_swap(self, pusher: int, pushed: int, behind: int, node: int) -> bool:
        """Whether pushing on would only end with the two still on the wrong sides of each other."""
        mine, theirs = self._way(pusher), self._way(pushed)
        while mine[node] < mine[behind]:
            exits = self._exits(pusher, behind, node)
            if len(exits) > 1:
                return False
            if not exits:
                break
            behind, node = node, exits[0]
        return theirs[behind] < theirs[node] and (mine[behind] == 0 or mine[node] < mine[behind])

    def _has_junction(self, robot: int, behind: int, node: int) -> bool:
        origin = behind
        while node != origin:
            exits = self._exits(robot, behind, node)
            if len(exits) != 1:
                return len(exits) > 1
            behind, node = node, exits[0]
        return False
