import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import linalg

import trek
from trek.solvers import lanczos, lsqr, minres

SEEDS = st.integers(0, 2**32 - 1)


def least_squares(seed):
    random = np.random.default_rng(seed)
    return random.standard_normal((30, 12)), random.standard_normal(30)


def indefinite(seed):
    matrix, b = least_squares(seed)
    return matrix[:12] + matrix[:12].T, b[:12]


@given(SEEDS, st.sampled_from([0.0, 2.0]), st.booleans())
def test_lsqr_has_scipys_iterates_and_true_norms(seed, eta, minimal):
    matrix, y = least_squares(seed)
    path = lsqr(linalg.aslinearoperator(matrix), y, 6, penalty=eta * np.eye(12), minimal=minimal)
    assert path.status == "stopped: max_iter was reached" and path.iterations == 6 and not path.converged
    for k, x in enumerate(path.iterates, 1):
        theirs = (
            linalg.lsmr(matrix, y, eta**0.5, maxiter=k) if minimal else linalg.lsqr(matrix, y, eta**0.5, iter_lim=k)
        )
        np.testing.assert_allclose(x, theirs[0], atol=1e-9)
        assert path.residual_norms[k - 1] == pytest.approx(np.linalg.norm(y - matrix @ x))
        assert path.gradient_norms[k - 1] == pytest.approx(np.linalg.norm(matrix.T @ (y - matrix @ x) - eta * x))
    np.testing.assert_array_equal(y, least_squares(seed)[1])


@given(SEEDS, st.sampled_from([0.0, 0.7]))
def test_minres_minimizes_the_residual_over_each_krylov_space(seed, eta):
    matrix, b = indefinite(seed)
    shifted, path = matrix + eta * np.eye(12), minres(linalg.aslinearoperator(matrix), b, 5, penalty=eta)
    powers = np.array([np.linalg.matrix_power(matrix, k) @ b for k in range(5)]).T
    assert len(path) == 5
    for k, x in enumerate(path.iterates, 1):
        space = np.linalg.qr(powers[:, :k])[0]
        np.testing.assert_allclose(x, space @ np.linalg.lstsq(shifted @ space, b, rcond=None)[0], atol=1e-8)
        assert path.residual_norms[k - 1] == pytest.approx(np.linalg.norm(b - matrix @ x))


@given(SEEDS)
def test_both_converge_and_say_so(seed):
    (matrix, y), (symmetric, b) = least_squares(seed), indefinite(seed)
    for path, solution in [
        (lsqr(matrix, y), np.linalg.lstsq(matrix, y, rcond=None)[0]),
        (minres(symmetric, b), np.linalg.solve(symmetric, b)),
    ]:
        assert path.converged and path.status.startswith("converged: ")
        np.testing.assert_allclose(path.x, solution, atol=1e-7)


@pytest.mark.parametrize("solver", [lsqr, minres])
def test_a_tolerance_ends_the_iteration_early(solver):
    path = solver(np.diag(np.linspace(1, 2, 200)), np.ones(200), tolerance=1e-4)
    assert path.status == "converged: the residual is below the tolerance" and len(path) < 12


@given(SEEDS)
def test_lanczos_tridiagonalizes(seed):
    matrix, b = indefinite(seed)
    krylov = lanczos(lambda x: matrix @ x, b, 8)
    np.testing.assert_allclose(krylov.vectors @ krylov.vectors.T, np.eye(8), atol=1e-12)
    np.testing.assert_allclose(krylov.vectors @ matrix @ krylov.vectors.T, krylov.matrix()[:8], atol=1e-11)


def test_degenerate_problems_end_with_their_reason():
    for solver in (lsqr, minres):
        zero = solver(np.eye(3), np.zeros(3))
        assert zero.status == "converged: the right-hand side is zero" and not zero.x.any() and zero.x.shape == (3,)
        identity = linalg.LinearOperator((3, 3), lambda x: x, lambda x: x, dtype=float)  # it returns its own input
        np.testing.assert_allclose(solver(identity, [1, 2, 3]).x, [1, 2, 3])
    singular = minres(np.diag([1.0, 2.0, 0.0]), np.ones(3))
    assert singular.status == "stopped: the operator has run out of rank"
    assert singular.residual_norms[-1] == pytest.approx(1)


@pytest.mark.parametrize("solver", [lsqr, minres, lanczos])
def test_bad_operands_name_their_cause(solver):
    for operands, cause in [
        ((np.eye(3), np.ones(4)), "shape"),
        ((np.eye(2), [1, np.nan]), "finite"),
        ((np.eye(2), np.ones(2), 0), "max_iter"),
    ]:
        with pytest.raises(trek.DataError, match=cause):
            solver(*operands)
