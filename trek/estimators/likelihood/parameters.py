"""The model y_i = Φ_i(μ + Bx_i + Wξ_i + u_i) + ε_i: what is fixed in a fit, and what is estimated.

V_i is the covariance of a curve's remainder and noise, and Ā = Σ Φ_iᵀV_i⁻¹Φ_i / Σ r_i. The other files name:

    functions   μ, the effects B of the covariates x_i, and the columns of W, as function k = 0, 1, …
    exposure    Σ r_i E[ξ̃_ik²] / τ_i: function k has the information H_k = exposure_k · Ā
    doubt       tr(Ā Σ_k), where Σ_k = (P_k + H_k)⁻¹ is its posterior covariance
    absorbed    the part of a function, or of a curve's values, that its remainder takes up
"""

from dataclasses import dataclass

import numpy as np

from trek._util.arrays import Array
from trek.data.covariates import Terms
from trek.estimators.likelihood.noise import NoiseFamily
from trek.estimators.likelihood.priors import Smoothness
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
    mean: Smoothness  # the priors of μ and of an effect
    factors: Smoothness  # those of a column of W
    remainder: Smoothness | None  # those of u_i; None for a covariance of low rank
    noise: NoiseFamily
    scaled: bool  # whether each curve has its own scale τ_i, or all have 1
    has_mean: bool
    rank: int | None  # the number of factors, if the user fixed it
    penalty: float | None  # the weight of their curvature, if the user fixed it

    @property
    def width(self) -> int:
        """Of every band."""
        return self.factors.width

    def remainder_precision(self, theta: Array) -> Array:
        """The band of Q, with u_i ~ N(0, τ_i Q⁻¹)."""
        if self.remainder is not None:
            return self.remainder.precision(theta)
        band = np.zeros((1, self.basis.size, self.width))
        band[:, :, 0] = NO_VARIANCE
        return band

    def family(self, k: int) -> Smoothness:
        """The priors of function k; 0 is the mean."""
        return self.factors if k > len(self.terms) else self.mean

    def learns_prior(self, k: int) -> bool:
        """Whether function k (0 is the mean) takes its smoothness from the data."""
        if k > len(self.terms):
            return self.penalty is None
        return (k > 0 or self.has_mean) and self.penalty != 0


@dataclass(frozen=True, eq=False)
class Parameters:
    """With ξ̃_i = (1, x_i, ξ_i), curve i has the coefficients `functions` ξ̃_i + u_i."""

    functions: Array  # (p, known + rank): the posterior means of μ and of the columns of B and W
    priors: list[Array]  # the θ of each function's prior
    exposure: Array  # Σ r_i E[ξ̃_ik²] / τ_i, the number of points that inform each function
    remainder: Array  # the θ of Q
    noise: Array  # the θ of σ²(t)
    known: int = 1  # the entries of ξ̃ that are: the 1 and the covariates

    @property
    def rank(self) -> int:
        return self.functions.shape[1] - self.known
