"""The end of an iteration: the sums over all the curves there, and the covariance that they give."""

from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from trek._util import banded
from trek._util.arrays import Array
from trek._util.records import total
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.precisions import Balanced, Banded, Dense
from trek.estimators.likelihood.totals import totals_of
from trek.estimators.spectrum import ritz_pairs

# With so many curves for each function, the curves' own covariances count as much as the model's.
CURVES_PER_FUNCTION = 4
LEADING = 4  # components whose scores must be nearly uncorrelated
MOST_CORRELATION = 0.15  # the largest correlation that the shrinkage may leave between two of those scores
SUBSPACE = 128  # leading eigenfunctions that are found in a basis of more than twice that size
RIDGE = 1e-12  # the ridge, relative to the trace of the Gram matrix


class Optimum:
    """An evaluation with its `totals`, and the eigenfunctions of its covariance C = WWᵀ + LLᵀ + Q⁻¹.

    For repeats, C is the covariance within a subject.
    """

    def __init__(self, now: Evaluation) -> None:
        self.now = now
        self.totals = totals_of(now)
        self.latent = now.at.latent(now.remainder)
        self.gram = now.structure.basis.gram_band.copy()  # the Gram matrix of the L² inner product
        self.gram[:, 0] += RIDGE * self.gram[:, 0].sum()

    def duals(self, functions: Array) -> Array:
        """G times some columns.

        The product of the result with a function gives its inner products with those columns.
        """
        return banded.multiply(self.gram, functions[:, :, None])[:, :, 0]

    @property
    def variances(self) -> tuple[float, float]:
        """The integrals of the variance of the factors and lines, and of that of the remainder."""
        factors, band = self.latent.factors, banded.inverse_band(self.latent.remainder.root)
        return float(np.vdot(factors, self.duals(factors))), float(
            banded.trace(band[:, : self.gram.shape[1]], self.gram)[0]
        )

    @cached_property
    def eigenfunctions(self) -> Array:
        """The coefficients of C's eigenfunctions, as columns, with the largest eigenvalue first.

        In a large basis they are the leading ones, as found among the factors and the remainder's low frequencies.
        """
        size = len(self.gram)
        space = np.eye(size)
        if size > 2 * SUBSPACE:
            factors = self.latent.factors[:, ~self.latent.shared]
            waves = np.cos(np.pi / size * np.outer(np.arange(size) + 0.5, np.arange(SUBSPACE)))
            space = np.c_[factors, self.latent.remainder.solve(self.duals(np.c_[factors, waves]))]
        return ritz_pairs(self.latent.within, self.gram, space)[1]

    def covariances(self) -> list[Array]:
        """The covariance of a new curve. For repeats there are two: within a subject, and between subjects.

        One step of plain EM gives the curves' own covariance, which is then `_shrunk`, and the posterior covariances of
        the functions are added. For a model of low rank it is just WWᵀ.
        """
        now = self.now
        at = now.at
        nested = now.structure.nested
        own, shared = (self.latent.factors[:, self.latent.shared == each] for each in (False, True))
        if now.structure.remainder is None:
            return [each @ each.T for each in (own, shared)[: 1 + nested]]
        between = nested & (at.shared | (np.arange(len(at.shared)) < at.fixed))[: len(at.priors)]
        found = [self._within() + self._errors(now.functions.empirical & ~between)]
        if nested:
            axes = ritz_pairs(self.latent.between, self.gram, shared)[1] if shared.size else shared
            duals = shared.T @ self.duals(axes)
            moments = duals.T @ now.sums.subject_moments[np.ix_(at.shared, at.shared)] @ duals / now.sums.subjects
            shrunk = _shrunk(moments, _share(now.sums.subjects, shared.shape[1]))
            found.append(axes @ shrunk @ axes.T + self._errors(now.functions.empirical & between))
        return [(each + each.T) / 2 for each in found]

    def _within(self) -> Array:
        """The EM update of C, shrunk towards a diagonal in the `eigenfunctions`, and towards C outside their span."""
        now = self.now
        estimated = slice(0 if now.structure.has_mean else 1, now.at.fixed)
        first = self.totals.first[:, estimated]
        own = self.totals.second - first @ np.linalg.solve(now.sums.moments[estimated, estimated], first.T)
        own /= now.sums.curves
        share, axes = _share(now.sums.curves, len(own)), self.eigenfunctions
        duals = self.duals(axes)
        moments = duals.T @ own @ duals
        if axes.shape[1] == len(own):
            return np.asarray(axes @ _shrunk(moments, share) @ axes.T)
        # Beyond the axes, C takes the place of the diagonal. Along them it is stretched to the curves' own variances.
        images = self.latent.within(duals)
        variances = (duals * images).sum(axis=0)
        stretches = np.sqrt(abs(moments.diagonal() / variances)) - 1
        core = (
            _shrunk(moments, share)
            - share * moments
            - (1 - share) * np.diag(moments.diagonal() - variances * stretches**2)
        )
        half = (axes @ core / 2 + (1 - share) * images * stretches) @ axes.T
        return np.asarray(share * own + (1 - share) * self.latent.within() + half + half.T)

    def _errors(self, functions: Array) -> Array:
        """The sum of the posterior covariances of the functions of a mask, with the information of all the curves."""
        now = self.now
        prior, own = now.functions.prior, self.totals.own
        if not functions.any():
            return np.zeros((len(prior), len(prior)))
        if not now.data.balanced:
            return np.asarray(block_diag(*Dense(own[functions], prior[:, :, functions]).covariances.sum(axis=0)))
        identity = np.eye(len(prior))[:, :, None]

        def covariance(k: int) -> Array:
            curves = now.sums.moments[k, k : k + 1]
            gram, remainder = own[k, :, :, None] / curves, now.remainder.precision
            information = Balanced(gram, remainder, banded.cholesky(gram + remainder), curves)
            return Banded(information, prior[:, :, k : k + 1]).solve(identity)[:, :, 0]

        return total(map(covariance, np.flatnonzero(functions).tolist()))


def _share(count: int, size: int) -> float:
    """The share of the covariances between `size` scores that is kept, when they are estimated from `count` curves."""
    return count / (count + CURVES_PER_FUNCTION * size)


def _shrunk(moments: Array, share: float) -> Array:
    """Shrink a covariance matrix: keep its variances, and a `share` of its other entries."""
    if not len(moments):
        return moments
    shares = np.full(moments.shape, share)
    sds = np.sqrt(abs(moments.diagonal()[:LEADING])) + np.finfo(float).tiny ** 0.25
    largest = abs(np.triu(moments[:LEADING, :LEADING] / np.outer(sds, sds), 1)).max()
    shares[:LEADING, :LEADING] = max(share, 1 - MOST_CORRELATION / max(largest, MOST_CORRELATION))
    np.fill_diagonal(shares, 1)
    return np.asarray(shares * moments)
