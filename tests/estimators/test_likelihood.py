import numpy as np
import pytest
from explicit import GRID, SPLINES, brownian, gap, mise, ragged_curves, smooth
from hypothesis import given
from scipy import optimize, stats

import trek
from trek import Curves, Krylov, Likelihood

SMALL = trek.BSpline(4, domain=(0, 1))


def laws(curves, x):
    """Each curve's values, mean and covariance, for the mean x[:4], the factor x[4:8] and the log noise x[8]."""
    for t, y in curves:
        yield y, SMALL(t) @ x[:4], np.outer(SMALL(t) @ x[4:8], SMALL(t) @ x[4:8]) + np.exp(x[8]) * np.eye(len(t))


def deviance(curves, x):
    return -2 * sum(stats.multivariate_normal.logpdf(*law) for law in laws(curves, x))


def test_without_a_penalty_it_is_the_maximum_that_scipy_finds():
    curves = brownian(25, 4, noise=0.3)
    best = optimize.minimize(lambda x: deviance(curves, x), np.r_[np.zeros(4), np.ones(4), -1.0])
    model, factor = trek.fit(curves, SMALL, Likelihood(1, 0)), SMALL(GRID) @ best.x[4:8]
    assert model.history.log_likelihood.iloc[-1] == pytest.approx(-best.fun / 2, abs=1e-5)
    assert gap(model.covariance(GRID), np.outer(factor, factor)) < 1e-3
    assert model.noise_variance == pytest.approx(np.exp(best.x[8]), rel=1e-3)


@pytest.mark.parametrize(
    ("options", "most"),
    [
        ({"n": 300, "mean": lambda t: 100 * np.exp(t)}, 0.04),
        ({"n": 300, "draw": lambda random, shape: random.exponential(size=shape) - 1}, 0.08),
        ({"n": 300, "draw": lambda random, shape: random.standard_t(3, shape) / np.sqrt(3)}, 0.4),
        ({"n": 300, "warp": np.square}, 0.05),
        ({"n": 100, "points": 300}, 0.08),
        ({"n": 200, "noise": 0.0}, 0.05),
        ({"n": 200, "variances": (1, 0, 0)}, 0.03),
        ({"n": 600, "points": (1, 2)}, 0.3),
        ({"n": 10}, 0.9),
        ({"n": 200, "warp": lambda t: np.round(4 * t) / 4}, 0.2),
        ({"n": 200, "warp": lambda t: np.where(t < 0.5, 0.8 * t, 0.2 + 0.8 * t)}, 0.08),
    ],
    ids=["mean", "skewed", "heavy", "uneven", "dense", "no noise", "rank 1", "two points", "ten", "five visits", "gap"],
)
def test_the_default_copes(options, most, no_warnings):
    errors = []
    for seed in range(3):
        curves, _, covariance = smooth(seed=seed, **options)
        model = trek.fit(curves, domain=(0, 1))
        assert model.converged and np.linalg.eigvalsh(model.covariance(GRID))[0] > -1e-10
        errors.append(mise(model, covariance))
    assert np.median(errors) < most


def test_it_finds_the_rank_and_the_noise_and_beats_least_squares():
    ratios, ranks = [], []
    for seed in range(7):
        curves, _, covariance = smooth(200, seed=seed)
        model = trek.fit(curves, domain=(0, 1))
        ranks.append(len(model.fpca(0.99)))
        assert model.noise_variance == pytest.approx(0.09, rel=0.2)
        ratios.append(mise(model, covariance) / mise(trek.fit(curves, SPLINES, Krylov()), covariance))
    assert np.median(ratios) < 0.5 and np.median(ranks) == min(ranks) == 3


def test_a_mean_with_fine_detail_is_resolved():
    model = trek.fit(smooth(200, mean=lambda t: 3 * np.sin(25 * t))[0], domain=(0, 1))
    assert abs(model.mean(GRID) - 3 * np.sin(25 * GRID)).max() < 0.6


@pytest.mark.parametrize(
    "space", [None, trek.Fourier(5, domain=(0, 1)), trek.GaussianKernel(3), trek.LaplacianKernel(3)]
)
@pytest.mark.parametrize("method", [None, Krylov(), Krylov("cv", engine="blocks")])
@pytest.mark.parametrize("level", [0.0, 0.1, 1e9])
def test_constant_data(space, method, level, no_warnings):
    design = brownian(15, 6)
    curves = design.with_values(np.full(90, level))
    model = trek.fit(curves, space, method)
    t = model.grid(5)
    assert (model.mean(t) == level).all() and not model.covariance(t).any() and model.noise_variance == 0
    assert (model.predict(curves, t).band(simultaneous=True)[1] == level).all()
    assert not model.fpca(0.95).scores(curves).any()


def test_lines_without_noise_are_recovered_exactly(no_warnings):
    design, slopes = brownian(50), np.random.default_rng(0).standard_normal(50)
    curves = design.with_values(np.repeat(slopes, design.counts) * design.times)
    model = trek.fit(curves, domain=(0, 1))
    assert len(model.fpca(0.9999)) == 1 and gap(model.predict(curves, GRID).mean, np.outer(slopes, GRID)) < 1e-3


def test_pairs_that_never_span_the_domain_get_a_warning():
    curves = brownian(100, 4)
    times = 0.3 * curves.times + np.repeat(np.linspace(0, 0.7, 100), 4)
    with pytest.warns(trek.FitWarning, match="extrapolated"):
        model = trek.fit(Curves(times, curves.values, curves.offsets))
    assert abs(model.covariance(model.grid())).max() < 3


@pytest.mark.parametrize(
    ("method", "n"), [(None, 120), (Likelihood(3), 6000), (Krylov(), 120), (Krylov("cv", penalty="cv"), 120)]
)
def test_units_and_row_order_change_only_rounding(method, n):
    curves = smooth(n, mean=np.exp)[0]
    frame = curves.to_frame().sample(frac=1, random_state=0)
    frame["time"], frame["value"] = 1.7e9 + 86400e2 * frame["time"], 1e9 - 1e3 * frame["value"]
    one, other = trek.fit(curves, method=method), trek.fit(frame, method=method)
    assert gap(other.covariance(other.grid()) / 1e6, one.covariance(one.grid())) < 1e-6
    assert gap((1e9 - other.mean(other.grid())) / 1e3, one.mean(one.grid())) < 1e-6
    assert gap(other.fpca(2).eigenvalues / 86400e8, one.fpca(2).eigenvalues) < 1e-6
    assert other.noise_variance / 1e6 == pytest.approx(one.noise_variance, rel=1e-5)


@pytest.mark.parametrize(
    "space",
    [
        trek.Fourier(7, domain=(0, 1)),
        trek.BSpline(100, domain=(0, 1)),
        trek.BSpline(12, degree=1, domain=(0, 1)),
        trek.Dictionary([lambda t, k=k: (100 * t) ** k for k in (0, 1, 1, 2, 3, 4, 5, 6)], (0, 1)),
        trek.GaussianKernel(10),
    ],
)
def test_any_space(space):
    curves, _, covariance = smooth(200, mean=lambda t: 5 + 0 * t)
    model = trek.fit(curves, space, Likelihood())
    assert model.converged and mise(model, covariance) < 0.08 and abs(model.mean(GRID) - 5).max() < 0.4


def test_knots_follow_times_that_crowd_together():
    curves = smooth(100)[0]
    model = trek.fit(Curves(np.exp(6 * curves.times), curves.values, curves.offsets))
    assert model.space.knots and model.noise_variance == pytest.approx(0.09, rel=0.3)


@pytest.mark.filterwarnings("ignore::trek.FitWarning")
@given(ragged_curves(4))
def test_next_to_no_data_still_give_a_finite_fit(curves):
    path = trek.fit(curves, domain=(-1, 2)).predict(curves, GRID)
    assert np.isfinite(path.mean).all() and np.isfinite(path.sd).all()


def test_stopping_short_of_convergence_is_reported():
    with pytest.warns(trek.FitWarning, match="did not converge"):
        assert not trek.fit(brownian(), SPLINES, Likelihood(4, 0, max_iter=1)).converged


def test_a_component_that_oscillates_is_found():
    def covariance(s, t):
        return 1 + np.multiply.outer(np.sin(9 * np.pi * s), np.sin(9 * np.pi * t))

    curves, t = trek.simulate(trek.GaussianProcess(covariance), 200, 15, 0.1, seed=0), np.linspace(0.01, 0.99, 60)
    error = trek.fit(curves).covariance(t) - covariance(t, t)
    assert np.square(error).sum() < 0.1 * np.square(covariance(t, t)).sum()
