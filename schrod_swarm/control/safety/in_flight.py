"""The commands that a pose does not show yet, because the pose is old or they are on their way."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array, norms
from schrod_swarm.control.drives import rotated


@dataclass(frozen=True)
class Travel:
    shift: Array
    """Shape (n, d), in the world frame."""
    turn: Array
    length: Array
    """Of the path."""


class InFlight:
    """Replaying them on the pose is a Smith predictor (O. J. M. Smith, 1957)."""

    def __init__(self, longest: float) -> None:
        self._longest = longest
        self._held: deque[tuple[Array, float]] = deque()
        self._total = 0.0

    def add(self, commands: Array, duration: float) -> None:
        """These commands were the latest for so many seconds."""
        if not duration and self._held:
            return
        self._held.appendleft((commands, duration))
        self._total += duration
        while self._total - self._held[-1][1] > self._longest:
            self._total -= self._held.pop()[1]

    def travel(self, headings: Array, seconds: Array) -> Travel:
        """Where the commands of each robot's last so many seconds take it, from that heading."""
        recent, left = [], seconds
        for commands, held in self._held:
            recent.append(commands * np.minimum(left, held)[:, None])
            left = np.maximum(left - held, 0)
            if not (left > 1e-9).any():
                break
        shift, turn, length = np.zeros_like(recent[0][:, :-1]), 0 * headings, 0 * headings
        for move in reversed(recent):
            shift += rotated(move[:, :-1], headings + turn + move[:, -1] / 2)
            turn, length = turn + move[:, -1], length + norms(move[:, :-1])
        return Travel(shift, turn, length)
