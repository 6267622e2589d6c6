"""Points in two and three dimensions, on tensor splines."""

import numpy as np
import pytest
from scipy.interpolate import NdBSpline

import trek
from experiments.multivariate import NOISE, SIDES, surface_loadings, surfaces

PLACES = SIDES * np.random.default_rng(0).uniform(0.01, 0.99, (300, 2))


def error(model):
    truth = surface_loadings(PLACES) @ surface_loadings(PLACES).T
    return np.square(model.covariance(PLACES) - truth).sum() / np.square(truth).sum()


@pytest.fixture(scope="module")
def curves():
    return surfaces(np.random.default_rng(1))


@pytest.fixture(scope="module")
def model(curves):
    return trek.fit(curves)


def test_the_functions_are_scipys():
    axes = [trek.BSpline(5, domain=(0, 1)), trek.BSpline(4, degree=2, domain=(0, 9)), trek.BSpline(6, domain=(0, 2))]
    random = np.random.default_rng(0)
    coefficients = random.standard_normal((5, 4, 6))
    points = random.random((50, 3)) * [1, 9, 2]
    expected = NdBSpline(tuple(axis.length * axis.pieces.knots for axis in axes), coefficients, (3, 2, 3))(points)
    np.testing.assert_allclose(trek.TensorSpline(axes).combine(points, coefficients.ravel()), expected, atol=1e-12)


def test_both_methods_recover_a_covariance_of_rank_three(curves, model):
    assert error(model) < 0.03 and np.sqrt(model.noise_variance) == pytest.approx(NOISE, rel=0.1)
    assert error(trek.fit(curves, method=trek.Krylov("cv"))) < 0.06
    assert model.fpca(3).eigenvalues / SIDES.prod() == pytest.approx([1, 0.5, 0.25], rel=0.25)


def test_the_units_of_an_axis_change_nothing(curves):
    few = curves[:60]
    plain = trek.fit(trek.Curves(few.times / SIDES + 5, few.values, few.offsets))
    inner = 0.1 * SIDES + 0.8 * PLACES
    np.testing.assert_allclose(plain.covariance(inner / SIDES + 5), trek.fit(few).covariance(inner), atol=1e-4)


def test_a_saved_model_predicts_the_same_with_bands(curves, model, tmp_path):
    model.save(tmp_path / "model.npz")
    tables = [each.predict(curves[:3]).to_frame() for each in (model, trek.load(tmp_path / "model.npz"))]
    assert list(tables[0])[:3] == ["id", "time_1", "time_2"] and len(tables[0]) == 3 * 21**2
    np.testing.assert_allclose(*tables, atol=1e-9)


def test_volumes_with_outcomes_and_a_covariate():
    random = np.random.default_rng(2)
    ids = np.repeat(np.arange(60), 15)
    x, y, z = random.random((3, len(ids)))
    field = random.standard_normal(60)[ids] * (1 + x * z)
    noise = 0.1 * random.standard_normal((2, len(ids)))
    frame = {
        "id": ids,
        "x": x,
        "y": y,
        "z": z,
        "dose": ids % 3,
        "a": field + noise[0],
        "b": ids % 3 * y - field + noise[1],
    }
    curves = trek.Curves.from_long(frame, time=["x", "y", "z"], value=["a", "b"], covariates=["dose"])
    model = trek.fit(curves, trek.BSpline(3, degree=2))
    places = np.array([[0.5, 0.1, 0.5], [0.5, 0.9, 0.5]])
    assert np.diff(model.effects(places, outcome="b").estimate) == pytest.approx(0.8, abs=0.1)
    assert model.covariance(places, outcome=("a", "b")) == pytest.approx(
        -model.covariance(places, outcome="a"), rel=0.1
    )


def test_what_cannot_be_done_is_refused_by_name(curves, model):
    for call, words in [
        (lambda: model.mean(PLACES, derivative=1), "surfaces and volumes are not supported"),
        (lambda: trek.fit(curves, trek.Fourier(5)), "need splines or a kernel"),
        (lambda: trek.fit(curves, trek.TensorSpline([trek.BSpline(4)] * 3)), "3 axes"),
        (lambda: trek.fit(trek.Curves(curves.times * [1, 0], curves.values, curves.offsets)), "coordinate 2 is 0"),
        (lambda: trek.fit(trek.Curves(np.tile(curves.times, 2), curves.values, curves.offsets)), "need a kernel"),
    ]:
        with pytest.raises(trek.DataError, match=words):
            call()
