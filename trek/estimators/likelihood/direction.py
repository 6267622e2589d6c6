"""The scoring equations in (W, σ²): the gradient and the expected Hessian of  deviance + η tr(CPCG).

Vectors list Wᵀ flattened and then log σ².
"""

import numpy as np
from scipy.linalg import lapack

from trek._util.arrays import Array, whitener
from trek._util.compiling import jit
from trek.estimators.likelihood.terms import Parameters, Terms, assemble
from trek.operators.moments.layout import layout_of

NOISE_FLOOR = 1e-8  # of the variance about the mean; rounding would dominate the deviance below it


def penalized_slope(at: Parameters, terms: Terms, rough: Array, gram: Array) -> Array:
    """The objective's gradient in C, where `rough` is ηP."""
    half = rough @ at.factor @ (at.factor.T @ gram)
    return terms.slope + half + half.T


def slope_axes(slope: Array, terms: Terms, gram: Array) -> tuple[Array, Array, Array]:
    """The eigenvalues of a gradient in C relative to the data's precision, its axes in C, and their duals."""
    metric = terms.mean_information + 1e-6 * gram
    white = whitener(metric)
    values, rotation = np.linalg.eigh(white.T @ slope @ white)
    return values, white @ rotation, metric @ white @ rotation


def triangular(factor: Array) -> tuple[Array, Array]:
    """The same WWᵀ from a W that is lower triangular in the row order of pivoted Cholesky, and that order."""
    packed, order = lapack.dgeqp3(factor.T)[:2]
    return np.triu(packed).T[np.argsort(order)], order - 1


class Direction:
    """The Hessian over the steps that are allowed.

    W is known up to a rotation only; keeping it triangular in the row order `order` removes that freedom. Without an
    order, each column may only be rescaled.
    """

    def __init__(self, at: Parameters, terms: Terms, rough: Array, gram: Array, order: Array | None) -> None:
        factor, self.terms = at.factor, terms
        size, rank = factor.shape
        narrow, wide = layout_of(rank - 1, rank), layout_of(size - 1, size)
        pair = np.array([factor.T @ rough, factor.T @ gram])

        # The second derivative of WWᵀ adds I ⊗ slope. Its convex part steadies components that are fading out.
        values, _, duals = slope_axes(penalized_slope(at, terms, rough, gram), terms, gram)
        convex = duals * np.maximum(values, 0) @ duals.T
        lefts = 2 * np.array([*(pair[::-1] @ factor), np.eye(rank)])
        direct = lefts[:, narrow.rows, narrow.columns].T @ np.array([rough, gram, convex])[:, wide.rows, wide.columns]
        flat = pair.reshape(2, -1)
        hessian = terms.information.copy()
        assemble(direct, flat.T @ flat[::-1], narrow.index, wide.index, hessian)

        noise_free = bool(at.noise > NOISE_FLOOR or terms.noise_slope < 0)
        if order is None:
            self.axes = np.zeros((size * rank + 1, rank + noise_free))
            self.axes[np.arange(size * rank), np.repeat(np.arange(rank), size)] = factor.T.ravel()
            self.axes[-1, rank:] = 1
        else:
            free, above = np.ones(size * rank + 1, dtype=bool), narrow.rows < narrow.columns
            free[narrow.columns[above] * size + order[narrow.rows[above]]], free[-1] = False, noise_free
            self.axes = np.flatnonzero(free)
        self.hessian = self._restricted(hessian)
        self.scales = self.hessian.diagonal() + 1e-9 * self.hessian.diagonal().mean() + 1e-30

    def _restricted(self, matrix: Array) -> Array:
        if self.axes.ndim == 2:
            return self.axes.T @ matrix @ self.axes
        return _submatrix(matrix, self.axes)

    def factorize(self, damping: float) -> None:
        failed = 1
        while failed and damping < 1e9:
            damped = self.hessian.copy()
            damped.ravel()[:: len(damped) + 1] += damping * self.scales
            self.root, failed = lapack.dpotrf(damped.T, lower=1, overwrite_a=1, clean=0)
            damping *= 100

    def solve(self, vector: Array) -> Array:
        """H⁻¹ vector."""
        if self.axes.ndim == 2:
            return self.axes @ lapack.dpotrs(self.root, vector @ self.axes, lower=1)[0]
        return np.bincount(self.axes, lapack.dpotrs(self.root, vector[self.axes], lower=1)[0], len(vector))

    def freedom(self) -> tuple[float, float]:
        """The effective number of parameters, tr(H⁻¹ I), and the dispersion tr(H⁻¹ J) / tr(H⁻¹ I).

        J is the scatter of the curves' own gradients. It equals the information I for Gaussian data; heavy tails
        make it larger, and with it the apparent evidence for anything fitted.
        """
        upper = np.ascontiguousarray(lapack.dpotri(self.root, lower=1)[0].T)
        matrices, kept = (self.terms.information, self.terms.scatter), self.axes
        if kept.ndim == 2:
            matrices, kept = (self._restricted(matrices[0]), self._restricted(matrices[1])), np.arange(len(upper))
        expected, observed = (_trace(upper, matrix, kept) for matrix in matrices)
        return expected, max(observed / expected, 1.0) if expected > 0 else 1.0


@jit
def _submatrix(matrix: Array, kept: Array) -> Array:
    out = np.empty((len(kept), len(kept)))
    for i in range(len(kept)):
        row = matrix[kept[i]]
        for j in range(len(kept)):
            out[i, j] = row[np.uint64(kept[j])]
    return out


@jit
def _trace(upper: Array, matrix: Array, kept: Array) -> float:
    """tr(S M) for a symmetric S given by its upper triangle, and M the `kept` rows and columns of `matrix`."""
    total = 0.0
    for i in range(len(kept)):
        row = matrix[kept[i]]
        total += upper[i, i] * row[kept[i]]
        for j in range(np.uint64(i + 1), np.uint64(len(kept))):
            total += 2 * upper[i, j] * row[np.uint64(kept[j])]
    return total
