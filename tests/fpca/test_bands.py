"""Bands of the mean, the eigenpairs and the scores: against closed forms, and by their coverage."""

from pathlib import Path

import numpy as np
import pytest
from explicit import GRID, gap, smooth, waves
from scipy import stats

import trek
from experiments.designs import aligned, observed_paths, trend
from trek import Curves


def inside(band, truth):
    return (band[0] <= truth) & (truth <= band[1])


@pytest.fixture(scope="module")
def whole():
    """Curves seen whole, for which the classical formulas hold (Anderson 1963)."""
    t = (np.arange(40) + 0.5) / 40
    random = np.random.default_rng(0)
    matrix = random.normal(size=(400, 3)) * [3, 1, 0.4] @ waves(t).T + 0.01 * random.normal(size=(400, 40))
    return t, matrix, trek.fit(Curves.from_wide(matrix, t), domain=(0, 1))


def test_whole_curves_give_the_classical_errors(whole):
    t, matrix, model = whole
    pcs, reach = model.fpca(3), 2 * stats.t.ppf(0.975, 399)
    values, functions = pcs.eigenvalues, pcs.eigenfunctions(t)
    np.testing.assert_allclose(np.ptp(model.mean_band(t), axis=0) / reach, stats.sem(matrix), rtol=0.05)
    np.testing.assert_allclose(np.ptp(np.log(pcs.eigenvalue_band()), axis=0) / reach, np.sqrt(2 / 400), rtol=0.15)
    turns = np.outer(values, values) / (np.subtract.outer(values, values) ** 2 + np.diag([np.inf] * 3)) / 400
    assert gap(np.ptp(pcs.eigenfunction_band(t), axis=0) / reach, np.sqrt(functions**2 @ turns)) < 0.12
    scores = pcs.scores(Curves.from_wide(matrix, t))
    assert gap(pcs.score_sd(Curves.from_wide(matrix, t)), np.sqrt(values / 400 + scores**2 @ turns)) < 0.12


def test_the_bands_of_sparse_studies_cover():
    held = []
    for seed in range(20):
        curves, paths, _ = smooth(100, seed=seed, variances=(2.0, 0.7, 0.2), mean=trend)
        model = trek.fit(curves, domain=(0, 1))
        pcs, t = model.fpca(2), (np.arange(50) + 0.5) / 50
        truth = aligned(waves(t)[:, :2], pcs.eigenfunctions(t))
        errors = (pcs.scores(curves) - (paths(t) - trend(t)) @ truth / 50) / pcs.score_sd(curves)
        pointwise, everywhere = (inside(model.mean_band(t, 0.95, each), trend(t)) for each in (False, True))
        parts = pointwise, inside(pcs.eigenfunction_band(t), truth), abs(errors) < 1.96
        held.append([*map(np.mean, parts), everywhere.all(), inside(pcs.eigenvalue_band(), [2, 0.7]).mean()])
    held = np.mean(held, axis=0)
    assert held.min() >= 0.88 and held[:3].max() < 0.99


def test_rough_paths_are_covered_between_the_knots():
    """The detail that passes for noise."""
    design, held = {"process": "brownian-motion", "n": 100, "points": [4, 9], "grid": 401}, []
    for seed in range(4):
        random = np.random.default_rng(seed)
        grid, paths, exact = observed_paths(design, random)
        curves = exact.with_values(exact.values + 0.1 * random.standard_normal(len(exact.values)))
        path = trek.fit(curves, domain=(0, 1)).predict(curves, grid[::10])
        held.append(
            [inside(path.band(), paths[:, ::10]).mean(), inside(path.band(0.95, True), paths[:, ::10]).all(1).mean()]
        )
    assert (np.mean(held, axis=0) > [0.93, 0.88]).all()


def test_close_eigenvalues_give_wide_bands_and_heavy_tails_wide_intervals():
    def widths(**options):
        pcs = trek.fit(smooth(300, 15, **options)[0], domain=(0, 1)).fpca(1)
        return np.ptp(pcs.eigenfunction_band(GRID), axis=0).mean(), np.ptp(np.log(pcs.eigenvalue_band()))

    apart = widths(variances=(1, 0.2, 0.1))
    assert widths(variances=(1, 1, 0.1))[0] > 4 * apart[0]
    assert widths(variances=(1, 0.2, 0.1), draw=lambda random, shape: random.laplace(size=shape))[1] > 1.25 * apart[1]


@pytest.mark.parametrize(
    ("space", "method"),
    [(None, None), (trek.Fourier(5), trek.Likelihood(3)), (trek.GaussianKernel(8), trek.Likelihood())],
)
def test_bands_are_seeded_saved_and_nested(space, method, tmp_path):
    curves = smooth(60)[0]
    model = trek.fit(curves, space, method, domain=(0, 1))
    model.save(tmp_path / "model.npz")

    def bands(each, level):
        pcs, part = each.fpca(3), each.fpca(2, points=GRID[:10])
        found = each.mean_band(GRID, level, True), pcs.eigenvalue_band(level), pcs.eigenfunction_band(GRID, level)
        return np.hstack([np.reshape(band, (2, -1)) for band in (*found, part.eigenvalue_band(level))])

    wide, narrow = bands(model, 0.95), bands(model, 0.5)
    np.testing.assert_allclose(bands(trek.load(tmp_path / "model.npz"), 0.95), wide, atol=1e-9)
    assert (wide[0] <= narrow[0]).all() and (narrow[0] <= narrow[1]).all() and (narrow[1] <= wide[1]).all()


def test_constant_values_and_a_mean_of_zero_have_bands_of_no_width(tmp_path):
    curves = smooth(20)[0]
    flat = trek.fit(curves.with_values(np.full(len(curves.values), 2.0)), domain=(0, 1))
    flat.save(tmp_path / "flat.npz")
    assert (np.array(flat.mean_band(GRID, 0.95, True)) == 2).all() and not np.any(flat.fpca(1).eigenvalue_band())
    assert not np.any(trek.fit(curves, mean="zero", domain=(0, 1)).mean_band(GRID))


def test_models_without_bands_say_why():
    with pytest.raises(trek.DataError, match="Krylov has no bands"):
        trek.fit(smooth(30)[0], method=trek.Krylov()).fpca(1).eigenvalue_band()
    with pytest.raises(trek.DataError, match="saved by release 0.1"):
        trek.load(Path(__file__).parents[1] / "compatibility" / "format1" / "likelihood.npz").mean_band([0.5])
    with pytest.raises(trek.DataError, match="level must"):
        trek.fit(smooth(30)[0]).mean_band([0.5], 95)


def test_detail_between_the_knots_widens_the_bands_where_the_noise_is_small(tmp_path):
    random = np.random.default_rng(0)
    grid, paths, exact = observed_paths(
        {"process": "brownian-motion", "n": 300, "points": [5, 15], "grid": 101}, random
    )
    curves = exact.with_values(exact.values + 30 ** (exact.times - 1) * random.standard_normal(len(exact.values)))
    trek.fit(curves).save(tmp_path / "model.npz")
    low, high = trek.load(tmp_path / "model.npz").predict(curves, grid).band()
    inside = (low <= paths) & (paths <= high)
    assert 0.92 < inside[:, 1:11].mean() < 0.99 and 0.92 < inside[:, -10:].mean() < 0.98


def test_at_a_given_rank_the_means_band_is_no_narrower_than_the_sample_means():
    random, t = np.random.default_rng(0), np.linspace(0, 1, 30)
    table = np.sin(5 * t) + random.standard_normal((40, 3)) @ np.sin(np.pi * np.outer([1, 2, 3], t))
    curves = trek.Curves.from_wide(table + 0.1 * random.standard_normal(table.shape), t)
    low, high = trek.fit(curves, method=trek.Likelihood(3)).mean_band(t)
    assert 0.95 < np.mean(high - low) / np.mean(4.04 * table.std(axis=0) / np.sqrt(40)) < 1.5
