"""Deletion residuals: how far each point lies from what the other sound points of its curve predict.

With the loadings F and the values y in units of the noise, Ω = FFᵀ + I has the inverse I − HHᵀ. Point j then has the
standardized deletion residual z_j = (Ω⁻¹y)_j / √(Ω⁻¹)_jj, and a few points are deleted by a small update.
"""

from collections.abc import Callable
from math import lgamma, log, pi
from typing import NamedTuple

import numpy as np

from trek._util.arrays import Array
from trek.estimators.conditioning import Conditional
from trek.estimators.contamination import Contamination, gross_density

LEAST_NOISE = 1e-6  # of a point's variance: with less, 1 − HHᵀ would be rounding
SUSPECT = 3.5  # the |z| below which a point is never set aside
GROSS_SHARE = 0.01  # the least chance of a gross error while points are set aside; the data's own judges them later
UNUSUAL_SHARE = 0.01  # and that of a curve that is unusual as a whole
UNUSUAL_FREEDOM = 2  # of such a curve's multivariate t law
MOST_DELETED = (5, 0.2)  # points of a curve: so many, and such a share more
CREDIBILITY = 8  # points at which a curve's own scale counts as much as the common one


class Deletions:
    """The deletion residuals of curves with equally many points.

    Parameters
    ----------
    loadings : (n, r, k) or (1, r, k) array
        F of each curve, or the one that all of them share.
    values : (n, r) array
        y.
    """

    def __init__(self, loadings: Array, values: Array) -> None:
        units = np.sqrt(1 + LEAST_NOISE * np.square(loadings).sum(axis=2))
        self.loadings = loadings / units[:, :, None]
        self.values = values / units
        root = Conditional(self.loadings.transpose(0, 2, 1) @ self.loadings, np.zeros((1, 0))).root
        self.hat = self.loadings @ root.transpose(0, 2, 1)
        self.pulls = self.values - _times(_times(self.values, self.hat), self.hat.transpose(0, 2, 1))  # Ω⁻¹y
        self.residuals = self.pulls / _deletion_sd(1 - np.einsum("nrk,nrk->nr", self.hat, self.hat))

    def studentized(self, law: Contamination, leverage: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Each |z| given the points that were not set aside and over the scale that those show; and which were.

        A curve of `leverage` h, a function of its scores, has bent the fit towards its own points. One that was
        left out of the fit then errs 1 / (1 − h) times as much as those do.
        """
        values = self.values / law.spread
        pulls = self.pulls / law.spread
        residuals = self.residuals / law.spread
        aside = np.zeros(values.shape, dtype=bool)
        for i in np.flatnonzero((abs(residuals) > SUSPECT).any(axis=1)):
            pulls[i], residuals[i], aside[i], _ = _set_aside(self.hat[i if len(self.hat) > 1 else 0], values[i], law)
        others = (~aside).sum(axis=1, keepdims=True) - ~aside
        squares = np.maximum((pulls * values * ~aside).sum(axis=1, keepdims=True) - ~aside * residuals**2, 0)
        sizes = abs(residuals) / np.sqrt((CREDIBILITY + squares) / (CREDIBILITY + others))
        leverages = leverage(law.spread * _times(pulls, self.loadings))
        return sizes * (1 - aside * leverages[:, None]), aside


def _times(rows: Array, matrices: Array) -> Array:
    """Each row times its own matrix, or all of them times the only one."""
    return rows @ matrices[0] if len(matrices) == 1 else (rows[:, None] @ matrices)[:, 0]


def _deletion_sd(precisions: Array) -> Array:
    return np.sqrt(np.maximum(precisions, LEAST_NOISE / 2))


class State(NamedTuple):
    """A curve with some points set aside."""

    pulls: Array  # Ω⁻¹y of the points that are kept
    residuals: Array  # z of each point, given the others that are kept
    aside: Array
    log_density: float


def _set_aside(hat: Array, values: Array, law: Contamination) -> State:
    """Delete the worst point and readmit those that then fit, again and again; keep the likeliest state.

    One gross error makes its neighbours look wrong, and two hide each other, so no single step can decide.
    """
    now = best = _state(hat, values, np.zeros(len(values), dtype=bool), law)
    for _ in range(int(MOST_DELETED[0] + MOST_DELETED[1] * len(values))):
        sizes = abs(now.residuals) * ~now.aside
        if sizes.max() <= SUSPECT:
            break
        now = _state(hat, values, now.aside | (np.arange(len(values)) == sizes.argmax()), law)
        fitting = now.aside & (abs(now.residuals) <= SUSPECT)
        if fitting.any():
            now = _state(hat, values, now.aside & ~fitting, law)
        best = max(best, now, key=lambda state: state.log_density)
    return best


def _state(hat: Array, values: Array, aside: Array, law: Contamination) -> State:
    columns = (np.arange(len(values))[:, None] == np.flatnonzero(aside)) - hat @ hat[aside].T  # of Ω⁻¹
    covariance = np.linalg.inv(columns[aside])  # of the points set aside, given the rest
    kept = np.where(aside, 0, values)  # so that a huge error leaves no rounding behind
    pulls = kept - hat @ (kept @ hat)
    predicted = -covariance @ pulls[aside]
    pulls += columns @ predicted
    precisions = 1 - np.einsum("rk,rk->r", hat, hat) - (columns @ covariance * columns).sum(axis=1)
    residuals = pulls / _deletion_sd(precisions)
    sd = np.sqrt(covariance.diagonal())
    residuals[aside] = (values[aside] - predicted) / sd
    distance = max(float(pulls @ kept), 0)
    sizes = np.maximum(abs(residuals[aside]), SUSPECT)
    gross = max(law.share, GROSS_SHARE) / 2 * gross_density(sizes, law.cluster) / sd
    density = _log_density(distance, len(values) - len(sd)) + np.linalg.slogdet(covariance)[1] / 2 + np.log(gross).sum()
    return State(pulls=pulls, residuals=residuals, aside=aside, log_density=density)


def _log_density(distance: float, count: int) -> float:
    """Of `count` whitened points: standard normal, or in an unusual curve multivariate t."""
    freedom = UNUSUAL_FREEDOM
    usual = -(distance + count * log(2 * pi)) / 2
    unusual = lgamma((freedom + count) / 2) - lgamma(freedom / 2) - count * log(freedom * pi) / 2
    unusual -= (freedom + count) * log(1 + distance / freedom) / 2
    return float(np.logaddexp(usual, log(UNUSUAL_SHARE) + unusual))
