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
        """The fitted covariance C of the coefficients; for repeats, that within a subject."""
        return self.now.at.latent(self.now.remainder).covariance()

    @cached_property
    def _axes(self) -> Array:
        return np.linalg.eigh(self.root.T @ self.fitted @ self.root)[1][:, ::-1]

    @cached_property
    def eigenfunctions(self) -> Array:
        """The coefficients of C's eigenfunctions, as columns, with the largest eigenvalue first."""
        return np.asarray(solve_triangular(self.root.T, self._axes))

    @cached_property
    def _shared(self) -> Array:
        return self.now.at.functions[:, self.now.at.shared]

    @property
    def average_response(self) -> Array:
        """The matrix that takes the summed gradient to the average of the predicted paths, less the mean."""
        sums = self.now.sums
        return np.asarray(self.fitted / sums.curves + self._shared @ self._shared.T / sums.subjects)

    def covariances(self) -> list[Array]:
        """The covariance of a curve that is yet to be seen; for repeats, that within a subject and that between them.

        One step of plain EM gives the curves' own covariance, which is then `_shrunk`, and the posterior covariances of
        the functions are added. For a model of low rank it is just WWᵀ.
        """
        now = self.now
        at = now.at
        nested = now.structure.nested
        if now.structure.remainder is None:
            own = at.functions[:, at.fixed :][:, ~at.shared[at.fixed :]]
            return [each @ each.T for each in (own, self._shared)[: 1 + nested]]
        estimated = slice(0 if now.structure.has_mean else 1, at.fixed)
        first = self.totals.first[:, estimated]
        centred = self.totals.second - first @ np.linalg.solve(now.sums.moments[estimated, estimated], first.T)
        errors = Dense(self.totals.own, now.functions.prior).covariances.T
        between = nested & (at.shared | (np.arange(len(at.shared)) < at.fixed))[: len(at.priors)]
        duals = self.root @ self._axes
        within = _shrunk(self.eigenfunctions, duals.T @ centred @ duals, now.sums.curves)
        found = [within + errors @ (now.functions.empirical & ~between)]
        if nested:
            axes = np.linalg.svd(self.root.T @ self._shared, full_matrices=False)[0]
            duals = self._shared.T @ self.root @ axes
            moments = duals.T @ now.sums.subject_moments[np.ix_(at.shared, at.shared)] @ duals
            shrunk = _shrunk(solve_triangular(self.root.T, axes), moments, now.sums.subjects)
            found.append(shrunk + errors @ (now.functions.empirical & between))
        return [(each + each.T) / 2 for each in found]


def _shrunk(eigenfunctions: Array, sums: Array, count: int) -> Array:
    """The covariance from the `sums` of products of so many scores: variances as they are, and the rest shrunk."""
    moments = sums / count
    if not len(moments):
        return np.zeros((len(eigenfunctions),) * 2)
    shares = np.full(moments.shape, count / (count + CURVES_PER_FUNCTION * len(moments)))
    sds = np.sqrt(abs(moments.diagonal()[:LEADING])) + np.finfo(float).tiny ** 0.25
    largest = abs(np.triu(moments[:LEADING, :LEADING] / np.outer(sds, sds), 1)).max()
    shares[:LEADING, :LEADING] = max(shares[0, 0], 1 - MOST_CORRELATION / max(largest, MOST_CORRELATION))
    np.fill_diagonal(shares, 1)
    return np.asarray(eigenfunctions @ (shares * moments) @ eigenfunctions.T)
