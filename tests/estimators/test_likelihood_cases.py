"""The default fit on the kinds of study that are hard: each test is a kind, and names the mechanism that it needs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from explicit import GRID, brownian, gap, mise, smooth

import trek
from experiments import hard
from experiments.studies import realdata
from trek import Curves, Likelihood

pytestmark = pytest.mark.filterwarnings("ignore:no curve spans")


def against_pca(matrix, times):
    """The model, its first eigenvalue over plain PCA's, and its mean's distance in standard errors."""
    model, sample = trek.fit(Curves.from_wide(matrix, times)), np.cov(matrix.T)
    fitted = model.covariance(times) + np.diag(model.noise(times))
    distance = np.linalg.norm(model.mean(times) - matrix.mean(axis=0)) / np.sqrt(sample.trace() / len(matrix))
    return model, np.linalg.eigvalsh(fitted)[-1] / np.linalg.eigvalsh(sample)[-1], distance


def held_out(name):
    """The error over that of straight lines, and the coverage of 95 % intervals."""
    table, errors, inside = realdata.load(name), [], []
    for fold in range(1, 6):
        curves, held = Curves.from_long(table[table.fold != fold]), table[table.fold == fold]
        rows, points = pd.Index(curves.ids).get_indexer(held.id), list(curves)
        times, columns = np.unique(held.time, return_inverse=True)
        path = trek.fit(curves).predict(curves, times, outside="clip")
        low, high = (limit[rows, columns] for limit in path.band(noise=True))
        lines = [np.interp(time, *points[row]) for time, row in zip(held.time, rows, strict=True)]
        errors.append(np.array([path.mean[rows, columns], lines]) - held.value.to_numpy())
        inside.append((low <= held.value) & (held.value <= high))
    ours, lines = np.linalg.norm(np.hstack(errors), axis=1)
    return ours / lines, np.concatenate(inside).mean()


@pytest.mark.parametrize("noise", [0.02, 0.5])
@pytest.mark.parametrize("visits", [[0, 1, 2, 12, 24, 52], [0, 1, 4, 52], [0, 26, 50, 51, 52], [0, 0.5, 25, 26, 52]])
@pytest.mark.parametrize("shape", [lambda t: 5 * (1 - np.exp(-t / 2)), lambda t: t / 10], ids=["saturating", "line"])
def test_between_uneven_visits_paths_are_about_as_good_as_straight_lines(shape, visits, noise, no_warnings):
    """Knots that follow the visits, and priors in both warped and plain time."""
    random, weeks = np.random.default_rng(0), np.arange(53.0)
    level, size = random.normal(10, 2, (60, 1)), random.normal(1, 0.2, (60, 1))
    seen = level + size * shape(np.array(visits)) + noise * random.standard_normal((60, len(visits)))
    curves, truth = Curves.from_wide(seen, visits), level + size * shape(weeks)
    lines = np.array([np.interp(weeks, visits, row) for row in seen])
    assert np.linalg.norm(trek.fit(curves).predict(curves, weeks).mean - truth) < 1.2 * np.linalg.norm(lines - truth)


@pytest.mark.parametrize(("visits", "rise"), [([0, 1, 2, 3, 4, 52], 0.5), ([0, 2, 52], 2)])
def test_after_a_steep_rise_the_mean_does_not_sag_in_a_long_gap(visits, rise):
    """The mean's roughness changes over time, and it has no level to return to."""
    random, weeks = np.random.default_rng(1), np.linspace(0, 52, 105)
    level, size = random.normal(10, 2, (40, 1)), random.normal(5, 1, (40, 1))
    seen = level - size * np.exp(-np.array(visits) / rise) + 0.05 * random.standard_normal((40, len(visits)))
    curves, truth = Curves.from_wide(seen, visits), level - size * np.exp(-weeks / rise)
    lines = np.array([np.interp(weeks, visits, row) for row in seen])
    assert np.linalg.norm(trek.fit(curves).predict(curves, weeks).mean - truth) < 1.2 * np.linalg.norm(lines - truth)


def test_what_lies_between_visits_shows_as_uncertainty():
    """The remainder and the posterior covariances keep variance where nothing was seen."""
    visits = np.array([0, 0.05, 0.1, 0.9, 0.95, 1])
    paths = np.cumsum(np.random.default_rng(0).standard_normal((80, 101)), axis=1) / 10
    curves = Curves.from_wide(paths[:, np.rint(100 * visits).astype(int)], visits)
    path = trek.fit(curves).predict(curves, [0.1, 0.5])
    low, high = path.band()
    assert (path.sd[:, 1] > 2 * path.sd[:, 0]).all()
    assert np.mean((low[:, 1] < paths[:, 50]) & (paths[:, 50] < high[:, 1])) > 0.85


@pytest.mark.parametrize("seed", range(4))
def test_dense_curves_keep_the_eigenvalues_and_the_mean_of_plain_pca(seed):
    """Matching the moments at the end."""
    random, times = np.random.default_rng(seed), np.arange(80.0)
    matrix = random.standard_t(3, (20, 1)) * (2 + np.cos(times / 13)) + np.cumsum(random.standard_t(4, (20, 80)), 1) / 2
    model, eigenvalue, mean = against_pca(matrix, times)
    scores = model.fpca(1).scores(Curves.from_wide(matrix, times))
    assert 0.93 < eigenvalue < 1.07 and mean < 0.15
    assert scores.var() == pytest.approx(model.fpca(1).eigenvalues[0], rel=0.12)


def test_the_mean_does_not_leak_into_the_scores_of_curves_that_differ_in_size():
    random, times = np.random.default_rng(0), np.arange(20.0)
    matrix = np.exp(random.standard_normal((12, 1))) * (10 + times + 3 * np.sin(times))
    matrix += random.standard_normal(matrix.shape)
    model, eigenvalue, mean = against_pca(matrix, times)
    scores = model.fpca(1).scores(Curves.from_wide(matrix, times))
    assert 0.85 < eigenvalue < 1.1 and mean < 0.1 and abs(scores.mean()) < 0.02 * scores.std()


def test_narrow_peaks_are_resolved_and_a_weak_one_is_kept(no_warnings):
    """A knot for each wavelength, and as many factors as the data pay for."""
    random, times = np.random.default_rng(0), np.arange(200.0)
    peaks = np.exp(-(((times - np.linspace(15, 185, 11)[:, None]) / 2.5) ** 2) / 2)
    amounts = random.random((50, 11)) * np.r_[0.05, np.ones(10)]
    curves = Curves.from_wide(amounts @ peaks + 0.002 * random.standard_normal((50, 200)), times)
    model = trek.fit(curves)
    scores = np.c_[np.ones(50), model.fpca(11).scores(curves)]
    left = amounts - scores @ np.linalg.lstsq(scores, amounts, rcond=None)[0]
    assert np.sqrt(model.noise_variance) == pytest.approx(0.002, rel=0.15)
    assert (left.var(axis=0) < 0.05 * amounts.var(axis=0)).all() and model.estimate.rank >= 10


def test_curves_that_share_no_grid_get_fewer_knots():
    def size(curves):
        return Likelihood().default_space(curves, None).size

    assert size(brownian(5, 400)) == 202 and size(brownian(5, 400, grid=400)) == 402 and size(brownian(50, 5)) == 26


@pytest.mark.filterwarnings("ignore:the mean reaches")
@pytest.mark.parametrize("shape", ["growth", "decay"])
@pytest.mark.parametrize("design", ["continuous", "crowded", "jittered"])
def test_growth_and_fast_decay(design, shape):
    studies = [hard.study(seed, design, shape, "proportional") for seed in range(3)]
    errors = np.array([each.errors(trek.fit(each.curves)) for each in studies])
    assert np.median(errors[:, 0] / errors[:, 1]) < 0.9


def test_hard_studies_converge_and_are_seldom_worse_than_the_plainest_guess():
    studies = [hard.study(seed) for seed in range(40)]
    models = [trek.fit(each.curves) for each in studies]
    errors = np.array([each.errors(model) for each, model in zip(studies, models, strict=True)])
    ratios = errors[:, 0] / errors[:, 1:].min(axis=1)
    assert all(model.converged for model in models) and (ratios > 2).sum() <= 2 and np.median(ratios) < 0.8


def test_noise_changes_over_time_only_where_the_data_show_it():
    """The cosines of the noise, and the test that drops them."""
    curves, paths, _ = smooth(200, points=10, noise=0.0)
    errors = np.random.default_rng(1).standard_normal(2000)
    changing = curves.with_values(curves.values + 0.03 * 30**curves.times * errors)
    model, ends = trek.fit(changing, domain=(0, 1)), np.array([0.1, 0.9])
    np.testing.assert_allclose(np.sqrt(model.noise(ends)), 0.03 * 30**ends, rtol=0.25)
    assert model.noise_variance == pytest.approx(model.noise(curves.times).mean(), rel=0.01)
    assert "changes over time" in model.summary()
    low, high = model.predict(changing, ends).band()
    assert ((low < paths(ends)) & (paths(ends) < high)).mean(axis=0).min() > 0.9
    for constant in (
        trek.fit(curves.with_values(curves.values + errors)),
        trek.fit(changing, None, Likelihood(noise="constant")),
    ):
        assert (constant.noise(ends) == constant.noise_variance).all()


def test_a_noise_that_changes_is_saved(tmp_path):
    curves = smooth(100, points=10, noise=0.0)[0]
    model = trek.fit(curves.with_values(curves.values + curves.times * np.random.default_rng(0).standard_normal(1000)))
    model.save(tmp_path / "model.npz")
    copy = trek.load(tmp_path / "model.npz")
    assert np.ptp(copy.noise(copy.grid())) > 0.3 and copy.summary() == model.summary()
    np.testing.assert_allclose(copy.predict(curves).band(noise=True), model.predict(curves).band(noise=True))


def test_counts_are_no_more_exact_than_their_rounding():
    """The floor of the noise: the first days, when every count is 0, must not look free of it."""
    random, days = np.random.default_rng(0), np.arange(15.0)
    counts = random.poisson(random.gamma(4, 2, (60, 1)) * np.maximum(days - 4, 0))
    assert trek.fit(Curves.from_wide(counts, days)).noise(days).min() > 0.5 / 12


def test_a_rough_process_needs_no_factor_and_a_smooth_one_no_remainder():
    """Pruning; and the remainder's own amplitude and pinned ends, without which a bridge needs factors."""
    bridges = [trek.fit(trek.simulate(trek.BrownianBridge(), 100, 11, seed=seed), domain=(0, 1)) for seed in range(5)]
    errors = [mise(model, lambda t: np.minimum.outer(t, t) - np.outer(t, t)) for model in bridges]
    assert np.median([model.estimate.rank for model in bridges]) == 0 and np.median(errors) < 0.025
    assert "no factor" in min(bridges, key=lambda model: model.estimate.rank).summary()
    model = trek.fit(smooth(300, points=10, noise=0.1)[0])
    assert model.estimate.rank in (2, 3) and model.fpca(3).explained.sum() > 0.995


def test_the_remainder_is_rough_only_where_the_curves_are():
    """The cosines of the remainder's amplitude."""
    times = np.linspace(0, 1, 40)
    steps = np.random.default_rng(0).standard_normal((15, 40)) * 30**times
    model = trek.fit(Curves.from_wide(np.cumsum(steps, axis=1), times), method=Likelihood(noise="constant"))
    increments = np.diff(np.diff(model.covariance(times), axis=0), axis=1).diagonal()
    assert increments[-5:].mean() > 150 * increments[:5].mean() and model.estimate.rank <= 2


def test_many_curves_are_all_used_after_the_sample():
    curves, _, covariance = smooth(30_000, points=4, mean=np.sin)
    model = trek.fit(curves, domain=(0, 1))
    assert mise(model, covariance) < 1e-3 and gap(model.mean(GRID), np.sin(GRID)) < 0.03


@pytest.mark.parametrize(("name", "most"), [("grunfeld", 1.1), ("theophylline", 0.6), ("spruce", 0.6), ("sleep", 1.15)])
def test_real_studies_are_predicted_well_and_honestly(name, most):
    """Grunfeld's firms differ a thousandfold in size: they need bands of their own scales."""
    ratio, coverage = held_out(name)
    assert ratio < most and coverage >= 0.87


def test_each_curve_gets_a_band_of_its_own_scale():
    random, times = np.random.default_rng(0), np.linspace(0, 1, 30)
    scales = np.r_[np.full(50, 0.3), np.full(10, 3.0)][:, None]
    matrix = scales * np.cumsum(random.standard_normal((60, 30)), axis=1)
    curves = Curves.from_wide(matrix[:, ::2], times[::2])
    model = trek.fit(curves)
    low, high = model.predict(curves, times[1:-1:2]).band(noise=True)
    inside = (low < matrix[:, 1:-1:2]) & (matrix[:, 1:-1:2] < high)
    assert inside[50:].mean() > 0.85 and np.mean((high - low)[:50]) < 0.3 * np.mean((high - low)[50:])
    assert "its own width" in model.summary()


def test_the_bands_of_a_small_study_allow_for_the_fit_itself():
    curves = smooth(12)[0]
    model = trek.fit(curves)
    known = replace(model, estimate=replace(model.estimate, optimism=1.0))
    widths = [np.ptp(each.predict(curves).band(), axis=0).mean() for each in (model, known)]
    assert 1.1 < widths[0] / widths[1] < 2


def test_bands_for_new_observations_cover_them():
    curves, paths, _ = smooth(400)
    observed = paths(GRID) + 0.3 * np.random.default_rng(1).standard_normal((400, len(GRID)))
    path = trek.fit(curves, domain=(0, 1)).predict(curves, GRID)
    pointwise, everywhere = (
        (low < observed) & (observed < high) for low, high in (path.band(0.95, each, True) for each in (False, True))
    )
    assert 0.93 < pointwise.mean() < 0.97 and 0.91 < everywhere.all(axis=1).mean() < 0.98


def test_a_given_rank_or_penalty_gives_a_plain_low_rank_model():
    curves = smooth(100)[0]
    assert trek.fit(curves, method=Likelihood(2)).rank == 2
    models = [trek.fit(curves, method=Likelihood(3, penalty)) for penalty in (1e-4, 1e-1, 1e3)]
    bends = [np.abs(np.diff(model.covariance(model.grid()), 2)).sum() for model in models]
    assert [model.penalty for model in models] == [1e-4, 1e-1, 1e3] and bends[0] > bends[1] > 10 * bends[2]
    with pytest.raises(trek.TooLargeError, match="limit of 100"):
        Likelihood(101)
    assert not trek.fit(curves, mean="zero").mean([0.3, 0.6]).any()


def test_residuals_that_are_still_correlated_get_a_warning():
    with pytest.warns(trek.FitWarning, match="still correlated"):
        assert "still correlated" in trek.fit(brownian(20, 100, noise=0.01), trek.BSpline(5)).summary()


def test_a_mean_that_leaves_the_range_gets_a_warning():
    curves = brownian(40, 6, noise=0.01)
    with pytest.warns(trek.FitWarning, match="leaves the data's range"):
        trek.fit(curves.with_values(curves.values + 50 * curves.times), domain=(0, 2))


@pytest.mark.parametrize("method", [None, trek.Krylov()])
@pytest.mark.parametrize(("share", "count"), [(0.3, 180), (1.0, 600)])
def test_copied_rows_are_named(share, count, method):
    frame = smooth(150, points=4)[0].to_frame()
    with pytest.warns(trek.FitWarning, match=f"{count} of {600 + count:,} rows are exact copies"):
        model = trek.fit(pd.concat([frame, frame.sample(frac=share, random_state=0)]), method=method)
    assert "copies" in model.summary()


def test_replicates_are_not_copies(no_warnings):
    frame = smooth(50, points=4)[0].to_frame()
    again = frame.assign(value=frame.value + np.random.default_rng(0).normal(0, 0.3, 200))
    assert trek.fit(pd.concat([frame, again])).notes == ()


def test_threads_change_nothing(monkeypatch):
    curves, covariances = smooth(1500)[0], []
    for threads in (1, 3):
        monkeypatch.setattr("trek._util.threads.thread_count", lambda threads=threads: threads)
        covariances.append(trek.fit(curves, domain=(0, 1)).covariance(GRID))
    np.testing.assert_array_equal(*covariances)


def test_row_order_and_units_do_not_change_which_dense_curves_give_the_information():
    frame = brownian(150, 110, grid=130).to_frame()
    other = frame.sample(frac=1, random_state=0).assign(time=lambda f: 7 * f.time, value=lambda f: 5 - 100 * f.value)
    one, two = trek.fit(frame), trek.fit(other)
    assert gap(two.covariance(two.grid()) / 1e4, one.covariance(one.grid())) < 1e-6


@pytest.mark.parametrize("n", [500, 4000])
def test_skewed_values_keep_their_mean(n):
    """No curve is weighted by its values."""
    random, design = np.random.default_rng(0), brownian(n, 8)
    curves = design.with_values((random.random(8 * n) < 0.1) * random.exponential(size=8 * n))
    assert trek.fit(curves).mean(curves.times).mean() == pytest.approx(curves.values.mean(), rel=0.03)


def test_rare_events_keep_their_own_variance():
    """The limit on the floor of the noise."""
    curves = brownian(300, 8).with_values(1.0 * (np.random.default_rng(0).random(2400) < 0.03))
    assert trek.fit(curves, method=Likelihood(1)).noise_variance < 1.05 * curves.values.var()


@pytest.mark.parametrize("seed", range(3))
def test_a_baseline_of_zero_leaves_the_next_visits_their_noise(seed):
    curves, paths, _ = smooth(80, points=8, noise=0.2, seed=seed)
    times, values = curves.times.reshape(80, 8).copy(), curves.values.reshape(80, 8).copy()
    times[:, 0] = 0
    values[:, :1] = paths(np.zeros(1)) + 0.2 * np.random.default_rng(9).standard_normal((80, 1))
    changes = Curves.from_lists(times, values - values[:, :1])
    model = trek.fit(changes, domain=(0, 1))
    error = model.predict(changes, GRID[1:]).mean - (paths(GRID[1:]) - values[:, :1])
    assert error.std() < 0.2 and model.noise([0])[0] < 1e-3 < 0.01 < model.noise([0.05])[0]


def test_the_knots_stay_with_the_visits_however_wide_the_domain():
    curves = smooth(100)[0]
    far = Curves(np.r_[curves.times[:-1], 1e5], curves.values, curves.offsets)
    for model in (trek.fit(curves, domain=(0, 100)), trek.fit(far)):
        assert model.noise_variance == pytest.approx(0.09, rel=0.25)


def test_sparse_curves_together_resolve_a_narrow_peak():
    """The pooled points' say in the number of knots."""

    def peak(t):
        return 10 * np.exp(-(((t - 0.5) / 0.015) ** 2))

    model, t = trek.fit(smooth(400, points=5, mean=peak)[0]), np.linspace(0.4, 0.6, 81)
    assert abs(model.mean(t) - peak(t)).max() < 1.2 and model.noise_variance == pytest.approx(0.09, rel=0.25)


def test_max_iter_counts_the_steps_on_the_sample_too():
    with pytest.warns(trek.FitWarning, match="did not converge"):
        assert trek.fit(smooth(2500, points=3)[0], method=Likelihood(max_iter=3)).iterations == 3


@pytest.mark.parametrize("cycles", [0.5, 1.5])
def test_more_factors_and_rougher_ones_are_tried_where_the_first_fall_short(cycles, no_warnings):
    random, t = np.random.default_rng(0), np.linspace(0, 1, 120)
    paths = random.standard_normal((150, 12)) @ np.sin(2 * np.pi * cycles * np.outer(np.arange(1, 13), t))
    curves = trek.Curves.from_wide(paths + 0.05 * random.standard_normal(paths.shape), t)
    model = trek.fit(curves)
    assert model.estimate.rank > 8 and np.std(model.predict(curves, t).mean - paths) < 0.025


@pytest.mark.parametrize("seed", [3, 7, 11])
def test_rounding_does_not_grow_where_the_objective_is_flat(seed):
    """Without a least curvature the steps swing, and such fits can differ by 1e-4."""
    frame = trek.simulate(trek.BrownianMotion(), 60, 60, 0.1, seed, grid=60).to_frame()
    one, two = trek.fit(frame), trek.fit(frame.assign(time=7 * frame.time, value=5 - 100 * frame.value))
    assert gap(two.covariance(two.grid()) / 1e4, one.covariance(one.grid())) < 1e-7
