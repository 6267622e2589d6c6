"""Covariates of the subjects."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import trek
from experiments.multivariate import Outcomes, trial, trial_effect, trial_loadings

T = np.linspace(0, 1, 21)
SIZE = 4.0


@pytest.fixture(scope="module")
def frame():
    return trial(np.random.default_rng(1), SIZE)


@pytest.fixture(scope="module")
def model(frame):
    return trek.fit(frame, covariates=["arm", "age"], domain=(0, 1))


def test_effects_are_found_and_stay_out_of_the_covariance(frame, model):
    table = model.effects(T)
    assert list(table) == ["term", "time", "estimate", "sd", "lower", "upper"]
    truth = np.r_[trial_effect(T, SIZE), np.full(len(T), 0.02)]
    assert list(table.term.unique()) == ["arm[drug]", "age"] and (abs(table.estimate - truth) < 3 * table.sd).all()
    average = np.sin(3 * T) + trial_effect(T, SIZE) / 2 + 0.02 * frame.groupby("id").age.first().mean()
    assert abs(model.mean(T) - average).max() < 0.3
    covariance = trial_loadings(T) @ trial_loadings(T).T
    errors = [np.linalg.norm(each.covariance(T) - covariance) for each in (model, trek.fit(frame, domain=(0, 1)))]
    assert errors[0] < 0.2 * np.linalg.norm(covariance) < errors[1] / 2
    assert model.effect_tests().p_value[0] < 1e-6


def test_on_straight_lines_seen_whole_the_effect_is_students():
    random = np.random.default_rng(2)
    arm = np.arange(120) % 2
    table = random.standard_normal((120, 2)) @ [np.ones(len(T)), T] + np.outer(arm, T)
    frame = trek.Curves.from_wide(table + 0.01 * random.standard_normal(table.shape), T).to_frame()
    effects = trek.fit(frame.assign(arm=arm[frame.id] == 1), covariates="arm").effects(T)
    low, high = stats.ttest_ind(table[arm == 1], table[arm == 0]).confidence_interval()
    assert effects.term[0] == "arm[True]"
    assert abs(effects[["lower", "upper"]].T - np.array([low, high])).max(axis=None) < 0.1 * (high - low).min()


def test_a_small_arm_that_varies_more_gets_about_welchs_interval_and_a_tiny_one_a_warning():
    random = np.random.default_rng(3)
    arm = np.arange(80) < 8
    table = (random.standard_normal(80) * (1 + 2 * arm))[:, None] + 0.01 * random.standard_normal((80, 6))
    frame = trek.Curves.from_wide(table, np.arange(6)).to_frame()
    effects = trek.fit(frame.assign(arm=arm[frame.id]), covariates="arm").effects([2.0])
    welch = stats.ttest_ind(table[arm, 2], table[~arm, 2], equal_var=False).confidence_interval()
    assert (effects.upper - effects.lower)[0] == pytest.approx(welch.high - welch.low, rel=0.15)
    with pytest.warns(trek.FitWarning, match="level 'False' of 'arm' has only 3"):
        trek.fit(frame.assign(arm=frame.id > 2), covariates="arm")


def test_with_no_effect_p_values_are_uniform_and_the_bands_cover():
    models = [trek.fit(trial(np.random.default_rng(seed), 0.0, n=40), covariates=["arm"]) for seed in range(30)]
    assert stats.kstest([model.effect_tests().p_value[0] for model in models], "uniform").pvalue > 0.01
    bands = pd.concat([model.effects() for model in models])
    assert 0.88 < ((bands.lower < 0) & (bands.upper > 0)).mean() < 0.995
    wide = models[0].effects(simultaneous=True)
    assert (wide.upper > models[0].effects().upper).all()


def test_a_new_subject_is_predicted_about_the_mean_of_its_covariates(frame, model):
    shift = model.effects(T).groupby("term").estimate.apply(np.array)
    shift = shift["arm[drug]"] + 10 * shift["age"]
    one = pd.DataFrame({"id": 1, "time": T[[3, 12]], "value": [1.0, 2.0], "arm": "control", "age": 50.0})
    other = one.assign(value=one.value + shift[[3, 12]], arm="drug", age=60.0)
    np.testing.assert_allclose(model.predict(other, T).mean[0] - model.predict(one, T).mean[0], shift, atol=1e-9)
    np.testing.assert_allclose(model.fpca(3).scores(other), model.fpca(3).scores(one), atol=1e-9)


def test_the_units_of_a_covariate_change_only_its_effects_units(frame, model):
    days = trek.fit(frame.assign(age=365 * frame.age + 1e6), covariates=["arm", "age"], domain=(0, 1)).effects(T)
    factors = np.where(days.term == "age", 365, 1)
    np.testing.assert_allclose(factors * days.upper, model.effects(T).upper, atol=1e-5)


def test_outcomes_covariates_and_weights_combine_and_are_saved(tmp_path):
    frame = Outcomes.draw(np.random.default_rng(3), n=90).frame
    frame = frame.assign(site=np.array(["a", "b", "c"])[frame.id % 3], w=1.0 + frame.index % 2)
    frame["value"] += 200 * (frame.test == "platelets") * (frame.site == "c")
    model = trek.fit(frame, outcome="test", covariates=["site"], weight="w")
    table = model.effects()
    truth = 200 * (table.outcome == "platelets") * (table.term == "site[c]")
    assert (abs(table.estimate - truth) < 4.5 * table.sd).all()
    assert model.effect_tests(outcome="platelets").p_value[0] < 1e-4 < model.effect_tests(outcome="crp").p_value[0]
    model.save(tmp_path / "model.npz")
    opened = trek.load(tmp_path / "model.npz")
    pd.testing.assert_frame_equal(opened.effects(), table)
    np.testing.assert_allclose(opened.fpca(2).scores(frame), model.fpca(2).scores(frame))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda f: f.assign(age=50), "'age' is constant"),
        (lambda f: f.assign(age=f.arm == "drug"), r"'age\[True\]' is collinear with arm\[drug\]"),
        (lambda f: f.assign(age=f.age.where(f.id != 7)), "'age' is missing for subject 7"),
        (lambda f: f.assign(age=f.age + f.time), "'age' varies within subject 0"),
        (lambda f: f.assign(age=f.age.astype(str)), "past the limit of 30"),
        (lambda f: f.drop(columns="age"), "no column 'age'"),
        (lambda f: f[f.id < 4], "too few for covariates"),
    ],
)
def test_a_covariate_that_cannot_be_fitted_is_named(frame, change, words):
    with pytest.raises(trek.DataError, match=words):
        trek.fit(change(frame), covariates=["arm", "age"])


def test_a_covariate_need_be_given_only_once_for_a_subject(frame):
    once = frame.assign(arm=frame.arm.where(~frame.id.duplicated()))
    assert list(trek.Curves.from_long(once, covariates="arm").covariates["arm"][:3]) == ["control", "drug", "control"]


def test_what_cannot_be_done_is_refused_by_name(frame, model):
    for call, words in [
        (lambda: model.predict(frame.assign(arm="placebo")), "unseen level 'placebo'"),
        (lambda: model.predict(trek.Curves.from_long(frame)), "has the covariate 'arm'"),
        (lambda: model.predict(frame.assign(age="old")), "fitted as a number"),
        (lambda: trek.fit(frame, method=trek.Krylov(), covariates=["arm"]), "Krylov takes no covariates"),
        (lambda: trek.fit(frame[:100]).effects(), "has no covariates"),
    ]:
        with pytest.raises(trek.DataError, match=words):
            call()


def test_what_only_the_reference_level_has_is_in_every_effect():
    t = np.linspace(0, 1, 12)
    bump = 2 * np.exp(-(((t - t[5]) / 0.1) ** 2))
    inside = []
    for seed in range(4):
        random = np.random.default_rng(seed)
        table = random.normal(size=(36, 12)) @ np.linalg.cholesky(np.exp(-8 * abs(t - t[:, None]))).T
        table[:6] -= bump
        rows = {"id": np.arange(36).repeat(12), "time": np.tile(t, 36), "arm": np.repeat(list("abcdef"), 72)}
        effects = trek.fit(pd.DataFrame(rows).assign(value=table.ravel()), covariates=["arm"]).effects(t[5:6])
        inside += list((effects.lower < 2) & (effects.upper > 2))
    assert np.mean(inside) >= 0.7
