import numpy as np
import pytest
from explicit import GRID, SPLINES, brownian, gap, ragged_curves, smooth
from hypothesis import given
from hypothesis import strategies as st

import trek
from trek.operators.moments.summing import Centre
from trek.operators.moments.sums import MomentSums
from trek.operators.moments.within import RIDGE

SPACES = [trek.BSpline(degree + extra, degree=degree, domain=(0, 1)) for degree in range(5) for extra in (1, 4)]
SPACES += [trek.BSpline(knots=[0.01, 0.02, 0.5, 0.5], domain=(0, 1)), trek.Fourier(4, domain=(0, 1))]


@given(ragged_curves(longest=150), st.sampled_from(SPACES))
def test_kernels_equal_their_numpy_twin(curves, space):
    sums = MomentSums.of(curves, space).about(Centre(0.0, 1.0, np.zeros(space.size)))
    psi = np.c_[space(curves.times), curves.values]
    points = psi[:, sums.layout.rows] * psi[:, sums.layout.columns]
    whole = np.array([part.sum(axis=0) for part in np.split(points, curves.offsets[1:-1])])
    assert gap(sums.first[0], whole.sum(axis=0)) < 1e-8
    assert gap(sums.second[0, 0], whole.T @ whole) < 1e-8
    assert gap(sums.second[0, 1], points.T @ points) < 1e-8


def test_residuals_within_curves_equal_their_numpy_twin():
    curves, squares, freedom, fitted = brownian(70, (1, 20)), 0, 0, 0
    ridge = np.diag(RIDGE * SPLINES.gram.diagonal())
    for t, y in curves:
        solver = np.linalg.solve(SPLINES(t).T @ SPLINES(t) + ridge, SPLINES(t).T)
        hat, fitted = SPLINES(t) @ solver, fitted + solver @ y
        squares, freedom = squares + y @ (y - hat @ y), freedom + len(y) - hat.trace()
    within = MomentSums.of(curves, SPLINES, None, Centre(0.0, 1.0, np.zeros(10))).within
    np.testing.assert_allclose(within[:3], [squares, freedom, len(curves.values) - freedom], rtol=5e-3)
    assert gap(within[3:], fitted) < 1e-5


@pytest.mark.parametrize("mean", ["center", "plugin", "zero"])
@pytest.mark.parametrize("method", [trek.Krylov(), trek.Krylov("cv"), trek.Krylov("converged", penalty="cv")])
def test_pooled_sites_equal_one_study(method, mean, tmp_path):
    curves = smooth(150, mean=lambda t: 3 + 2 * t)[0]
    for site, part in enumerate((curves[:3], curves[3:90], curves[90:])):
        trek.Moments(part, SPLINES).save(tmp_path / f"{site}.npz")
    pooled = trek.fit(sum(trek.load(tmp_path / f"{site}.npz") for site in range(3)), method=method, mean=mean)
    whole = trek.fit(curves, SPLINES, method, mean)
    assert gap(pooled.covariance(GRID), whole.covariance(GRID)) < 1e-8
    np.testing.assert_allclose(pooled.mean(GRID), whole.mean(GRID), rtol=1e-9)
    assert pooled.noise_variance == pytest.approx(whole.noise_variance, rel=1e-6)


def test_moments_refuse_what_they_cannot_do():
    moments = trek.Moments(brownian(), SPLINES)
    with pytest.raises(trek.DataError, match="one given domain"):
        moments + trek.Moments(brownian(seed=1), trek.BSpline())
    with pytest.raises(trek.DataError, match="Krylov"):
        trek.fit(moments, method=trek.Likelihood())


@pytest.mark.parametrize(("method", "n", "r"), [(trek.Krylov(), 3000, (50, 400)), (trek.Likelihood(3), 9000, 6)])
def test_results_do_not_depend_on_the_thread_count(method, n, r, monkeypatch):
    curves, results = brownian(n, r), []
    for threads in (1, 2, 5):
        monkeypatch.setattr("trek._util.threads.thread_count", lambda threads=threads: threads)
        results.append(trek.fit(curves, SPLINES, method).covariance(GRID))
    assert np.array_equal(results[0], results[1]) and np.array_equal(results[0], results[2])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_dense_fit_allocates_next_to_nothing(dtype):
    import tracemalloc

    curves = brownian(1000, 2000)
    arrays = curves.times.astype(dtype), curves.values.astype(dtype), curves.offsets
    expected = trek.fit(trek.Curves(*arrays), SPLINES, trek.Krylov(5))
    tracemalloc.start()
    trek.fit(trek.Curves(*arrays), SPLINES, trek.Krylov())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6
    assert gap(expected.covariance(GRID), trek.fit(curves, SPLINES, trek.Krylov(5)).covariance(GRID)) < 1e-5
