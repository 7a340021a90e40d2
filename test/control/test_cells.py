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


def slide(normals, limits, wanted, uncertainty=0.0):
    limits, wanted = np.array([limits], dtype=float), np.array([wanted], dtype=float)
    normals = unit(np.array([normals], dtype=float))
    cells = Cells(normals, 0 * limits + uncertainty, limits, np.array([np.inf]), 0 * wanted)
    return cells.project(wanted)[0]


def test_exactly_opposite_faces_leave_the_plane_between_them():
    for normal, wanted in unit(np.random.default_rng(0).normal(size=(30, 2, 3))):
        slid = slide([normal, -normal], [0, 0], wanted)
        np.testing.assert_allclose(slid, wanted - (wanted @ normal) * normal, atol=1e-6)


def test_a_robot_leaves_one_face_where_the_next_leads_away_from_it():
    slid = slide([[1, 0], [1, 1]], [0.5, 0], [2, 0.1])
    np.testing.assert_allclose(slid, [0.2, -0.2], atol=1e-12)


def test_a_drone_between_two_neighbours_whose_bearings_are_in_doubt_is_not_sent_backwards():
    wanted = [0.07, 0.54, 0.84]
    assert slide([[1, 0.07, 0], [-1, 0.07, 0]], [0.006, 0], wanted, [0.09, 0.08]) @ wanted >= 0
