"""Our copy of the authors' solver, against SciPy on the flattened systems and against their package's outputs."""

import numpy as np
import pandas as pd
import pytest
from explicit import GRID, ROOT, SPLINES, brownian, dictionary_surface, gap
from scipy.sparse.linalg import LinearOperator, lsqr, minres

import trek
from experiments import authors
from experiments.authors import package_fit
from experiments.designs import paper_fit
from trek.solvers import corner

CURVES = brownian(25)
OWNER = np.repeat(np.arange(len(CURVES)), CURVES.counts)
J, K = np.nonzero(OWNER[:, None] == OWNER)  # all pairs within a curve, j = k included
PRODUCTS = CURVES.values[J] * CURVES.values[K]
KERNELS = [trek.GaussianKernel(10), trek.LaplacianKernel(3)]


def scipy_lsqr(steps):
    """The iterate and the solver's own gradient norm, if the adjoint zeroes the diagonal of its input in place."""
    phi = SPLINES(CURVES.times)
    forward = (phi[J, :, None] * phi[K, None, :]).reshape(len(J), -1) * (J != K)[:, None]

    def adjoint(u):
        u[J == K] = 0
        return u @ forward

    operator = LinearOperator(forward.shape, forward.dot, adjoint, dtype=float)
    result = lsqr(operator, PRODUCTS.copy(), atol=0, btol=0, conlim=0, iter_lim=steps)
    return result[0], result[7]


def kernel_matrix(kernel):
    gram = kernel(CURVES.times)
    return gram[np.ix_(J, J)] * gram[np.ix_(K, K)] * np.outer(J != K, J != K)


def scipy_minres(forward, steps):
    """SciPy acts on a scaled copy of its Lanczos vector; the preconditioner sees the vector itself, to be zeroed."""
    seen = []

    def identity(r):
        seen.append(r)
        return r

    def action(v):
        v[J == K] = 0
        seen[-1][J == K] = 0
        return forward @ v

    operator, preconditioner = (LinearOperator(forward.shape, each, dtype=float) for each in (action, identity))
    return minres(operator, PRODUCTS.copy(), M=preconditioner, maxiter=steps, rtol=0)[0]


@pytest.mark.parametrize("steps", [1, 2, 7, 20])
def test_splines_follow_lsqr_with_an_operator_that_overwrites_its_input(steps):
    expected = dictionary_surface(SPLINES, scipy_lsqr(steps)[0])
    assert gap(package_fit(CURVES, steps).covariance(GRID), expected) < 1e-8
    assert gap(paper_fit(CURVES, steps).covariance(GRID), expected) > 1e-2


@pytest.mark.parametrize("example", [False, True])
def test_the_l_curve_of_splines_is_that_solvers(example):
    iterates, gradients = zip(*map(scipy_lsqr, range(1, 51)), strict=True)
    products = [SPLINES.gram @ flat.reshape(10, 10) for flat in iterates]
    norms = np.array([np.linalg.norm(each) if example else np.sqrt(np.trace(each @ each)) for each in products])
    model = package_fit(CURVES, example=example)
    np.testing.assert_allclose(model.history[:20], np.c_[gradients, norms][:20], rtol=1e-6)
    assert model.iterations == corner(np.array(gradients), norms)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("steps", [1, 2, 7])
def test_kernels_follow_minres_with_an_operator_that_overwrites_its_input(kernel, steps):
    forward = kernel_matrix(kernel)
    x = scipy_minres(forward, steps)
    sections = kernel(GRID, CURVES.times)
    expected = sections[:, J] * x @ sections[:, K].T
    model = package_fit(CURVES, steps, kernel)
    assert gap(model.covariance(GRID), expected) < 1e-8
    assert model.history.solution_norm.iloc[-1] == pytest.approx(np.sqrt(x @ forward @ x), rel=1e-7)
    assert gap(paper_fit(CURVES, steps, kernel).covariance(GRID), expected) > 1e-2


@pytest.mark.parametrize("kernel", KERNELS)
def test_without_the_diagonal_the_gradients_are_the_true_ones_a_step_late(kernel, monkeypatch):
    data = PRODUCTS * (J != K)
    monkeypatch.setattr("experiments.authors._beta_1", lambda curves: np.linalg.norm(data))
    forward = kernel_matrix(kernel)
    iterates = [0 * data] + [minres(forward, data, maxiter=steps, rtol=0)[0] for steps in (1, 2, 3)]
    expected = [np.linalg.norm(forward @ (data - forward @ x)) for x in iterates]
    np.testing.assert_allclose(package_fit(CURVES, 4, kernel).history.gradient_norm, expected, rtol=1e-7)


RECORDS = ROOT / "results/recorded/authors"
FIT = ["data", "basis", "parameter", "diagonal"]
SUMMARY = pd.read_csv(RECORDS / "summary.csv")
FITS = [pytest.param(row, id="-".join(map(str, row[FIT]))) for _, row in SUMMARY.iterrows()]


def recorded(name, row):
    table = pd.read_csv(RECORDS / f"{name}.csv")
    return table[(table[FIT] == row[FIT]).all(axis=1)]


def refit(row, stop, **options):
    """Our recurrence where the package kept the diagonal, and trek's own estimator where it was zeroed."""
    curves = authors.curves_of(pd.read_csv(RECORDS / f"{row.data}.csv"))
    fit = package_fit if row.diagonal == "kept" else paper_fit
    return fit(curves, stop, getattr(trek, row.basis)(row.parameter), **options)


@pytest.mark.parametrize("row", FITS)
def test_the_iterates_are_those_of_the_real_package(row):
    for iteration, rows in recorded("covariance", row).groupby("iteration"):
        reorthogonalized = row.diagonal == "zeroed" and row.basis != "BSpline" and iteration == 10
        estimate = refit(row, int(iteration)).covariance(rows.s.to_numpy())
        assert gap(estimate, rows.filter(regex=r"^t\d").to_numpy()) < (1e-4 if reorthogonalized else 1e-8)
    if np.isfinite(row.eigen_iteration):
        pcs = refit(row, int(row.eigen_iteration)).fpca(3, inner="l2" if row.basis == "BSpline" else "rkhs")
        np.testing.assert_allclose(pcs.eigenvalues, row.filter(like="eigenvalue").astype(float), rtol=1e-5)


@pytest.mark.parametrize("row", [each for each in FITS if each.values[0].diagonal == "kept"])
def test_the_l_curve_is_that_of_the_real_package(row):
    model = refit(row, "lcurve")
    np.testing.assert_allclose(model.history[:10], recorded("history", row)[model.history.columns][:10], rtol=1e-6)
    if row.basis == "BSpline":  # a kernel's late iterates depend on rounding
        process = trek.BrownianBridge() if row.data == "bridge" else trek.BrownianMotion()
        assert (model.iterations, refit(row, "lcurve", example=True).iterations) == (row.corner, row.example_corner)
        assert authors.error_of(model, process) == pytest.approx(row.mise, rel=1e-5)
