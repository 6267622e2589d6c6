"""The default fit's objective and derivatives, against the covariance matrices written out."""

from dataclasses import replace

import numpy as np
import pytest
from explicit import gap, ragged_curves, smooth
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import trek
from trek._util import banded
from trek.estimators.conditioning import Conditional
from trek.estimators.likelihood import curvewise, iteration
from trek.estimators.likelihood.noise import NoiseFamily, NoiseShape
from trek.estimators.likelihood.objective import Data, Evaluation
from trek.estimators.likelihood.parameters import Parameters, Structure
from trek.estimators.likelihood.priors import smoothness

BASIS = trek.BSpline(knots=[0, 0.1, 0.3, 1], domain=(0, 1))
STRUCTURE = Structure(
    basis=BASIS,
    level=np.zeros(1),
    scale=np.ones(1),
    functions=smoothness(BASIS),
    remainder=smoothness(BASIS, varying=True, pinned=True),
    noise=NoiseFamily((NoiseShape(BASIS, cosines=2, floor=0.01),)),
    scaled=True,
    has_mean=True,
    rank=None,
    penalty=None,
)


def parameters(points):
    random = np.random.default_rng(0)
    centre = STRUCTURE.remainder.hyperprior.centre
    return Parameters(
        functions=random.standard_normal((BASIS.size, 3)),
        priors=STRUCTURE.functions.hyperprior.centre + 0.3 * random.standard_normal((3, 5)),
        exposure=np.full(3, float(points)),
        remainder=centre + 0.3 * random.standard_normal(len(centre)),
        noise=np.array([-1.0, 0.3, -0.2]),
    )


def explicit(curves, at):
    """Each curve's Φ, y and V, the covariance of its remainder and noise."""
    remainder = np.linalg.inv(banded.dense(STRUCTURE.remainder.precision(at.remainder))[:, :, 0])
    for t, y in curves:
        if len(t):
            noise = 0.01 + np.exp(at.noise @ STRUCTURE.noise.shapes[0].features(t))
            yield BASIS(t), y, BASIS(t) @ remainder @ BASIS(t).T + np.diag(noise)


def point_information(curves, at):
    return sum(phi.T @ np.linalg.solve(v, phi) for phi, _, v in explicit(curves, at)) / len(curves.values)


def deviance(curves, at, covariances):
    """The data's part of the bound, with each τ found by SciPy."""
    doubt, total = np.array([np.vdot(each, point_information(curves, at)) for each in covariances]), 0.0
    for phi, y, v in explicit(curves, at):
        x = np.c_[y - phi @ at.functions[:, 0], phi @ at.functions[:, 1:]]
        products = x.T @ np.linalg.solve(v, x) + len(y) * np.diag(doubt)

        def at_scale(log_tau, products, r):
            tau, nu = np.exp(log_tau), curvewise.SCALE_PRIOR
            joint = products / tau + np.diag([0, 1, 1])
            misfit = 1 / np.linalg.inv(joint)[0, 0]
            return misfit + np.linalg.slogdet(joint[1:, 1:])[1] + nu / tau + (nu + r) * tau - 2 * nu - r

        total += (
            np.linalg.slogdet(v)[1]
            + optimize.minimize_scalar(at_scale, (-1, 1), args=(products, len(y)), tol=1e-10).fun
        )
    return total


@pytest.fixture(autouse=True)
def exact_scales(monkeypatch):
    monkeypatch.setattr(curvewise, "SCALE_ROUNDS", 40)


@given(ragged_curves(6), st.sampled_from(["own", "some shared", "one"]), st.integers(0, 100))
def test_the_objective_and_its_gradient_equal_their_dense_twins(curves, designs, seed):
    random = np.random.default_rng(seed)
    if designs != "own":
        longest = curves.counts.argmax()
        curves = curves[[longest] * 3 + (list(range(len(curves))) if designs == "some shared" else [])]
        curves = curves.with_values(random.standard_normal(len(curves.values)))
    at = parameters(len(curves.values))
    now = Evaluation(STRUCTURE, replace(Data.of(STRUCTURE, curves), alike=designs == "one"), at)
    priors = [banded.dense(STRUCTURE.functions.precision(theta))[:, :, 0] for theta in at.priors]
    covariances = [np.linalg.inv(prior + len(curves.values) * point_information(curves, at)) for prior in priors]
    assert now.sums.deviance == pytest.approx(deviance(curves, at, covariances), abs=1e-6)
    for k, (prior, covariance, w) in enumerate(zip(priors, covariances, at.functions.T, strict=True)):
        hyperprior = STRUCTURE.functions.hyperprior
        hyperprior = hyperprior if k else replace(hyperprior, centre=STRUCTURE.mean_centre)
        twice_kl = w @ prior @ w + np.vdot(prior, covariance) - BASIS.size - np.linalg.slogdet(prior @ covariance)[1]
        assert now.functions.divergences(at.functions)[k] == pytest.approx(twice_kl + hyperprior.penalty(at.priors[k]))

    change, step = random.standard_normal(at.functions.shape), random.standard_normal(len(now.gradient))

    def moved(h):
        there = replace(at, functions=at.functions + h * change, remainder=at.remainder + h * step[:-3])
        there = replace(there, noise=at.noise + h * step[-3:])
        hyperpriors = STRUCTURE.remainder.hyperprior.penalty(there.remainder) + there.noise[1:] @ there.noise[1:]
        return deviance(curves, there, covariances) + hyperpriors

    slope = 2 * np.vdot(now.sums.function_slopes, change) + now.gradient @ step
    assert slope == pytest.approx((moved(1e-5) - moved(-1e-5)) / 2e-5, rel=1e-4, abs=1e-4)


def test_the_average_information_is_that_of_the_whole_covariance():
    curves = smooth(6)[0][[0, 1, 2, 3, 4, 5, 0, 0]]
    curves = curves.with_values(curves.values + np.cos(np.arange(len(curves.values))))
    at = parameters(len(curves.values))
    design = Evaluation(STRUCTURE, Data.of(STRUCTURE, curves), at).per_point.design
    posterior = curvewise.Posterior(design, at, np.zeros(3))
    curves = curves[design.batch.places]
    steps = 1e-6 * np.eye(len(at.remainder) + 3)
    moved = [explicit(curves, replace(at, remainder=at.remainder + h[:-3], noise=at.noise + h[-3:])) for h in steps]
    expected = 0
    for tau, (phi, y, v), *others in zip(posterior.scales, explicit(curves, at), *moved, strict=True):
        whole = tau * v + phi @ at.functions[:, 1:] @ at.functions[:, 1:].T @ phi.T
        slopes = np.array([tau * (other[2] - v) / 1e-6 for other in others])
        working = slopes @ np.linalg.solve(whole, y - phi @ at.functions[:, 0])
        expected += working @ np.linalg.solve(whole, working.T)
    assert gap(posterior.information(np.ones(8)), expected) < 1e-4


def test_plain_em_never_raises_the_objective_and_standardizes_the_scores():
    curves = smooth(60)[0]
    data = Data.of(STRUCTURE, curves)
    states = [Evaluation(STRUCTURE, data, parameters(len(curves.values)))]
    for _ in range(8):
        states.append(Evaluation(STRUCTURE, data, iteration.update_functions(states[-1], adapt=False)))
    assert (np.diff([state.objective for state in states]) < 0.02).all()
    np.testing.assert_allclose(states[-1].sums.moments / 60, np.eye(3), atol=0.2)  # the priors have their say too


def test_a_pilot_stands_for_all_the_curves(monkeypatch):
    curves = smooth(600, points=(2, 30))[0]
    data, at = Data.of(STRUCTURE, curves), parameters(len(curves.values))
    assert len(data.pilot.counts) <= 200 and data.multiplicity @ data.pilot.counts == pytest.approx(len(curves.values))
    assert gap(Evaluation(STRUCTURE, data, at).per_point.matrix, point_information(curves, at)) < 0.1


@given(st.integers(0, 24), st.sampled_from([1, 3]), st.integers(0, 100))
def test_conditioning_is_the_textbook_formula(rank, designs, seed):
    random = np.random.default_rng(seed)
    loadings, y = random.standard_normal((designs, 5, rank)), random.standard_normal((3, 5, 1))
    turned = loadings.transpose(0, 2, 1)
    whole, scores = loadings @ turned + np.eye(5), Conditional((turned @ loadings).T, (turned @ y)[:, :, 0].T)
    np.testing.assert_allclose(scores.mean.T, (turned @ np.linalg.solve(whole, y))[:, :, 0], atol=1e-10)
    np.testing.assert_allclose(
        scores.covariance.T, np.eye(rank) - turned @ np.linalg.solve(whole, loadings), atol=1e-10
    )
    np.testing.assert_allclose(scores.log_determinant - np.linalg.slogdet(whole)[1], 0, atol=1e-10)


def test_a_factor_is_dropped_once_it_gains_less_than_it_costs():
    curves = smooth(60)[0]
    data, at = Data.of(STRUCTURE, curves), parameters(len(curves.values))
    now = Evaluation(STRUCTURE, data, iteration.update_functions(Evaluation(STRUCTURE, data, at), adapt=False))
    useless = np.c_[now.at.functions[:, :2], 0.2 * np.cos(np.pi * np.arange(BASIS.size))]
    now = Evaluation(replace(STRUCTURE, scaled=False), data, replace(now.at, functions=useless))
    assert [iteration.pruned(now, now.at, settled).rank for settled in (False, True)] == [2, 1]
    without = curvewise.Posterior(now.per_point.design, replace(now.at, functions=useless[:, :2]), now.doubt[:2])
    assert now.sums.gains[1] == pytest.approx(without.sums().deviance - now.sums.deviance)


def test_curves_count_as_alike_only_if_each_sees_nearly_all_that_all_see():
    basis = trek.BSpline(80, domain=(0, 1))
    structure = replace(STRUCTURE, basis=basis, functions=smoothness(basis))
    studies = [trek.simulate(trek.BrownianMotion(), 20, points) for points in (400, 20)]
    windows = studies[0].without((studies[0].times > 0.5) == (np.arange(8000) < 4000))
    assert [Data.of(structure, each).alike for each in (*studies, windows)] == [True, False, False]


def test_only_curves_with_the_same_times_and_weights_share_a_design():
    times = np.array([0.0, 1, 0, 1, 1, 0, 0, 1, 0, 1 + 1e-15, 0])
    curves = trek.Curves(times, np.arange(11), [0, 2, 4, 6, 8, 10, 11], weights=1.0 + (np.arange(11) == 7))
    assert curves.designs[0] == curves.designs[1] and len(set(curves.designs)) == 5
