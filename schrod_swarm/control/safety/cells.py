"""The velocities that each robot may use, as a set of half-spaces."""

from dataclasses import dataclass

import numpy as np

from schrod_swarm.arrays import Array, norms

_PROJECTIONS = 12
"""Slides along one face at a time. What is left after so many is slowed down instead."""


@dataclass(frozen=True)
class Cells:
    """For each robot: normals · velocity ≤ limits, and speed ≤ top_speed."""

    normals: Array
    bearing_uncertainty: Array
    """The angle by which each normal may be wrong."""
    limits: Array
    top_speed: Array
    escape: Array
    """A velocity that leads out of any buffer that the robot is already in."""

    def project(self, velocities: Array) -> Array:
        """Slide along the faces that are in the way. Velocities that fit come back unchanged."""
        slid = self._slide(velocities)
        escaping = self.escape.any(axis=1, keepdims=True)
        if not escaping.any():
            return slid
        # Added before the first slide, the escape would be lost to a robot that pushes inward.
        return np.where(escaping, self._slide(slid + self.escape), slid)

    def allowed_share(self, velocities: Array) -> Array:
        """The largest factor up to 1 by which each velocity fits. This is the guarantee."""
        closing = np.maximum(along(self._faces(velocities), velocities), 1e-300)
        share = np.where(closing > self.limits + 1e-9, self.limits / np.maximum(closing, 1e-9), 1)
        return np.minimum(share.min(axis=1), self.top_speed / np.maximum(norms(velocities), 1e-9))

    def _slide(self, velocities: Array) -> Array:
        rows, previous = np.arange(len(velocities)), np.zeros_like(velocities)
        flat = (self.bearing_uncertainty == 0) | (velocities.shape[1] < 3)  # the rest are cones
        for _ in range(_PROJECTIONS):
            faces = self._faces(velocities)
            excess = along(faces, velocities) - self.limits
            worst = excess.argmax(axis=1)
            amount = np.maximum(excess[rows, worst], 0)
            if not amount.any():
                break
            # If this face would push the velocity back through the previous one, go along that one
            # to where they meet. In a narrow gap, sliding to and fro would take too many rounds.
            face = faces[rows, worst]
            cosine = np.minimum(np.einsum("nd,nd->n", face, previous), 0)
            step = amount / np.maximum(1 - cosine**2, 1e-9)
            velocities = velocities - step[:, None] * (face - cosine[:, None] * previous)
            previous = face * flat[rows, worst, None]
        return velocities

    def _faces(self, velocities: Array) -> Array:
        """The normals at their worst: each turned toward the velocity as far as it is in doubt."""
        if not self.bearing_uncertainty.any():
            return self.normals
        ahead = along(self.normals, velocities)[..., None]
        across = velocities[:, None] - ahead * self.normals
        size = norms(across)[..., None]
        turn = np.minimum(np.arctan2(size, ahead), self.bearing_uncertainty[..., None])
        return np.cos(turn) * self.normals + np.sin(turn) * across / np.maximum(size, 1e-12)


def along(normals: Array, vectors: Array) -> Array:
    """Shape (n, k): each robot's vector (n, d) along each of its normals (n, k, d)."""
    return np.einsum("nkd,nd->nk", normals, vectors)
