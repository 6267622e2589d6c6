"""Gross errors: each test is a kind of dirt, or of honest data that looks like it."""

import numpy as np
import pandas as pd
import pytest
from explicit import GRID, gap, smooth
from hypothesis import given
from hypothesis import strategies as st

import trek
from experiments.designs import generator, observed_paths
from experiments.hard import gross_errors
from experiments.studies import realdata
from trek import Curves, Likelihood
from trek.data.spikes import spikes
from trek.estimators.contamination import Contamination
from trek.fpca import deletion

PLAIN = Likelihood(outliers=False)


def error(curves, paths, method=None):
    return np.linalg.norm(trek.fit(curves, None, method, domain=(0, 1)).predict(curves, GRID).mean - paths(GRID))


@pytest.fixture(scope="module")
def study():
    clean, paths, _ = smooth(200, (5, 12))
    errors = 0.3 * gross_errors(np.random.default_rng(1), len(clean.values))
    dirty = clean.with_values(clean.values + errors)
    return clean, dirty, errors != 0, paths, trek.fit(dirty, domain=(0, 1))


def test_gross_errors_are_listed_counted_and_do_no_harm(study):
    clean, dirty, bad, paths, model = study
    table = model.outliers(dirty)
    assert list(table) == ["id", "time", "value", "fitted", "probability"] and table.probability.min() > 0.99
    pd.testing.assert_frame_equal(table[["id", "time", "value"]], dirty.to_frame()[bad].reset_index(drop=True))
    assert np.std(table.fitted - clean.values[bad]) < 0.6
    assert f"{bad.sum()} of {len(bad):,} observations" in model.summary()
    assert error(dirty, paths) < 1.1 * error(clean, paths) < 0.4 * error(dirty, paths, PLAIN)
    assert trek.fit(dirty, None, PLAIN).outliers(dirty).empty


def test_clean_data_give_the_plain_fit_which_still_screens_new_subjects(study, tmp_path):
    clean, dirty, bad, _, _ = study
    trek.fit(clean).save(tmp_path / "model.npz")
    model = trek.load(tmp_path / "model.npz")
    np.testing.assert_array_equal(model.mean(model.grid()), trek.fit(clean, None, PLAIN).mean(model.grid()))
    assert "none found" in model.summary() and len(model.outliers(dirty)) == bad.sum()
    np.testing.assert_allclose(model.fpca(2).scores(dirty), model.fpca(2).scores(dirty.without(bad)))


def test_a_subject_of_one_wild_point_gets_the_mean(study):
    model = study[-1]
    alone = Curves([0.5], [1e4], [0, 1])
    assert gap(1 + model.predict(alone, GRID).mean[0], 1 + model.mean(GRID)) < 1e-9 and len(model.outliers(alone)) == 1


@pytest.mark.parametrize(("n", "points", "size"), [(200, (4, 9), 400), (12, 50, 20), (40, 50, 1e9), (25, 6, 400)])
def test_one_wild_value(n, points, size):
    """In few long curves it would get a factor of its own, but for `spikes`."""
    clean, paths, _ = smooth(n, points, noise=0.1)
    wild = clean.with_values(clean.values + size * (np.arange(len(clean.values)) == 77))
    assert error(wild, paths) < 1.1 * error(clean, paths)


@pytest.mark.parametrize(("share", "sizes"), [(0.08, (9, 30)), (0.02, (3, 6)), (0.04, (-999, -998))])
def test_many_or_moderate_errors_of_one_sign(share, sizes):
    """Several in one curve hide each other; moderate ones pass for a tail, but for their cluster."""
    clean, random = smooth(50, 30)[0], np.random.default_rng(0)
    bad = random.random(1500) < share
    dirty = clean.with_values(clean.values + bad * random.uniform(*sizes, 1500))
    model = trek.fit(dirty)
    assert np.mean(model.prior.doubted(dirty) != bad) < 0.002 and model.noise_variance < 0.11


@pytest.mark.parametrize(
    "noise",
    [
        lambda random, x: x + random.lognormal(0, 1.2, len(x)),
        lambda random, x: np.exp(0.4 * x) * random.gamma(0.5, 2, len(x)),
        lambda random, x: (random.random(len(x)) < 0.05) * random.exponential(size=len(x)),
        lambda random, x: 1.0 * (random.random(len(x)) < 0.02),
    ],
    ids=["log-normal", "gamma", "mostly zero", "rare events"],
)
def test_skewed_data_that_are_right_keep_their_mean(noise):
    curves = smooth(200, noise=0.0)[0]
    curves = curves.with_values(noise(np.random.default_rng(0), curves.values))
    model = trek.fit(curves)
    standard_error = curves.values.std() / np.sqrt(len(curves.values))
    assert model.estimate.outliers <= 1
    assert abs(model.mean(curves.times).mean() - curves.values.mean()) < 2 * standard_error


@pytest.mark.parametrize("extra", [lambda t: 12 + 0 * t, lambda t: 3 * np.sin(7 * np.pi * t)], ids=["high", "wavy"])
def test_an_unusual_subject_keeps_its_path_and_ranks_first(extra):
    curves, paths, _ = smooth(80, 30, noise=0.2)
    curves = curves.with_values(curves.values + (np.arange(2400) // 30 == 5) * extra(curves.times))
    model = trek.fit(curves, domain=(0, 1))
    ranking = model.unusual(curves)
    assert model.outliers(curves).empty and ranking.id[0] == 5 and ranking.p_value[0] < 1e-6 < ranking.p_value[1]
    assert np.median(abs(model.predict(curves, GRID).mean[5] - paths(GRID)[5] - extra(GRID))) < 0.35


def test_the_boom_of_the_largest_of_ten_firms_is_no_error():
    """Its leverage: a fit that is bent to a curve is surprised by any point of it that was left out."""
    table = realdata.load("grunfeld")
    assert [trek.fit(table[table.fold != fold]).estimate.outliers for fold in range(1, 6)] == [0] * 5


def test_a_stream_is_screened_as_memory_is(study, tmp_path, monkeypatch):
    monkeypatch.setattr("trek.fpca.screening.SAMPLE", (100, 0))
    _, dirty, bad, _, _ = study
    dirty.to_frame().to_csv(tmp_path / "dirty.csv", index=False)
    with trek.stream(tmp_path / "dirty.csv", chunk_rows=500) as stream:
        streamed, whole = trek.fit(stream), trek.fit(dirty)
    assert streamed.estimate.outliers == bad.sum()
    assert gap(streamed.covariance(whole.grid()), whole.covariance(whole.grid())) < 1e-6


@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(1, 6))
def test_deletion_residuals_equal_explicit_conditioning(seed, count, rank):
    random = np.random.default_rng(seed)
    loadings, values, aside = random.normal(size=(count, rank)), random.normal(size=count), random.random(count) < 0.3
    covariance = loadings @ loadings.T + np.eye(count)

    def explicit(j, kept):
        kept = kept & (np.arange(count) != j)
        weights = np.linalg.solve(covariance[np.ix_(kept, kept)], covariance[kept, j])
        return (values[j] - weights @ values[kept]) / np.sqrt(covariance[j, j] - weights @ covariance[kept, j])

    found = deletion.Deletions(loadings[None], values[None])
    state = deletion._state(found.precision, found.values[0], aside, Contamination(spread=1))
    np.testing.assert_allclose(found.residuals[0], [explicit(j, np.ones(count, bool)) for j in range(count)], atol=1e-4)
    np.testing.assert_allclose(state.residuals, [explicit(j, ~aside) for j in range(count)], atol=1e-4)


def test_a_spike_is_one_point_and_not_a_peak():
    matrix = np.random.default_rng(0).normal(size=(30, 40))
    matrix[3, 0] += 50
    matrix[4, 20] -= 50
    matrix[5, 9:12] += [30, 60, 30]
    matrix[:, 30] += 100
    assert np.flatnonzero(spikes(Curves.from_wide(matrix, np.arange(40)))).tolist() == [120, 180]


def test_krylov_says_that_it_does_not_screen(study):
    with pytest.raises(trek.DataError, match="Krylov does not look for outliers"):
        trek.fit(study[0], method=trek.Krylov()).outliers(study[0])
    with pytest.raises(trek.DataError, match="outliers must be"):
        Likelihood(outliers="yes")


def test_one_error_among_many_long_curves_is_found_though_only_a_few_are_searched_in_a_calm_fit():
    curves = trek.simulate(trek.BrownianMotion(), n=300, points=150, noise=0.1, grid=150)
    assert trek.fit(curves).estimate.largest_residual < 5.5
    for row in (1000, 20_070, 44_000):
        dirty = curves.with_values(curves.values + 1.3 * (np.arange(45_000) == row))
        model = trek.fit(dirty)
        assert model.estimate.outliers == 1 and list(model.outliers(dirty).id) == [row // 150]


@pytest.mark.parametrize("seed", [10, 28, 71, 91])
def test_a_small_study_does_not_keep_an_error_by_bending_to_its_curve(seed):
    """In these draws one curve hides an error of 30 sds or more until it is left out as a whole."""
    design = {"process": "monte-carlo", "n": 30, "points": [5, 15], "noise": 0.3, "grid": 101}
    random = generator("dirty", design, seed)
    exact = observed_paths(design, random)[2]
    noise, gross = random.standard_normal(len(exact.values)), gross_errors(random, len(exact.values))
    dirty = exact.with_values(exact.values + 0.3 * (noise + gross))
    assert set(trek.fit(dirty, domain=(0, 1)).outliers(dirty).value) == set(dirty.values[gross != 0])
