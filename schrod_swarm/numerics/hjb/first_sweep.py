"""The coarsest sweep, which finds how far beyond the domain the mesh must reach."""

import math

import numpy as np

from schrod_swarm.arrays import Array, Box, hull, inside, padded, scatter, widths
from schrod_swarm.numerics import margins
from schrod_swarm.numerics.hjb.paths import TransportPaths
from schrod_swarm.numerics.hjb.refinement import changes
from schrod_swarm.numerics.hjb.table import TransportTable
from schrod_swarm.numerics.hjb.time_stepping import Diverges, March, Sweep
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.request import SolveRequest

FIRST_AIM = 2e-4
"""The relative error allowed to all but the spacing, on the first mesh."""
_LEAST_MARGIN, _SPARE = 0.15, 0.2
"""In widths of the domain, and as a share of how far paths go beyond it."""
_WIDENINGS, _MOST_WIDER = 6, 5
"""How often the margin may grow, and by how many widths of the mesh."""
_ESCAPED, _LOST = 2, 0.1
"""If this share of the paths ends so many widths beyond the mesh, the value grows for ever."""
_PATHS, _PATH_STEPS = 200, 80
_NOISY_CELLS = 3
_STRAYS = 0.01
"""The share of the paths from the domain that may leave the mesh through each face."""
_RUN_OFF = "optimal paths run off to infinity"


def first_sweep(request: SolveRequest) -> Sweep:
    """On a mesh that holds the paths from the domain, or that a wider one does not improve on."""
    domain, narrow = request.domain, None
    wanted = hull(padded(domain, _LEAST_MARGIN * widths(domain)).T, margins.tempting(request).T)
    for _ in range(_WIDENINGS):
        sweep = _sweep(request, _extended(request, wanted))
        reach, box = _reach(request, sweep), sweep.table.grid.box
        if inside(box, reach.T).all():
            return sweep
        finite = math.isfinite(request.horizon)
        if finite and narrow and max(changes(request, sweep.table, narrow.table)) < 3 * FIRST_AIM:
            return sweep
        narrow, wanted = sweep, hull(box.T, (reach + _SPARE * (reach - domain)).T)
        wanted = np.clip(wanted.T, *padded(box, _MOST_WIDER * widths(box)).T).T
    raise Diverges(_RUN_OFF)


def _sweep(request: SolveRequest, mesh: Mesh) -> Sweep:
    far, lost = padded(mesh.box, _ESCAPED * widths(mesh.box)), []

    def watch(unsettled: Sweep) -> None:
        """Once is no proof: an unstable drift wins until the control has grown."""
        lost.append(inside(far, _paths(request, unsettled)[-1]).mean() < 1 - _LOST)
        if lost[-2:] == [True, True]:
            raise Diverges(_RUN_OFF)

    march = March(request, mesh, FIRST_AIM, 1)
    if math.isfinite(request.horizon):
        return march.back_from_horizon()
    return march.settle(_bowl(request, mesh), watch=watch)


def _bowl(request: SolveRequest, mesh: Mesh) -> Array:
    """A first guess at v∞. Unlike a flat one, it leads to the control that holds the swarm."""
    domain, periods = request.domain, request.transform.dynamics.periods
    bowl = np.zeros(mesh.shape)
    for axis, x in enumerate(mesh.mesh):
        if axis not in periods:
            bowl += ((x - domain[axis].mean()) / widths(domain)[axis]) ** 2
    return bowl * request.transform.temperature


def _extended(request: SolveRequest, box: Box) -> Mesh:
    inner, periods = request.features.mesh, request.transform.dynamics.periods
    axes = list(inner.extended(box).axes)
    for axis, (low, high) in periods.items():
        axes[axis] = np.concatenate([[low], inner.axes[axis][1:-1], [high]])  # with no rounding
    return Mesh(tuple(axes))


def _reach(request: SolveRequest, sweep: Sweep) -> Box:
    """Where all but a few of the paths from the domain stay."""
    paths = _paths(request, sweep)
    low = np.quantile(paths.min(axis=0), _STRAYS, axis=0)
    high = np.quantile(paths.max(axis=0), 1 - _STRAYS, axis=0)
    return hull(request.domain.T, np.array([low, high]))


def _paths(request: SolveRequest, sweep: Sweep) -> Array:
    """Shape (times, n, d). The middle of a long horizon, where all have settled, is skipped."""
    table, horizon = sweep.table, request.horizon
    sigmas = table.dynamics.sigma * table.dynamics.noise_shares
    noise = sum(
        (s / np.median(np.diff(x))) ** 2
        for s, x in zip(sigmas, request.features.mesh.axes, strict=True)
    )
    # Noise may cross several cells in a step. A drift may not.
    carried = max(1 / sweep.crossing - noise, noise / _NOISY_CELLS**2)
    dt = min(2 / carried, horizon / 20)
    span = min(horizon, _PATH_STEPS * dt)

    def control(t: float, points: Array) -> Array:
        late = t > span / 2 and math.isfinite(horizon)
        drift = np.nan_to_num(table.dynamics.drift(points, t)) * (table.dynamics.noise_shares > 0)
        wanted = drift + _continued(table, t + (horizon - span if late else 0), points)
        usual = np.quantile(np.abs(wanted), 0.7, axis=0)
        most = np.maximum(widths(request.domain) / (8 * dt), 4 * usual)
        return np.asarray(np.clip(wanted, -most, most) - drift)  # in a wall it would overshoot

    paths = [TransportPaths(table.dynamics, control, dt, scatter(request.domain, _PATHS))]
    while paths[-1].t < span:
        paths.append(paths[-1].step(span))
    return np.nan_to_num([moment.points for moment in paths], nan=1e30)


def _continued(table: TransportTable, t: float, points: Array) -> Array:
    """The control, which goes on linearly beyond the mesh."""
    box, points = table.grid.box, table.dynamics.wrapped(np.nan_to_num(points))
    edge = np.clip(points, *box.T)
    far = np.maximum((np.abs(points - edge) / widths(box)).max(axis=1, keepdims=True) / 0.1, 1)
    at_edge, within = np.split(table.control(t, np.vstack([edge, edge - (points - edge) / far])), 2)
    return np.asarray(at_edge + far * (at_edge - within))
