"""The law of each curve given its points. The fit, the scores, the paths and the search for outliers all use it.

With D the precisions of a curve's points, G = ΦᵀDΦ and M = G + Q are banded. The covariance of remainder and noise,
V = ΦQ⁻¹Φᵀ + D⁻¹, is never formed: ΦᵀV⁻¹ = QM⁻¹ΦᵀD, and det V = det M / (det Q det D). Ω = V + ΦWWᵀΦᵀ is the whole
covariance of the points.

The last axis of an array runs over a batch's n curves, or over its d designs.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from trek._util import banded, stacks
from trek._util.arrays import Array
from trek.estimators.batches import Batch
from trek.estimators.latent import Latent, Remainder

LEAST_FREEDOM = 1e-10  # 1 − leverage; less would be rounding


class Sites(NamedTuple):
    """Gaussian pseudo-observations of the latent values at a batch's `inexact` points."""

    values: Array
    variances: Array


class Smoother:
    """The regression of a curve's remainder on its points, for each design of a batch.

    `noise` is σ²(t) at the points of the designs.
    """

    def __init__(self, batch: Batch, noise: Array, remainder: Remainder, sites: Sites | None = None) -> None:
        self.batch = batch
        self.sites = sites
        self.noise = noise / batch.weights
        self.values = batch.values
        variances = self.noise
        if sites is not None:
            self.values, variances = self.values.copy(), variances.copy()
            self.values[batch.inexact] = sites.values
            variances[batch.inexact] += sites.variances
        self.precisions = 1 / variances
        self.remainder = remainder
        self.gram = batch.design_rows.gram(self.precisions, batch.layout.width)
        self.root = banded.cholesky(self.gram + remainder.precision)  # of M

    def fit(self, functions: Array) -> Array:
        """M⁻¹G times a stack: the remainder that would be fitted to those functions. ΦᵀV⁻¹Φ is QM⁻¹G."""
        return banded.solve(self.root, banded.multiply(self.gram, functions))

    def matrices(self, some: slice = slice(None)) -> Array:
        """M⁻¹G of `some` designs, written out."""
        return banded.solve(self.root[:, :, some], banded.dense(self.gram[:, :, some]))

    @cached_property
    def covariance(self) -> Array:
        """The band of M⁻¹, which is the covariance of u given the points and the scores."""
        return banded.inverse_band(self.root)


class Posterior:
    """The law of the scores ξ and the remainder u of each curve of a batch.

    Parameters
    ----------
    traces : (1 + terms + k,) array, optional
        In the fit, what the uncertainty of each function adds to the misfit of one point, for a unit score.

    Attributes
    ----------
    information, projections : (k, k, d) and (k, n) arrays
        WᵀΦᵀV⁻¹ΦW and WᵀΦᵀV⁻¹r, where r is the values less their mean.
    root : (k, k, d) array
        The triangular R whose RᵀR is Cov[ξ | y].
    scores : (k, n) array
        E[ξ | y].
    distances : (n,) array
        rᵀΩ⁻¹r, the squared Mahalanobis distance of each curve from its mean.
    correction : float
        What the deviance of the real values exceeds that of the sites by.
    """

    correction = 0.0

    def __init__(self, smoother: Smoother, latent: Latent, traces: Array | None = None) -> None:
        self.smoother = smoother
        self.batch = batch = smoother.batch
        self.latent = latent
        self.precisions = batch.at_points(smoother.precisions)
        fixed = latent.fixed.shape[1]
        self.means = latent.fixed @ batch.regressors if fixed > 1 else latent.fixed
        self.centred = smoother.values - batch.rows.times(self.means)

        # The remainder is integrated out first. It takes up a part of the values, and a part of each factor.
        weighted = self.precisions * self.centred
        moments = batch.rows.transposed_times(weighted[None])
        self.smoothed = banded.solve(batch.at_curves(smoother.root), moments)[:, 0]  # (p, n)
        self.smoothed_factors = smoother.fit(latent.factors[:, :, None])  # (p, k, d)
        self.dual_factors = latent.remainder.times(latent.factors).T  # WᵀQ
        squares = batch.by_curve(weighted * self.centred) - np.einsum("pn,pn->n", moments[:, 0], self.smoothed)
        products = stacks.times(self.dual_factors, self.smoothed_factors)
        self.information = (products + products.transpose(1, 0, 2)) / 2
        self.projections = self.dual_factors @ self.smoothed
        if traces is not None:
            squares = np.maximum(squares, 0) + batch.counts * (traces[:fixed] @ batch.regressors[:fixed] ** 2)
            self.information += np.diag(traces[fixed:])[:, :, None] * batch.design_counts

        self.root = stacks.inverse_root(self.information + np.eye(len(products))[:, :, None], least=1.0)
        if len(batch.copies) == 1:
            self.scores = self.root[:, :, 0].T @ (self.root[:, :, 0] @ self.projections)
        else:
            roots = batch.at_curves(self.root)
            self.scores = np.einsum("abn,an->bn", roots, np.einsum("abn,bn->an", roots, self.projections))
        self.distances = np.maximum(squares - np.einsum("kn,kn->n", self.projections, self.scores), 0)

    @property
    def deviance(self) -> float:
        """Σ (log det Ω + rᵀΩ⁻¹r), which is −2 log-likelihood but for a constant."""
        smoother = self.smoother
        determinants = banded.log_determinant(smoother.root) - banded.log_determinant(smoother.remainder.root)
        determinants -= 2 * np.log(self.root.diagonal()).sum(axis=1)
        noise = -self.batch.copies.repeat(self.batch.design_counts) @ np.log(smoother.precisions)
        gaussian = self.batch.copies @ determinants + noise + self.distances.sum()
        return float(gaussian + self.correction - 2 * self.batch.log_jacobian)

    @cached_property
    def score_covariance(self) -> Array:
        """Cov[ξ | y], (k, k, d)."""
        return stacks.square(self.root)

    @property
    def score_variances(self) -> Array:
        """The diagonal of Cov[ξ | y] for each curve, (k, n) or (k, 1)."""
        return self.batch.at_curves(np.einsum("abn,abn->bn", self.root, self.root))

    @cached_property
    def remainders(self) -> Array:
        """E[u | y], (p, n)."""
        return self.smoothed - stacks.product(self.batch.at_curves(self.smoothed_factors), self.scores[:, None])[:, 0]

    @cached_property
    def fitted(self) -> Array:
        """E[f | y] at the points."""
        return self.batch.rows.times(self.means + self.latent.factors @ self.scores + self.remainders)

    @cached_property
    def residuals(self) -> Array:
        """Each value less its fitted one."""
        return self.smoother.values - self.fitted

    @cached_property
    def spread(self) -> Array:
        """S, (p, k, d), with SSᵀ + M⁻¹ the covariance of a curve's coefficients given its points."""
        return stacks.product(self.latent.factors[:, :, None] - self.smoothed_factors, self.root.transpose(1, 0, 2))

    @cached_property
    def leverages(self) -> Array:
        """Var[f | y] times the precision, at the points of the designs."""
        band = banded.outer_band(self.spread, self.spread, self.batch.layout.width)
        return self.smoother.precisions * self.batch.design_rows.quadratic(band + self.smoother.covariance)

    def cavities(self) -> tuple[Array, Array]:
        """The mean and the variance of each point's latent value z = f + ε, given the other points of its curve."""
        smoother = self.smoother
        freedom = np.maximum(1 - self.leverages, LEAST_FREEDOM)
        variances = self.batch.at_points(self.leverages / (freedom * smoother.precisions) + smoother.noise)
        return self.fitted - self.residuals * self.batch.at_points(self.leverages / freedom), variances

    def deletion_residuals(self, least: float = LEAST_FREEDOM) -> Array:
        """Each value less what the other points of its curve predict, in sds. 1 − leverage is at `least` so large."""
        return self.residuals * np.sqrt(self.precisions / self.batch.at_points(np.maximum(1 - self.leverages, least)))
