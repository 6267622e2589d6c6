"""The Gaussian prior of a curve's coefficients: c = μ + Bx + Wξ + u, with ξ ~ N(0, I) and u ~ N(0, Q⁻¹)."""

from dataclasses import dataclass

import numpy as np

from trek._util import banded
from trek._util.arrays import Array


class Remainder:
    """The prior of u, given by the band of its `precision` Q."""

    def __init__(self, precision: Array) -> None:
        self.precision = precision
        self.root = banded.cholesky(precision)

    @classmethod
    def negligible(cls, size: int, width: int, variance: float) -> "Remainder":
        """A remainder with a negligible `variance`.

        It stands for no remainder, so that the formulas need no second case.
        """
        band = np.zeros((size, width, 1))
        band[:, 0] = 1 / variance
        return cls(band)

    def times(self, columns: Array) -> Array:
        """Q times a matrix."""
        return banded.multiply(self.precision, columns[:, :, None])[:, :, 0]

    def solve(self, columns: Array) -> Array:
        """Q⁻¹ times a matrix."""
        return banded.solve(self.root, columns[:, :, None])[:, :, 0]


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance WWᵀ + Q⁻¹, held as its factors and its remainder."""

    factors: Array  # (p, k): W
    remainder: Remainder
    shared: Array  # for each factor, whether all the curves of a subject have the same score on it

    def within(self, columns: Array | None = None) -> Array:
        """The covariance within a subject, WWᵀ + Q⁻¹ without the shared factors; or that times some `columns`."""
        own = self.factors[:, ~self.shared]
        product = self.remainder.solve(np.eye(len(own)) if columns is None else columns)
        product += own @ (own.T if columns is None else own.T @ columns)
        return product

    def between(self, columns: Array) -> Array:
        """The covariance between subjects times some columns."""
        shared = self.factors[:, self.shared]
        return np.asarray(shared @ (shared.T @ columns))


@dataclass(frozen=True, eq=False)
class Latent(Covariance):
    """A covariance with the mean and the effects."""

    fixed: Array  # (p, 1 + terms): μ and the columns of B
