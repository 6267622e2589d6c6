"""Rates of change, in the user's units."""

import numpy as np
import pytest

import trek
from experiments.multivariate import Growth, Outcomes, trial

STEP = 1e-4  # of the domain


def assert_are_differences(function, t, step):
    """`function(t, order)` has the times along its first axis."""
    for order in (1, 2):
        difference = (function(t + step, order - 1) - function(t - step, order - 1)) / (2 * step)
        np.testing.assert_allclose(function(t, order), difference, atol=1e-5 * abs(difference).max())


@pytest.mark.parametrize(
    ("space", "method"),
    [
        (None, None),
        (trek.Fourier(7), None),
        (trek.BSpline(8, degree=4), trek.Krylov(10)),
        (trek.GaussianKernel(0.02), trek.Krylov(10)),
        (trek.MaternKernel(2.5, 0.2), trek.Krylov(10)),
        (trek.MaternKernel(3.2, 0.2), trek.Likelihood()),
    ],
    ids=str,
)
def test_derivatives_equal_central_differences(space, method):
    curves = Growth.draw(np.random.default_rng(0), n=40).curves
    model = trek.fit(curves, space, method)
    pcs = model.fpca(2)
    t = np.array([3.3, 7.1, 12.9, 16.2])
    for function in (
        lambda t, order: model.mean(t, derivative=order),
        lambda t, order: model.covariance(t, [5.0, 9.0], derivative=(order, 1)),
        lambda t, order: model.covariance([5.0, 9.0], t, derivative=(0, order)).T,
        lambda t, order: pcs.eigenfunctions(t, derivative=order),
        lambda t, order: pcs.reconstruct([[1.0, -2.0]], t, derivative=order).T,
        lambda t, order: model.predict(curves[:3], t, derivative=order).mean.T,
    ):
        assert_are_differences(function, t, STEP)


def test_those_of_an_outcome_and_of_an_effect():
    t = np.array([0.21, 0.52, 0.83])
    frame = Outcomes.draw(np.random.default_rng(0), n=40).frame
    joint = trek.fit(frame, outcome="test")
    assert_are_differences(lambda t, k: joint.predict(frame, t, outcome="platelets", derivative=k).mean.T, t, STEP / 20)
    frame = trial(np.random.default_rng(0), 2.0, n=60)
    arms = trek.fit(frame, covariates=["arm"])
    assert_are_differences(lambda t, k: arms.effects(t, derivative=k).estimate, t, STEP / 20)
    assert_are_differences(lambda t, k: arms.predict(frame, t, derivative=k).mean.T, t, STEP / 20)


@pytest.mark.parametrize("order", [1, 2])
def test_their_bands_cover_a_smooth_truth(order):
    t = np.linspace(2, 18, 33)
    shares = []
    for seed in range(4):
        study = Growth.draw(np.random.default_rng(seed))
        model = trek.fit(study.curves, domain=(2, 18))
        low, high = model.predict(study.curves, t, derivative=order).band()
        paths = study.paths(t, order)
        lower, upper = model.mean_band(t, derivative=order)
        mean = study.mean(t, order)
        shares.append([np.mean((low < paths) & (paths < high)), np.mean((lower < mean) & (mean < upper))])
        assert order == 2 or np.median(high - low) < 4 * paths.std(axis=0).mean()  # what is known without any point
    assert (np.mean(shares, axis=0) > 0.9).all()


@pytest.mark.parametrize(
    ("space", "order", "words"),
    [
        (trek.LaplacianKernel(1), 1, "no derivative"),
        (trek.MaternKernel(1.5, 1), 2, "no derivative"),
        (trek.BSpline(6, degree=1), 2, "degree 1 have no derivative of order 2"),
        (trek.Dictionary([np.ones_like, np.sin], (0, 1)), 1, "Dictionary has no derivatives"),
        (trek.BSpline(6), 3, "must be 0, 1 or 2"),
    ],
)
def test_a_space_that_has_none_says_so(space, order, words):
    model = trek.fit(trek.simulate(trek.BrownianMotion(), n=20), space, trek.Krylov(3))
    with pytest.raises(trek.DataError, match=words):
        model.mean([0.5], derivative=order)
