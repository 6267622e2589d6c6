"""The default fit is right in what it reports, against the truth or a plain estimator, and says where it cannot be."""

from dataclasses import replace

import numpy as np
import pytest
from explicit import GRID, brownian, gap, mise, smooth
from scipy import signal

import trek
from experiments import plain
from experiments.scenarios import Scenario
from trek import Curves, Likelihood
from trek.estimators.likelihood import estimation, iteration

PLAIN = Likelihood(outliers=False)


def inside(band, truth):
    return np.mean((band[0] <= truth) & (truth <= band[1]))


def walks(random, n, t, noise=0.2):
    """A level of variance 1 plus Brownian motion, with noise."""
    steps = random.standard_normal((n, len(t))) * np.sqrt(np.diff(t, prepend=0))
    return random.standard_normal((n, 1)) + steps.cumsum(axis=1) + noise * random.standard_normal((n, len(t)))


def test_smooth_components_are_found_under_correlated_fluctuations():
    """The first factors are rough and are pruned, so the smooth ones must be added."""
    random, t = np.random.default_rng(0), np.arange(480) / 480
    waves = np.array([1 + 0 * t, *(np.sqrt(2) * np.sin(2 * np.pi * (k * t + k / 4)) for k in (1, 2, 3))])
    fluctuations = signal.lfilter([0.6], [1, -0.8], random.standard_normal((200, 480)))
    table = random.standard_normal((200, 4)) * [2.5, 1.5, 1, 0.7] @ waves + 3.5 * fluctuations
    curves = Curves.from_wide(table, t)
    pcs = trek.fit(curves, None, PLAIN).fpca(4)
    _, sds, axes = np.linalg.svd(table - table.mean(axis=0), full_matrices=False)
    np.testing.assert_allclose(pcs.eigenvalues, sds[:4] ** 2 / 199 / 480, rtol=0.2)
    assert (abs((pcs.eigenfunctions(t).T * waves).mean(axis=1)) > abs((axes[:4] * waves).sum(axis=1)) / 480**0.5).all()
    assert abs(np.corrcoef(pcs.scores(curves).T) - np.eye(4)).max() < 0.2


def test_components_that_only_all_the_curves_show_are_added(monkeypatch):
    monkeypatch.setattr(estimation, "SAMPLE_CURVES", (100, 100))
    curves, _, truth = smooth(8000, points=3, noise=0.7, variances=(1.0, 0.15, 0.5))
    model = trek.fit(curves, None, PLAIN, domain=(0, 1))
    rival = trek.fit(curves, trek.BSpline(12), trek.Krylov("converged", penalty="cv"), domain=(0, 1))
    assert mise(model, truth) < mise(rival, truth) and inside(model.fpca(3).eigenvalue_band(0.99), [1, 0.5, 0.15]) == 1
    monkeypatch.setattr(estimation, "missing_factors", lambda *_: None)
    assert mise(trek.fit(curves, None, PLAIN, domain=(0, 1)), truth) > 1.5 * mise(model, truth)


def test_acceleration_reaches_the_maximum_likelihood_in_fewer_steps(monkeypatch):
    curves = smooth(300, points=3, noise=0.7)[0]
    fast = trek.fit(curves, trek.BSpline(6), Likelihood(3, 0, max_iter=2000))
    monkeypatch.setattr(iteration, "accelerated", lambda *_: None)
    slow = trek.fit(curves, trek.BSpline(6), Likelihood(3, 0, max_iter=2000))
    assert 2 * fast.iterations < slow.iterations
    assert fast.history.log_likelihood.iloc[-1] == pytest.approx(slow.history.log_likelihood.iloc[-1], abs=1e-3)


def test_the_knots_are_chosen_with_all_the_curves():
    curves = brownian(20_000, 6, noise=0.3)
    rippled = curves.with_values(curves.values + 0.05 * np.sin(52 * np.pi * curves.times))
    assert Likelihood().default_space(rippled, None).size > 80 > Likelihood().default_space(curves, None).size


def test_under_dropout_at_random_the_mean_is_that_of_a_mixed_model():
    """Each subject's own line. The chance of leaving rises with the last value seen."""
    t, differences = np.linspace(0, 1, 8), []
    for seed in range(20):
        random = np.random.default_rng(seed)
        table = random.normal(size=(60, 1)) + random.normal(1, 1.5, (60, 1)) * t + random.normal(0, 0.5, (60, 8))
        leaves = random.random((60, 8)) < 1 / (1 + np.exp(2.5 - 1.2 * table))
        frame = Curves.from_wide(np.where(leaves.cumsum(axis=1) > leaves, np.nan, table), t).to_frame()
        line = plain.mixed_model(frame, np.c_[np.ones(len(frame)), frame.time])
        differences.append(trek.fit(frame, None, PLAIN).mean([1.0])[0] - line.sum())
    assert abs(np.mean(differences)) < 0.12


def test_a_level_that_the_sample_lacks_gets_its_effect(monkeypatch):
    monkeypatch.setattr(estimation, "SAMPLE_CURVES", (50, 50))
    t, rare = np.linspace(0, 1, 5), np.arange(6000) < 12
    table = walks(np.random.default_rng(0), 6000, t) + 2 * rare[:, None]
    model = trek.fit(Curves.from_wide(table, t).to_frame().assign(rare=rare.repeat(5)), covariates=["rare"])
    effect = model.effects([0.5]).iloc[0]
    assert effect.estimate == pytest.approx(table[rare, 2].mean() - table[~rare, 2].mean(), abs=0.15)
    assert model.converged and effect.sd == pytest.approx(table[rare, 2].std(ddof=1) / 12**0.5, rel=0.25)


def test_standard_errors_count_every_subject_and_dropouts_are_sampled_like_the_others():
    t = np.arange(6.0)
    table = walks(np.random.default_rng(0), 10_000, t)
    table[:7000, 2:] = np.nan
    curves, truth = Curves.from_wide(table, t), 1 + np.minimum.outer(t, t) + 0.04 * np.eye(6)
    information = 3000 * np.linalg.inv(truth)
    information[:2, :2] += 7000 * np.linalg.inv(truth[:2, :2])
    widths = np.ptp(trek.fit(curves).mean_band(t), axis=0)
    np.testing.assert_allclose(widths / 3.92, np.sqrt(np.linalg.inv(information).diagonal()), rtol=0.06)
    np.testing.assert_allclose(np.bincount(curves.folds(0, 5)[:7000]), 1400, rtol=0.05)


@pytest.mark.parametrize("noise", [0.5, 0.0], ids=["noise", "roughness"])
def test_with_three_visits_the_bands_hold_whether_the_rest_is_noise_or_roughness(noise):
    t, shares = np.array([6, 26, 52.0]), []
    for seed in range(4):
        random = np.random.default_rng(seed)
        truth = random.normal(50, 1.9, (200, 1)) + random.normal(26, 2, (200, 1)) * (1 - np.exp(-t / 28))
        truth += (0.5 - noise) * random.standard_normal((200, 3))
        curves = Curves.from_wide(truth + noise * random.standard_normal((200, 3)), t)
        with pytest.warns(trek.FitWarning, match="with 3 visits the data hardly tell noise"):
            shares.append(inside(trek.fit(curves).predict(curves, t).band(), truth))
    assert min(shares) > 0.9


def test_only_components_that_stand_out_from_the_noise_are_chosen(tmp_path):
    design, random = brownian(100, 5), np.random.default_rng(0)
    noise = design.with_values(random.standard_normal(500))
    model = trek.fit(noise)
    none = model.fpca("auto")
    assert len(none) == 0 and "none stands out" in model.summary() and not model.fpca(2).eigenvalue_band()[0].any()
    assert none.scores(noise).shape == none.score_sd(noise).shape == (100, 0) and none.to_frame().empty
    with pytest.raises(trek.DataError, match="no component to draw"):
        trek.plot.scree(none)
    assert none.eigenfunction_band(model.grid(5))[0].shape == (5, 0)
    assert len(trek.fit(noise.with_values(noise.values + random.standard_normal(100).repeat(5))).fpca("auto")) == 1
    trek.fit(smooth(12, 30)[0]).save(tmp_path / "model.npz")
    assert len(trek.load(tmp_path / "model.npz").fpca("auto")) == 3
    with pytest.raises(trek.DataError, match="Krylov has no .* nor fpca"):
        trek.fit(noise, method=trek.Krylov()).fpca("auto")
    with pytest.raises(trek.DataError, match="or 'auto', not 'all'"):
        model.fpca("all")


def test_stationary_skewed_values_do_not_seem_to_have_a_changing_noise():
    tables = [np.exp(np.random.default_rng(seed).standard_normal((150, 8))) for seed in range(20)]
    models = [trek.fit(Curves.from_wide(each, GRID[:8]), None, PLAIN) for each in tables]
    assert sum("changes over time" in model.summary() for model in models) <= 3


def test_the_noise_of_a_periodic_fit_is_periodic():
    random = np.random.default_rng(0)
    t = random.uniform(0, 24, (100, 20))
    values = random.standard_normal((100, 1)) + 0.3 * np.exp(np.sin(np.pi * t / 12)) * random.standard_normal(t.shape)
    noise = trek.fit(Curves.from_lists(t, values), trek.Fourier(9, domain=(0, 24))).noise([0, 24, 6])
    assert noise[0] == pytest.approx(noise[1]) and gap(noise, 0.09 * np.exp([0, 0, 2])) < 0.2


def test_results_beyond_the_data_get_a_warning(no_warnings):
    t = np.arange(200.0)
    curves = Curves.from_wide(walks(np.random.default_rng(0), 30, t), t)
    model = trek.fit(curves)
    model.predict(curves, [0, 199, 200], outside="clip")
    for result in (model.mean, model.covariance, model.fpca(1).eigenfunctions, lambda t: model.predict(curves, t)):
        with pytest.warns(trek.FitWarning, match="the data run from 0 to 199"):
            result([200.0])


def test_a_component_that_lies_where_the_data_are_few_gets_a_warning():
    design, random = brownian(300, 6), np.random.default_rng(0)
    times = np.where(random.random(1800) < 0.03, 1 + design.times, design.times)
    values = random.standard_normal(300).repeat(6) * times**2 + 0.1 * random.standard_normal(1800)
    with pytest.warns(trek.FitWarning, match="component 1 lies mostly after 0.9"):
        model = trek.fit(Curves(times, values, design.offsets))
    assert model.converged and model.space.size > 90  # which takes a subsample with points under every spline


def test_a_step_that_fails_is_not_convergence(monkeypatch, tmp_path):
    monkeypatch.setattr(iteration, "newton_step", lambda gradient, *_: np.sign(gradient))
    with pytest.warns(trek.FitWarning, match="stalled"):
        trek.fit(smooth(40)[0], None, PLAIN).save(tmp_path / "model.npz")
    model = trek.load(tmp_path / "model.npz")
    assert not model.converged and model.estimate.stop == "stalled"


def test_covariates_given_to_the_constructor_are_fitted():
    curves, x = smooth(40)[0], np.arange(40) % 3
    given = Curves(curves.times, curves.values, curves.offsets, covariates={"x": x, "arm": ["a", "b"] * 20})
    tables = [trek.fit(each, covariates=["x", "arm"]).effects() for each in (given, given.to_frame())]
    assert trek.fit(given).effects().equals(tables[0]) and tables[0].equals(tables[1])
    with pytest.raises(trek.DataError, match="the covariate 'x' has the shape"):
        Curves(curves.times, curves.values, curves.offsets, covariates={"x": x[1:]})


def test_a_table_is_fitted_on_its_own_grid_even_if_its_end_columns_are_empty():
    t = np.arange(20.0)
    table = walks(np.random.default_rng(0), 60, t)
    table[:, [0, 1, 19]] = np.nan
    model = trek.fit(Curves.from_wide(table, t))
    with pytest.warns(trek.FitWarning, match="the data run from 2 to 18"):
        assert model.domain == (0, 19) and np.isfinite(model.predict(Curves.from_wide(table, t), t).mean).all()


def test_quadrature_weights_without_points_are_refused():
    with pytest.raises(trek.DataError, match="need its points"):
        trek.fit(brownian()).fpca(1, weights=[5.0, 0.0, 0.0])


@pytest.mark.parametrize("number", range(4))
def test_a_scenario_draws_the_truth_that_it_states(number):
    scenario = replace(Scenario.drawn(number, 100), subjects=20_000, visits=3, arms=False, treated=0.0)
    paths = scenario.draw(0)[1]
    assert gap(paths.mean(axis=0), scenario.mean(scenario.probes)) < 0.03
    assert gap(np.cov(paths.T), scenario.covariance(scenario.probes)) < 0.05


def test_growing_samples_lead_to_the_optimum_of_all_the_curves_in_fewer_passes(monkeypatch):
    curves = trek.simulate(trek.BrownianMotion(), n=8000, points=5, seed=3)
    passes, evaluate = [], estimation.Evaluation.__init__

    def counting(self, structure, data, at):
        passes[-1] += data.points == len(curves.values)
        evaluate(self, structure, data, at)

    monkeypatch.setattr(estimation.Evaluation, "__init__", counting)
    monkeypatch.setattr(estimation, "SAMPLE_CURVES", (100, 100))
    fits = []
    for points in (estimation.STAGE_POINTS, 0):
        monkeypatch.setattr(estimation, "STAGE_POINTS", points)
        passes.append(0)
        fits.append(trek.fit(curves, method=trek.Likelihood(outliers=False)))
    t = fits[0].grid()
    assert passes[0] < passes[1] and abs(fits[0].covariance(t) - fits[1].covariance(t)).max() < 0.02
