import jax
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from mtsmc.numerics import linalg
from mtsmc.runtime.staging import compiled

matmul, solve, cholesky, square_root, solve_sylvester = (
    compiled(getattr(linalg, name))
    for name in ("matmul", "solve", "cholesky", "square_root", "solve_sylvester")
)


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def with_radius(matrix, radius):
    return matrix * radius / np.abs(np.linalg.eigvals(matrix)).max()


@pytest.mark.parametrize(
    ("left", "right"),
    [((2, 3), (3, 4)), ((2, 2, 3), (3,)), ((2, 30), (30, 4)), ((2, 0), (0, 4)), ((40, 3), (3, 4))],
)
def test_matmul(left, right):
    left, right = normal(*left), normal(*right)
    assert_allclose(matmul(left, right), left @ right, atol=1e-13)


@pytest.mark.parametrize("terms", [3, 20])
def test_crossprod_and_its_gradient_in_a_batch(terms):
    left, right = normal(2, terms, 4), normal(2, terms, 5)
    found, backwards = jax.vjp(jax.vmap(linalg.crossprod), left, right)
    assert_allclose(found, left.mT @ right, atol=1e-13)
    assert_allclose(backwards(found)[0], right @ found.mT, atol=1e-12)


@pytest.mark.parametrize("size", [1, 5, 40])
def test_solve_pivots(size):
    matrix, right = normal(size, size), normal(size, 2)
    matrix[0, 0] *= size == 1
    assert_allclose(solve(matrix, right), np.linalg.solve(matrix, right), rtol=1e-9)


def test_a_hopeful_solve_pivots_for_the_members_that_need_it():
    matrices, right = np.eye(12) + 0.1 * normal(4, 12, 12), normal(12, 3)
    matrices[1:, 0, 0] = 0.0, 1e-17, 1e-10
    found = compiled(jax.vmap(linalg.solve_hopefully, (0, None)))(matrices, right)
    assert_allclose(found, np.linalg.solve(matrices, right[None]), rtol=1e-11)


def test_a_singular_system_has_no_finite_solution():
    assert not np.isfinite(solve(np.ones((5, 5)), normal(5, 2))).all()


def test_solve_triangular():
    lower, right = np.tril(normal(4, 4)), normal(4, 3)
    assert_allclose(compiled(linalg.solve_triangular)(lower, right), np.linalg.solve(lower, right))


def test_cholesky_is_accurate_at_any_scale():
    root = normal(4, 6) * np.array([1e-8, 1, 1e6, 1e-3])[:, None]
    assert_allclose(cholesky(root @ root.T), np.linalg.cholesky(root @ root.T), rtol=1e-10)


@pytest.mark.parametrize("factorise", [cholesky, square_root])
def test_factors_of_a_singular_matrix(factorise):
    root = normal(4, 2) * np.array([1, 0, 1e3, 1e-3])[:, None]
    factor = np.asarray(factorise(root @ root.T))
    assert_allclose(factor @ factor.T, root @ root.T, rtol=1e-10)


def test_cholesky_of_an_indefinite_matrix_is_nan():
    assert np.isnan(cholesky(np.ones((4, 4)) - 0.1 * np.eye(4))).any()


@pytest.mark.parametrize("radius", [0.5, 0.99999])
def test_sylvester_against_scipy(radius):
    left, constant = with_radius(normal(3, 3), radius), np.eye(3)
    expected = scipy.linalg.solve_discrete_lyapunov(left, constant)
    assert_allclose(solve_sylvester(left, left.T, constant), expected, rtol=1e-8)


@pytest.mark.parametrize("root", [1.0, 1.01])
def test_a_divergent_series_is_nan(root):
    left = np.diag([root, 0.5, 0.0])
    assert np.isnan(solve_sylvester(left, left, np.eye(3))).all()


def test_sylvester_in_three_axes_against_a_kronecker_system():
    left, right = with_radius(normal(2, 2), 0.9), with_radius(normal(3, 3), 0.95)
    constant = normal(2, 3, 3)
    system = np.eye(18) - np.kron(left, np.kron(right.T, right.T))
    expected = np.linalg.solve(system, constant.ravel()).reshape(constant.shape)
    assert_allclose(solve_sylvester(left, right, constant), expected, rtol=1e-9)


def test_sylvester_gradient_against_finite_differences():
    left, right = with_radius(normal(2, 2), 0.9), with_radius(normal(3, 3), 0.8)

    def by_kronecker(scale):
        return np.linalg.solve(np.eye(6) - np.kron(scale * left, right.T), np.arange(6.0))[1]

    def by_doubling(scale):
        return linalg.solve_sylvester(scale * left, right, np.arange(6.0).reshape(2, 3))[0, 1]

    expected = (by_kronecker(1 + 1e-6) - by_kronecker(1 - 1e-6)) / 2e-6
    assert_allclose(compiled(jax.grad(by_doubling))(1.0), expected, rtol=1e-7)


@pytest.mark.parametrize("size", [16, 36])
def test_an_ill_conditioned_system_leaves_a_residual_of_rounding(size):
    """The DSGE solver would take a larger one for a model with no stable solution."""
    rng = np.random.default_rng(size)
    left, right = np.linalg.qr(rng.normal(size=(2, size, size)))[0]
    matrix = left * np.geomspace(1, 1e-7, size) @ right
    constants = matrix @ rng.normal(size=(size, 3))
    found = np.asarray(jax.jit(linalg.solve)(matrix, constants))
    assert np.abs(matrix @ found - constants).max() < 10 * size * np.finfo(float).eps
