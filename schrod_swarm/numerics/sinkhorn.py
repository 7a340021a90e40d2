"""The Schrödinger bridge on one grid: alternate γ(0) = p₀/f(0) and f(T) = p_T/γ(T).

This is the iteration of Fortet (1940) and Sinkhorn (1964), with Anderson's acceleration.
"""

from collections.abc import Callable

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.numerics.anderson import Anderson
from schrod_swarm.numerics.request import OutOfReach
from schrod_swarm.progress import Progress

_MOST_ROUNDS = 3000
_PATIENCE = 300
"""Rounds with no gain after which the iteration has failed."""

Carry = Callable[[Array], Array]
"""Propagates over the whole horizon."""


def match(
    back: Carry,
    forth: Carry,
    log_start: Array,
    log_target: Array,
    log_f: Array,
    wanted: float,
    progress: Progress,
) -> tuple[Array, Array, float]:
    """log f(T), log γ(0), and the share of the swarm that still ends in the wrong place.

    `back` carries f and `forth` carries γ, and `log_f` is a first guess. Plain alternation
    crawls at low noise, so Anderson's method extrapolates it; a guess is kept only if it raises
    the dual objective, as a plain round always does.
    """
    start, target = np.exp(np.maximum(log_start, -300)), np.exp(np.maximum(log_target, -300))
    weight, mixer = np.sqrt(target), Anderson(log_f.shape)
    plain, best, least, since = log_f, -np.inf, np.inf, 0
    for count in range(_MOST_ROUNDS):
        at_start = back(log_f)
        dual = np.sum(target * log_f) - np.sum(start * at_start)
        if dual < best - 1e-13 * (1 + abs(best)) and mixer.count:
            log_f = plain
            mixer.forget()
            continue
        log_gamma, best = log_start - at_start, dual
        plain = log_target - forth(log_gamma)
        mismatch = float(
            np.abs(np.exp(np.maximum(log_f - plain + log_target, -300)) - target).sum() / 2
        )
        if mismatch <= wanted:
            return plain, log_gamma, mismatch
        least, since = (mismatch, 0) if mismatch < 0.98 * least else (least, since + 1)
        if since > _PATIENCE:
            break
        progress("matching the target", count, 0)
        log_f = mixer.mix(plain, (plain - log_f) * weight)
    raise OutOfReach(
        f"the bridge does not converge: the mismatch is still {least:.2%} of the swarm",
        "raise 'sigma' or 'horizon'",
    )


def polish(
    back: Carry,
    forth: Carry,
    log_start: Array,
    log_target: Array,
    log_f: Array,
    wanted: float,
    progress: Progress,
) -> tuple[Array, Array]:
    """Plain rounds, until the tails have settled too. The mismatch is blind to them."""
    for count in range(_MOST_ROUNDS):
        progress("settling the tails", count, 0)
        log_gamma = log_start - back(log_f)
        log_f, before = log_target - forth(log_gamma), log_f
        if np.ptp(log_f - before) <= wanted * np.ptp(log_f):
            break
    return log_f, log_gamma
