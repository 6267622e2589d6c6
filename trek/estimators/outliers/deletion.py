"""Deletion residuals: how far each point lies from what the inliers of its curve predict.

In units of the noise, a curve y has the covariance Ω = FFᵀ + I, and Ω⁻¹ = I − HHᵀ. Point j has the standardized
deletion residual z_j = (Ω⁻¹y)_j / √(Ω⁻¹)_jj, and a few points are deleted by a small update. Counts and censored
values take no part: they are never deleted, and they do not help to judge the others. Nor do a subject's other curves.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import lgamma, log, pi
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from trek._util.arrays import Array
from trek._util.rows import Rows
from trek.data.curves import Curves
from trek.estimators.conditioning import Posterior
from trek.estimators.contamination import CREDIBILITY, Contamination, gross_density
from trek.estimators.prior import Prior

JITTER = 1e-6  # of a point's variance: with less noise, Ω⁻¹ would be rounding
SUSPECT = 3.5  # the |z| below which a point is never deleted
SEARCHED = 0.01  # the most of the clean Gaussian curves, however long, that are searched for such points
GROSS_SHARE = 0.01  # the least chance of a gross error while points are deleted; the data's own judges them later
UNUSUAL_SHARE = 0.01  # the chance of a curve that is unusual as a whole
UNUSUAL_FREEDOM = 2  # of such a curve's multivariate t law
MOST_DELETED = (5, 0.2)  # points of a curve: so many, and such a share more


def deletion_residuals(prior: Prior, curves: Curves) -> Array:
    """z of each point, given all the others of its curve."""
    return _of_exact(prior, lambda each: each.deletion_residuals(JITTER / 2), curves)


def _of_exact(prior: Prior, function: Callable[[Posterior], Array], curves: Curves, *shape: int) -> Array:
    """`Prior.by_point` of the exact values alone, with zeros for the others."""
    exact = prior.estimate.families.exact(curves)
    found = np.zeros((len(exact), *shape))
    if exact.any():
        found[exact] = replace(prior.singly, jitter=JITTER).by_point(function, curves.without(~exact), *shape)
    return found


def studentized(prior: Prior, curves: Curves, law: Contamination) -> tuple[Array, Array]:
    """Each |z| given the points that were not deleted, over the scale that those show; and which were deleted."""
    sizes, deleted = _of_exact(prior, partial(_studentized, prior, law), curves, 2).T
    return sizes, deleted > 0


def _studentized(prior: Prior, law: Contamination, posterior: Posterior) -> Array:
    """A curve of leverage h has bent the fit towards itself, so a point that was left out errs 1 / (1 − h) as much."""
    batch = posterior.batch
    owner = batch.rows.owner
    units = np.sqrt(posterior.precisions) / law.spread
    values = posterior.centred * units
    duals = posterior.residuals * units  # Ω⁻¹y
    residuals = posterior.deletion_residuals(JITTER / 2) / law.spread
    deleted = np.zeros(len(values), dtype=bool)
    discounts = np.ones(len(values))
    least = np.maximum(SUSPECT, -ndtri(SEARCHED / 2 / np.maximum(batch.counts, 1)))
    designs = np.arange(len(batch.copies)).repeat(batch.copies)
    precision = None
    for i in np.unique(owner[abs(residuals) > least[owner]]):
        own = slice(batch.starts[i], batch.starts[i] + batch.counts[i])
        if precision is None or precision.design != designs[i]:
            precision = Precision(posterior, own, int(designs[i]))
        duals[own], residuals[own], deleted[own], _ = _search(precision, values[own], law)
        discounts[own] -= deleted[own] * prior.leverages(law.spread * duals[own] @ precision.loadings)
    others = batch.by_curve(1.0 * ~deleted)[owner] - ~deleted
    squares = np.maximum(batch.by_curve(duals * values * ~deleted)[owner] - ~deleted * residuals**2, 0)
    return np.c_[discounts * abs(residuals) / np.sqrt((CREDIBILITY + squares) / (CREDIBILITY + others)), deleted]


class Precision:
    """Ω⁻¹ of one `design` of a posterior without a remainder, whose points are at `own`."""

    def __init__(self, posterior: Posterior, own: slice, design: int) -> None:
        rows = posterior.batch.rows
        functions = Rows.single(rows.first[own], rows.values[own], rows.size).dense() @ posterior.latent.factors
        self.design = design
        self.loadings = functions * np.sqrt(posterior.precisions[own, None])  # F
        self.hat = self.loadings @ posterior.root[:, :, design].T  # H
        self.diagonal = 1 - np.square(self.hat).sum(axis=1)
        self._columns: dict[int, Array] = {}

    def times(self, vector: Array) -> Array:
        return np.asarray(vector - self.hat @ (vector @ self.hat))

    def columns(self, points: Array) -> Array:
        """The columns of Ω⁻¹ at a mask of points."""
        wanted = np.flatnonzero(points).tolist()
        for j in set(wanted) - self._columns.keys():
            self._columns[j] = (np.arange(len(points)) == j) - self.hat @ self.hat[j]
        return np.reshape([self._columns[j] for j in wanted], (-1, len(points))).T


class State(NamedTuple):
    """A curve with some points deleted."""

    duals: Array  # Ω⁻¹y of the points that are kept
    residuals: Array  # z of each point, given the others that are kept
    deleted: Array
    log_density: float


def _search(precision: Precision, values: Array, law: Contamination) -> State:
    """Delete the worst point and readmit those that then fit, again and again; keep the likeliest state.

    One gross error makes its neighbours look wrong, and two hide each other, so no single step can decide.
    """
    now = best = _state(precision, values, np.zeros(len(values), dtype=bool), law)
    visited = set()
    for _ in range(int(MOST_DELETED[0] + MOST_DELETED[1] * len(values))):
        sizes = abs(now.residuals) * ~now.deleted
        if sizes.max() <= SUSPECT or now.deleted.tobytes() in visited:
            break
        visited.add(now.deleted.tobytes())
        now = _state(precision, values, now.deleted | (np.arange(len(values)) == sizes.argmax()), law)
        fitting = now.deleted & (abs(now.residuals) <= SUSPECT)
        if fitting.any():
            now = _state(precision, values, now.deleted & ~fitting, law)
        best = max(best, now, key=lambda state: state.log_density)
    return best


def _state(precision: Precision, values: Array, deleted: Array, law: Contamination) -> State:
    kept = np.where(deleted, 0, values)  # so that a huge error leaves no rounding behind
    duals = precision.times(kept)
    columns = precision.columns(deleted)
    covariance = np.linalg.inv(columns[deleted])  # of the deleted points, given the rest
    predicted = -covariance @ duals[deleted]
    duals += columns @ predicted
    precisions = precision.diagonal - (columns @ covariance * columns).sum(axis=1)
    residuals = duals / np.sqrt(np.maximum(precisions, JITTER / 2))
    sd = np.sqrt(covariance.diagonal())
    residuals[deleted] = (values[deleted] - predicted) / sd
    distance = max(float(duals @ kept), 0)
    sizes = np.maximum(abs(residuals[deleted]), SUSPECT)
    gross = max(law.share, GROSS_SHARE) / 2 * gross_density(sizes, law.cluster) / sd
    density = _log_density(distance, len(values) - len(sd)) + np.linalg.slogdet(covariance)[1] / 2 + np.log(gross).sum()
    return State(duals=duals, residuals=residuals, deleted=deleted, log_density=density)


def _log_density(distance: float, count: int) -> float:
    """The log density of `count` whitened points: standard normal, or in an unusual curve multivariate t."""
    freedom = UNUSUAL_FREEDOM
    usual = -(distance + count * log(2 * pi)) / 2
    unusual = lgamma((freedom + count) / 2) - lgamma(freedom / 2) - count * log(freedom * pi) / 2
    unusual -= (freedom + count) * log(1 + distance / freedom) / 2
    return float(np.logaddexp(usual, log(UNUSUAL_SHARE) + unusual))
