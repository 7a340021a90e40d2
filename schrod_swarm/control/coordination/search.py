"""Finds moves on a graph that bring every robot to a target, one node to a robot.

The search is LaCAM (Okumura, AAAI 2023). It walks from one arrangement of the robots to the next by
priority inheritance (PIBT; Okumura, Machida, Défago and Tamura, 2022), with the swap rule of
Okumura (IJCAI 2023) for one-lane ways. When it meets an arrangement again, it forces other moves,
until it has tried them all. So, given the time, it finds a solution whenever there is one.

Robots of one team trade targets where that shortens their ways, as in TSWAP (Okumura and Défago,
2022). A robot may follow another, but no ring of robots moves at once: real ones could not.
"""

from __future__ import annotations

import random
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.background import give_way

_NONE = -1
_DEEPEST = 200
"""Robots that one may push ahead of itself in a step. It keeps the recursion within bounds."""
_RESTART = 0.002
"""The chance of going back to the start at a dead end, which shortens unlucky searches."""


@dataclass(frozen=True)
class Puzzle:
    neighbours: Sequence[Sequence[int]]
    starts: Sequence[int]
    targets: Sequence[int]
    """A node for each robot, or −1 for one that may end anywhere."""
    teams: Sequence[int]
    distances: Array
    """Row i: the cost of the way from each node to the target that robot i has at first."""


@dataclass
class _Arrangement:
    nodes: tuple[int, ...]
    claims: list[int]
    """For each robot, the robot whose first target it now has."""
    priorities: list[float]
    parent: _Arrangement | None
    forced: deque[tuple[int, ...]]
    """Moves still to try: each gives the next nodes of the first few robots in `order`."""
    order: list[int]


def search(puzzle: Puzzle, budget: int, seed: int) -> tuple[Array, bool]:
    """Each robot's node at each step, as (steps, n), and whether all end on targets.

    After `budget` steps of single robots it gives the way to the best arrangement that it has seen.
    """
    stepper, count = _Stepper(puzzle, random.Random(seed)), len(puzzle.starts)
    owners = dict(zip(puzzle.targets, puzzle.teams, strict=True))
    bound = [i for i in range(count) if puzzle.targets[i] != _NONE]

    def arrange(nodes: tuple[int, ...], parent: _Arrangement | None) -> _Arrangement:
        claims = stepper.trade(nodes, list(parent.claims if parent else range(count)))
        before = parent.priorities if parent else stepper.first_priorities()
        away = [
            puzzle.targets[claim] not in (node, _NONE)
            for node, claim in zip(nodes, claims, strict=True)
        ]
        priorities = [p + 1 if late else p % 1 for p, late in zip(before, away, strict=True)]
        order = sorted(range(count), key=priorities.__getitem__, reverse=True)
        return _Arrangement(nodes, claims, priorities, parent, deque([()]), order)

    def astray(nodes: tuple[int, ...]) -> int:
        return sum(owners.get(nodes[i]) != puzzle.teams[i] for i in bound)

    best = first = arrange(tuple(puzzle.starts), None)
    seen, stack, least = {first.nodes: first}, [first], astray(first.nodes)
    for _ in range(budget // max(count, 1)):
        give_way()
        while stack and not stack[-1].forced:
            stack.pop()
        if not stack or not least:
            break
        now = stack[-1]
        forced = now.forced.popleft()
        if len(forced) < count:
            node = now.nodes[now.order[len(forced)]]
            options = [node, *puzzle.neighbours[node]]
            stepper.rng.shuffle(options)
            now.forced.extend((*forced, option) for option in options)
        if (nodes := stepper.step(now, forced)) is None:
            continue
        if nodes in seen:
            stack.append(first if stepper.rng.random() < _RESTART else seen[nodes])
            continue
        stack.append(seen.setdefault(nodes, arrange(nodes, now)))
        if (left := astray(nodes)) < least:
            best, least = stack[-1], left
    steps, link = [], best if best else None
    while link is not None:
        steps.append(link.nodes)
        link = link.parent
    return np.array(steps[::-1], dtype=int), not least


def has_ring(before: Sequence[int], after: Sequence[int], robots: Sequence[int]) -> bool:
    """Whether any of these robots is one of a ring, each moving to where the next one was."""
    onward = dict(zip(before, after, strict=True))
    for robot in robots:
        start, node = before[robot], after[robot]
        for _ in range(len(onward) if node != start else 0):
            if onward.get(node, node) == node:
                break
            if (node := onward[node]) == start:
                return True
    return False


class _Stepper:
    """One step of priority inheritance."""

    def __init__(self, puzzle: Puzzle, rng: random.Random) -> None:
        self.rng, self._puzzle, self._neighbours = rng, puzzle, puzzle.neighbours
        self._rows: list[Sequence[float]] = [row.data for row in puzzle.distances]  # quick to index

    def first_priorities(self) -> list[float]:
        """Teams go one after another, so that they take turns at a passage. The nearest lead."""
        puzzle, teams = self._puzzle, sorted(set(self._puzzle.teams))
        self.rng.shuffle(teams)
        rank = {team: k for k, team in enumerate(teams)}
        ways = [row[start] for row, start in zip(self._rows, puzzle.starts, strict=True)]
        return [
            (rank[team] + 1 / (2 + way)) / len(teams)
            for team, way in zip(puzzle.teams, ways, strict=True)
        ]

    def trade(self, nodes: tuple[int, ...], claims: list[int]) -> list[int]:
        rows, teams, targets = self._rows, self._puzzle.teams, self._puzzle.targets
        at = {node: robot for robot, node in enumerate(nodes)}
        for i, here in enumerate(nodes):
            for there in self._neighbours[here] if targets[claims[i]] not in (here, _NONE) else ():
                j = at.get(there, i)
                if j != i and teams[i] == teams[j] and targets[claims[j]] != _NONE:
                    mine, theirs = rows[claims[i]], rows[claims[j]]
                    if (
                        theirs[here] ** 2 + mine[there] ** 2
                        < mine[here] ** 2 + theirs[there] ** 2 - 1e-9
                    ):
                        claims[i], claims[j] = claims[j], claims[i]
        return claims

    def step(self, now: _Arrangement, forced: tuple[int, ...]) -> tuple[int, ...] | None:
        self._now, self._claims = now.nodes, now.claims
        self._at = {node: robot for robot, node in enumerate(now.nodes)}
        self._next, self._taken = [_NONE] * len(now.nodes), set(forced)
        self._pushing: set[int] = set()
        if len(self._taken) < len(forced):
            return None
        for robot, node in zip(now.order, forced, strict=False):
            self._next[robot] = node
        for robot in now.order:
            if self._next[robot] == _NONE:
                self._move(robot)
        if len(set(self._next)) < len(self._next) or has_ring(
            now.nodes, self._next, now.order[: len(forced)]
        ):
            return None
        return tuple(self._next)

    def _way(self, robot: int) -> Sequence[float]:
        return self._rows[self._claims[robot]]

    def _move(self, robot: int) -> bool:
        """Choose its next node, and push whoever stands there. False if it has to stay."""
        here, way, noise = self._now[robot], self._way(robot), self.rng.random
        options = sorted(
            self._neighbours[here],
            key=lambda node: way[node] + 0.01 * noise() + 0.02 * (node in self._at),
        )
        options.insert(sum(way[node] < way[here] for node in options), here)
        partner = self._partner(robot, options[0])
        self._pushing.add(robot)
        for rank, node in enumerate(options[::-1] if partner != _NONE else options):
            other = self._at.get(node, robot)
            if node in self._taken or (other != robot and other in self._pushing):
                continue
            self._next[robot] = node
            self._taken.add(node)
            if (
                other != robot
                and self._next[other] == _NONE
                and not (len(self._pushing) < _DEEPEST and self._move(other))
            ):
                self._next[other] = node
                continue
            if (
                rank == 0
                and partner != _NONE
                and self._next[partner] == _NONE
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
            return _NONE
        ahead = self._at.get(best, _NONE)
        if (
            ahead != _NONE
            and self._next[ahead] == _NONE
            and self._must_swap(robot, ahead, here, best)
            and self._has_junction(best, here)
        ):
            return ahead
        for node in self._neighbours[here] if len(self._neighbours[best]) < 3 else ():
            behind = self._at.get(node, _NONE)
            if (
                behind != _NONE
                and node != best
                and self._must_swap(behind, robot, here, best)
                and self._has_junction(best, here)
            ):
                return behind
        return _NONE

    def _exits(self, behind: int, node: int) -> list[int]:
        """Where one can go on from a node. A dead end with a robot at home in it does not count."""

        def filled(other: int) -> bool:
            robot = self._at.get(other, _NONE)
            return (
                robot != _NONE
                and len(self._neighbours[other]) == 1
                and self._way(robot)[other] == 0
            )

        return [other for other in self._neighbours[node] if other != behind and not filled(other)]

    def _must_swap(self, pusher: int, pushed: int, behind: int, node: int) -> bool:
        """Whether pushing on would only end with the two still on the wrong sides of each other."""
        mine, theirs = self._way(pusher), self._way(pushed)
        while mine[node] < mine[behind]:
            exits = self._exits(behind, node)
            if len(exits) > 1:
                return False
            if not exits:
                break
            behind, node = node, exits[0]
        return theirs[behind] < theirs[node] and (mine[behind] == 0 or mine[node] < mine[behind])

    def _has_junction(self, behind: int, node: int) -> bool:
        origin = behind
        while node != origin:
            exits = self._exits(behind, node)
            if len(exits) != 1:
                return len(exits) > 1
            behind, node = node, exits[0]
        return False
