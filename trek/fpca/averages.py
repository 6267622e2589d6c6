"""The population's average in the values' units, which averages g⁻¹(z) over subjects, covariates and noise."""

import numpy as np

from trek._util.arrays import Array, slices
from trek.estimators.families.base import Family
from trek.estimators.prior import Prior
from trek.estimators.uncertainty import Uncertainties
from trek.fpca.bands import gaussian_band

STEP = 1e-3  # the step of numerical derivatives on the latent scale


class Average:
    """The population average of one outcome at some points. There z is a normal mixture over covariate profiles."""

    def __init__(self, prior: Prior, family: Family, points: Array) -> None:
        self.prior = prior
        self.family = family
        self.points = points
        estimate = prior.estimate
        self.loadings = estimate.surface.basis.combine(points, prior.factor)
        self.variance = np.square(self.loadings).sum(axis=1) + prior.typical_noise(points)
        self.mean = estimate.surface.mean(points)
        self.shares, self.terms = np.ones(1), np.zeros((1, 0))
        self.effects = np.zeros((len(points), 0))
        if estimate.effects and estimate.effects.profiles:
            self.shares, self.terms, within = estimate.effects.profiles
            self.effects = estimate.surface.basis.combine(points, estimate.effects.coefficients)
            self.variance += np.maximum((self.effects @ within * self.effects).sum(axis=1), 0)

    def at(self, shift: Array | float = 0.0, widening: float = 0.0) -> Array:
        """The average if z were larger by `shift`, and its variance by `widening`."""
        return self.family.unit * self._weighted(self.shares[:, None], shift, widening)[:, 0]

    def _weighted(self, weights: Array, shift: Array | float, widening: float) -> Array:
        mean, variance = (self.mean + shift)[:, None], (self.variance + widening)[:, None]
        parts = slices(len(mean), len(weights))
        average = self.family.link.average
        return np.vstack([average(mean[k] + self.effects[k] @ self.terms.T, variance[k]) @ weights for k in parts])

    def band(self, uncertainty: Uncertainties, level: float, simultaneous: bool, freedom: float) -> tuple[Array, Array]:
        """Find limits by the delta method.

        Each error becomes an equivalent shift of z, so that the limits stay in the range of the values.
        """
        weights = self.shares[:, None] * np.c_[np.ones(len(self.terms)), self.terms]
        slopes = (self._weighted(weights, STEP, 0) - self._weighted(weights, -STEP, 0)) / (2 * STEP)
        by_variance = (self._weighted(weights, 0, STEP) - self._weighted(weights, 0, 0))[:, :1] / STEP
        relative = np.c_[slopes[:, 1:], by_variance] / np.maximum(slopes[:, :1], np.finfo(float).tiny)
        basis = self.prior.estimate.surface.basis
        mean_error, *effect_errors = uncertainty.fixed_errors(self.prior)
        loadings = basis.combine(self.points, mean_error)
        for share, error in zip(relative.T[:-1], effect_errors, strict=False):
            loadings += share[:, None] * basis.combine(self.points, error)
        variances = uncertainty.variance_errors(self.loadings)
        loadings[:, loadings.shape[1] - variances.shape[1] :] += relative[:, -1:] * variances
        low, high = gaussian_band(0 * self.mean, loadings, level, simultaneous, freedom)
        return self.at(low), self.at(high)
