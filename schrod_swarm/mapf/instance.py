"""What is to be solved, and what counts as a solution."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from schrod_swarm.arrays import Array

NONE = -1
"""No node, or no robot."""

Configuration = tuple[int, ...]
"""The node of each robot."""


@dataclass(frozen=True)
class MapfInstance:
    """Every member has an entry for each robot."""

    neighbours: Sequence[Sequence[Sequence[int]]]
    """For each node, those that the robot can drive to from it. A wide robot has fewer."""
    starts: Sequence[int]
    targets: Sequence[int]
    """NONE for a robot that may end anywhere."""
    teams: Sequence[int]
    """Robots of one team may swap targets. They must have the same neighbours."""
    distances: Array
    """The cost of the way from each node to the robot's first target."""


def conflicts(instance: MapfInstance, paths: Array) -> Iterator[str]:
    """All that is wrong with paths of shape (steps, robots), apart from where they end."""
    if paths[0].tolist() != list(instance.starts):
        yield "the paths do not begin at the starts"
    for step, (before, after) in enumerate(itertools.pairwise(paths.tolist()), 1):
        if len(set(after)) < len(after):
            yield f"two robots share a node at step {step}"
        if has_ring(before, after, range(len(after))):
            yield f"robots swap places or move in a ring at step {step}"
        for robot, (here, there) in enumerate(zip(before, after, strict=True)):
            if there != here and there not in instance.neighbours[robot][here]:
                yield f"robot {robot} has no edge from {here} to {there}, at step {step}"


def has_ring(before: Sequence[int], after: Sequence[int], robots: Sequence[int]) -> bool:
    """Whether any of these robots is one of a ring, each moving to where the next one was.

    A robot may follow another, but real ones could not all set off at once.
    """
    onward = dict(zip(before, after, strict=True))
    for robot in robots:
        start, node = before[robot], after[robot]
        for _ in range(len(onward) if node != start else 0):
            if onward.get(node, node) == node:
                break
            if (node := onward[node]) == start:
                return True
    return False
