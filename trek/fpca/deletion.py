"""Deletion residuals: how far each point lies from what the other sound points of its curve predict.

With the loadings F and the values y in units of the noise, a curve has the covariance Ω = FFᵀ + I. Point j has the
standardized deletion residual z_j = (Ω⁻¹y)_j / √(Ω⁻¹)_jj, and a few points are deleted by a small update.
"""

from collections.abc import Callable
from math import lgamma, log, pi
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from trek._util.arrays import Array
from trek.estimators.conditioning import Conditional
from trek.estimators.contamination import CREDIBILITY, Contamination, gross_density

LEAST_NOISE = 1e-6  # of a point's variance: with less, Ω⁻¹ would be rounding
SUSPECT = 3.5  # the |z| below which a point is never set aside
SEARCHED = 0.01  # the most of the clean Gaussian curves, however long, that are searched for such points
GROSS_SHARE = 0.01  # the least chance of a gross error while points are set aside; the data's own judges them later
UNUSUAL_SHARE = 0.01  # and that of a curve that is unusual as a whole
UNUSUAL_FREEDOM = 2  # of such a curve's multivariate t law
MOST_DELETED = (5, 0.2)  # points of a curve: so many, and such a share more


class Precision(NamedTuple):
    """Ω⁻¹ of some curves: HHᵀ where they are `short`, with few points for their components, and else I − HHᵀ."""

    hat: Array  # H, (n, r, min(r, k)) or (1, r, min(r, k))
    short: bool
    diagonal: Array

    @classmethod
    def of(cls, loadings: Array) -> "Precision":
        turned = loadings.transpose(0, 2, 1)
        short = loadings.shape[1] <= loadings.shape[2]
        square = loadings @ turned if short else turned @ loadings
        root = Conditional(square.transpose(1, 2, 0), np.zeros((0, 0))).root.T
        hat = root if short else loadings @ np.ascontiguousarray(root)
        squares = np.einsum("nrk,nrk->nr", hat, hat)
        return cls(hat=hat, short=short, diagonal=squares if short else 1 - squares)

    def times(self, rows: Array) -> Array:
        image = _times(_times(rows, self.hat), self.hat.transpose(0, 2, 1))
        return image if self.short else rows - image

    def columns(self, points: Array) -> Array:
        """Those of one curve's Ω⁻¹, for a mask of its points."""
        product = self.hat[0] @ self.hat[0, points].T
        return product if self.short else (np.arange(len(points))[:, None] == np.flatnonzero(points)) - product

    def own(self, i: int) -> "Precision":
        """That of one curve."""
        return self if len(self.hat) == 1 else Precision(self.hat[[i]], self.short, self.diagonal[[i]])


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
        units = np.sqrt(1 + LEAST_NOISE * np.einsum("nrk,nrk->nr", loadings, loadings))
        self.loadings = loadings / units[:, :, None]
        self.values = values / units
        self.precision = Precision.of(self.loadings)
        self.pulls = self.precision.times(self.values)  # Ω⁻¹y
        self.residuals = self.pulls / _deletion_sd(self.precision.diagonal)

    def studentized(self, law: Contamination, leverage: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Each |z| given the points that were not set aside and over the scale that those show; and which were.

        A curve of `leverage` h, a function of its scores, has bent the fit towards its own points. One that was
        left out of the fit then errs 1 / (1 − h) times as much as those do.
        """
        values = self.values / law.spread
        pulls = self.pulls / law.spread
        residuals = self.residuals / law.spread
        aside = np.zeros(values.shape, dtype=bool)
        least = max(SUSPECT, -NormalDist().inv_cdf(SEARCHED / 2 / max(values.shape[1], 1)))
        suspects = np.flatnonzero((abs(residuals) > least).any(axis=1))
        for i in suspects.tolist():
            pulls[i], residuals[i], aside[i], _ = _set_aside(self.precision.own(i), values[i], law)
        others = (~aside).sum(axis=1, keepdims=True) - ~aside
        squares = np.maximum((pulls * values * ~aside).sum(axis=1, keepdims=True) - ~aside * residuals**2, 0)
        sizes = abs(residuals) / np.sqrt((CREDIBILITY + squares) / (CREDIBILITY + others))
        scores = law.spread * _times(
            pulls[suspects], self.loadings[suspects] if len(self.loadings) > 1 else self.loadings
        )
        sizes[suspects] *= 1 - aside[suspects] * leverage(scores)[:, None]
        return sizes, aside


def _times(rows: Array, matrices: Array) -> Array:
    """Each row times its own matrix, or all of them times the only one."""
    return rows @ matrices[0] if len(matrices) == 1 else np.einsum("nr,nrk->nk", rows, matrices)


def _deletion_sd(precisions: Array) -> Array:
    return np.sqrt(np.maximum(precisions, LEAST_NOISE / 2))


class State(NamedTuple):
    """A curve with some points set aside."""

    pulls: Array  # Ω⁻¹y of the points that are kept
    residuals: Array  # z of each point, given the others that are kept
    aside: Array
    log_density: float


def _set_aside(precision: Precision, values: Array, law: Contamination) -> State:
    """Delete the worst point and readmit those that then fit, again and again; keep the likeliest state.

    One gross error makes its neighbours look wrong, and two hide each other, so no single step can decide.
    """
    now = best = _state(precision, values, np.zeros(len(values), dtype=bool), law)
    for _ in range(int(MOST_DELETED[0] + MOST_DELETED[1] * len(values))):
        sizes = abs(now.residuals) * ~now.aside
        if sizes.max() <= SUSPECT:
            break
        now = _state(precision, values, now.aside | (np.arange(len(values)) == sizes.argmax()), law)
        fitting = now.aside & (abs(now.residuals) <= SUSPECT)
        if fitting.any():
            now = _state(precision, values, now.aside & ~fitting, law)
        best = max(best, now, key=lambda state: state.log_density)
    return best


def _state(precision: Precision, values: Array, aside: Array, law: Contamination) -> State:
    kept = np.where(aside, 0, values)  # so that a huge error leaves no rounding behind
    pulls = precision.times(kept[None])[0]
    columns = precision.columns(aside)
    covariance = np.linalg.inv(columns[aside])  # of the points set aside, given the rest
    predicted = -covariance @ pulls[aside]
    pulls += columns @ predicted
    precisions = precision.diagonal[0] - (columns @ covariance * columns).sum(axis=1)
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
