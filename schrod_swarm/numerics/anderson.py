"""Anderson's acceleration of a fixed-point iteration (J. ACM 12, 1965)."""

import numpy as np

from schrod_swarm.arrays import Array

MEMORY = 13
"""Past iterates that it mixes. Each costs two copies of the unknowns."""


class Anderson:
    """Mixes past iterates, with weights that sum to 1, so that their residual is least."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._iterates, self._residuals = np.empty((2, MEMORY, int(np.prod(shape))))
        self._gram, self._shape = np.empty((MEMORY, MEMORY)), shape
        self.count = 0
        """The iterates that it has seen since it last forgot."""

    def forget(self) -> None:
        self.count = 0

    def mix(self, iterate: Array, residual: Array) -> Array:
        """The next guess, given what a plain round would go on with and its weighted residual."""
        slot, self.count = self.count % MEMORY, self.count + 1
        held = min(self.count, MEMORY)
        self._iterates[slot], self._residuals[slot] = iterate.ravel(), residual.ravel()
        products = self._residuals[:held] @ self._residuals[slot]
        self._gram[slot, :held] = self._gram[:held, slot] = products
        gram = self._gram[:held, :held]
        shares = np.linalg.solve(gram + np.diag(np.diag(gram) * 1e-9 + 1e-300), np.ones(held))
        return np.asarray(shares / shares.sum() @ self._iterates[:held]).reshape(self._shape)
