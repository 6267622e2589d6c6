"""The posterior of each curve given its points, for the fit, the scores, the paths and the outlier search.

With D the precisions of a curve's points, G = ΦᵀDΦ and M = G + Q are banded. The covariance of remainder and noise,
V = ΦQ⁻¹Φᵀ + D⁻¹, is never formed: ΦᵀV⁻¹ = QM⁻¹ΦᵀD, and det V = det M / (det Q det D). Ω = V + ΦWWᵀΦᵀ is the whole
covariance of the points.

A subject's repeated curves share some of their scores. The same elimination then runs twice: each curve's own scores
are integrated out, and the curve's information on the shared scores is summed over its subject.

The last axis of an array runs over a batch's n curves, or over its d designs.
"""

from typing import NamedTuple

import numpy as np

from trek._util import banded, stacks
from trek._util.arrays import Array
from trek._util.threads import cached_property
from trek.estimators.batches import Batch
from trek.estimators.latent import Latent, Remainder

NO_WEIGHT = 1e-100  # the weight of a point that is to be ignored
LEAST_FREEDOM = 1e-10  # the least 1 − leverage; a smaller value would be rounding error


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
        self.root = banded.cholesky(self.gram + remainder.precision)  # the Cholesky factor of M

    def fit(self, functions: Array, designs: slice = slice(None)) -> Array:
        """M⁻¹G times a stack of functions, which is the smoother's fit to each. ΦᵀV⁻¹Φ is QM⁻¹G."""
        return banded.solve_product(self.root[:, :, designs], self.gram[:, :, designs], functions)

    def log_determinants(self) -> Array:
        """log det V of each design."""
        noise = np.bincount(self.batch.design_rows.owner, np.log(self.precisions), len(self.batch.copies))
        return banded.log_determinant(self.root) - banded.log_determinant(self.remainder.root) - noise

    @cached_property
    def covariance(self) -> Array:
        """The band of M⁻¹, which is the covariance of u given the points and the scores."""
        return banded.inverse_band(self.root)


class Solved(NamedTuple):
    """The posterior of the scores, in the terms that `Posterior` defines."""

    root: Array
    scores: Array
    explained: Array  # the part of each curve's squared distance that the scores explain
    log_determinant: float  # the sum of the log determinants of the scores' precisions


def _solved(batch: Batch, information: Array, projections: Array) -> Solved:
    """Find the posterior of standard normal scores, where curves share none of them."""
    root = stacks.inverse_root(information + np.eye(len(information))[:, :, None], least=1.0)
    scores = batch.times_curves(root.transpose(1, 0, 2), batch.times_curves(root, projections))
    log_determinant = -2 * batch.copies @ np.log(root.diagonal()).sum(axis=1)
    return Solved(root, scores, np.einsum("kn,kn->n", projections, scores), log_determinant)


class Posterior:
    """The posterior of the scores ξ and the remainder u of each curve of a batch.

    Parameters
    ----------
    traces : (1 + terms + k,) array, optional
        Used in the fit: the trace term tr(ĀΣ_k) of each function k, as in docs/method.md.

    Attributes
    ----------
    information, projections : (k, k, d) and (k, n) arrays
        WᵀΦᵀV⁻¹ΦW and WᵀΦᵀV⁻¹r, where r is the values less their mean.
    root : (k, k, d) array
        An R whose RᵀR is Cov[ξ | y]. So the error of ξ is Rᵀe for a standard normal e, and a subject's curves have the
        same entries of e where their factors are shared.
    scores : (k, n) array
        E[ξ | y].
    distances : (n,) array
        rᵀΩ⁻¹r, the squared Mahalanobis distance of each curve from its mean. Those of repeats sum to their subject's.
    correction : float
        The deviance of the observed values minus that of their pseudo-observations (`Sites`).
    """

    correction = 0.0

    def __init__(self, smoother: Smoother, latent: Latent, traces: Array | None = None) -> None:
        self.smoother = smoother
        self.batch = batch = smoother.batch
        self.latent = latent
        fixed = latent.fixed.shape[1]
        self.means = latent.fixed @ batch.regressors if fixed > 1 else latent.fixed

        # The remainder is integrated out first. Its smoother is applied to the values and to each factor.
        moments, squares = batch.moments(smoother.values, self.means, smoother.precisions)
        self.smoothed = banded.solve(batch.at_curves(smoother.root), moments)[:, 0]  # (p, n)
        self.smoothed_factors = smoother.fit(latent.factors[:, :, None])  # (p, k, d)
        self.dual_factors = latent.remainder.times(latent.factors).T  # WᵀQ
        squares = squares - np.einsum("pn,pn->n", moments[:, 0], self.smoothed)
        products = stacks.times(self.dual_factors, self.smoothed_factors)
        self.information = (products + products.transpose(1, 0, 2)) / 2
        self.projections = self.dual_factors @ self.smoothed
        if traces is not None:
            squares = np.maximum(squares, 0) + batch.counts * (traces[:fixed] @ batch.regressors[:fixed] ** 2)
            self.information += np.diag(traces[fixed:])[:, :, None] * batch.design_counts

        solved = self._nested() if batch.nesting else _solved(batch, self.information, self.projections)
        self.root, self.scores, explained, self._log_determinant = solved
        self.distances = np.maximum(squares - explained, 0)

    def _nested(self) -> "Solved":
        batch = self.batch
        nesting = batch.nesting
        assert nesting is not None
        own, shared = np.flatnonzero(~self.latent.shared), np.flatnonzero(self.latent.shared)
        inner = _solved(batch, self.information[own[:, None], own], self.projections[own])
        crossed = self.information[own[:, None], shared]
        whitened = stacks.product(inner.root, crossed)
        # The regression of the own scores on the shared ones.
        regression = stacks.product(inner.root.transpose(1, 0, 2), whitened)
        information = self.information[shared[:, None], shared] - stacks.square(whitened)
        projections = self.projections[shared] - batch.times_curves(crossed.transpose(1, 0, 2), inner.scores)

        outer = stacks.inverse_root(nesting.by_kind(information) + np.eye(len(shared))[:, :, None], least=1.0)
        log_determinant = inner.log_determinant - 2 * nesting.counts @ np.log(outer.diagonal()).sum(axis=1)
        outer = outer[:, :, nesting.kinds]
        pooled = nesting.by_subject(projections)[:, nesting.subjects]
        common = batch.times_curves(outer.transpose(1, 0, 2), batch.times_curves(outer, pooled))

        root, scores = np.zeros(self.information.shape), np.empty(self.projections.shape)
        root[own[:, None], own], root[shared[:, None], shared] = inner.root, outer
        root[shared[:, None], own] = -stacks.product(outer, regression.transpose(1, 0, 2))
        scores[own], scores[shared] = inner.scores - batch.times_curves(regression, common), common
        gains = 2 * projections - batch.times_curves(information, common) - batch.shares * common
        return Solved(root, scores, inner.explained + (common * gains).sum(axis=0), log_determinant)

    @cached_property
    def deviance(self) -> float:
        """Σ (log det Ω + rᵀΩ⁻¹r), which is −2 log-likelihood up to a constant."""
        gaussian = self.batch.copies @ self.smoother.log_determinants() + self._log_determinant + self.distances.sum()
        return float(gaussian + self.correction - 2 * self.batch.log_jacobian)

    @cached_property
    def score_covariance(self) -> Array:
        """Cov[ξ | y], (k, k, d)."""
        return stacks.square(self.root)

    @property
    def score_variances(self) -> Array:
        """The diagonal of Cov[ξ | y] for each curve, (k, n) or (k, 1)."""
        return self.batch.at_curves(np.einsum("abn,abn->bn", self.root, self.root))

    def explained(self, projections: Array) -> Array:
        """Σ hᵀCov[ξ | y]h over the subjects.

        The stack h is (k, m, n), and its shared entries are summed within a subject.
        """
        batch, shared = self.batch, self.latent.shared
        whitened = stacks.product(batch.at_curves(self.root), projections)
        parts = (whitened[~shared], batch.by_subject(whitened[shared])) if batch.nesting else (whitened,)
        return np.asarray(sum(stacks.inner(part, part) for part in parts))

    @cached_property
    def remainders(self) -> Array:
        """E[u | y], (p, n)."""
        return self._less_factors(self.smoothed, self.scores)

    def _less_factors(self, smoothed: Array, scores: Array) -> Array:
        return np.asarray(smoothed - stacks.product(self.batch.at_curves(self.smoothed_factors), scores[:, None])[:, 0])

    def information_times(self, functions: Array) -> Array:
        """ΦᵀΩ⁻¹Φ times a column for each curve."""
        batch, smoother, shared = self.batch, self.smoother, self.latent.shared
        bands = batch.at_curves(smoother.root), batch.at_curves(smoother.gram)
        smoothed = banded.solve_product(*bands, functions[:, None])[:, 0]
        whitened = batch.times_curves(self.root, self.dual_factors @ smoothed)
        if batch.nesting:
            whitened[shared] = batch.by_subject(whitened[shared])[:, batch.nesting.subjects]
        scores = batch.times_curves(self.root.transpose(1, 0, 2), whitened)
        return self.latent.remainder.times(self._less_factors(smoothed, scores))

    @cached_property
    def fitted(self) -> Array:
        """E[f | y] at the points."""
        coefficients = self.latent.factors @ self.scores
        coefficients += self.remainders
        coefficients += self.means
        return self.batch.rows.times(coefficients)

    @cached_property
    def residuals(self) -> Array:
        """The residuals y − E[f | y] at the points."""
        return self.smoother.values - self.fitted

    @cached_property
    def remainder_spread(self) -> Array:
        """T, (p, k, d), with TTᵀ + M⁻¹ the covariance of a curve's remainder given its points."""
        return stacks.product(self.smoothed_factors, self.root.transpose(1, 0, 2))

    @cached_property
    def spread(self) -> Array:
        """S, (p, k, d), with SSᵀ + M⁻¹ the covariance of a curve's coefficients given its points."""
        spread = stacks.times(self.latent.factors, self.root.transpose(1, 0, 2))
        spread -= self.remainder_spread
        return spread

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
        """Standardized deletion residuals: each value less what its curve's other points predict.

        The factor 1 − leverage is not allowed to fall below `least`.
        """
        gains = np.sqrt(self.smoother.precisions / np.maximum(1 - self.leverages, least))
        return self.batch.scaled(self.residuals, gains)
