"""Each family's integrals, against SciPy's laws on a fine grid."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logsumexp

from trek.estimators.families.base import Observed
from trek.estimators.families.binomial import Binomial
from trek.estimators.families.gaussian import Gaussian
from trek.estimators.families.links import Log, Logit
from trek.estimators.families.lognormal import LogNormal
from trek.estimators.families.poisson import Poisson

X = np.linspace(-9, 9, 60_001)
WEIGHTS = stats.norm.pdf(X) / stats.norm.pdf(X).sum()


def one(*numbers):
    return [np.array([float(number)]) for number in numbers]


def law(family, size, z):
    return stats.binom(size, expit(z)) if family.name == "binomial" else stats.poisson(size * np.exp(np.minimum(z, 40)))


counts = st.one_of(
    st.tuples(st.just(Poisson()), st.integers(0, 40), st.sampled_from([0.5, 1, 7])),
    st.tuples(st.just(Binomial()), st.integers(0, 1), st.just(1)),
    st.tuples(st.just(Binomial()), st.integers(0, 30), st.just(30)),
)


@pytest.mark.parametrize("sd", [0.1, 0.4, 1.0, 3.0, 20.0])
@given(case=counts, shift=st.floats(-1.5, 1.5))
def test_a_count_tilts_a_normal_law(sd, case, shift):
    family, value, size = case
    mean = family.alone(*one(value, size))[0][0] + shift * sd
    z = mean + sd * X
    logs = law(family, size, z).logpmf(value) + np.log(WEIGHTS)
    weights = np.exp(logs - logsumexp(logs))
    variance = weights @ (z - weights @ z) ** 2
    found = family.tilted(Observed(*one(value, size, 0)), *one(mean, sd**2))
    assert found.log_mass[0] == pytest.approx(logsumexp(logs), abs=0.01)
    assert found.mean[0] == pytest.approx(weights @ z, abs=0.02 * np.sqrt(variance))
    assert found.variance[0] == pytest.approx(variance, rel=0.04)


def test_a_count_far_from_its_cavity_or_very_large_keeps_its_digits():
    far = Poisson().tilted(Observed(*one(0, 1, 0)), *one(60, 1))
    assert far.mean[0] + np.exp(far.mean[0]) == pytest.approx(60, rel=0.02)
    large = Poisson().tilted(Observed(*one(1e15, 1, 0)), *one(30, 4))
    assert large.mean[0] == pytest.approx(np.log(1e15)) and large.variance[0] == pytest.approx(1e-15, rel=0.01, abs=0)
    assert large.log_mass[0] == pytest.approx(stats.norm.logpdf(np.log(1e15), 30, 2) - np.log(1e15), abs=0.01)


@given(side=st.sampled_from([-1, 1]), mean=st.floats(-30, 30), family=st.sampled_from([Gaussian(), LogNormal()]))
def test_a_censored_value_truncates_a_normal_law(side, mean, family):
    cut = (family.link(np.array([2.0]))[0] - mean) / 1.5
    truncated = stats.truncnorm(*((cut, np.inf) if side > 0 else (-np.inf, cut)), loc=mean, scale=1.5)
    found = family.tilted(Observed(*one(2, 1, side)), *one(mean, 1.5**2))
    expected = stats.norm.logcdf(-side * cut), truncated.mean(), truncated.var()
    assert np.ravel(found) == pytest.approx(expected, rel=1e-5, abs=1e-9)


@given(case=counts, mean=st.floats(-3, 3), sd=st.sampled_from([0.0, 0.3, 2.0]), deviate=st.floats(-2.5, 2.5))
def test_ranks_and_quantiles_are_those_of_the_mixture(case, mean, sd, deviate):
    family, value, size = case

    def cdf(count):
        return WEIGHTS[::100] @ law(family, size, mean + sd * X[::100]).cdf(count) / WEIGHTS[::100].sum()

    ranks = family.ranks(Observed(*one(value, size, 0)), *one(mean, sd**2))
    assert np.ravel(ranks) == pytest.approx([cdf(value - 1), cdf(value)], abs=2e-3)
    count = family.quantile(*one(deviate, size, mean, sd**2))[0]
    assert cdf(count - 1) - 2e-3 < stats.norm.cdf(deviate) < cdf(count) + 2e-3


@pytest.mark.parametrize("link, sd", [(Log(), 0.8), (Logit(), 0.8), (Logit(), 15.0)])
def test_a_link_averages_over_a_normal_law(link, sd):
    assert link.average(*one(-1, sd**2))[0] == pytest.approx(WEIGHTS @ link.inverse(sd * X - 1), rel=1e-5)
    paths = link.average(sd * X - 1, np.full(len(X), 0.2))
    assert link.sd(*one(-1, sd**2, 0.2))[0] == pytest.approx(np.sqrt(np.cov(paths, aweights=WEIGHTS, ddof=0)), rel=1e-4)
