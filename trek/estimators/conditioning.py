"""Gaussian conditioning: y = Fξ + ε, with standard normal scores ξ and noise ε of covariance V.

Fitting, scores, predictions and held-out likelihoods all condition here.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from trek._util.arrays import Array
from trek._util.compiling import jit

SMALL = 16  # scores up to which a plain loop beats calling LAPACK for each curve


class Conditional:
    """The law of each curve's scores given its values.

    Parameters
    ----------
    information : (n, k, k) or (1, k, k) array
        FᵀV⁻¹F of each curve, or the one that all of them share.
    projections : (n, k) array
        FᵀV⁻¹y.
    """

    def __init__(self, information: Array, projections: Array) -> None:
        self.precision = information + np.eye(information.shape[-1])
        self.projections = projections

    @cached_property
    def mean(self) -> Array:
        """E[ξ | y], (n, k)."""
        if len(self.precision) == 1:
            return self.projections @ self.root[0].T @ self.root[0]
        if self.precision.shape[-1] > SMALL:  # this is less work than the root
            return np.linalg.solve(self.precision, self.projections[:, :, None])[:, :, 0]
        whitened = np.einsum("nab,nb->na", self.root, self.projections)
        return np.einsum("nab,na->nb", self.root, whitened)

    @cached_property
    def root(self) -> Array:
        """The triangular R whose RᵀR is the covariance: (n, k, k) or (1, k, k)."""
        if self.precision.shape[-1] <= SMALL:
            return _inverse_cholesky(self.precision)
        return np.array([lapack.dtrtri(lower, lower=1)[0] for lower in np.linalg.cholesky(self.precision)])

    @property
    def covariance(self) -> Array:
        """Cov[ξ | y]."""
        return self.root.transpose(0, 2, 1).copy() @ self.root

    @property
    def variances(self) -> Array:
        """Its diagonal."""
        return np.einsum("nab,nab->nb", self.root, self.root)

    @property
    def explained(self) -> Array:
        """What the scores take off yᵀV⁻¹y; the rest is the curve's squared Mahalanobis distance."""
        return (self.projections * self.mean).sum(axis=1)

    @property
    def log_determinant(self) -> Array:
        """What the scores add to log det V, for each curve."""
        return np.broadcast_to(-2 * np.log(self.root.diagonal(axis1=1, axis2=2)).sum(axis=1), len(self.projections))


@jit
def _inverse_cholesky(matrices: Array) -> Array:
    """L⁻¹ for each LLᵀ, row by row: with l the new row of L, that of L⁻¹ is (−lᵀL⁻¹, 1) / pivot."""
    count, size, _ = matrices.shape
    out = np.zeros((count, size, size))
    for i in range(count):
        for j in range(size):
            square = matrices[i, j, j]
            for a in range(j):
                entry = 0.0
                for b in range(a + 1):
                    entry += out[i, a, b] * matrices[i, j, b]
                square -= entry * entry
                for b in range(a + 1):
                    out[i, j, b] -= entry * out[i, a, b]
            out[i, j, j] = 1.0
            inverse = 1 / np.sqrt(max(square, 1.0))  # a pivot of I + FᵀF is at least 1, but for rounding
            for b in range(j + 1):
                out[i, j, b] *= inverse
    return out
