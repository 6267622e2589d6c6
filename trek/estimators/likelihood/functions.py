"""The Gaussian posteriors of the mean, the effects and the factors, and the smoothness that each of them chooses.

Function k has the prior precision P_k and the information H_k = exposure_k · Ā, where Ā is the information of an
average point. Its posterior covariance is Σ_k = (P_k + H_k)⁻¹.
"""

from functools import cached_property

import numpy as np

from trek._util import banded
from trek._util.arrays import Array
from trek.estimators.likelihood.parameters import NO_VARIANCE, Structure
from trek.estimators.likelihood.precisions import Alike, factored
from trek.estimators.likelihood.priors import NUGGET, newton_step

RIDGE = 1e-8  # under a fixed penalty, it settles what neither the data nor the curvature see
STIFFEST = 1e9  # entry of a fixed penalty: a larger one bends nothing further, and its nugget would shrink lines
BACKTRACKS = (1.0, 0.3)  # shares of a Newton step that are tried in turn
SMALL_GAIN = 0.01  # of the deviance: not worth a factorization


class Functions:
    """The first few functions, from the mean on. Coefficients have a column for each.

    Parameters
    ----------
    thetas : (m, len(θ)) array
        Of their priors.
    information : (m, p, p) array, or Alike
        H.
    """

    def __init__(self, structure: Structure, thetas: Array, information: Array | Alike) -> None:
        self.structure = structure
        self.thetas = thetas
        self.information = information
        self.learnt = structure.learnt(len(thetas))  # under a fixed penalty, a function is a point estimate
        self.prior = _prior_precisions(structure, thetas, self.learnt)
        self.prior_root = banded.cholesky(self.prior)
        self.posteriors = factored(information, self.prior)

    def solve(self, columns: Array) -> Array:
        """Σ_k times column k."""
        return self.posteriors.solve(columns[:, None])[:, 0]

    def prior_times(self, columns: Array) -> Array:
        """P_k times column k."""
        return banded.multiply(self.prior, columns[:, None])[:, 0]

    @cached_property
    def occam(self) -> Array:
        """log det (I + P⁻¹H), which is Occam's factor for a function's freedom, and the penalty on its θ."""
        price = self.posteriors.log_determinant - banded.log_determinant(self.prior_root)
        return np.where(self.learnt, price + self.structure.functions.hyperprior.penalty(self._as_factors), 0)

    @property
    def _as_factors(self) -> Array:
        """The θ, shifted so that the factors' hyperprior is that of all."""
        shift = self.structure.mean_centre - self.structure.functions.hyperprior.centre
        return self.thetas - np.outer(np.arange(len(self.thetas)) < self.structure.known, shift)

    def divergences(self, columns: Array) -> Array:
        """Twice the Kullback–Leibler divergence of each posterior from its prior."""
        return (columns * self.prior_times(columns)).sum(axis=0) + self.occam - self.posteriors.freedom * self.learnt

    def prices(self, columns: Array, points: int) -> Array:
        """What each must gain in deviance to be kept: its divergence, or Schwarz's approximation of that."""
        return np.where(self.learnt, self.divergences(columns), np.log(points) * self.posteriors.freedom)

    def deviances(self, projections: Array) -> Array:
        """−2 log evidence of each θ, for data that say H c = `projections`."""
        return self.occam - (projections * self.solve(projections)).sum(axis=0)

    def adapted(self, projections: Array) -> "Functions":
        """After a Newton step on that evidence, for each function to which it brings a gain."""
        columns = self.solve(projections)
        gradients, hessians = self._evidence_derivatives(columns)
        steps = newton_step(gradients, hessians) * self.structure.free(len(self.thetas))
        pending = self.learnt & (-(gradients * steps).sum(axis=1) > SMALL_GAIN)
        before = self.occam - (projections * columns).sum(axis=0)
        trial = self
        for share in (*BACKTRACKS, 0.0):
            if pending.any():
                thetas = np.where(pending[:, None], self.thetas + share * steps, trial.thetas)
                trial = Functions(self.structure, thetas, self.information)
                pending &= ~(trial.deviances(projections) < before)
        return trial

    def _evidence_derivatives(self, columns: Array) -> tuple[Array, Array]:
        """The gradients in θ and the average information, with the terms that are not free set apart."""
        family = self.structure.functions
        count, terms = self.thetas.shape
        second = self.posteriors.band + banded.outer_band(columns[:, None], columns[:, None], family.width)
        gradients = family.gradient(self.thetas, second - banded.inverse_band(self.prior_root))
        gradients += family.hyperprior.gradient(self._as_factors)

        working = banded.multiply(family.derivatives(self.thetas), columns.repeat(terms, axis=1)[:, None])
        working = working.reshape(-1, count, terms).transpose(0, 2, 1).copy()  # ∂P/∂θ c
        explained = banded.solve(self.prior_root, working) - self.posteriors.solve(working)
        hessians = working.T @ explained.transpose(2, 0, 1)
        free = self.structure.free(count)
        return gradients * free, hessians * free[:, None] * free[:, :, None] + family.hyperprior.hessian


def _prior_precisions(structure: Structure, thetas: Array, learnt: Array) -> Array:
    bands = structure.functions.precision(thetas)
    if learnt.all():
        return bands
    fixed = banded.band_of(structure.basis.curvature[None], structure.width)
    fixed *= min(structure.penalty or 0.0, STIFFEST / (fixed.max() or 1))
    fixed[:, 0] *= 1 + NUGGET
    fixed[:, 0] += RIDGE
    bands = np.where(learnt, bands, fixed)
    bands[:, 0, 0] += NO_VARIANCE * (not structure.has_mean)
    return bands
