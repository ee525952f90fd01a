"""Matrices are built from known roots, so their subspaces are known too."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from mtsmc.numerics.subspaces import is_stable, orthonormalised, pseudo_inverse, unit_subspace
from mtsmc.runtime.staging import compiled

SIZE, TOLERANCE = 8, 1e-6
subspace = compiled(jax.vmap(lambda matrix: unit_subspace(matrix, TOLERANCE)))
stable = compiled(jax.vmap(lambda matrix: is_stable(matrix / (1 + TOLERANCE))))


def chain(length, root=1.0):
    return root * np.eye(length) + np.eye(length, k=1)


def turn(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def hidden(*blocks):
    """Matrices with these blocks and some small roots, and the skewed bases that hide them."""
    rng, given = np.random.default_rng(0), linalg.block_diag(*blocks)
    roots = linalg.block_diag(given, np.diag(rng.uniform(-0.9, 0.9, SIZE - len(given))))
    bases = np.linalg.qr(rng.normal(size=(5, SIZE, SIZE)))[0] @ (np.eye(SIZE) + np.tri(SIZE) / 2)
    return bases @ roots @ np.linalg.inv(bases), bases


@pytest.mark.parametrize(
    ("unit", "others"),
    [
        (np.zeros((0, 0)), 0.9999),
        (np.eye(2), 0.99999),
        (1 - TOLERANCE / 2, 1 - 20 * TOLERANCE),
        (chain(2), 0.999),
        (chain(2), 1 - 9**3 * TOLERANCE),  # on the edge of the first band
        (chain(3), 0.99),
        (chain(1), chain(2, 0.999)),
        (linalg.block_diag(turn(1.0), chain(2), -1.0), 0.99),
    ],
)
def test_the_subspace_of_the_unit_roots(unit, others):
    matrices, bases = hidden(unit, others)
    columns = np.linalg.qr(bases)[0][..., : len(np.atleast_2d(unit))]
    # A subspace moves by rounding over its separation from the other roots, at least 1e-8 here.
    assert_allclose(subspace(matrices), columns @ columns.mT, atol=1e-7)


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (chain(2), True),
        (linalg.block_diag(turn(2.0), chain(2)), True),
        (1 + 3 * TOLERANCE, False),
        (chain(2, 1 + 10 * TOLERANCE), False),
        (1.5, False),
    ],
)
def test_stability_beside_the_unit_circle(block, expected):
    assert np.all(stable(hidden(block)[0]) == expected)


def test_a_long_chain_of_unit_roots_is_stable_if_its_zeros_are_exact():
    assert np.all(stable(np.stack([chain(4).T] * 2)))


def test_the_null_space_and_pseudo_inverse_of_a_singular_matrix():
    left, right = np.random.default_rng(0).normal(size=(2, SIZE, 5))
    matrix = left * np.geomspace(1, 1e-5, 5) @ right.T
    basis, recipe, is_used = orthonormalised(matrix)
    assert is_used.sum() == 5
    assert_allclose(matrix @ recipe, basis, atol=1e-9)
    expected = np.linalg.pinv(matrix, 1e-12)
    assert_allclose(pseudo_inverse(matrix), expected, atol=1e-9 * np.abs(expected).max())
