"""Fits with a family, against the truth and against exact integration."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from explicit import gap
from scipy import stats
from scipy.special import expit, logsumexp

import trek
from experiments.generalized import GRID, KINDS, Kind, Study, components, exact_variance, random_intercepts
from trek.estimators.propagation import quantile_residuals

pytestmark = pytest.mark.filterwarnings("ignore::trek.FitWarning")
MAIN = ["yes or no", "scores out of 30", "counts", "log-normal", "40 % below a limit"]


@cache
def fitted(name, n=300):
    study = Study.draw(KINDS[name], np.random.default_rng(0), n)
    return study, study.fit()


@pytest.mark.parametrize("name", [*MAIN, "counts of about 100,000"])
def test_the_latent_paths_are_nearly_the_true_models(name):
    study, model = fitted(name)
    paths = model.predict(study.frame, GRID, latent=True)
    low, high = paths.band()
    assert model.converged
    assert study.error(paths.mean) < 1.12 * study.error(study.ideal_paths(model))
    assert 0.92 < np.mean((low < study.paths) & (study.paths < high)) < 0.985
    assert model.fpca(1).eigenvalues[0] == pytest.approx(study.scores[:, 0].var(), rel=0.2)


@pytest.mark.parametrize("name", MAIN[:4])
def test_the_mean_is_the_average_value(name):
    study, model = fitted(name)
    assert model.mean(study.frame.time).mean() == pytest.approx(study.frame.value.mean(), rel=0.1)
    low, high = model.mean_band(GRID)
    assert (low > 0).all() and (low < model.mean(GRID)).all() and (model.mean(GRID) < high).all()


@pytest.mark.parametrize("name", MAIN)
def test_residuals_are_standard_normal(name):
    study, model = fitted(name)
    random = np.random.default_rng(0)
    curves = model.curves_of(study.frame)
    residuals = model.prior.by_point(lambda p: quantile_residuals(p, random.random(len(p.batch.values))), curves)
    assert stats.kstest(residuals, "norm").statistic < 0.035


@pytest.mark.parametrize("name", ["scores out of 30", "counts", "log-normal"])
def test_a_band_with_noise_holds_new_values(name):
    study, model = fitted(name)
    last = study.frame.groupby("id").tail(1)
    low, high = (each.diagonal() for each in model.predict(study.frame.drop(last.index), last.time).band(noise=True))
    assert 0.92 < np.mean((low <= last.value) & (last.value <= high)) < 0.995
    assert low.min() >= 0 and (name == "log-normal" or not (high % 1).any())
    assert high.max() <= (study.kind.trials or np.inf)


def test_paths_in_the_values_units_are_posterior_expectations():
    study, model = fitted("scores out of 30")
    few = study.frame[study.frame.id < 3]
    latent, scores = (model.predict(few, [0.3], latent=flag) for flag in (True, False))
    random = np.random.default_rng(0)
    f = latent.mean + latent.sd * random.standard_normal(4000)
    paths = 30 * expit(
        f[:, :, None] + np.sqrt(model.noise([0.3])) * stats.norm.ppf(np.linspace(0.005, 0.995, 100))
    ).mean(2)
    assert gap(scores.mean[:, 0], paths.mean(axis=1)) < 0.01 and gap(scores.sd[:, 0], paths.std(axis=1)) < 0.04


@pytest.mark.parametrize("name", ["yes or no", "counts", "40 % below a limit"])
def test_conditioning_agrees_with_importance_sampling(name):
    study, model = fitted(name)
    rows = study.frame[study.frame.id == study.frame.id[study.frame.value == study.frame.value.min()].iloc[0]][:5]
    random = np.random.default_rng(0)
    times = np.r_[rows.time, 0.5]
    f = random.multivariate_normal(model.mean(times, latent=True), model.covariance(times), 400_000)
    y, sd = rows.value.to_numpy(), np.sqrt(model.noise(rows.time))
    z = f[:, :-1] + sd * random.standard_normal((len(f), len(y)))
    if study.kind.censored:
        logs = np.where(rows.censored, stats.norm.logcdf(y, f[:, :-1], sd), stats.norm.logpdf(y, f[:, :-1], sd))
    else:
        logs = stats.poisson.logpmf(y, np.exp(z)) if name == "counts" else stats.bernoulli.logpmf(y, expit(z))
    logs = logs.sum(axis=1)
    weights = np.exp(logs - logsumexp(logs))
    path = model.predict(rows, [0.5], latent=True)
    assert path.mean[0, 0] == pytest.approx(weights @ f[:, -1], abs=0.05 * path.sd[0, 0])
    assert path.sd[0, 0] ** 2 == pytest.approx(np.cov(f[:, -1], aweights=weights), rel=0.08)
    likelihood = -(model.prior.deviance(model.curves_of(rows)) + len(y) * np.log(2 * np.pi)) / 2
    assert likelihood == pytest.approx(logsumexp(logs) - np.log(len(f)), abs=0.06)


@pytest.mark.parametrize("method", [trek.Likelihood(), trek.Likelihood(rank=1, penalty=0)])
def test_three_binary_points_give_the_variance_of_exact_quadrature(method):
    table, times = random_intercepts(np.random.default_rng(0), 1500, 3, 2.0)
    space = trek.BSpline(2, degree=1) if method.rank else None
    model = trek.fit(trek.Curves.from_wide(table, times), space, method, family="binomial")
    assert model.converged and model.noise_variance == 0
    assert model.fpca(1).eigenvalues[0] == pytest.approx(exact_variance(table, times), rel=0.1)


def test_lognormal_is_the_gaussian_fit_of_the_logarithms():
    study, model = fitted("log-normal")
    logged = study.frame.assign(value=np.log(study.frame.value))
    plain = trek.fit(logged, domain=(0, 1))
    assert gap(model.covariance(GRID), plain.covariance(GRID)) < 1e-6
    variance = plain.covariance(GRID).diagonal() + plain.noise(GRID)
    assert gap(model.mean(GRID), np.exp(plain.mean(GRID) + variance / 2)) < 1e-6
    difference = model.prior.deviance(model.curves_of(study.frame)) - plain.prior.deviance(plain.curves_of(logged))
    assert difference == pytest.approx(2 * logged.value.sum(), rel=1e-4)


def test_the_band_of_an_average_allows_for_the_error_of_the_variance():
    """With y = exp(b_i) and Var b = v, the log of the average has the variance v / n + v² / 2n."""
    random = np.random.default_rng(0)
    levels = stats.zscore(random.standard_normal((400, 1))) * 2
    table = np.exp(levels + 0.05 * random.standard_normal((400, 6)))
    low, high = trek.fit(trek.Curves.from_wide(table, np.arange(6)), family="lognormal").mean_band([2.5])
    assert np.log(high / low)[0] / 3.92 == pytest.approx(np.sqrt(4 / 400 + 16 / 800), rel=0.15)


def test_the_error_of_a_logit_mean_allows_for_that_of_the_variance():
    table, times = random_intercepts(np.random.default_rng(0), 600, 8, 4.0)
    table *= np.random.default_rng(1).random((600, 1)) < 0.3  # a low mean, which the variance moves much
    model = trek.fit(trek.Curves.from_wide(table, times), family="binomial")
    untied = replace(model, estimate=replace(model.estimate, inexact=0))
    widths = [np.subtract(*each.mean_band([0.5], latent=True))[0] for each in (model, untied)]
    assert widths[0] / widths[1] > 1.2
    low, high = model.mean_band([0.5])  # the share itself is no less certain than the subjects' average shows
    assert (high - low)[0] / 3.92 == pytest.approx(table.mean(axis=1).std() / np.sqrt(600), rel=0.4)


def test_exposure_multiplies_the_expected_count_and_covariates_enter_the_average():
    study = Study.draw(Kind("poisson", size=0.2), np.random.default_rng(1), 300)
    random = np.random.default_rng(2)
    frame = study.frame.assign(days=10 ** random.uniform(-1, 2, len(study.frame)), arm=study.frame.id % 2)
    frame["age"] = random.standard_normal(300)[frame.id]
    rates = np.exp(frame.latent + 2 * frame.arm + 0.5 * frame.age)
    frame["value"] = random.poisson(frame.days * rates)
    model = trek.fit(frame, family="poisson", exposure="days", covariates=["arm", "age"])
    effects = model.effects().groupby("term").estimate.mean()
    assert list(effects[["arm", "age"]]) == pytest.approx([2, 0.5], abs=0.1)
    assert model.mean(frame.time).mean() == pytest.approx(rates.mean(), rel=0.08)
    paths = model.predict(frame[frame.id < 5], [0.5])
    assert (paths.band(noise=True, exposure=1000)[1] > 300 * paths.mean).all()


def test_each_outcome_has_its_own_family():
    random = np.random.default_rng(0)
    study = Study.draw(Kind("lognormal"), random, 150)
    latent = study.frame.latent
    frame = study.frame.assign(
        fever=1 * (random.random(len(latent)) < expit(latent)), cells=random.poisson(np.exp(latent))
    )
    family = {"value": "lognormal", "fever": "binomial", "cells": "poisson"}
    model = trek.fit(frame, value=list(family), family=family, domain=(0, 1))
    assert model.family == family and model.noise([0.5], outcome="fever") == 0
    for name in family:
        assert model.mean(frame.time, outcome=name).mean() == pytest.approx(frame[name].mean(), rel=0.15)
    borrowed = model.predict(frame.drop(columns="fever"), GRID, outcome="fever", latent=True).mean
    assert np.corrcoef(borrowed.ravel(), study.paths.ravel())[0, 1] > 0.85


@pytest.mark.parametrize("name", ["yes or no", "counts", "40 % below a limit"])
def test_empty_times_and_empty_curves_fit(name):
    study = Study.draw(KINDS[name], np.random.default_rng(3), 60, grid=6)
    frame = study.frame.copy()
    lowest = (frame.time == 1) | (frame.id < 15)
    frame.loc[lowest, "value"] = frame.value.min()
    frame.loc[lowest, "censored"] = -1
    model = replace(study, frame=frame).fit()
    low, high = model.predict(frame).band()
    assert model.converged and np.isfinite([low, high]).all() and np.isfinite(model.mean_band(GRID)).all()
    assert model.mean([1])[0] < frame.value.min() + 0.1


def test_long_curves_far_from_the_population_are_conditioned():
    """Undamped, Newton's method jumps from side to side here, and ever farther."""
    study, model = fitted("yes or no")
    times = np.linspace(0, 1, 2000)
    truth = 6 * components(times)[:, 0]
    values = [np.random.default_rng(0).random(2000) < expit(truth), np.ones(2000), np.zeros(2000)]
    paths = model.predict(trek.Curves.from_wide(np.array(values, dtype=float), times), times).mean
    assert abs(paths[0] - expit(truth)).mean() < 0.03 and paths[1].min() > 0.9 and paths[2].max() < 0.1


def test_a_subjects_path_does_not_depend_on_the_others():
    study, model = fitted("40 % below a limit")
    alone = model.predict(study.frame[study.frame.id == 7], GRID)
    assert gap(alone.mean[0], model.predict(study.frame, GRID).mean[7]) < 1e-8


def test_derivatives_are_latent_and_say_so():
    study, model = fitted("counts")
    with pytest.warns(trek.FitWarning, match="log scale"):
        slope = model.mean([0.5], derivative=1)
    assert slope[0] == pytest.approx(np.diff(model.mean([0.499, 0.501], latent=True))[0] / 0.002, abs=1e-3)


def test_a_gross_error_is_judged_by_its_logarithm_and_a_limit_is_none():
    frame = Study.draw(Kind("lognormal", points=(8, 12), noise=0.1, censored=0.2), np.random.default_rng(0), 80).frame
    row = frame[(frame.censored == 0) & frame.time.between(0.3, 0.6)].index[5]
    frame.loc[row, "value"] *= 1e-5
    model = trek.fit(frame, family="lognormal", censored="censored")
    found = model.outliers(frame)
    assert list(found.value) == [frame.value[row]] and found.fitted[0] == pytest.approx(1e5 * frame.value[row], rel=1)


def test_results_that_rest_on_a_far_tail_are_warned_of():
    random = np.random.default_rng(0)
    levels = np.where(random.random((100, 1)) < 0.15, -12, 0) + 0.1 * random.standard_normal((100, 5))
    with pytest.warns(trek.FitWarning, match="upper tail"):
        trek.fit(trek.Curves.from_wide(np.exp(levels), np.arange(5)), family="lognormal")
    healed = np.arange(8) > random.uniform(-8, 16, (100, 1))
    with pytest.warns(trek.FitWarning, match="seldom change"):
        trek.fit(trek.Curves.from_wide(pd.DataFrame(1.0 * healed)), family="binomial")
