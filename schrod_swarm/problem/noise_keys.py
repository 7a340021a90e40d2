"""`sigma` and `control_weight`, which may differ between states if σ²R does not."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem import values
from schrod_swarm.problem.expressions.graph import Expr

_ALIKE = 1e-3
"""The share by which two values of σ²R may differ, since people round what they type."""


def read_noise(
    entries: Mapping[str, Any], state: list[str], names: Mapping[str, Expr]
) -> dict[str, Any]:
    """Both keys: each a number or, where the states differ, a list."""
    sigmas = _per_state("sigma", entries["sigma"], state, names)
    weights = _per_state("control_weight", entries.get("control_weight", 1), state, names)
    noisy = sigmas > 0
    if not noisy.any():
        raise ProblemError(
            "sigma: the control acts on the states with noise, and none has any; use a value above "
            "zero for at least one"
        )
    if not weights[noisy].all():
        raise ProblemError("control_weight: must be positive on the states with noise; raise it")
    temperatures = (sigmas**2 * weights)[noisy]
    if np.ptp(temperatures) > _ALIKE * temperatures.max():
        wanted = weights.copy()
        wanted[noisy] = temperatures[0] / sigmas[noisy] ** 2
        found = zip(np.array(state)[noisy][:6], temperatures, strict=False)
        raise ProblemError(
            "control_weight: the Schrödinger transform needs sigma^2 * control_weight to be the "
            f"same on every state with noise, but it is "
            f"{', '.join(f'{product:.4g} on {name}' for name, product in found)}; write "
            f"'control_weight: [{', '.join(f'{weight:.6g}' for weight in wanted)}]', or give those "
            "states the same 'sigma'"
        )
    return {"sigma": _plain(sigmas), "control_weight": _plain(weights)}


def _per_state(key: str, value: object, state: list[str], names: Mapping[str, Expr]) -> Array:
    if not values.is_sequence(value):
        return np.full(len(state), values.positive(key, value, names))
    items = values.sequence(key, value, "[0, 0.4]")
    if len(items) != len(state):
        raise ProblemError(
            f"{key}: got {len(items)} numbers; give one, or one for each of the {len(state)} states"
        )
    zero = [values.non_negative(key, item, names) == 0 for item in items]
    pairs = zip(items, zero, strict=True)
    return np.array([0 if none else values.positive(key, item, names) for item, none in pairs])


def _plain(numbers: Array) -> float | list[float]:
    return numbers.astype(float).tolist() if np.ptp(numbers) else float(numbers[0])
