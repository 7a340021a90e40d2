"""A plain upwind solver that shares no numerics with the package, to judge its answers by.

Its grid is uniform and has a fixed margin, every node takes the same step, its slopes are Koren's
third-order ones, and its answer is read at its own nodes.
"""

import numpy as np

import schrod_swarm as ss
from schrod_swarm.arrays import Array

_COURANT = 0.6


def reference(problem: ss.Problem, cells: int, margin: float = 0.07) -> tuple[Array, Array, Array]:
    """Nodes within the domain, and there v and u* at t = 0. With no horizon the least v is 0.

    The longest side of the domain gets `cells`, and `margin` is a share of that side.
    """
    transform, weight, domain = problem.transform, problem.control_weight, problem.domain
    h = float(np.ptp(domain, axis=1).max() / cells)
    rim = (round(margin * cells) + 0.5) * h
    mesh = np.meshgrid(*(np.arange(a - rim, b + rim, h) for a, b in domain), indexing="ij")
    within = np.all([(x > a) & (x < b) for x, (a, b) in zip(mesh, domain, strict=True)], axis=0)
    pulls = [(weight * b).astype(np.float32) for b in transform.drift.on(mesh)]
    source = transform.cost.on(mesh)[0].astype(np.float32) + sum(b**2 for b in pulls) / 2 / weight
    spread = problem.sigma**2 / h**2

    def rate(v: Array) -> tuple[Array, Array, list[Array]]:
        total, speeds, sides = source.copy(), np.zeros_like(v), []
        for axis, pull in enumerate(pulls):
            chords = np.diff(v.swapaxes(0, axis), axis=0) / h
            chords = np.concatenate([chords[:1]] * 2 + [chords] + [chords[-1:]] * 2)
            bends, pull = np.diff(chords, axis=0), pull.swapaxes(0, axis)
            back = chords[1:-2] + _koren(bends[:-2], bends[1:-1]) - pull
            ahead = _koren(bends[2:], bends[1:-1]) - chords[2:-1] + pull
            back[0] = ahead[-1] = 0
            momentum = np.maximum(np.maximum(back, ahead), 0)
            change = bends[1:-1] * (spread * h / 2) - momentum**2 / (2 * weight)
            total += change.swapaxes(0, axis)
            speeds += momentum.swapaxes(0, axis)
            sides.append((np.copysign(momentum, back - ahead) + pull).swapaxes(0, axis))
        return total, speeds, sides

    v, left, lift = transform.terminal_cost.on(mesh)[0].astype(np.float32), problem.horizon, 0.0
    least_pace = len(mesh) * spread + float(np.sqrt(np.ptp(source) / weight)) / h / 4
    while True:
        first, speeds, slopes = rate(v)
        steady = np.ptp(first[within]) < 2e-4 * np.mean(speeds[within] ** 2) / weight
        if left <= 0 or steady:
            break
        dt = min(_COURANT / (float(speeds.max()) / weight / h + least_pace), left)
        v += (first + rate(v + dt * first)[0]) * (dt / 2)
        lift, left = lift + float(v.min()), left - dt
        v -= v.min()
    value = v[within].astype(float)
    if problem.stationary:
        value -= value.min()
    else:
        value += lift + left * float(first.ravel()[v.argmin()])
    points, slope = (np.column_stack([x[within] for x in part]) for part in (mesh, slopes))
    return points, value, slope / -weight


def _koren(far: Array, near: Array) -> Array:
    """Half the limited change of the slope across a cell (Koren, 1993)."""
    third, far, near = far / 6 + near / 3, 0.85 * far, 0.85 * near  # at 1 kinks can drift
    low, high = np.minimum(np.minimum(far, near), third), np.maximum(np.maximum(far, near), third)
    return np.maximum(low, np.minimum(high, 0))
