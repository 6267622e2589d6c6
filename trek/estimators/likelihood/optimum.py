"""The end of an iteration: the sums over all the curves there, and the covariance that they give."""

from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from trek._util.arrays import Array
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.precisions import Dense
from trek.estimators.likelihood.totals import totals_of

CURVES_PER_FUNCTION = 4  # at which the curves' own covariances count as much as the model's
LEADING = 4  # components whose scores must be nearly uncorrelated
MOST_CORRELATION = 0.15  # that the shrinkage may leave between two of those


class Optimum:
    """An evaluation with its `totals`, and the eigenfunctions of its covariance C = WWᵀ + LLᵀ + Q⁻¹."""

    def __init__(self, now: Evaluation) -> None:
        self.now = now
        self.totals = totals_of(now)
        gram = now.structure.basis.gram
        self.root = np.linalg.cholesky(gram + 1e-12 * gram.trace() * np.eye(len(gram)))  # of the L² inner product

    @cached_property
    def fitted(self) -> Array:
        """The fitted covariance C of the coefficients."""
        return self.now.at.latent(self.now.remainder).covariance()

    @cached_property
    def _axes(self) -> Array:
        return np.linalg.eigh(self.root.T @ self.fitted @ self.root)[1][:, ::-1]

    @cached_property
    def eigenfunctions(self) -> Array:
        """The coefficients of C's eigenfunctions, as columns, with the largest eigenvalue first."""
        return np.asarray(solve_triangular(self.root.T, self._axes))

    def covariance(self) -> Array:
        """The covariance of a curve that is yet to be seen. For a model of low rank it is WWᵀ.

        One step of plain EM gives the curves' own covariance. In the eigenfunctions of C, its diagonal is kept and
        the rest is shrunk towards zero. Then the posterior covariances of the functions are added.
        """
        now = self.now
        if now.structure.remainder is None:
            factors = now.at.latent(now.remainder).factors
            return np.asarray(factors @ factors.T)
        count = now.sums.curves
        estimated = slice(0 if now.structure.has_mean else 1, now.at.fixed)
        first = self.totals.first[:, estimated]
        centred = self.totals.second - first @ np.linalg.solve(now.sums.moments[estimated, estimated], first.T)
        duals = self.root @ self._axes
        moments = duals.T @ centred @ duals / count

        shares = np.full(moments.shape, count / (count + CURVES_PER_FUNCTION * len(moments)))
        sds = np.sqrt(abs(moments.diagonal()[:LEADING])) + np.finfo(float).tiny ** 0.25
        largest = abs(np.triu(moments[:LEADING, :LEADING] / np.outer(sds, sds), 1)).max()
        shares[:LEADING, :LEADING] = max(shares[0, 0], 1 - MOST_CORRELATION / max(largest, MOST_CORRELATION))
        np.fill_diagonal(shares, 1)
        covariance = self.eigenfunctions @ (shares * moments) @ self.eigenfunctions.T
        covariance += Dense(self.totals.own, now.functions.prior).covariances.T @ now.functions.empirical
        return np.asarray((covariance + covariance.T) / 2)
