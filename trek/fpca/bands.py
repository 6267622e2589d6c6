"""Confidence and prediction bands from standard errors."""

from functools import reduce
from statistics import NormalDist

import numpy as np

from trek._util.arrays import Array, slices
from trek._util.errors import DataError, check_number
from trek.data.curves import Curves
from trek.estimators.conditioning import Posterior
from trek.estimators.prior import Prior

DRAWS = 4000  # this many draws of a Gaussian process fix a simultaneous band's width to about 1 %


def check_level(level: object) -> float:
    if check_number("level", level) >= 1:
        raise DataError(f"level must lie between 0 and 1, not {level!r}")
    return check_number("level", level)


def multiple(level: float, freedom: float | None = None) -> float:
    """The quantile for a two-sided band: the normal one, or Student's if degrees of `freedom` are given."""
    share = (1 + check_level(level)) / 2
    if freedom is None:
        return NormalDist().inv_cdf(share)
    from scipy.special import stdtrit

    return float(stdtrit(freedom, share))


def largest_errors(loadings: Array, freedom: float) -> Array:
    """Seeded draws of max |f(t)| / sd(t) for f = loadings · N(0, I), where sd has the given degrees of `freedom`."""
    random = np.random.default_rng(0)
    sd = np.linalg.norm(loadings, axis=1, keepdims=True)
    unit, normals = loadings / np.where(sd > 0, sd, 1), random.standard_normal((loadings.shape[1], DRAWS))
    largest = reduce(
        np.maximum, (abs(unit[some] @ normals).max(axis=0, initial=0) for some in slices(len(unit), DRAWS))
    )
    return np.asarray(largest / np.sqrt(random.chisquare(freedom, DRAWS) / freedom))


def gaussian_band(
    centre: Array, loadings: Array, level: float, simultaneous: bool, freedom: float
) -> tuple[Array, Array]:
    """Confidence limits around an estimate whose error is loadings · N(0, I)."""
    reach = multiple(level, freedom)
    if simultaneous:
        reach = max(reach, float(np.quantile(largest_errors(loadings, freedom), level)))
    sd = np.linalg.norm(loadings, axis=1)
    return centre - reach * sd, centre + reach * sd


def widening(prior: Prior, curves: Curves) -> Array:
    """For each curve, the factor by which its sd grows, for its own scale and for the optimism of the fit.

    Where curves differ in scale, a curve's own squared distance per point is weighted by Bühlmann's
    credibility. The optimism is shared among the curves by their leverage h on the mean and the factors,
    in proportion to h / (1 − h), as in regression.
    """
    estimate = prior.estimate
    if estimate.kurtosis == 1 and estimate.optimism == 1:
        return np.ones(len(curves))
    excess = (estimate.kurtosis - 1) / (2 * estimate.kurtosis)  # one over the number of points that the prior is worth

    def part(posterior: Posterior) -> Array:
        own = excess * posterior.batch.exact  # pseudo-observations say nothing of a curve's scale
        scales = (1 + own * posterior.distances) / (1 + own * posterior.batch.counts)
        leverages = prior.leverages(posterior.scores)
        shares = leverages / (1 - leverages) * estimate.subjects / (1 + estimate.leading)
        return np.sqrt(scales * (1 + (estimate.optimism - 1) * shares))

    return prior.by_curve(part, curves)
