"""Sliding a velocity into a robot's cell."""

import numpy as np
import pytest
from scipy.optimize import nnls

from schrod_swarm.control.safety.cells import Cells


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def nearest_within(normals, limits, velocity):
    """By the dual problem, in which each face pushes back with a force that is not negative."""
    factor = np.linalg.cholesky(normals @ normals.T)
    forces = nnls(factor.T, np.linalg.solve(factor, normals @ velocity - limits))[0]
    return velocity - forces @ normals


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_robot_between_two_nearly_opposite_faces_slides_on_at_full_pace(dimension):
    rng, count = np.random.default_rng(0), 200
    opposite = unit(rng.normal(size=(count, 1, dimension))) * [[1], [-1]]
    normals = unit(opposite + rng.uniform(-0.3, 0.3, opposite.shape))
    limits = rng.uniform(0, 0.05, (count, 2)) * [0, 1]  # it has no room at all toward the first
    wanted = rng.normal(size=(count, dimension))
    cells = Cells(normals, 0 * limits, limits, np.full(count, np.inf), 0 * wanted)

    slid = cells.project(wanted)

    best = np.array([nearest_within(*each) for each in zip(normals, limits, wanted)])
    np.testing.assert_allclose(slid * cells.allowed_share(slid)[:, None], best, atol=1e-6)
