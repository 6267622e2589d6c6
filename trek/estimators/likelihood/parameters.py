"""The model y_i = Φ_i(μ + Bx_i + Wξ_i + u_i) + ε_i: what is fixed in a fit, and what is estimated.

V_i is the covariance of a curve's remainder and noise, and Ā = Σ Φ_iᵀV_i⁻¹Φ_i / Σ r_i. The other files name:

    functions   μ, the effects B of the covariates x_i, and the columns of W, as function k = 0, 1, …
    exposure    Σ r_i E[ξ̃_ik²] / τ_i: function k has the information H_k = exposure_k · Ā
    doubt       tr(Ā Σ_k), where Σ_k = (P_k + H_k)⁻¹ is its posterior covariance
    absorbed    the part of a function, or of a curve's values, that its remainder takes up
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trek._util.arrays import Array
from trek.data.covariates import Terms
from trek.estimators.likelihood.noise import NoiseFamily
from trek.estimators.likelihood.priors import MEAN_LOG_WEIGHTS, Smoothness
from trek.spaces.basis import Basis

NO_VARIANCE = 1e16  # the precision of a part that is switched off


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure:
    """The families and the switches of a fit. It works on (value − level) / scale."""

    basis: Basis
    level: Array  # of each outcome
    scale: Array
    terms: Terms = ()  # of the covariates
    weight: float = 1.0  # a typical observation's, by which the known weights are divided
    functions: Smoothness  # the priors of μ, of an effect and of a column of W
    remainder: Smoothness | None  # those of u_i; None for a covariance of low rank
    noise: NoiseFamily
    scaled: bool  # whether each curve has its own scale τ_i, or all have 1
    has_mean: bool
    rank: int | None  # the number of factors, if the user fixed it
    penalty: float | None  # the weight of their curvature, if the user fixed it

    @property
    def width(self) -> int:
        """Of every band."""
        return self.functions.width

    def remainder_precision(self, theta: Array) -> Array:
        """The band of Q, with u_i ~ N(0, τ_i Q⁻¹)."""
        if self.remainder is not None:
            return self.remainder.precision(theta)
        band = np.zeros((self.basis.size, self.width, 1))
        band[:, 0] = NO_VARIANCE
        return band

    @property
    def known(self) -> int:
        """The functions whose scores are: the mean and the effects."""
        return 1 + len(self.terms)

    @cached_property
    def mean_centre(self) -> Array:
        """The θ about which their priors lie."""
        return self.functions.centre(MEAN_LOG_WEIGHTS)

    def learnt(self, count: int) -> Array:
        """Which of the first functions take their smoothness from the data."""
        learnt = np.full(count, self.penalty is None)
        learnt[: self.known] = self.penalty != 0
        learnt[0] &= self.has_mean
        return learnt

    def free(self, count: int) -> Array:
        """Which entries of their θ may move: a factor's smoothness does not change over time."""
        return (np.arange(count) < self.known)[:, None] | (self.functions.level > 0)


@dataclass(frozen=True, eq=False)
class Parameters:
    """With ξ̃_i = (1, x_i, ξ_i), curve i has the coefficients `functions` ξ̃_i + u_i."""

    functions: Array  # (p, known + rank): the posterior means of μ and of the columns of B and W
    priors: Array  # the θ of each function's prior, as rows
    exposure: Array  # Σ r_i E[ξ̃_ik²] / τ_i, the number of points that inform each function
    remainder: Array  # the θ of Q
    noise: Array  # the θ of σ²(t)
    known: int = 1  # the entries of ξ̃ that are: the 1 and the covariates

    @property
    def rank(self) -> int:
        return self.functions.shape[1] - self.known
