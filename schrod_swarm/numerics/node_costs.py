"""What a cost is worth at each node of a mesh, when it may jump between the nodes."""

import math
from collections.abc import Callable

import numpy as np

from schrod_swarm.arrays import Array, Box, widths
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.problem.expressions.factors import independent_terms
from schrod_swarm.problem.expressions.graph import Expr, Function, on_axes
from schrod_swarm.problem.transform import Transform

EFolds = Callable[[Array, Array], Array]

_PARTS = (16, 4, 2, 2)
"""Samples along each axis of a cell, by dimension."""
_JUMP = 0.9
"""The third difference of the samples, over their range, that marks a jump. A corner has less."""
_STEEP_POWER = 3
"""Crossing a cost q quietly takes √q for each metre. The cube of the share that lies within
a wall makes that sum come out right, and still gives a toll that keeps paths off its corners."""
_CEILING = 1e3
"""Times what a bowl with its range in the domain would reach: more is as good as forbidden."""
_LEAST_RANGE = 1e3
"""Times the effort of crossing the domain in a second. A formula that is flat in the domain may
still have a wall outside it."""


def limits(transform: Transform, known: Array, mesh: Mesh, domain: Box) -> tuple[float, float]:
    """Where to cut off a formula that is wild outside the domain, given its values inside."""
    effort = transform.temperature + transform.control_weight * widths(domain).max() ** 2
    room = _CEILING * max(np.ptp(known), _LEAST_RANGE * effort)
    room *= (widths(mesh.box) / widths(domain)).max() ** 2
    return float(known.min() - _CEILING * room), float(known.max() + room)


def running_costs(transform: Transform, cost: Expr, mesh: Mesh, domain: Box) -> Array:
    """A term of q. An agent with inertia cannot hurry through a wall, so it pays the plain mean."""
    scale = (
        math.sqrt(2 * transform.control_weight) / transform.temperature * transform.weights.all()
    )
    return _node_costs(transform, cost, mesh, domain, lambda q, cell: scale * cell * np.sqrt(q))


def terminal_costs(transform: Transform, cost: Expr, mesh: Mesh, domain: Box) -> Array:
    """A term of g."""
    return _node_costs(transform, cost, mesh, domain, lambda g, _: g / transform.temperature)


def _node_costs(
    transform: Transform, cost: Expr, mesh: Mesh, domain: Box, e_folds: EFolds
) -> Array:
    """The cost at each node or, where it jumps, a mean over the cells around the node.

    A plain sample would move a wall by up to a cell, one way or the other. `e_folds` tells by how
    much jumps of given heights change log f in cells of given lengths: where that is little, noise
    evens them out and the plain mean is right.
    """
    costs = np.zeros((1,) * len(domain))
    for axes, term in independent_terms(cost):
        axes = axes or [0]
        own = Mesh(tuple(mesh.axes[axis] for axis in axes))
        part = _term_costs(transform, Function(on_axes(term, axes)), own, domain[axes], e_folds)
        costs = costs + part.reshape([n if k in axes else 1 for k, n in enumerate(mesh.shape)])
    return np.broadcast_to(costs, mesh.shape)


def _term_costs(
    transform: Transform, function: Function, mesh: Mesh, domain: Box, e_folds: EFolds
) -> Array:
    exact = function.on(mesh.mesh)[0]
    known = exact[mesh.within(domain) & np.isfinite(exact)]
    floor, ceiling = limits(transform, known, mesh, domain)

    def tamed(values: Array) -> Array:
        return np.clip(np.nan_to_num(values, nan=ceiling), floor, ceiling)

    exact, parts = tamed(exact), _PARTS[exact.ndim - 1]
    shares = (np.arange(parts) + 0.5) / parts
    fine = Mesh(tuple((x[:-1, None] + np.diff(x)[:, None] * shares).ravel() for x in mesh.axes))
    samples = tamed(function.on(fine.mesh)[0])
    low, high = _around(samples, parts, np.minimum), _around(samples, parts, np.maximum)
    spread, roughness = high - low, np.zeros(mesh.shape)
    for axis, x in enumerate(fine.axes):
        slopes = np.diff(np.moveaxis(samples, axis, -1)) / np.diff(x)
        third = np.abs(np.diff(slopes, 2)) * np.diff(x)[1:-1]
        third = np.moveaxis(np.pad(third, [(0, 0)] * (exact.ndim - 1) + [(1, 2)]), -1, axis)
        roughness = np.maximum(roughness, _around(third, parts, np.maximum))
    jumps = (roughness > _JUMP * spread) & (spread > 1e-9 * np.abs(high))
    mean = _around(samples, parts, np.add) / (2 * parts) ** exact.ndim
    share = np.clip((mean - low) / np.where(jumps, spread, np.inf), 0, 1)
    cell = np.mean(np.broadcast_arrays(*np.ix_(*map(np.gradient, mesh.axes))), axis=0)
    power = _STEEP_POWER - (_STEEP_POWER - 1) / (1 + e_folds(spread, cell) ** 2)
    return np.where(jumps, low + spread * share**power, np.clip(exact, low - spread, high + spread))


def _around(samples: Array, parts: int, combine: np.ufunc) -> Array:
    """For each node, the samples of the cells that touch it, combined."""
    for _ in range(samples.ndim):
        cells = combine.reduce(samples.reshape(-1, parts, *samples.shape[1:]), axis=1)
        cells = np.concatenate([cells[:1], cells, cells[-1:]])
        samples = np.moveaxis(combine(cells[:-1], cells[1:]), 0, -1)
    return samples
