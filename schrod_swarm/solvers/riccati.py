"""A linear drift with quadratic costs, whose value is the quadratic v = zᵀPz/2 in z = (x, 1).

P follows Riccati's equation, however unstable the drift is. A table holds a quadratic exactly, so
this needs only a few nodes.
"""

import math

import numpy as np
from scipy.integrate import solve_ivp

from schrod_swarm.arrays import Array, widths
from schrod_swarm.numerics.accuracy import least_value
from schrod_swarm.numerics.hjb.refinement import changes
from schrod_swarm.numerics.hjb.table import TransportTable
from schrod_swarm.numerics.hjb.time_stepping import Diverges, Sweep, doubles_needed
from schrod_swarm.numerics.mesh import Mesh
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.problem.expressions.graph import Expr, Function, gradient

_NODES = np.array([-13.5, -4.5, -1.5, -0.5, -1 / 6, 1 / 6, 0.5, 1.5, 4.5, 13.5])
"""In widths of the domain, from its middle."""
_FOR_EVER, _STEADY = 1e5, 1e-8
"""Seconds that stand for no horizon, and the relative change in the last half of them."""
_TIMED_STEPS = 500
_SECONDS, _ROUNDING = 0.3, 1e-5
"""What a solve takes, and what single precision leaves of a table."""


def solve_riccati(request: SolveRequest) -> Sweep:
    """Raises Diverges if P does, and then the problem has no solution."""
    transform, domain, horizon = request.transform, request.domain, request.horizon
    size, endless = len(domain) + 1, math.isinf(horizon)
    mesh = Mesh(tuple(domain.mean(axis=1)[:, None] + widths(domain)[:, None] * _NODES))
    request.spend(_SECONDS, mesh)
    variances = np.append(transform.sigma * transform.dynamics.noise_shares, 0) ** 2
    corners = np.eye(size)[:, :-1]
    cost, terminal = (_with_slopes(formula, size - 1) for formula in (transform.q, transform.g))

    def rate(to_go: float, flat: Array) -> Array:
        request.check_clock("solving Riccati's equation")
        t, p = 0 if endless else horizon - to_go, flat.reshape(size, size)
        pulled = p[:, :-1] @ _affine(transform.drift(corners, t))
        change = _quadratic(cost(corners, t)) + pulled + pulled.T
        change -= p * variances @ p / transform.temperature
        change[-1, -1] += variances @ np.diag(p)
        if not np.abs(change).max() < 1e50:
            raise Diverges("optimal paths run off to infinity")
        return np.asarray(change.ravel())

    final = np.eye(size) if endless else _quadratic(terminal(corners))
    span, longest = (_FOR_EVER, math.inf) if endless else (horizon, horizon / 50)
    if transform.is_timed:  # no step may pass over a change
        spells = np.diff([0, *request.switches, horizon])
        longest = min(horizon / _TIMED_STEPS, spells.min() / 2)
    found = solve_ivp(
        rate,
        (0, span),
        final.ravel(),
        "LSODA",
        dense_output=True,
        rtol=1e-9,
        atol=1e-12,
        max_step=longest,
    )
    early, late = (found.sol(share * span).reshape(size, size) for share in (0.5, 1))
    if not found.success or (endless and not np.allclose(early[:-1], late[:-1], _STEADY, _STEADY)):
        raise Diverges("optimal paths run off to infinity")

    def table(to_go: Array) -> TransportTable:
        request.check_memory(doubles_needed(request, mesh.size, len(to_go)), str(mesh))
        matrices = found.sol(to_go[::-1]).T.reshape(-1, size, size)
        offsets, matrices[:, -1, -1] = matrices[:, -1, -1] / 2, 0
        z = np.array(np.broadcast_arrays(*mesh.mesh, 1.0)).reshape(size, -1)
        gains = variances[variances > 0, None] / -transform.temperature
        fields = [
            [(z * (p @ z)).sum(axis=0) / 2, *(gains * p[variances > 0] @ z)] for p in matrices
        ]
        slices = np.array(fields, np.float32).reshape(len(to_go), -1, *mesh.shape)
        return TransportTable(
            transform.dynamics, mesh, span - to_go[::-1], offsets * (not endless), slices
        )

    if endless:
        steady = table(np.array([span]))
        steady.offsets[0] = -least_value(steady, domain)
        average = float(rate(span, late.ravel())[-1]) / 2
        return Sweep(steady, 0, 0, average, control_error=_ROUNDING, value_error=_ROUNDING)
    fine, coarse = (table(np.append(found.t[:-1:every], span)) for every in (2, 4))
    value_error, control_error = np.add(changes(request, fine, coarse), _ROUNDING).tolist()
    return Sweep(fine, 0, 0, control_error=control_error, value_error=value_error)


def _with_slopes(formula: Expr, dimension: int) -> Function:
    return Function(formula, *gradient(formula, dimension))


def _affine(rows: Array) -> Array:
    """The matrix that takes z to a vector, from that vector at each unit point and then at 0."""
    return np.column_stack([(rows[:-1] - rows[-1]).T, rows[-1]])


def _quadratic(rows: Array) -> Array:
    """Q in zᵀQz/2, from the value and the gradient at the same points."""
    return np.vstack([_affine(rows[:, 1:]), [*rows[-1, 1:], 2 * rows[-1, 0]]])
