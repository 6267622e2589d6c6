"""The Gaussian posteriors of the mean and the factors, and the smoothness that each of them chooses.

Function k has the prior precision P_k and the information H_k = exposure_k · Ā, where Ā is the information of an
average point. Its posterior covariance is Σ_k = (P_k + H_k)⁻¹.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from trek._util import banded
from trek._util.arrays import Array
from trek.estimators.likelihood.parameters import NO_VARIANCE, Structure
from trek.estimators.likelihood.priors import NUGGET, newton_step

RIDGE = 1e-8  # under a fixed penalty, it settles what neither the data nor the curvature see
STIFFEST = 1e9  # entry of a fixed penalty: a larger one bends nothing further, and its nugget would shrink lines
BACKTRACKS = (1.0, 0.3)  # shares of a Newton step that are tried in turn
SMALL_GAIN = 0.01  # of the deviance: not worth a factorization


class Function:
    """The mean (k = 0) or a factor, under the prior with parameters θ."""

    def __init__(self, structure: Structure, k: int, theta: Array, information: Array) -> None:
        self.structure = structure
        self.k = k
        self.theta = theta
        self.information = information
        self.prior = _prior_precision(structure, k, theta)
        self.prior_root = banded.cholesky(self.prior)
        precision = information + banded.dense(self.prior)[0]
        precision.flat[:: len(precision) + 1] += NUGGET * abs(information.diagonal())
        self.root, failed = lapack.dpotrf(precision.T, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("a posterior precision is not positive definite")

    def solve(self, columns: Array) -> Array:
        """Σ times `columns`."""
        return np.asarray(lapack.dpotrs(self.root, columns, lower=1)[0])

    def prior_times(self, columns: Array) -> Array:
        """P times `columns`, of shape (p,) or (p, m)."""
        stacked = np.ascontiguousarray(columns).reshape(1, len(columns), -1)
        return np.asarray(banded.multiply(self.prior, stacked)).reshape(columns.shape)

    @cached_property
    def covariance(self) -> Array:
        """Σ; zero under a prior that the user fixed, which is a penalty and gives a point estimate."""
        if not self.structure.learns_prior(self.k):
            return np.zeros_like(self.root)
        lower = lapack.dpotri(self.root, lower=1)[0]
        covariance = lower + lower.T
        covariance.flat[:: len(lower) + 1] /= 2
        return np.asarray(covariance)

    @cached_property
    def occam(self) -> float:
        """log det (I + P⁻¹H), which is Occam's factor for the function's freedom, and the penalty on its θ."""
        if not self.structure.learns_prior(self.k):
            return 0.0
        price = 2 * np.log(self.root.diagonal()).sum() - banded.log_determinant(self.prior_root)[0]
        return float(price + self.structure.family(self.k).hyperprior.penalty(self.theta))

    def price(self, coefficients: Array, points: int) -> float:
        """What the function must gain in deviance to be kept: its divergence, or Schwarz's approximation of that."""
        if self.structure.learns_prior(self.k):
            return self.divergence(coefficients)
        return float(np.log(points) * self.solve(self.information).trace())

    def divergence(self, coefficients: Array) -> float:
        """Twice the Kullback–Leibler divergence of the posterior from the prior."""
        return float(
            coefficients @ self.prior_times(coefficients) + self.occam - np.vdot(self.covariance, self.information)
        )

    def deviance(self, projection: Array) -> float:
        """−2 log evidence of θ, for data that say H c = `projection`."""
        return float(self.occam - projection @ self.solve(projection))

    def adapted(self, projection: Array) -> "Function":
        """After a Newton step on that evidence, with the average information as the Hessian."""
        if not self.structure.learns_prior(self.k):
            return self
        family = self.structure.family(self.k)
        coefficients = self.solve(projection)
        column = coefficients[None, :, None]
        second = banded.band_of(self.covariance, family.width) + banded.outer_band(column, column, family.width)
        gradient = family.gradient(self.theta, second - banded.inverse_band(self.prior_root))
        gradient += family.hyperprior.gradient(self.theta)
        working = family.derivatives(self.theta, coefficients[None])
        hessian = working[0].T @ (banded.solve(self.prior_root, working)[0] - self.covariance @ working[0])
        step = newton_step(gradient, hessian + family.hyperprior.hessian)
        if not -gradient @ step > SMALL_GAIN:
            return self
        before = self.occam - projection @ coefficients
        for share in BACKTRACKS:
            trial = Function(self.structure, self.k, self.theta + share * step, self.information)
            if trial.deviance(projection) < before:
                return trial
        return self


def _prior_precision(structure: Structure, k: int, theta: Array) -> Array:
    if structure.learns_prior(k):
        return structure.family(k).precision(theta)
    band = banded.band_of(structure.basis.curvature, structure.width)
    band *= min(structure.penalty or 0.0, STIFFEST / (band.max() or 1))
    band[:, :, 0] *= 1 + NUGGET
    band[:, :, 0] += RIDGE if k or structure.has_mean else NO_VARIANCE
    return band
