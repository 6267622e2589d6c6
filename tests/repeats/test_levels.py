"""Two levels, against explicit Gaussian conditioning, balanced analysis of variance and the truth."""

import numpy as np
import pandas as pd
import pytest
from explicit import gap
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

import trek
from experiments.multilevel import DESIGNS, GRID, Design, Study, paired_strides, strides_of_two_groups

pytestmark = pytest.mark.filterwarnings("ignore::trek.FitWarning")
PLAIN = trek.Likelihood(outliers=False)


@pytest.fixture(scope="module")
def fitted():
    study = Study.draw(DESIGNS["7 to 12 points"], np.random.default_rng(0), 150)
    return study, trek.fit(study.frame, method=PLAIN, repeat="day", domain=(0, 1))


def joint_covariance(model, rows):
    t, day = rows.time.to_numpy(), rows.day.to_numpy()
    within = model.covariance(t, part="within") * (day[:, None] == day)
    return model.covariance(t, part="between") + within + np.diag(model.noise(t))


@given(st.lists(st.integers(1, 6), min_size=1, max_size=5), st.integers(0, 99), st.booleans())
def test_paths_are_the_explicit_conditional_means(fitted, counts, seed, shared_times):
    model = fitted[1]
    random = np.random.default_rng(seed)
    times = [GRID[: 9 * count : 9] if shared_times else random.random(count) for count in counts]
    rows = pd.DataFrame({"id": "new", "day": np.arange(len(counts)).repeat(counts), "time": np.concatenate(times)})
    rows["value"] = random.normal(size=len(rows))
    others = fitted[0].frame.query("id < 3")
    frame = pd.concat([rows, others.astype({"id": str})]).sample(frac=1, random_state=seed)

    inverse = np.linalg.inv(joint_covariance(model, rows))
    weights = inverse @ (rows.value - model.mean(rows.time))
    between = model.covariance(GRID, rows.time, part="between")
    first = model.covariance(GRID, rows.time, part="within") * (rows.day == 0).to_numpy()
    for part, crossed in ("between", between), (None, between + first), ("within", first):
        paths = model.predict(frame, GRID, part=part)
        row = np.flatnonzero((paths.ids == "new") & (part == "between" or paths.repeats == 0))[0]
        variances = np.diag(model.covariance(GRID, part=part or "total") - crossed @ inverse @ crossed.T)
        assert gap(paths.mean[row], model.mean(GRID) * (part != "within") + crossed @ weights) < 1e-6
        assert gap(paths.sd[row] ** 2, variances) < 1e-6


def test_the_deviance_is_that_of_each_subjects_joint_law(fitted):
    study, model = fitted
    frame = study.frame.query("id < 8")
    logs = [
        multivariate_normal(model.mean(rows.time), joint_covariance(model, rows)).logpdf(rows.value)
        for _, rows in frame.groupby("id")
    ]
    shifted = frame.assign(value=frame.value + 1)
    moved = [
        multivariate_normal(model.mean(rows.time), joint_covariance(model, rows)).logpdf(rows.value)
        for _, rows in shifted.groupby("id")
    ]
    deviances = [model.prior.deviance(model.curves_of(each)) for each in (frame, shifted)]
    assert deviances[1] - deviances[0] == pytest.approx(2 * (sum(logs) - sum(moved)), rel=1e-6)


def test_both_levels_and_their_bands_are_near_the_truth(fitted):
    study, model = fitted
    assert study.covariance_error("between", model.covariance(GRID, part="between")) < 0.1
    assert study.covariance_error("within", model.covariance(GRID, part="within")) < 0.04
    subjects = model.predict(study.frame, GRID, part="between")
    assert study.paths_error(subjects.mean) < 1.12
    for paths, truth in (subjects, study.subjects), (model.predict(study.frame, GRID), study.curves):
        low, high = paths.band()
        assert 0.91 < np.mean((low < truth) & (truth < high)) < 0.98
    for part in "between", "within":
        low, high = model.fpca(2, part=part).eigenvalue_band(0.99)
        assert (low < [1, 0.5]).all() and (high > [1, 0.5]).all()


def test_the_levels_add_up_and_give_the_intraclass_correlation(fitted):
    model = fitted[1]
    fine = (np.arange(1000) + 0.5) / 1000
    between, within, total = (model.covariance(fine, part=part) for part in ("between", "within", "total"))
    assert gap(between + within, total) < 1e-9
    assert gap(model.icc(fine), np.diag(between) / np.diag(total)) < 1e-9
    assert model.icc() == pytest.approx(np.trace(between) / np.trace(total), abs=1e-4)
    assert model.icc() == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("part", ["between", "within", "total"])
def test_scores_are_the_projections_of_the_paths(fitted, part):
    study, model = fitted
    fine = (np.arange(500) + 0.5) / 500
    pcs = model.fpca(3, part=part)
    paths = model.predict(study.frame, fine, part=part)
    centred = paths.mean - model.mean(fine) * (part != "within")
    assert gap(pcs.scores(study.frame), centred @ pcs.eigenfunctions(fine) / len(fine)) < 1e-3
    assert pcs.score_sd(study.frame).shape == (len(paths.ids), 3)
    assert pcs.scores_frame(study.frame).index.names == ["id"] + ["repeat"] * (part != "between")


def test_a_new_curve_borrows_from_its_subjects_others(fitted):
    study, model = fitted
    last = study.frame.groupby("id").day.transform("max") == study.frame.day
    one_point = study.frame[last].groupby("id").head(1)
    both = model.predict(pd.concat([study.frame[~last], one_point]).sort_values(["id", "day"]), GRID)
    rows = np.flatnonzero(np.diff(both.ids.astype(int), append=-1))
    errors = [
        np.mean((paths - study.curves[rows]) ** 2) for paths in (both.mean[rows], model.predict(one_point, GRID).mean)
    ]
    assert errors[0] < 0.85 * errors[1]


def test_a_balanced_study_agrees_with_the_analysis_of_variance():
    study = Study.draw(Design(repeats=(4, 4), noise=0.1), np.random.default_rng(1), 200)
    table = study.table.to_numpy().reshape(200, 4, -1)
    deviations = (table - table.mean(axis=1, keepdims=True)).reshape(800, -1)
    within = deviations.T @ deviations / 600
    between = np.cov(table.mean(axis=1).T) - within / 4
    model = trek.fit(study.frame, repeat="day")
    for part, plain in ("between", between), ("within", within):
        assert np.linalg.norm(model.covariance(GRID, part=part) - plain) < 0.1 * np.linalg.norm(plain)
    low, high = model.mean_band(GRID)
    assert np.median((high - low) / (2 * 1.97 * table.mean(axis=1).std(axis=0) / np.sqrt(200))) == pytest.approx(
        1, abs=0.05
    )


def test_a_groups_effect_has_the_standard_error_of_the_subjects_averages():
    frame = strides_of_two_groups(np.random.default_rng(2))
    averages = frame.pivot_table("value", ["group", "id"], "time")
    plain = np.sqrt(averages.groupby("group").var().sum() / 8)
    effects = trek.fit(frame, repeat="day", covariates=["group"]).effects(averages.columns)
    assert 0.8 < np.median(effects.sd / plain.to_numpy()) < 1.25


def test_a_paired_effect_has_the_standard_error_of_the_differences():
    frame = paired_strides(np.random.default_rng(3))
    table = frame.pivot_table("value", ["group", "id"], "time")
    differences = table.loc["b"] - table.loc["a"]
    model = trek.fit(frame, repeat="day", covariates=["group"])
    effects = model.effects(table.columns)
    assert 0.7 < np.median(effects.sd / differences.sem().to_numpy()) < 1.3
    assert np.abs(effects.estimate.to_numpy() - differences.mean()).max() < 2 * differences.sem().max()


def test_a_small_crossover_compares_within_subjects():
    frame = Study.draw(Design(repeats=(6, 6)), np.random.default_rng(11), 6).frame
    frame = frame.assign(value=frame.value + 5 * (frame.day == 3), day=frame.day.astype(str))
    model = trek.fit(frame, repeat="day", covariates=["day"])
    assert model.effect_tests().p_value[0] < 0.01
    assert np.ptp(model.mean_band([0.5])) < 4


def test_subjects_may_have_one_curve_or_hundreds():
    study = Study.draw(Design(points=(3, 9), repeats=(200, 200)), np.random.default_rng(4), 12)
    frame = study.frame[(study.frame.id < 6) | (study.frame.day == 0)]
    model = trek.fit(frame, repeat="day", domain=(0, 1))
    assert study.covariance_error("within", model.covariance(GRID, part="within")) < 0.03
    paths = model.predict(frame, GRID, part="between")
    assert paths.sd[:6].mean() < 0.25 * paths.sd[6:].mean()
    assert gap(paths.mean[:6], study.subjects[:6]) < 0.3


def test_the_fit_ignores_the_order_of_rows_and_the_names_of_repeats():
    frame = Study.draw(DESIGNS["3 to 9 points"], np.random.default_rng(5), 40).frame
    other = frame.assign(day=[f"{5 - day} of {id}" for id, day in zip(frame.id, frame.day, strict=True)])
    first, second = (trek.fit(each, repeat="day") for each in (frame, other.sample(frac=1, random_state=0)))
    assert gap(second.covariance(first.grid(), part="between"), first.covariance(first.grid(), part="between")) < 1e-5


def test_a_subject_lies_in_one_fold():
    curves = trek.Curves.from_long(Study.draw(Design(), np.random.default_rng(6), 50).frame, repeat="day")
    folds = pd.Series(curves.folds(0, 1)).groupby(curves.ids)
    assert (folds.nunique() == 1).all() and folds.first().nunique() == 5


def test_counts_have_two_levels():
    random = np.random.default_rng(7)
    study = Study.draw(Design(points=(7, 12), noise=0), random, 120)
    model = trek.fit(
        study.frame.assign(value=random.poisson(np.exp(1 + study.frame.value / 2))), repeat="day", family="poisson"
    )
    for part in "between", "within":
        assert study.covariance_error(part, 4 * model.covariance(GRID, part=part)) < 0.15


def test_outcomes_have_two_levels():
    random = np.random.default_rng(8)
    study = Study.draw(Design(points=(7, 12)), random, 80)
    frame = study.frame.assign(other=random.normal(-10 * study.frame.value, 5))
    model = trek.fit(frame, repeat="day", value=["value", "other"])
    crossed = model.covariance(GRID, outcome=("value", "other"), part="between")
    assert study.covariance_error("between", crossed / -10) < 0.2
    assert model.icc(outcome="other") == pytest.approx(model.icc(outcome="value"), abs=0.1)
    assert model.fpca(2, part="between").scores(frame).shape == (80, 2)


def test_one_subject_has_only_the_level_within():
    frame = Study.draw(Design(repeats=(30, 30)), np.random.default_rng(9), 1).frame
    with pytest.warns(trek.FitWarning, match="only one subject"):
        model = trek.fit(frame, repeat="day")
    assert gap(model.covariance(GRID, part="within"), trek.fit(frame, id="day").covariance(GRID)) < 1e-9
    assert len(model.predict(frame).mean) == 30
    with pytest.raises(trek.DataError, match="only one subject"):
        model.icc()


def test_single_curves_cannot_tell_the_levels_apart():
    frame = Study.draw(Design(repeats=(1, 1)), np.random.default_rng(10), 30).frame
    with pytest.warns(trek.FitWarning, match="cannot be told apart"):
        model = trek.fit(frame, repeat="day")
    with pytest.raises(trek.DataError, match="no subject has two curves"):
        model.fpca(2, part="between")
    with pytest.raises(trek.DataError, match="repeat="):
        trek.fit(frame).covariance(GRID, part="within")
