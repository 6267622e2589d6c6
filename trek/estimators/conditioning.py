"""Gaussian conditioning: y = Fξ + ε, with standard normal scores ξ and noise ε of covariance V.

Fitting, scores, predictions and held-out likelihoods all condition here.
"""

from functools import cached_property

import numpy as np

from trek._util import stacks
from trek._util.arrays import Array


class Conditional:
    """The law of each curve's scores given its values. The curves run along the last axis.

    Parameters
    ----------
    information : (k, k, n) or (k, k, 1) array
        FᵀV⁻¹F of each curve, or the one that all of them share.
    projections : (k, n) array
        FᵀV⁻¹y.

    Attributes
    ----------
    root : (k, k, n) or (k, k, 1) array
        The triangular R whose RᵀR is the covariance.
    """

    def __init__(self, information: Array, projections: Array) -> None:
        self.root = stacks.inverse_root(information + np.eye(len(information))[:, :, None], least=1.0)
        self.projections = projections

    @cached_property
    def mean(self) -> Array:
        """E[ξ | y], (k, n)."""
        return self.covariance_times(self.projections)

    def covariance_times(self, vectors: Array) -> Array:
        if self.root.shape[2] == 1:
            return self.root[:, :, 0].T @ (self.root[:, :, 0] @ vectors)
        return np.einsum("abn,an->bn", self.root, np.einsum("abn,bn->an", self.root, vectors))

    @property
    def covariance(self) -> Array:
        """Cov[ξ | y]."""
        return stacks.square(self.root)

    @property
    def variances(self) -> Array:
        """Its diagonal."""
        return np.einsum("abn,abn->bn", self.root, self.root)

    @property
    def explained(self) -> Array:
        """What the scores take off yᵀV⁻¹y; the rest is the curve's squared Mahalanobis distance."""
        return np.einsum("an,an->n", self.projections, self.mean)

    @property
    def log_determinant(self) -> Array:
        """What the scores add to log det V, for each curve."""
        return -2 * np.log(self.root.diagonal()).sum(axis=1) + np.zeros(self.projections.shape[1])
