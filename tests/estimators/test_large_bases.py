"""The shortcuts for tables and long curves, against the matrices written out."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from explicit import gap
from scipy.linalg import eigh

import trek
from trek._util import banded
from trek.estimators.likelihood import optimum, tables
from trek.estimators.outliers.deletion import Judge
from trek.estimators.prior import Prior


def table(n, points, seed=0):
    """Two smooth components, fluctuations of lag-one correlation 0.8, and noise."""
    random, t = np.random.default_rng(seed), np.linspace(0, 1, points)
    fluctuations = np.linalg.cholesky(0.8 ** abs(np.subtract.outer(range(points), range(points))))
    smooth = random.normal(0, [2, 1], (n, 2)) @ [np.ones(points), np.sin(6 * t)]
    return t, np.cos(3 * t) + smooth + random.standard_normal((n, points)) @ fluctuations.T + random.normal(
        0, 0.3, (n, points)
    )


def with_gaps(matrix):
    return np.where(np.random.default_rng(1).random(matrix.shape) < 0.15, np.nan, matrix)


@pytest.fixture(scope="module")
def wide():
    t, matrix = table(60, 280)
    return t, matrix, trek.fit(trek.Curves.from_wide(matrix, t))


@pytest.mark.parametrize("change", [np.asarray, with_gaps])
def test_paths_and_scores_are_the_best_linear_predictions(wide, change):
    t, matrix, model = wide
    matrix, pcs, at = change(matrix), model.fpca(3), np.array([0.1, 0.55])
    nodes, weights = model.surface.basis.quadrature()
    covariances = np.vstack(
        [model.covariance(at, t), (pcs.eigenfunctions(nodes).T * weights) @ model.covariance(nodes, t)]
    )
    whole, expected = model.covariance(t) + np.diag(model.noise(t)), []
    for row in matrix - model.mean(t):
        seen = ~np.isnan(row)
        expected.append(covariances[:, seen] @ np.linalg.solve(whole[np.ix_(seen, seen)], row[seen]))
    curves = trek.Curves.from_wide(matrix, t)
    assert model.estimate.mixed is not None
    assert gap(np.c_[model.predict(curves, at).mean - model.mean(at), pcs.scores(curves)], np.array(expected)) < 1e-6


@pytest.mark.parametrize("change", [np.asarray, with_gaps])
def test_repeats_get_the_paths_of_dense_conditioning(change):
    t, matrix = table(90, 70)
    matrix += np.outer(np.random.default_rng(2).normal(0, 2, 30).repeat(3), np.cos(5 * t))
    flat = trek.Curves.from_wide(change(matrix), t)
    curves = trek.Curves(flat.times, flat.values, flat.offsets, np.arange(90) // 3, repeats=np.arange(90) % 3)
    model = trek.fit(curves)
    dense = replace(model, estimate=replace(model.estimate, mixed=None))
    for part in ("total", "between", "within"):
        assert gap(*(each.predict(curves, [0.2, 0.9], part=part).mean for each in (model, dense))) < 1e-4
        assert gap(*(each.fpca(2, part=part).scores(curves) for each in (model, dense))) < 1e-4


def test_the_leading_pairs_are_those_of_the_whole_problem(wide):
    model = wide[2]
    gram = model.surface.basis.gram
    values, vectors = (each.T[::-1] for each in eigh(gram @ model.surface.matrix @ gram, gram))
    pcs = model.fpca(5)
    assert gap(pcs.eigenvalues, values[:5]) < 1e-10 and gap(pcs.explained, values[:5] / values.sum()) < 1e-10
    assert gap(abs(pcs.eigenfunctions(wide[0])), abs(model.surface.basis(wide[0]) @ vectors[:5].T)) < 1e-7
    for share in (0.5, 0.85, 0.95):
        assert len(model.fpca(share)) == np.searchsorted(np.cumsum(values), share * values.sum()) + 1


def test_shrinking_in_a_subspace_hardly_changes_the_covariance(wide, monkeypatch):
    t, matrix, model = wide
    monkeypatch.setattr(optimum, "SUBSPACE", 1000)
    assert gap(model.covariance(t), trek.fit(trek.Curves.from_wide(matrix, t)).covariance(t)) < 0.01
    assert np.linalg.eigvalsh(model.surface.matrix).min() > 0


def test_banded_deletion_residuals_are_those_of_the_mixed_model(wide):
    t, matrix, model = wide
    phi = model.surface.basis(t)
    precision = np.linalg.inv(phi @ model.estimate.mixed.within() @ phi.T + np.diag(model.noise(t)))
    expected = (matrix - model.mean(t)) @ precision / np.sqrt(precision.diagonal())
    found = Judge(Prior.banded(model.estimate)).residuals(trek.Curves.from_wide(matrix, t))
    assert gap(found, expected.ravel()) < 1e-3


def test_a_saved_or_pickled_model_keeps_its_bands_and_its_verdicts(wide, tmp_path):
    t, matrix, model = wide
    model.save(tmp_path / "model.npz")
    dirty = trek.Curves.from_wide(matrix + 9 * (np.arange(matrix.size) == 1000).reshape(matrix.shape), t)
    for other in (trek.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
        assert gap(np.array(other.mean_band(t)), np.array(model.mean_band(t))) < 1e-12
        assert other.outliers(dirty).equals(model.outliers(dirty)) and len(other.outliers(dirty)) == 1


def test_an_inverse_is_written_out_as_far_as_it_matters():
    band = np.zeros((400, 2, 1))
    band[:-1, 1] = -1
    for diagonal, expected in ((4, 24), (2.0001, 400)):  # the entries fall off by 0.27 and by 0.99 at each step
        band[:, 0] = diagonal
        assert banded.reach(banded.cholesky(band)) == expected


@pytest.mark.parametrize("family", ["gaussian", "lognormal"])
def test_a_long_table_is_fitted_from_its_summary_as_from_its_rows(family, monkeypatch):
    t, matrix = table(1500, 12)
    matrix[:, 0] = 0  # so that the covariance is singular
    matrix[:20, 5] = np.nan
    dose = np.random.default_rng(3).random(1500)
    matrix += np.outer(dose, t)
    curves = trek.Curves.from_wide(np.exp(matrix) if family == "lognormal" else matrix, t)
    curves = replace(curves, covariates={"dose": dose})
    monkeypatch.setattr("trek.estimators.likelihood.estimation.SAMPLE_CURVES", (200, 200))
    made, products = [], tables._products
    monkeypatch.setattr(tables, "_products", lambda *given: made.append(1) or products(*given))
    # With its rank given and a constant noise, the fit makes no choice that rounding could decide.
    methods = trek.Likelihood(rank=3, noise="constant"), trek.Likelihood()
    summed, summed_default = (trek.fit(curves, method=method, family=family) for method in methods)
    monkeypatch.setattr(tables, "LONG", np.inf)
    plain, plain_default = (trek.fit(curves, method=method, family=family) for method in methods)
    assert gap(summed_default.covariance(t), plain_default.covariance(t)) < 0.02
    assert made == [1, 1] and summed.iterations == plain.iterations
    assert gap(summed.covariance(t), plain.covariance(t)) < 1e-6
    assert gap(*(each.effects(t)[["estimate", "sd"]].to_numpy() for each in (summed, plain))) < 1e-6
    assert summed.history.log_likelihood.iloc[-1] == pytest.approx(plain.history.log_likelihood.iloc[-1])
