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
from trek.estimators.contamination import Contamination
from trek.estimators.estimate import Estimate, Noise, Surface
from trek.estimators.outliers import deletion
from trek.estimators.outliers.spikes import spikes
from trek.estimators.prior import Prior
from trek.fpca.subjects import errors

pytestmark = pytest.mark.filterwarnings("ignore::trek.FitWarning")
PLAIN = Likelihood(outliers=False)
AUTO = Likelihood(outliers="auto")


def error(curves, paths, method=None):
    return np.linalg.norm(trek.fit(curves, None, method, domain=(0, 1)).predict(curves, GRID).mean - paths(GRID))


@pytest.fixture(scope="module")
def study():
    clean, paths, _ = smooth(200, (5, 12))
    gross = 0.3 * gross_errors(np.random.default_rng(1), len(clean.values))
    dirty = clean.with_values(clean.values + gross)
    return clean, dirty, gross != 0, paths, trek.fit(dirty, None, AUTO, domain=(0, 1))


def test_gross_errors_are_listed_counted_and_do_no_harm(study):
    clean, dirty, bad, paths, model = study
    table = model.outliers(dirty)
    assert list(table) == ["id", "time", "value", "fitted", "probability"] and table.probability.min() > 0.99
    pd.testing.assert_frame_equal(table[["id", "time", "value"]], dirty.to_frame()[bad].reset_index(drop=True))
    assert np.std(table.fitted - clean.values[bad]) < 0.6
    assert f"{bad.sum()} of {len(bad):,} observations" in model.summary()
    assert error(dirty, paths, AUTO) < 1.1 * error(clean, paths) < 0.4 * error(dirty, paths, PLAIN)
    assert trek.fit(dirty, None, PLAIN).outliers(dirty).empty


def test_clean_data_give_the_plain_fit_which_still_screens_new_subjects(study, tmp_path):
    clean, dirty, bad, _, _ = study
    trek.fit(clean, None, AUTO).save(tmp_path / "model.npz")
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
    wild = clean.with_values(clean.values + size * (np.arange(len(clean.values)) == 75))
    assert error(wild, paths) < 1.1 * error(clean, paths)


@pytest.mark.parametrize(("share", "sizes"), [(0.08, (9, 30)), (0.02, (3, 6)), (0.04, (-999, -998))])
def test_many_or_moderate_errors_of_one_sign(share, sizes):
    """Several in one curve hide each other; moderate ones pass for a tail, but for their cluster."""
    clean, random = smooth(50, 30)[0], np.random.default_rng(0)
    bad = random.random(1500) < share
    dirty = clean.with_values(clean.values + bad * random.uniform(*sizes, 1500))
    model = trek.fit(dirty, None, AUTO)
    assert np.mean(errors(model, dirty) != bad) < 0.002 and model.noise_variance < 0.11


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
    monkeypatch.setattr("trek.estimators.outliers.screening.SAMPLE", (100, 0))
    _, dirty, bad, _, _ = study
    dirty.to_frame().to_csv(tmp_path / "dirty.csv", index=False)
    with trek.stream(tmp_path / "dirty.csv", chunk_rows=500) as stream:
        streamed, whole = trek.fit(stream, None, AUTO), trek.fit(dirty, None, AUTO)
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

    steps = trek.BSpline(count, degree=0, domain=(0, count))  # so that point j has row j of the loadings
    surface = Surface(steps, 0.0, np.zeros(count), loadings @ loadings.T)
    fitted = Estimate(
        surface=surface, noise=Noise(1.0), history={}, iterations=0, stop="converged", penalty=0, engine=""
    )
    judge, curve = (
        deletion.Judge(Prior(fitted, loadings, fitted.noise)),
        Curves(np.arange(count) + 0.5, values, [0, count]),
    )
    [state] = judge.states(curve, [aside], Contamination(spread=1))
    every = [explicit(j, np.ones(count, bool)) for j in range(count)]
    np.testing.assert_allclose(judge.residuals(curve), every, atol=1e-4)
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


def test_one_error_among_many_long_curves_is_found_though_only_a_few_are_searched_at_first():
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
    assert set(trek.fit(dirty, None, AUTO, domain=(0, 1)).outliers(dirty).value) == set(dirty.values[gross != 0])


def planted(curves, rows, size=30.0):
    return curves.with_values(curves.values + size * np.isin(np.arange(len(curves.values)), rows))


@pytest.mark.parametrize("method", [None, AUTO])
def test_a_few_errors_are_left_out_with_a_warning_and_every_list_agrees(method, tmp_path):
    clean = smooth(60, 8)[0]
    dirty, rows = planted(clean, [10, 103, 300]), [10, 103, 300]  # the second is its subject's last value
    with pytest.warns(
        trek.FitWarning, match=r"3 values were left out .* of subject 1 at time .* moves the mean by up to"
    ):
        trek.fit(dirty, None, method).save(tmp_path / "model.npz")
    model, without = trek.load(tmp_path / "model.npz"), dirty.without(np.isin(np.arange(480), rows))
    shuffled = dirty.to_frame().sample(frac=1, random_state=0)
    assert sorted(model.outliers(shuffled).value) == sorted(dirty.values[rows]) and "3 of 480" in model.summary()
    assert gap(model.mean(model.grid()), trek.fit(without, None, PLAIN, domain=model.domain).mean(model.grid())) < 1e-9


def test_by_default_frequent_suspects_all_stay_in(study):
    dirty = study[1]
    with pytest.warns(trek.FitWarning, match="all stay in.*outliers='auto'.*outliers=False"):
        model = trek.fit(dirty)
    np.testing.assert_array_equal(model.mean(model.grid()), trek.fit(dirty, None, PLAIN).mean(model.grid()))
    assert model.outliers(dirty).empty and "none left out" in model.summary()


def test_the_default_allows_one_error_in_a_thousand_values():
    clean = smooth(1000, 8)[0]
    counts = [trek.fit(planted(clean, 3 + 400 * np.arange(count))).estimate.outliers for count in (8, 9)]
    assert counts == [8, 0]


def test_a_drug_that_prevents_rare_flares_shows_its_effect():
    random, arm = np.random.default_rng(0), np.arange(300) % 2
    flares = (random.random((300, 8)) < np.where(arm, 0.01, 0.06)[:, None]) * random.lognormal(3.8, 0.6, (300, 8))
    values = random.lognormal(0.7, 0.4, (300, 8)) + flares
    frame = Curves.from_wide(values, np.arange(8.0)).to_frame().assign(arm=arm.repeat(8))
    model = trek.fit(frame, covariates=["arm"])
    assert model.effects().estimate.mean() == pytest.approx(values[1::2].mean() - values[::2].mean(), rel=0.2)
    assert model.effect_tests().p_value[0] < 0.01


def test_by_default_a_prediction_keeps_a_last_value_and_a_run_and_warns_of_what_it_discards():
    curves = smooth(101, 12)[0]
    default, auto = (trek.fit(curves[:100], None, method, domain=(0, 1)) for method in (None, AUTO))
    plain, new = trek.fit(curves[:100], None, PLAIN, domain=(0, 1)), curves[100]
    for rows in ([11], [5, 6]):
        with pytest.warns(trek.FitWarning, match="may be a real change"):
            path = default.predict(planted(new, rows), GRID).mean
        np.testing.assert_allclose(path, plain.predict(planted(new, rows), GRID).mean)
        assert default.outliers(planted(new, rows)).empty and len(auto.outliers(planted(new, rows))) == len(rows)
    with pytest.warns(trek.FitWarning, match="of subject 100 at time .* was left out"):
        path = default.predict(planted(new, [5]), GRID).mean
    np.testing.assert_allclose(path, plain.predict(new.without(np.arange(12) == 5), GRID).mean)


def test_only_the_values_on_a_rating_scale_are_exempt():
    table = 1.0 * (np.random.default_rng(0).random((100, 10)) < 0.03)
    coded = planted(Curves.from_wide(table, np.arange(10.0)), [4], 999)
    for fitted in (Curves.from_wide(table, np.arange(10.0)), coded):
        assert list(trek.fit(fitted).outliers(coded).value) == [coded.values[4]]
