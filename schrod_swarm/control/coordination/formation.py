"""Plans a formation for robots with bodies: a place in the shape for each, and a straight way
there.

As the noise goes to 0, the Schrödinger bridge from the robots to the places becomes the assignment
of least squared distance. Robots that cover those straight ways in step keep apart (CAPT; Turpin,
Michael and Kumar, 2014).
"""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from schrod_swarm.arrays import Array, Box, inside, norms, padded, scatter, tree
from schrod_swarm.control.coordination.adg import Dependency, Schedule
from schrod_swarm.control.coordination.crowd import Crowd
from schrod_swarm.control.coordination.site import SPACING
from schrod_swarm.control.status import Status
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.problem.density import Density
from schrod_swarm.problem.objectives.formation import Formation

_PROBES, _SAMPLES = 200_000, (3000, 30)
"""Points at which the shape is looked at, and those that stand for it: at least, and for each
robot."""
_ROUNDS = 150
_PUNCTUAL = 0.7
"""The share of the time left in which robots aim to be there. The rest is for turning and
yielding."""
_SLOWEST = 0.4
"""In body radii a second. A short way is not crawled so slowly that it looks like a stall."""


class FormationTraffic:
    def __init__(self, policy: Feedback, fence: Box | None, before: object) -> None:
        assert isinstance(policy.problem.objective, Formation)
        self._formation, self._fence = policy.problem.objective, fence
        self._places: tuple[tuple[int, int, float], Array] | None = None

    def is_needed(self, t: float, count: int) -> bool:
        """Where a running cost bends the best ways, robots follow the bridge for half the time."""
        return self._formation.transform.q.is_constant or t >= self._formation.approach_time / 2

    def plan(self, crowd: Crowd) -> Schedule:
        self._body = float(crowd.bodies.max())
        key = len(crowd.ids), len(crowd.obstacles), self._body
        if self._places is None or self._places[0] != key:
            points = self._samples(crowd)
            self._places = key, self._apart(even_places(points, len(crowd.ids)))
        places = self._places[1]
        places = places[linear_sum_assignment(cdist(crowd.positions, places, "sqeuclidean"))[1]]
        lengths = norms(places - crowd.positions)
        seconds = max(
            _PUNCTUAL * (self._formation.approach_time - crowd.t),
            (lengths / crowd.top_speeds).max(),
            1e-1,
        )
        if crowd.t >= self._formation.approach_time:  # holding: there is no time to keep
            seconds = max(seconds, lengths.max() / (2 * self._body))
        speeds = np.maximum(lengths / seconds, _SLOWEST * self._body)
        ways = list(np.stack([crowd.positions, places], axis=1))
        return Schedule(
            crowd.ids,
            ways,
            [[Dependency()]] * len(ways),
            np.full(len(ways), Status.MOVING),
            speeds,
            crowd.bodies,
        )

    def _samples(self, crowd: Crowd) -> Array:
        """Points spread as the shape's density is, where a robot can stand if there are any."""
        shape: Density = self._formation.shape
        points = scatter(shape.support()[0], _PROBES)
        weights = np.maximum(shape(points), 0)
        free = (
            np.ones(len(points), dtype=bool)
            if self._fence is None
            else inside(padded(self._fence, -self._body), points)
        )
        for obstacle in crowd.obstacles:
            free &= norms(points - obstacle[:-1]) > obstacle[-1] + self._body
        weights = weights * free if (weights * free).any() else weights
        order = np.lexsort(np.floor(points.T / self._body))  # then no part gets more than its share
        total, count = np.cumsum(weights[order]), max(_SAMPLES[0], _SAMPLES[1] * len(crowd.ids))
        return np.asarray(
            points[order[np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1])]]
        )

    def _apart(self, places: Array) -> Array:
        """Push places that are too near each other apart, out of the shape if they must."""
        spacing = SPACING * self._body
        places = places + 1e-3 * spacing * np.random.default_rng(0).normal(size=places.shape)
        for _ in range(10 * _ROUNDS):
            first, second = tree(places).query_pairs(0.99 * spacing, output_type="ndarray").T
            if not len(first):
                break
            offsets = places[first] - places[second]
            push = offsets * ((spacing / norms(offsets) - 1) / 2)[:, None]
            np.add.at(places, first, push)
            np.add.at(places, second, -push)
        return places


def even_places(points: Array, count: int) -> Array:
    """So many places that each stand for about as many of the points, by Lloyd's iteration
    (1982)."""
    places = np.array(_halved(points, count))
    for _ in range(_ROUNDS):
        nearest = tree(places).query(points)[1]
        sizes = np.bincount(nearest, minlength=count)[:, None]
        sums = np.column_stack([np.bincount(nearest, column, count) for column in points.T])
        before, places = places, np.where(sizes, sums / np.maximum(sizes, 1), places)
        if np.array_equal(before, places):
            break
    # The middle of a curved part lies off it. Move it onto the shape.
    return np.asarray(points[tree(points).query(places)[1]])


def _halved(points: Array, count: int) -> list[Array]:
    """A first guess: cut the points across their longest side, into parts of equal weight."""
    if count == 1:
        return [points.mean(axis=0)]
    points = points[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
    cut = len(points) * (count // 2) // count
    return _halved(points[:cut], count // 2) + _halved(points[cut:], count - count // 2)
