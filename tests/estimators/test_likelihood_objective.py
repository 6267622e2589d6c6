"""The default fit's objective and derivatives, against the covariance matrices written out."""

from dataclasses import replace

import numpy as np
import pytest
from explicit import gap, ragged_curves, smooth
from hypothesis import given
from hypothesis import strategies as st

import trek
from trek._util import banded
from trek.estimators.likelihood import updates
from trek.estimators.likelihood.noise import NoiseModel, NoiseShape
from trek.estimators.likelihood.objective import Data, Evaluation
from trek.estimators.likelihood.parameters import Parameters, Structure
from trek.estimators.likelihood.priors import smoothness
from trek.estimators.likelihood.sums import Expectations
from trek.estimators.likelihood.totals import totals_of

BASIS = trek.BSpline(knots=[0, 0.1, 0.3, 1], domain=(0, 1))
STRUCTURE = Structure(
    basis=BASIS,
    level=np.zeros(1),
    scale=np.ones(1),
    functions=smoothness(BASIS),
    remainder=smoothness(BASIS, varying=True, pinned=True),
    noise=NoiseModel((NoiseShape(BASIS, cosines=2, floor=0.01),)),
    waves=np.zeros((BASIS.size, 0)),
    has_mean=True,
    rank=None,
    penalty=None,
)


def parameters(points):
    random = np.random.default_rng(0)
    centre = STRUCTURE.remainder.hyperprior.centre
    return Parameters(
        functions=np.c_[random.standard_normal((BASIS.size, 3)), BASIS.lines @ random.standard_normal((2, 2))],
        priors=STRUCTURE.functions.hyperprior.centre + 0.3 * random.standard_normal((3, 5)),
        sizes=np.full(5, float(points)),
        remainder=centre + 0.3 * random.standard_normal(len(centre)),
        noise=np.array([-1.0, 0.3, -0.2]),
        shared=np.zeros(5, dtype=bool),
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
    """The data's part of the bound."""
    traces, total = np.array([*(np.vdot(each, point_information(curves, at)) for each in covariances), 0, 0]), 0.0
    for phi, y, v in explicit(curves, at):
        x = np.c_[y - phi @ at.functions[:, 0], phi @ at.functions[:, 1:]]
        joint = x.T @ np.linalg.solve(v, x) + np.diag(len(y) * traces + [0, 1, 1, 1, 1])
        total += np.linalg.slogdet(v)[1] + 1 / np.linalg.inv(joint)[0, 0] + np.linalg.slogdet(joint[1:, 1:])[1]
    return total


@given(ragged_curves(6), st.sampled_from(["own", "some shared", "one"]), st.integers(0, 100))
def test_the_objective_and_its_gradient_equal_their_dense_twins(curves, designs, seed):
    random = np.random.default_rng(seed)
    if designs != "own":
        longest = curves.counts.argmax()
        curves = curves[[longest] * 3 + (list(range(len(curves))) if designs == "some shared" else [])]
        curves = curves.with_values(random.standard_normal(len(curves.values)))
    curves = curves.observed()
    at = parameters(len(curves.values))
    now = Evaluation(STRUCTURE, replace(Data.of(STRUCTURE, curves), balanced=designs == "one"), at)
    priors = [banded.dense(STRUCTURE.functions.precision(theta))[:, :, 0] for theta in at.priors]
    covariances = [np.linalg.inv(prior + len(curves.values) * point_information(curves, at)) for prior in priors]
    assert now.sums.deviance == pytest.approx(deviance(curves, at, covariances), abs=1e-6)
    for k, (prior, covariance, w) in enumerate(zip(priors, covariances, at.functions.T[:3], strict=True)):
        hyperprior = STRUCTURE.functions.hyperprior
        hyperprior = hyperprior if k else replace(hyperprior, centre=STRUCTURE.mean_centre)
        if not k:  # the mean's prior is centred on the nearest line
            lines = np.c_[np.ones(BASIS.size), BASIS.greville]
            w = w - lines @ np.linalg.solve(lines.T @ prior @ lines, lines.T @ prior @ w)
        twice_kl = w @ prior @ w + np.vdot(prior, covariance) - BASIS.size - np.linalg.slogdet(prior @ covariance)[1]
        assert now.functions.divergences(at.functions)[k] == pytest.approx(twice_kl + hyperprior.penalty(at.priors[k]))

    change, step = random.standard_normal(at.functions.shape), random.standard_normal(len(now.gradient))

    def moved(h):
        there = replace(at, functions=at.functions + h * change, remainder=at.remainder + h * step[:-3])
        there = replace(there, noise=at.noise + h * step[-3:])
        hyperpriors = STRUCTURE.remainder.hyperprior.penalty(there.remainder)
        hyperpriors += STRUCTURE.noise.hyperprior.penalty(there.noise)
        return deviance(curves, there, covariances) + hyperpriors

    slope = 2 * np.vdot(now.sums.function_slopes, change) + now.gradient @ step
    assert slope == pytest.approx((moved(1e-5) - moved(-1e-5)) / 2e-5, rel=1e-4, abs=1e-4)


def test_the_average_information_is_that_of_the_whole_covariance():
    curves = smooth(6)[0][[0, 1, 2, 3, 4, 5, 0, 0]]
    curves = curves.with_values(curves.values + np.cos(np.arange(len(curves.values))))
    at = parameters(len(curves.values))
    design = Evaluation(STRUCTURE, Data.of(STRUCTURE, curves), at).per_point.design
    posterior = Expectations(design, at, np.zeros(5))
    curves = curves[design.batch.places]
    steps = 1e-6 * np.eye(len(at.remainder) + 3)
    moved = [explicit(curves, replace(at, remainder=at.remainder + h[:-3], noise=at.noise + h[-3:])) for h in steps]
    expected = 0
    for (phi, y, v), *others in zip(explicit(curves, at), *moved, strict=True):
        whole = v + phi @ at.functions[:, 1:] @ at.functions[:, 1:].T @ phi.T
        slopes = np.array([(other[2] - v) / 1e-6 for other in others])
        working = slopes @ np.linalg.solve(whole, y - phi @ at.functions[:, 0])
        expected += working @ np.linalg.solve(whole, working.T)
    assert gap(posterior.average_information(np.ones(8)), expected) < 1e-4


def test_plain_em_never_raises_the_objective_and_standardizes_the_scores():
    curves = smooth(60)[0]
    data = Data.of(STRUCTURE, curves)
    states = [Evaluation(STRUCTURE, data, parameters(len(curves.values)))]
    for _ in range(8):
        states.append(Evaluation(STRUCTURE, data, updates.update_functions(states[-1], adapt=False)))
    assert (np.diff([state.objective for state in states]) < 0.02).all()
    np.testing.assert_allclose(states[-1].sums.moments / 60, np.eye(5), atol=0.3)  # the priors have their say too
    assert abs(np.diff(BASIS(np.linspace(0, 1, 9)) @ states[-1].at.functions[:, 3:], 2, axis=0)).max() < 1e-12


def test_a_subsample_stands_for_all_the_curves(monkeypatch):
    curves = smooth(600, points=(2, 30))[0]
    data, at = Data.of(STRUCTURE, curves), parameters(len(curves.values))
    assert len(data.subsample.counts) <= 200 and data.multiplicity @ data.subsample.counts == pytest.approx(
        len(curves.values)
    )
    assert gap(Evaluation(STRUCTURE, data, at).per_point.blocks[0], point_information(curves, at)) < 0.1


@given(ragged_curves(6), st.booleans())
def test_conditioning_is_the_textbook_formula(curves, shared):
    curves = curves.observed()[[0, 0, 0, 1]] if shared else curves.observed()
    curves = curves.with_values(np.cos(np.arange(len(curves.values))))
    at = parameters(len(curves.values))
    now = Evaluation(STRUCTURE, Data.of(STRUCTURE, curves), at)
    posterior = Expectations(now.per_point.design, at, np.zeros(5))
    batch, factors = posterior.batch, at.functions[:, 1:]
    for i, (phi, y, v) in enumerate(explicit(curves[batch.places], at)):
        loadings, centred, own = phi @ factors, y - phi @ at.functions[:, 0], batch.rows.owner == i
        precision = np.linalg.inv(v + loadings @ loadings.T)
        covariance = np.broadcast_to(batch.at_curves(posterior.score_covariance), (4, 4, len(curves)))[:, :, i]
        np.testing.assert_allclose(posterior.scores[:, i], loadings.T @ precision @ centred, atol=1e-8)
        np.testing.assert_allclose(covariance, np.eye(4) - loadings.T @ precision @ loadings, atol=1e-8)
        deleted = precision @ centred / np.sqrt(precision.diagonal())
        np.testing.assert_allclose(posterior.deletion_residuals()[own], deleted, atol=1e-7)


def test_the_last_pass_sums_the_information_of_generalized_least_squares():
    curves = smooth(12)[0]
    at = parameters(len(curves.values))
    totals = totals_of(Evaluation(STRUCTURE, Data.of(STRUCTURE, curves), at))
    information = sandwich = 0
    for phi, y, v in explicit(curves, at):
        duals = np.linalg.solve(v + phi @ at.functions[:, 1:] @ at.functions[:, 1:].T @ phi.T, phi).T
        gradient = duals @ (y - phi @ at.functions[:, 0])
        information, sandwich = information + duals @ phi, sandwich + np.outer(gradient, gradient) * 12 / 11
    assert gap(totals.information, information) < 1e-8 and gap(totals.sandwich, sandwich) < 1e-8


def test_a_factor_is_pruned_once_it_lowers_the_deviance_by_less_than_its_divergence():
    curves = smooth(60)[0]
    data, at = Data.of(STRUCTURE, curves), parameters(len(curves.values))
    for _ in range(5):
        at = updates.update_functions(Evaluation(STRUCTURE, data, at), adapt=True)
    useless = at.functions.copy()
    useless[:, 2] = 0.2 * np.cos(np.pi * np.arange(BASIS.size))
    now = Evaluation(STRUCTURE, data, replace(at, functions=useless))
    assert [updates.pruned(now, now.at, settled)[0].rank for settled in (False, True)] == [2, 1]
    rest = [0, 1, 3, 4]
    without = Expectations(now.per_point.design, replace(now.at, functions=useless[:, rest]), now.traces[rest])
    assert now.sums.drops[1] == pytest.approx(without.deviance - now.sums.deviance)


def test_curves_count_as_balanced_only_if_each_sees_nearly_all_that_all_see():
    basis = trek.BSpline(80, domain=(0, 1))
    structure = replace(STRUCTURE, basis=basis, functions=smoothness(basis))
    studies = [trek.simulate(trek.BrownianMotion(), 20, points) for points in (400, 20)]
    windows = studies[0].without((studies[0].times > 0.5) == (np.arange(8000) < 4000))
    assert [Data.of(structure, each).balanced for each in (*studies, windows)] == [True, False, False]


def test_only_curves_with_the_same_times_and_weights_share_a_design():
    times = np.array([0.0, 1, 0, 1, 1, 0, 0, 1, 0, 1 + 1e-15, 0])
    curves = trek.Curves(times, np.arange(11), [0, 2, 4, 6, 8, 10, 11], weights=1.0 + (np.arange(11) == 7))
    assert curves.designs[0] == curves.designs[1] and len(set(curves.designs)) == 5
