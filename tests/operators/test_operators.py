import numpy as np
import pytest
from explicit import SPLINES, brownian, ragged_curves
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.sparse.linalg import lsqr

import trek
from trek.operators import Blocks, Elimination, KernelKhatriRao, KhatriRao, LaplacianKhatriRao, Penalty
from trek.operators.sweep import MaternKhatriRao
from trek.spaces.kernels import MATERN_POLYNOMIALS


def check(operator, matrix, tolerance=1e-12):
    """The operator is the matrix, and passes the dot test."""
    random = np.random.default_rng(0)
    x, y = (random.standard_normal(size).astype(operator.dtype) for size in matrix.shape[::-1])
    np.testing.assert_allclose(operator @ x, matrix @ x, atol=tolerance * len(x))
    np.testing.assert_allclose(operator.H @ y, matrix.T @ y, atol=tolerance * len(y))
    assert y @ (operator @ x) == pytest.approx(x @ (operator.H @ y), abs=tolerance * matrix.size)
    assert (operator @ x).dtype == operator.dtype


def kernel_kronecker(curves, kernel):
    return np.block([[np.kron(kernel(s, t), kernel(s, t)) for t, _ in curves] for s, _ in curves])


@given(ragged_curves(6), st.sampled_from([(np.float64, 1e-12), (np.float32, 1e-5)]))
def test_block_operators_are_their_kronecker_matrices(curves, precision):
    (dtype, tolerance), space, kernel = precision, trek.BSpline(5, domain=(0, 1)), trek.GaussianKernel(3)
    check(
        KhatriRao(space(curves.times).astype(dtype), curves.offsets),
        np.vstack([np.kron(space(t), space(t)) for t, _ in curves]),
        tolerance,
    )
    check(
        Elimination(curves.offsets, dtype),
        block_diag(*[np.diag(1 - np.eye(r).ravel()) for r in curves.counts]),
        tolerance,
    )
    expected = kernel_kronecker(curves, kernel)
    check(KernelKhatriRao(kernel(curves.times).astype(dtype), curves.offsets), expected, tolerance)
    check(KernelKhatriRao(kernel, curves.offsets, curves.times, store=False, dtype=dtype), expected, tolerance)


@given(ragged_curves(6), st.sampled_from([0.1, 3, 2000, 1e7]))
def test_the_sweep_is_the_laplacian_kronecker_matrix(curves, gamma):
    check(
        LaplacianKhatriRao(gamma, curves.offsets, curves.times), kernel_kronecker(curves, trek.LaplacianKernel(gamma))
    )


@given(ragged_curves(6), st.sampled_from([1.5, 2.5]), st.sampled_from([0.1, 3, 80]))
def test_the_sweep_is_the_matern_kronecker_matrix(curves, nu, gamma):
    sweep = MaternKhatriRao(MATERN_POLYNOMIALS[nu], np.sqrt(2 * nu) * gamma, curves.offsets, curves.times)
    check(sweep, kernel_kronecker(curves, trek.MaternKernel(nu, gamma)), 1e-11)


def test_the_penalty_is_half_the_kronecker_sum():
    check(
        Penalty(SPLINES.roughness),
        (np.kron(SPLINES.roughness, np.eye(10)) + np.kron(np.eye(10), SPLINES.roughness)) / 2,
    )


def test_scipy_solves_with_the_operators():
    curves = brownian()
    forward = Elimination(curves.offsets) @ KhatriRao(SPLINES(curves.times), curves.offsets)
    solution = lsqr(forward, Blocks(curves.offsets).outer(curves.values), iter_lim=5, atol=0, btol=0)[0]
    np.testing.assert_allclose(
        trek.fit(curves, SPLINES, trek.Krylov(5), "zero").surface.matrix.ravel(), solution, atol=1e-10
    )
