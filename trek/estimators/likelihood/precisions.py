"""The factored posterior precisions P_k + H_k of a stack of functions, as dense matrices or as bands."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trek._util import banded, stacks
from trek._util.arrays import Array
from trek.estimators.likelihood.priors import NUGGET

ROUNDING = 1e-14  # this share of G's diagonal is added, to keep the pivots of the joint system positive


class Dense:
    """Dense posteriors, for any `information` H and the bands of the `prior` P.

    Both are block-diagonal in the outcomes, so H comes as its blocks: (m, outcomes, q, q), with p = outcomes × q.
    """

    def __init__(self, information: Array, prior: Array) -> None:
        self.information = information
        count, outcomes, size, _ = information.shape
        self.width = prior.shape[1]
        blocks = information.reshape(-1, size, size)
        band = (
            prior.reshape(outcomes, size, self.width, count).transpose(1, 2, 3, 0).reshape(size, self.width, -1).copy()
        )
        band[:, 0] += NUGGET * abs(blocks.diagonal(0, 1, 2)).T
        roots = stacks.inverse_root(banded.add_to(blocks.copy().transpose(1, 2, 0), band))
        self.roots = np.ascontiguousarray(roots.transpose(2, 0, 1)).reshape(information.shape)  # R, with Σ = RᵀR
        self.log_determinant = -2 * np.log(self.roots.diagonal(0, 2, 3)).sum(axis=(1, 2))

    def _times(self, blocks: Array, columns: Array) -> Array:
        size, length, count = columns.shape
        products = blocks @ columns.transpose(2, 0, 1).reshape(*blocks.shape[:3], length)
        return np.asarray(products.reshape(count, size, length).transpose(1, 2, 0))

    def solve(self, columns: Array) -> Array:
        """Σ times a stack."""
        return self._times(self.roots.swapaxes(2, 3), self.whiten(columns))

    def whiten(self, columns: Array) -> Array:
        """R times a stack, for some R with RᵀR = Σ."""
        return self._times(self.roots, columns)

    @cached_property
    def covariances(self) -> Array:
        """The blocks of Σ."""
        return np.asarray(self.roots.swapaxes(2, 3) @ self.roots)

    @property
    def band(self) -> Array:
        """The band of Σ."""
        return np.vstack([banded.band_of(blocks, self.width) for blocks in self.covariances.swapaxes(0, 1)])

    @cached_property
    def freedom(self) -> Array:
        """The effective degrees of freedom, tr ΣH."""
        return np.einsum("koab,koab->k", self.covariances, self.information)


@dataclass(frozen=True, eq=False)
class Balanced:
    """The information H_k = n_k Q(G + Q)⁻¹G of n_k `curves` that all have the `gram` G."""

    gram: Array
    remainder: Array  # Q
    root: Array  # the Cholesky factor of M = G + Q
    curves: Array


class Banded:
    """For curves that are `Balanced`. H is dense, but a function f and their average remainder ū have a joint precision

        [ P + nG   nG        ]
        [ nG       n(G + Q)  ]

    that is banded once their coefficients alternate. Σ is the block of f in its inverse.
    """

    def __init__(self, information: Balanced, prior: Array) -> None:
        self.information = information
        self.prior = prior
        gram = information.curves * information.gram
        joint = np.zeros((2 * len(prior), 2 * prior.shape[1], prior.shape[2]))
        joint[::2, ::2] = gram + prior
        joint[::2, 0] += ROUNDING * gram[:, 0]
        joint[1::2, ::2] = gram + information.curves * information.remainder
        joint[::2, 1::2] = gram
        joint[1::2, 1:-1:2] = gram[:, 1:]
        self.root = banded.cholesky(joint)
        given = banded.log_determinant(information.root) + len(prior) * np.log(information.curves)
        self.log_determinant = banded.log_determinant(self.root) - given
        if not np.isfinite(self.log_determinant).all():
            raise np.linalg.LinAlgError("a posterior precision is not positive definite")

    def solve(self, columns: Array) -> Array:
        """Σ times a stack."""
        return banded.solve(self.root, _spaced(columns))[::2]

    def whiten(self, columns: Array) -> Array:
        """R times a stack, for some R with RᵀR = Σ."""
        return banded.whiten(self.root, _spaced(columns))

    @cached_property
    def _inverse(self) -> Array:
        return banded.inverse_band(self.root)

    @property
    def band(self) -> Array:
        """The band of Σ."""
        return self._inverse[::2, ::2]

    @cached_property
    def freedom(self) -> Array:
        """The effective degrees of freedom, tr ΣH = p − tr ΣP."""
        return np.maximum(len(self.prior) - banded.trace(self.band, self.prior), 0)

    def split(self) -> tuple[Array, Array]:
        """The bands of the covariances of the part of f that a remainder would fit, and of the rest of f."""
        inverse = self._inverse
        smoothed = inverse[1::2, ::2] - banded.inverse_band(self.information.root) / self.information.curves
        left = self.band + smoothed + inverse[::2, 1::2]
        left[:, 0] += inverse[::2, 1]
        left[:, 1:] += inverse[1::2, 1:-1:2]
        return smoothed, left


def _spaced(columns: Array) -> Array:
    """The rows of a function, alternating with zeros for the remainder."""
    joint = np.zeros((2 * len(columns), *columns.shape[1:]))
    joint[::2] = columns
    return joint


def factored(information: Array | Balanced, prior: Array) -> Dense | Banded:
    return Banded(information, prior) if isinstance(information, Balanced) else Dense(information, prior)
