"""The control law on a map: uphill in log f at cruise speed, and out of the clearance band."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schrod_swarm.arrays import Array, norms
from schrod_swarm.policy.laws.law import ControlLaw
from schrod_swarm.problem.objectives.navigation import Navigation
from schrod_swarm.problem.problem import Problem

STEPS = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [1, -1], [-1, 1], [-1, -1]])
ON_LATTICE, NO_ROUTE = 0, 255
"""Codes in `exits` beside the indices of STEPS."""
_RIM = 2
"""Nodes of padding, so that the neighbours of every corner can be indexed."""
_AGREEMENT = 0.2
"""The least part of the smooth field that must point at the best neighbour, or it is not used."""


@dataclass(frozen=True, eq=False)
class NavigationLaw(ControlLaw):
    """The lattice has one node for each `stride` × `stride` cells of the map.

    Both layers cover only the window of the map in which there are routes.
    """

    distances: Array
    """Per node: −log f scaled to metres from a goal's centre, or −1 where f is zero."""
    exits: Array
    """Per cell: the step that leads out of the clearance band, ON_LATTICE or NO_ROUTE."""
    stride: int
    sharpness: float
    """e-folds of f per metre."""
    corner: Array
    """The cell of the map at which the window begins."""
    team: int = 0

    @property
    def _navigation(self) -> Navigation:
        assert isinstance(self.problem.objective, Navigation)
        return self.problem.objective

    @property
    def _goal_radius(self) -> float:
        return self._navigation.teams[self.team].goal_radius

    @property
    def longest_trip(self) -> float:
        """Seconds from the furthest place that has a route."""
        return max(float(self.distances.max()), 0) / self._navigation.speed

    @cached_property
    def _padded(self) -> Array:
        return np.pad(
            np.where(self.distances < 0, np.inf, self.distances), _RIM, constant_values=np.inf
        )

    def covers(self, points: Array) -> Array:
        return self._exits_at(points) != NO_ROUTE

    def _exits_at(self, points: Array) -> Array:
        return self._navigation.floor.map.look_up(self.exits, points, NO_ROUTE, self.corner)

    def control(self, t: float, points: Array) -> Array:
        """Zero where there is no route: in a wall, off the map, or cut off from every goal."""
        navigation, grid = self._navigation, self._navigation.floor.map
        codes, cells = self._exits_at(points), grid.to_cells(points) - self.corner
        heading = np.zeros_like(points)
        band, routed = (codes != ON_LATTICE) & (codes != NO_ROUTE), codes == ON_LATTICE
        heading[band] = _unit(np.floor(cells[band] + 0.5) + STEPS[codes[band]] - cells[band])
        heading[routed] = self._descend((cells[routed] + 0.5) / self.stride - 0.5 + _RIM)
        return navigation.speed * heading @ grid.rotation

    def has_route(self, points: Array) -> Array:
        return self.covers(points)

    def value(self, t: float, points: Array) -> Array:
        """R·speed·(the way left to a goal's rim); infinite where there is no route."""
        navigation, way = self._navigation, np.full(len(points), np.inf)
        known = self.covers(points)
        cells = np.floor(navigation.floor.map.to_cells(points[known]) + 0.5).astype(int)
        cells -= self.corner
        walked = np.zeros(len(cells))
        for _ in range(sum(self.exits.shape)):
            steps = STEPS[self.exits[tuple(cells.T)] % NO_ROUTE]
            if not steps.any():
                break
            cells = np.clip(cells + steps, 0, np.array(self.exits.shape) - 1)
            walked = walked + norms(steps)
        way[known] = (
            self._at(cells // self.stride + _RIM) + walked * navigation.floor.map.resolution
        )
        return (
            self.problem.transform.control_weight
            * navigation.speed
            * np.maximum(way - self._goal_radius, 0)
        )

    def _at(self, nodes: Array) -> Array:
        return self._padded[nodes[..., 0], nodes[..., 1]]

    def _descend(self, places: Array) -> Array:
        """Unit directions, shorter near a goal. `places` are in padded lattice coordinates."""
        own, low = np.floor(places + 0.5).astype(int), np.floor(places).astype(int)
        corners = low[:, None] + np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        heights = self._at(corners)
        usable = np.isfinite(heights)
        usable &= (usable.sum(axis=1, keepdims=True) > 2) | (
            np.abs(corners - own[:, None]).sum(axis=2) < 2
        )
        weights = np.prod(1 - np.abs(places[:, None] - corners), axis=2) * usable
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
        heights = np.where(usable, heights, 0)
        ratios = np.exp(
            np.minimum(
                self.sharpness * (heights[..., None] - self._at(corners[:, :, None] + STEPS[1:5])),
                30,
            )
        )
        smooth = np.einsum("nk,nkd->nd", weights, _unit(ratios @ STEPS[1:5]))
        # The best neighbour is always nearer a goal and never behind a wall. Head for it where
        # the smooth field is weak, disagrees, or would cut a corner.
        best = STEPS[self._at(own[:, None] + STEPS[:5]).argmin(axis=1)]
        direct, heading = own + best - places, _unit(smooth)
        onward = np.floor(places + 0.5 + 0.9 * heading).astype(int) - own
        to_edge = (0.5 - (places - own) * np.sign(heading)) / np.maximum(np.abs(heading), 1e-12)
        first = onward * np.eye(2, dtype=int)[to_edge.argmin(axis=1)]
        clear = np.isfinite(self._at(own + first) + self._at(own + onward))
        sound = (np.einsum("nd,nd->n", smooth, best) > _AGREEMENT) & clear
        heading = np.where(sound[:, None], heading, _unit(direct))
        way = np.where(best.any(axis=1), (weights * heights).sum(axis=1), 0)
        way = np.maximum(
            way,
            np.minimum(norms(direct), 1) * self.stride * self._navigation.floor.map.resolution / 2,
        )
        near = 0.5 * self._goal_radius
        return heading * np.minimum(way / near, 1)[:, None]

    def to_arrays(self) -> dict[str, Array]:
        scales = np.array([self.stride, self.sharpness], dtype=float)
        layers = {"distances": self.distances, "exits": self.exits}
        return {**layers, "scales": scales, "corner": self.corner.astype(float)}

    @classmethod
    def from_arrays(
        cls, problem: Problem, arrays: Mapping[str, Array], team: int = 0
    ) -> NavigationLaw:
        distances, exits = arrays["distances"], arrays["exits"]
        stride, sharpness = arrays["scales"]
        corner = arrays.get("corner", np.zeros(2)).astype(int)  # format 1 has the whole map
        law = cls(problem, distances, exits, int(stride), float(sharpness), corner, team)
        if not (
            law.stride >= 1
            and exits.dtype == np.uint8
            and corner.shape == (exits.ndim,) == (2,)
            and (corner >= 0).all()
            and (corner + exits.shape <= law._navigation.floor.map.cells.shape).all()
            and distances.shape == tuple(-(-n // law.stride) for n in exits.shape)
            and ((exits < len(STEPS)) | (exits == NO_ROUTE)).all()
        ):
            raise ValueError("the routes do not fit the map")
        return law


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(norms(vectors), 1e-12)[..., None]
