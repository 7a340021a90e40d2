"""Finds the posts, thin walls and doorways that a mesh would step over.

Samples cannot show that nothing lies between them. Interval bounds can: a cell whose bounds stay
near the values at its corners hides nothing. Any other cell is bisected until it is cleared or a
point in it stands out, which is the branch and bound of Skelboe (BIT 14, 1974).
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array, Box, hull, inside, padded, widths
from schrod_swarm.errors import ProblemError
from schrod_swarm.numerics.mesh import Mesh, graded_axis
from schrod_swarm.numerics.switches import wall_places
from schrod_swarm.problem.expressions.factors import independent_terms
from schrod_swarm.problem.expressions.graph import (
    TIME,
    Expr,
    Function,
    axes_of,
    holds,
    substitute,
    terms,
    total,
    variable,
    walk,
)
from schrod_swarm.problem.expressions.intervals import enclose
from schrod_swarm.problem.expressions.singularities import find_singularity, may_jump
from schrod_swarm.problem.values import point_text

_FIRST_CELLS, _LEAST_CELLS = (64, 40, 20, 20), 10
"""Along the domain's longest axis, by dimension, and along any axis."""
_MOST_POINTS, _MOST_IN_TIME = (20_000, 200_000, 400_000, 400_000), 2_000_000
"""A first mesh that is larger could never be refined in time."""
_FAINT, _FAINTEST = 2e-3, 1e-6
"""A feature counts if it stands out by these shares of a formula's usual and whole variation."""
_SLACK = 0.25
"""The share of the range at its corners by which a smooth formula may exceed that in a cell."""
_HALVINGS, _LIVE_CELLS, _LEAST_LIVE = 22, 4096, 4
"""The depth of the search, and the parts that it follows: in all, and at least for each cell."""
_OFF_CENTRE = 0.5 + math.sqrt(2) / 100
"""Where a part is sampled. Its very middle is often just where a comparison flips."""
_OFFSETS = 4 * 2.0 ** -np.arange(_HALVINGS + 2, -0.1, -0.5)
"""In cells: where a formula is sampled on each side of a point, to measure a feature there."""
_NARROW, _RESOLVED = 1.9, 3
"""Cells across a feature: too few, and enough. The side of a plain corner spans two."""
_CENTRINGS, _ROUNDS = 4, 8
_MOST_OUTSIDE = 400_000
"""Points in a mesh that is searched past the domain too."""
_WALL_WIDTHS = 3
"""Of the domain: how far past it straight walls are looked for."""


@dataclass(frozen=True, eq=False)
class Features:
    """`mesh` covers the domain, and has a few cells across every feature."""

    mesh: Mesh
    spacing: Array
    """Shape (d,): what a uniform grid would need for the narrow ones. Infinite with none."""
    narrowest: str = ""
    """The start of a message that names it."""
    times: Array | None = None
    """If the formulas change with time: from 0 to the horizon, and a few for every change."""


def find_features(
    formulas: Mapping[str, Sequence[Expr]],
    domain: Box,
    horizon: float = math.inf,
    cells: int = 0,
    reach: float = 0.0,
    check_clock: Callable[[str], None] = lambda _: None,
) -> Features:
    """`formulas` are listed under the key that the user knows them by.

    If any of them changes with time, the time up to the horizon is searched as one more axis.
    With `cells`, every state's axis has at least so many, however long it is. The search goes
    as far as `reach` past the domain, and the mesh grows to hold what it finds there.
    """
    dimension, side, narrowest, least = len(domain), widths(domain).max(), "", math.inf
    varying = [(key, f) for key, some in formulas.items() for f in some if not f.is_constant]
    box, most, timed = domain, _MOST_POINTS[dimension - 1], holds(TIME, *(f for _, f in varying))
    if timed:
        box, most = np.vstack([domain, [0, side]]), _MOST_IN_TIME
        time = variable(dimension) * (horizon / side)
        varying = [(key, substitute(formula, TIME, time)) for key, formula in varying]
    longest = np.minimum(side / _FIRST_CELLS[dimension - 1], widths(box) / _LEAST_CELLS)
    if cells:
        longest[:dimension] = widths(domain) / cells
    far = padded(domain, _WALL_WIDTHS * widths(domain))
    walls = wall_places(far, *(formula for _, formula in varying))
    around = padded(box, np.append(np.minimum(reach, widths(domain)), 0)[: len(box)])
    outside = [reach > 0 and _may_hide_outside(formula, around) for _, formula in varying]
    centres = sizes = np.empty((0, len(box)))
    for _ in range(_ROUNDS):
        held = np.clip(hull(box.T, centres - sizes, centres + sizes).T, *around.T).T
        along = zip(held, longest, centres.T, sizes.T, sizes.T / _RESOLVED, strict=True)
        mesh, known = Mesh(tuple(graded_axis(*axis) for axis in along)), len(centres)
        if mesh.size > most:
            break
        space = Mesh(mesh.axes[:dimension])
        wider = Mesh(space.extended(around[:dimension]).axes + mesh.axes[dimension:])
        for (key, formula), may_hide in zip(varying, outside, strict=True):
            beyond = may_hide and wider.size <= _MOST_OUTSIDE
            places, chords = _narrow_places(
                formula, wider if beyond else mesh, _faint(formula, mesh), check_clock
            )
            if beyond:  # long cells out there make more look narrow than is
                places = np.where(np.isinf(chords), np.clip(places, *box.T), places)
                within = (places >= box[:, 0]) & (places <= box[:, 1])
                kept = inside(around, places) & (within | (chords < _NARROW * longest)).all(axis=1)
                places, chords = places[kept], chords[kept]
            centres, sizes = np.vstack([centres, places]), np.vstack([sizes, chords])
            if chords.min(initial=math.inf) < least:
                row, axis = np.unravel_index(chords.argmin(), chords.shape)
                least, where = chords.min(), point_text(places[row, :dimension])
                narrowest = f"{key}: a feature near {where} " + (
                    f"is only {least:.1g} wide"
                    if axis < dimension
                    else f"comes and goes within {least * horizon / side:.1g} s"
                )
        if len(centres) == known:
            spacing = sizes.min(axis=0, initial=math.inf)[:dimension] / _RESOLVED
            times = mesh.axes[-1] / side * horizon if timed else None
            pinned = Mesh(space.axes, walls).divided([1] * dimension)
            return Features(pinned, spacing, narrowest, times)
    other = "slow them down, or shorten 'horizon'" if timed else "or draw them on a 'map'"
    raise ProblemError(
        f"{narrowest}, and too much of the domain needs so fine a grid; shrink 'domain', widen the "
        f"narrow features, {other}"
    )


def _may_hide_outside(formula: Expr, box: Box) -> bool:
    """Powers and waves are no narrower outside than inside, and poles cannot be searched."""
    plain = all(
        node.op in ("const", "var", "add", "mul", "sin", "cos")
        or (node.op == "pow" and node.value > 1)
        for node in walk(formula)
        if axes_of(node)
    )
    wider = padded(box, 0.2 * widths(box))
    return not plain and find_singularity(formula, wider, smooth=False) is None


def _faint(formula: Expr, mesh: Mesh) -> float:
    """The height below which a feature does not count."""
    samples = Function(formula).on(mesh.mesh)[0]
    usual = float(np.median(np.abs(samples - np.median(samples))))
    return max(_FAINT * usual, _FAINTEST * np.ptp(samples), 1e-12 * np.abs(samples).max(), 1e-30)


def _narrow_places(
    formula: Expr, mesh: Mesh, faint: float, check_clock: Callable[[str], None]
) -> tuple[Array, Array]:
    """The middles of features that are too narrow for the mesh, and their sizes on each axis.

    A term is searched along its own axes only. Those that jump are searched apart, since on a
    slope the edge of a low step would look like a narrow peak.
    """
    parts, found = [formula], []
    if may_jump(formula):
        parts = [
            total(x for x in terms(formula) if may_jump(x) == jumps) for jumps in (False, True)
        ]
    for part in parts:
        for axes, term in (
            independent_terms(part) if len(mesh.axes) > 2 else [(axes_of(part), part)]
        ):
            check_clock("looking for narrow features")
            own = Mesh(tuple(x if k in axes else x[[0, -1]] for k, x in enumerate(mesh.axes)))
            found += [_narrow_in_term(term, own, faint)] if axes else []
    places, chords = zip(*found, strict=True)
    return np.vstack(places), np.vstack(chords)


def _narrow_in_term(formula: Expr, mesh: Mesh, faint: float) -> tuple[Array, Array]:
    function = Function(formula)
    samples = function.on(mesh.mesh)[0]
    points, signs = (
        np.concatenate(both)
        for both in zip(
            _between_nodes(formula, mesh, samples, faint),
            _on_nodes(mesh, samples, faint),
            strict=True,
        )
    )
    # The tip of a wide obstacle is narrow too, but centring leads from there into the wide part.
    chords = np.empty_like(points)
    for turn in range(_CENTRINGS * points.shape[1]):
        if not len(points):
            break
        cells = mesh.locate(points)[1].T
        sides = _sides(function, points, signs, cells, faint)
        chords = sides.sum(axis=2)
        narrow = (chords < _NARROW * cells).any(axis=1) & inside(mesh.box, points)
        narrow &= (chords > 4 * _OFFSETS[0] * cells).all(axis=1)  # a mere line costs nothing
        points, signs, sides, chords = (part[narrow] for part in (points, signs, sides, chords))
        if turn < (_CENTRINGS - 1) * points.shape[1]:
            axis = turn % points.shape[1]
            back, ahead = np.minimum(sides[:, axis].T, 2 * chords.min(axis=1, initial=math.inf))
            points[:, axis] += (ahead - back) / 2
    if not len(points):
        return points, chords
    widths = np.ix_(*map(np.gradient, mesh.axes))
    slopes = sum((np.gradient(samples, axis=k) / width) ** 2 for k, width in enumerate(widths))
    kept = ~_mere_corners(formula, points, chords, math.sqrt(np.median(slopes)))
    return points[kept], chords[kept]


def _mere_corners(formula: Expr, points: Array, chords: Array, usual_slope: float) -> Array:
    """True where a ridge, as between the two docks of a `min`, is no steeper than the rest.

    Cut at a slant, such a ridge looks like a narrow bump. But a mesh hides nothing of it.
    """
    reach = chords.min(axis=1)
    step = np.eye(points.shape[1])[chords.argmin(axis=1)] * reach[:, None]
    on_corner = np.zeros(len(points), dtype=bool)
    for node in walk(formula):
        if node.op in ("max", "abs"):
            gap = Function(node.args[0] - node.args[1] if node.op == "max" else node.args[0])
            on_corner |= gap.scalar(points - step) * gap.scalar(points + step) < 0
    back, here, ahead = (Function(formula).scalar(points + k * step) for k in (-1, 0, 1))
    return on_corner & (np.abs(2 * here - back - ahead) < usual_slope * reach)


def _sides(function: Function, points: Array, signs: Array, cells: Array, faint: float) -> Array:
    """Shape (n, d, 2): how far from each point, back and ahead, its height has fallen by half."""
    distances = cells[:, :, None, None] * _OFFSETS
    moves = distances * np.array([[-1], [1]])
    own = np.eye(points.shape[1])[:, :, None, None]
    around = function.on([x[:, None, None, None] + moves * own[k] for k, x in enumerate(points.T)])
    with np.errstate(invalid="ignore"):
        falls = (function.scalar(points)[:, None, None, None] - around[0]).T * signs
    falls = np.nan_to_num(falls.T, posinf=0)
    height = falls.max(axis=3).min(axis=2).max(axis=1)
    fallen = falls > np.where(height > faint, height / 2, np.inf)[:, None, None, None]
    return np.asarray(np.where(fallen, distances, np.inf).min(axis=3))


def _on_nodes(mesh: Mesh, samples: Array, faint: float) -> tuple[Array, Array]:
    """Nodes that stand out along an axis, and +1 for each peak or −1 for each dip."""
    signs = np.zeros(mesh.shape)
    for axis, sign in itertools.product(range(samples.ndim), (1, -1)):
        lines = np.moveaxis(samples, axis, 0) * sign
        back, ahead, inner = lines[:-2], lines[2:], lines[1:-1]
        peak = (inner >= np.maximum(back, ahead)) & (inner > np.minimum(back, ahead) + faint)
        np.moveaxis(signs, axis, 0)[1:-1][peak] = sign
    nodes = np.nonzero(signs)
    return np.column_stack([x[k] for x, k in zip(mesh.axes, nodes, strict=True)]), signs[nodes]


def _between_nodes(formula: Expr, mesh: Mesh, samples: Array, faint: float) -> tuple[Array, Array]:
    """A point for each cell that holds values well beyond those at its corners, and their side."""
    nodes, function, dimension = walk(formula), Function(formula), samples.ndim
    corners = np.array(list(np.ndindex(*(2,) * dimension)))
    at_corners = [samples[tuple(slice(k, k - 1 or None) for k in at)].ravel() for at in corners]
    top, bottom = np.max(at_corners, axis=0), np.min(at_corners, axis=0)
    middle, allowed = (top + bottom) / 2, (top - bottom) * (0.5 + _SLACK) + faint
    index: Array = np.indices([n - 1 for n in mesh.shape]).reshape(dimension, -1)
    cells = np.stack([x[k[:, None] + [0, 1]] for x, k in zip(mesh.axes, index, strict=True)], 1)
    owners, signs = np.arange(len(cells)), np.zeros(len(cells))
    found = np.empty((len(cells), dimension))
    for _ in range(_HALVINGS):
        low, high = enclose(nodes, cells)
        excess = np.fmax(high - middle[owners], middle[owners] - low) - allowed[owners]
        live = _fair_share(owners, np.where(signs[owners] == 0, excess, 0))
        if not len(live):
            break
        cells, owners = cells[live], owners[live]
        cuts = cells[..., 0] + _OFF_CENTRE * (cells[..., 1] - cells[..., 0])
        heights = function.scalar(cuts) - middle[owners]
        out = np.abs(heights) > allowed[owners]
        found[owners[out]], signs[owners[out]] = cuts[out], np.sign(heights[out])
        ends = np.stack([cells[..., 0], cuts, cells[..., 1]], axis=2)
        halves = [ends[:, np.arange(dimension)[:, None], at[:, None] + [0, 1]] for at in corners]
        cells, owners = np.concatenate(halves), np.tile(owners, len(corners))
    return found[signs != 0], signs[signs != 0]


def _fair_share(owners: Array, excess: Array) -> Array:
    """The parts to follow. Bounds that are merely loose in one cell must not crowd out another."""
    live = np.flatnonzero(excess > 0)
    if len(live) <= _LIVE_CELLS:
        return live
    live = live[np.lexsort((-excess[live], owners[live]))]
    rank = np.arange(len(live)) - np.searchsorted(owners[live], owners[live])
    from_last = np.searchsorted(owners[live], owners[live], "right") - np.arange(len(live)) - 1
    share = max(_LIVE_CELLS // int(np.sum(rank == 0)) // 2, _LEAST_LIVE)
    return live[np.minimum(rank, from_last) < share]  # within a cell, loose bounds are much alike
