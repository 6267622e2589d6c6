"""The Gaussian posteriors of the mean, the effects and the factors, whose priors are estimated by empirical Bayes.

Function k has the prior precision P_k and the information H_k = n_k Ā, where Ā is the information of an
average point. Its posterior covariance is Σ_k = (P_k + H_k)⁻¹.
"""

from functools import cached_property

import numpy as np

from trek._util import banded
from trek._util.arrays import Array
from trek.estimators.likelihood.parameters import NO_VARIANCE, Structure
from trek.estimators.likelihood.precisions import Balanced, factored
from trek.estimators.likelihood.priors import NUGGET, newton_step

RIDGE = 1e-8  # under a fixed penalty, this ridge determines what neither the data nor the curvature do
# The largest entry of a fixed penalty; a larger one smooths no further, and its nugget would shrink lines.
STIFFEST = 1e9
BACKTRACKS = (1.0, 0.3)  # shares of a Newton step that are tried in turn
SMALL_GAIN = 0.01  # a smaller drop in deviance is not worth a factorization


class Functions:
    """The posteriors of the functions that have a prior. A matrix of coefficients has a column for each function.

    Parameters
    ----------
    thetas : (m, len(θ)) array
        The θ of each function's prior.
    information : array or Balanced
        H, as `Dense` or `Banded` takes it.
    """

    def __init__(self, structure: Structure, thetas: Array, information: Array | Balanced) -> None:
        self.structure = structure
        self.thetas = thetas
        self.information = information
        self.empirical = structure.empirical(len(thetas))  # under a fixed penalty, a function is a point estimate
        self.prior = _prior_precisions(structure, thetas, self.empirical)
        self.prior_root = banded.cholesky(self.prior)
        self.posteriors = factored(information, self.prior)

    def solve(self, columns: Array) -> Array:
        """Σ_k times column k."""
        return self.posteriors.solve(columns[:, None])[:, 0]

    @cached_property
    def _line_fits(self) -> list[Array]:
        """For the mean and each effect, the matrix that gives its line: (LᵀPL)⁻¹LᵀP.

        Their priors are centred on lines that are estimated freely, as the fixed effects of a mixed model are.
        """
        lines = self.structure.lines
        fixed = min(self.structure.fixed, len(self.thetas))
        duals = banded.multiply(self.prior[:, :, :fixed], lines[:, :, None]).T
        return [np.linalg.solve(dual @ lines, dual) * self.empirical[k] for k, dual in enumerate(duals)]

    def departures(self, columns: Array) -> Array:
        """The functions less the centres of their priors."""
        departures = columns.copy()
        for k, fit in enumerate(self._line_fits):
            departures[:, k] -= self.structure.lines @ (fit @ columns[:, k])
        return departures

    def prior_times(self, columns: Array) -> Array:
        """Half the gradient of each function's penalty. Any further columns are lines, which have no prior."""
        smooth = len(self.thetas)
        image = np.zeros(columns.shape)
        image[:, :smooth] = banded.multiply(self.prior, self.departures(columns)[:, None, :smooth])[:, 0]
        return image

    def inner_products(self, columns: Array) -> Array:
        """For each function k, the matrix of its penalty as a quadratic form in the combinations of the columns."""
        departures = columns[:, :, None].repeat(len(self.thetas), axis=2)
        for k, fit in enumerate(self._line_fits):
            departures[:, :, k] -= self.structure.lines @ (fit @ columns)
        return np.asarray(departures.T @ banded.multiply(self.prior, departures).transpose(2, 0, 1))

    @cached_property
    def occam(self) -> Array:
        """log det (I + P⁻¹H), which is the Occam factor of each function, plus the penalty on its θ."""
        occam = self.posteriors.log_determinant - banded.log_determinant(self.prior_root)
        return np.where(self.empirical, occam + self.structure.functions.hyperprior.penalty(self._as_factors), 0)

    @property
    def _as_factors(self) -> Array:
        """The θ of each function, shifted so that the factors' hyperprior applies to all."""
        shift = self.structure.mean_centre - self.structure.functions.hyperprior.centre
        return self.thetas - np.outer(np.arange(len(self.thetas)) < self.structure.fixed, shift)

    def divergences(self, columns: Array) -> Array:
        """Twice the Kullback–Leibler divergence of each posterior from its prior."""
        roughness = (self.departures(columns) * self.prior_times(columns)).sum(axis=0)[: len(self.thetas)]
        return roughness + self.occam - self.posteriors.freedom * self.empirical

    def complexities(self, columns: Array, points: int) -> Array:
        """Each function's term in the objective: its divergence, or under a fixed penalty the term of BIC."""
        return np.where(self.empirical, self.divergences(columns), np.log(points) * self.posteriors.freedom)

    def deviances(self, projections: Array) -> Array:
        """−2 log marginal likelihood of each θ, for the normal equations H c = `projections`."""
        return self.occam - (projections * self.solve(projections)).sum(axis=0)

    def adapted(self, projections: Array) -> "Functions":
        """Take a Newton step on each function's θ, and keep it if it raises the marginal likelihood (`deviances`)."""
        columns = self.solve(projections)
        gradients, hessians = self._evidence_derivatives(columns)
        steps = newton_step(gradients, hessians) * self.structure.free(len(self.thetas))
        pending = self.empirical & (-(gradients * steps).sum(axis=1) > SMALL_GAIN)
        before = self.occam - (projections * columns).sum(axis=0)
        trial = self
        for share in (*BACKTRACKS, 0.0):
            if pending.any():
                thetas = np.where(pending[:, None], self.thetas + share * steps, trial.thetas)
                trial = Functions(self.structure, thetas, self.information)
                pending &= ~(trial.deviances(projections) < before)
        return trial

    def _evidence_derivatives(self, columns: Array) -> tuple[Array, Array]:
        """The gradients in θ and the average information, in which the fixed entries of θ are decoupled."""
        family = self.structure.functions
        count = len(self.thetas)
        second = self.posteriors.band + banded.outer_band(columns[:, None], columns[:, None], family.width)
        gradients = family.gradient(self.thetas, second - banded.inverse_band(self.prior_root))
        gradients += family.hyperprior.gradient(self._as_factors)

        working = family.derivatives_times(self.thetas, columns)
        hessians = _squares(banded.whiten(self.prior_root, working)) - _squares(self.posteriors.whiten(working))
        free = self.structure.free(count)
        return gradients * free, hessians * free[:, None] * free[:, :, None] + family.hyperprior.hessian


def _squares(columns: Array) -> Array:
    """XᵀX for each member of a stack, with the members first."""
    each = np.ascontiguousarray(columns.T)
    return np.asarray(each @ each.transpose(0, 2, 1))


def _prior_precisions(structure: Structure, thetas: Array, empirical: Array) -> Array:
    bands = structure.functions.precision(thetas)
    if empirical.all():
        return bands
    fixed = banded.band_of(structure.basis.curvature[None], structure.width)
    fixed *= min(structure.penalty or 0.0, STIFFEST / (fixed.max() or 1))
    fixed[:, 0] *= 1 + NUGGET
    fixed[:, 0] += RIDGE
    bands = np.where(empirical, bands, fixed)
    bands[:, 0, 0] += (not structure.has_mean) / NO_VARIANCE
    return bands
