import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from explicit import GRID, ROOT, SPLINES, brownian, gap, smooth

import trek
from trek import Curves, DataError, Krylov

CHOICES = [
    {"domain": (0, 1)},
    {"space": SPLINES, "method": Krylov()},
    {"space": trek.Fourier(5, domain=(0, 1)), "method": Krylov("cv"), "mean": "plugin"},
    {"space": trek.GaussianKernel(8), "domain": (0, 1)},
    {"space": trek.LaplacianKernel(2), "domain": (0, 1), "mean": "plugin"},
]


@pytest.fixture(scope="module", params=CHOICES)
def model(request):
    return trek.fit(smooth(100, mean=np.cos)[0], **request.param)


def test_components_are_those_of_the_integral_operator(model):
    t, pcs = (np.arange(1000) + 0.5) / 1000, model.fpca(3)
    values, functions = np.linalg.eigvalsh(model.covariance(t) / 1000)[::-1], pcs.eigenfunctions(t)
    np.testing.assert_allclose(pcs.eigenvalues, values[:3], rtol=1e-3)
    np.testing.assert_allclose(pcs.explained, values[:3] / values[values > 0].sum(), rtol=1e-3)
    np.testing.assert_allclose(functions.T @ functions / 1000, np.eye(3), atol=1e-3)
    assert gap(model.covariance(t) @ functions / 1000, functions * pcs.eigenvalues) < 1e-3
    assert (functions.max(axis=0) > -0.99 * functions.min(axis=0)).all()
    share = model.fpca(0.8).explained
    assert share[:-1].sum() < 0.8 <= share.sum()
    np.testing.assert_allclose(model.fpca(3, solver="lanczos").eigenfunctions(t), functions, atol=1e-6)


def test_scores_and_paths_are_gaussian_conditioning(model):
    new = Curves.from_lists([[0.3], [], [0.9, 0.1, 0.1, 0.5]], [[1.0], [], [0.0, 2.0, 1.5, -1.0]], ids=list("abc"))
    pcs, path = model.fpca(model.rank), model.predict(new, GRID)
    on_grid = pcs.eigenfunctions(GRID)
    for i, (t, y) in enumerate(new):
        cross = pcs.eigenfunctions(t) * pcs.eigenvalues
        gain = np.linalg.solve(cross @ pcs.eigenfunctions(t).T + model.noise_variance * np.eye(len(t)), cross).T
        scores, spread = gain @ (y - model.mean(t)), np.diag(pcs.eigenvalues) - gain @ cross
        np.testing.assert_allclose(model.fpca(2).scores(new)[i], scores[:2], atol=1e-8)
        np.testing.assert_allclose(path.mean[i], model.mean(GRID) + on_grid @ scores, atol=1e-8)
        np.testing.assert_allclose(path.sd[i] ** 2, np.diag(on_grid @ spread @ on_grid.T), atol=1e-8)
    assert list(pcs.scores_frame(new).index) == list("abc") and path.to_frame().id.tolist() == list(
        np.repeat(list("abc"), 21)
    )


def test_bands_cover():
    pointwise, everywhere = [], []
    for seed in range(4):
        curves, paths, _ = smooth(400, seed=seed, mean=np.exp)
        path = trek.fit(curves, domain=(0, 1)).predict(curves, GRID)
        inside = [
            (low <= paths(GRID)) & (paths(GRID) <= high) for low, high in (path.band(), path.band(simultaneous=True))
        ]
        pointwise.append(inside[0].mean())
        everywhere.append(inside[1].all(axis=1).mean())
    assert 0.93 < np.mean(pointwise) < 0.97 and 0.92 < np.mean(everywhere) < 0.98


@pytest.mark.parametrize(("points", "noise", "tolerance"), [((5, 15), 0.1, 0.15), ((2, 3), 0.7, 0.35)])
def test_least_squares_has_a_noise_variance(points, noise, tolerance):
    assert trek.fit(smooth(1000, points, noise)[0], method=Krylov()).noise_variance == pytest.approx(
        noise**2, rel=tolerance
    )


def test_times_outside_the_domain(model):
    if isinstance(model.space, trek.Fourier):
        np.testing.assert_allclose(model.predict(brownian(), [1.5]).mean, model.predict(brownian(), [0.5]).mean)
        return
    with pytest.raises(DataError, match="1.5 is outside the fitted domain"):
        model.predict(brownian(), [1.5])
    with pytest.raises(DataError, match="curve 0"):
        model.fpca(1).scores(Curves([-0.2], [1.0], [0, 1]))
    np.testing.assert_allclose(
        model.predict(brownian(), [1.5], outside="clip").mean, model.predict(brownian(), [1]).mean
    )


def test_an_inferred_domain_has_a_small_margin():
    model = trek.fit(brownian(100))
    assert model.domain[0] > 0 and model.mean([0, 1]).shape == (2,)
    with pytest.raises(DataError, match="outside"):
        model.mean([1.05])


def test_new_dates_are_put_on_the_models_clock():
    frame = brownian(40).to_frame()
    frame["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta((300 * frame["time"]).round(), "D")
    curves, late = Curves.from_long(frame), Curves.from_long(frame[frame.id == 7], unit="weeks")
    pcs = trek.fit(curves).fpca(2)
    np.testing.assert_allclose(pcs.scores(late)[0], pcs.scores(curves)[7])


def test_models_are_immutable_and_safe_across_threads(model):
    with pytest.raises(AttributeError):
        model.noise_variance = 1
    with pytest.raises(ValueError, match="read-only"):
        model.fpca(1).eigenvalues[0] = 1
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: trek.fit(brownian(), model.space, model.method).covariance(GRID), range(4)))
    assert all(np.array_equal(result, results[0]) for result in results)


def test_saving_keeps_everything(model, tmp_path):
    model.save(tmp_path / "model")
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    for copy in (trek.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert (repr(copy), copy.summary(), copy.space, copy.method) == (
            repr(model),
            model.summary(),
            model.space,
            model.method,
        )
        pd.testing.assert_frame_equal(copy.history, model.history)
        pd.testing.assert_frame_equal(
            copy.predict(brownian()).to_frame(), model.predict(brownian()).to_frame(), rtol=1e-12
        )


def test_bad_files_and_own_functions_get_clear_errors(tmp_path):
    good, bad = (ROOT / "tests" / "compatibility" / "format1" / "splines.npz"), tmp_path / "bad.npz"
    arrays = dict(np.load(good))
    for change, cause in [
        ({"format": 4}, "newer"),
        ({"matrix": np.eye(2)}, "damaged"),
        ({"mean": np.array([{}])}, "damaged"),
    ]:
        np.savez(bad, **arrays | change)
        with pytest.raises(DataError, match=cause):
            trek.load(bad)
    for content in (b"", b"id,time", good.read_bytes()[:-99], good.read_bytes()[:900] + b"x" + good.read_bytes()[901:]):
        bad.write_bytes(content)
        with pytest.raises(DataError, match="damaged"):
            trek.load(bad)
    with pytest.raises(DataError, match="your own function"):
        trek.fit(brownian(), trek.Dictionary([np.sin, np.cos], (0, 1))).save(bad)
    assert bad.read_bytes() == content
