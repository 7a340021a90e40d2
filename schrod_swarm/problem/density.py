"""Unnormalised densities on the domain, from an expression or an image."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array, Box, inside, scatter, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem import images, values
from schrod_swarm.problem.expressions.factors import independent_factors
from schrod_swarm.problem.expressions.graph import Expr, Function
from schrod_swarm.problem.expressions.parser import parse
from schrod_swarm.problem.pictures import read_shape

_PROBES = 20_000
_SCANNED_STATES = 3
"""A scan of more would miss a narrow peak, so there a density is taken apart into its factors."""
_LEAST_HITS = 10
"""Probes that must land in the bulk of a larger factor, for draws from it to be quick."""
_SPECK = 0.05
"""If a smaller share of the domain than this is wanted, draws are made in that part alone."""


@dataclass(frozen=True, eq=False)
class Density:
    """Zero outside `domain`. Exactly one of `formula` and `pixels` is set."""

    domain: Box
    formula: Expr | None
    pixels: Array | None
    source: Any
    """What a problem file would say, with an image embedded."""

    def __call__(self, points: Array) -> Array:
        within = inside(self.domain, points)
        result = np.zeros(len(points))
        if self.formula is not None:
            result[within] = Function(self.formula).scalar(points[within])
        elif self.pixels is not None:
            shape = np.array(self.pixels.shape)
            cells = (points[within] - self.domain[:, 0]) / widths(self.domain) * shape
            result[within] = self.pixels[tuple(np.minimum(cells.astype(int), shape - 1).T)]
        return result

    def sample(self, count: int, rng: np.random.Generator, wanted: Box | None = None) -> Array:
        """Independent draws, by rejection under the highest value that a fine scan finds.

        The caller has no use for draws outside the box `wanted`, so they may be left out.
        """
        if self.formula is not None and self.formula.is_constant:
            if wanted is not None and (widths(wanted) / widths(self.domain)).prod() < _SPECK:
                return _uniform(wanted, count, rng)
            return _uniform(self.domain, count, rng)
        if self.factors is not None:
            points = _uniform(self.domain, count, rng)
            for axes, factor in self.factors:
                points[:, axes] = factor._by_rejection(count, rng)
            return points
        return self._by_rejection(count, rng)

    @cached_property
    def factors(self) -> "list[tuple[list[int], Density]] | None":
        """In many states: the axes that vary together, each set with its own density."""
        if self.formula is None or self.formula.is_constant or len(self.domain) <= _SCANNED_STATES:
            return None
        parts = independent_factors(self.formula)
        return [(axes, Density(self.domain[axes], part, None, None)) for axes, part in parts]

    def _by_rejection(self, count: int, rng: np.random.Generator) -> Array:
        box, ceiling = self.support()
        found: list[Array] = []
        while sum(map(len, found)) < count:
            points = _uniform(box, max(count, _PROBES), rng)
            found.append(points[rng.uniform(0, ceiling, len(points)) < self(points)])
        return np.concatenate(found)[:count]

    def support(self) -> tuple[Box, float]:
        """A box that holds all but a negligible part of the mass, and a bound on the density."""
        if self.pixels is not None:
            return self.domain, float(self.pixels.max())
        box = self.domain
        for _ in range(3):
            points = scatter(box, _PROBES)
            heights = self(points)
            if not heights.max() > 0:
                break
            kept, peak = points[heights > 1e-12 * heights.max()], float(heights.max())
            margin = 3 * widths(box) / _PROBES ** (1 / len(box))
            ends = np.stack([kept.min(axis=0) - margin, kept.max(axis=0) + margin], axis=1)
            box = np.clip(ends, self.domain[:, :1], self.domain[:, 1:])
        return box, 1.2 * peak


def _uniform(box: Box, count: int, rng: np.random.Generator) -> Array:
    return rng.uniform(box[:, 0], box[:, 1], (count, len(box)))


def read_density(
    key: str, source: object, names: Mapping[str, Expr], domain: Box, folder: Path
) -> Density:
    if isinstance(source, Mapping):
        pixels = read_shape(key, source, folder)
        if len(domain) != 2:
            raise ProblemError(f"{key}: an image needs a 2-D state; use an expression")
        return Density(domain, None, pixels, {"image": images.pack(pixels)})
    text = str(source) if isinstance(source, Path) else values.text(key, source)
    if images.is_image(text):
        raise ProblemError(f"{key}: an image is given as {{image: {text}}}; write that")
    density = Density(domain, parse(key, text, names), None, text)
    for axes, factor in density.factors or [(list(range(len(domain))), density)]:
        _check_heights(key, factor, axes, domain.mean(axis=1))
    return density


def _check_heights(key: str, density: Density, axes: list[int], centre: Array) -> None:
    """For a density on these axes of a domain with this centre."""
    assert density.formula is not None
    constant = density.formula.is_constant
    points = scatter(density.domain, 1 if constant else _PROBES)
    heights = density(points)
    hits = heights.sum() / heights.max() if heights.max() > 0 else 0
    if len(axes) > _SCANNED_STATES and not constant and 0 <= hits < _LEAST_HITS:
        raise ProblemError(
            f"{key}: it ties {len(axes)} states together in too small a part of the domain to draw "
            f"from; write it as a product of factors in up to {_SCANNED_STATES} states each, such "
            "as exp(-x^2 - y^2)*(abs(z) < 1)"
        )
    valid = (heights > -1e-12 * abs(heights.max())) & (heights < 1e300)
    if not heights.any():
        raise ProblemError(f"{key}: zero all over the domain; widen it or move it into the domain")
    if not valid.all():
        centre[axes] = points[np.argmin(np.where(np.isfinite(heights), heights, -np.inf))]
        where = values.point_text(centre)
        raise ProblemError(f"{key}: negative or not finite at {where}; keep it at 0 or above")
